//! The filter graphs that bring any picture and sound to the house format. No user's text enters them.

use super::probe::Stream;
use super::survey::Survey;
use crate::media::{HouseFormat, Ladder, PictureSize};

/// In the work folder.
pub(super) const SUBTITLES_FILE: &str = "subtitles.ass";
/// More would only make a film's hiss loud.
const MAX_GAIN_DB: f64 = 36.0;
/// -2 dBFS, which leaves room for the overshoot of AAC.
const PEAK_LIMIT: f64 = 0.794;

pub(super) fn is_hdr(picture: &Stream) -> bool {
    matches!(picture.color_transfer.as_str(), "smpte2084" | "arib-std-b67")
}

/// Whether true colours need the `zscale` filter, which not every ffmpeg has.
pub(super) fn is_wide_gamut(picture: &Stream) -> bool {
    is_hdr(picture) || picture.color_primaries == "bt2020"
}

/// ffmpeg turns the picture upright before these filters.
pub(super) fn picture(survey: &Survey, house: &HouseFormat, has_zscale: bool, burn: bool) -> String {
    let (source, PictureSize { width, height }, fps) = (&survey.picture, house.size, house.fps);
    let mut filters = Vec::new();
    if !survey.is_still && source.width.min(source.height) >= 16 {
        let mode = if fps >= 48 { "send_field" } else { "send_frame" };
        filters.push(format!("bwdif=mode={mode}:deint=interlaced"));
    }
    // By `dar`, so that it holds for anamorphic and rotated films, and for a change of shape in mid-film.
    let fit = format!(
        "scale=w='clip(2*round({height}*dar/2),2,{width})':h='clip(2*round({width}/dar/2),2,{height})'\
         :in_color_matrix={}:out_range=tv",
        matrix(source)
    );
    if has_zscale && is_wide_gamut(source) {
        let transfer = if is_hdr(source) { source.color_transfer.as_str() } else { "bt709" };
        filters.push(format!("{fit}:out_color_matrix=bt2020,format=yuv420p10le"));
        filters.push("setparams=range=tv:color_primaries=bt2020:colorspace=bt2020nc".into());
        filters.push(format!("setparams=color_trc={transfer},zscale=t=linear:npl=203,format=gbrpf32le"));
        filters.push("zscale=p=bt709".into());
        filters.extend(is_hdr(source).then(|| "tonemap=mobius:desat=0".into()));
        filters.push("zscale=t=bt709:m=bt709:r=tv".into());
    } else {
        filters.push(format!("{fit}:out_color_matrix=bt709"));
    }
    filters.push(format!("format=yuv420p,setsar=1,pad={width}:{height}:-1:-1,sidedata=delete"));
    filters.push(
        "setparams=field_mode=prog:range=tv:color_primaries=bt709:color_trc=bt709:colorspace=bt709".into(),
    );
    filters.push(if survey.is_still {
        format!("loop=loop=-1:size=1,settb=1/{fps},setpts=N,fps={fps}")
    } else {
        format!("fps={fps}:start_time=0:eof_action=pass,tpad=stop=-1")
    });
    filters.extend(burn.then(|| format!("ass={SUBTITLES_FILE}")));
    filters.join(",")
}

/// Gives the `picture` filters' outcome as `[v0]`, and each rung of it as `[v1]` and on. Each ends with `tail`.
pub(super) fn ladder(source: &Stream, picture: &str, ladder: Ladder, tail: &str) -> String {
    let count = 1 + ladder.rungs().count();
    let copies: String = (0..count).map(|place| format!("[c{place}]")).collect();
    let mut graph = format!("[{}]{picture},split={count}{copies};[c0]null{tail}[v0]", source.specifier());
    for (place, rung) in (1..).zip(ladder.rungs()) {
        graph += &format!(";[c{place}]{}{tail}[v{place}]", rung.size.fitting_filters());
    }
    graph
}

/// The colour matrix that the film states, or else the one that players assume for its size.
fn matrix(picture: &Stream) -> &'static str {
    match picture.color_space.as_str() {
        "bt709" => "bt709",
        "bt470bg" | "smpte170m" => "bt601",
        "bt2020nc" | "bt2020c" => "bt2020",
        "smpte240m" => "smpte240m",
        "fcc" => "fcc",
        _ if is_wide_gamut(picture) => "bt2020",
        _ if picture.width >= 1280 || picture.height > 576 => "bt709",
        _ => "bt601",
    }
}

pub(super) fn to_stereo(sound: &Stream) -> &'static str {
    // ffmpeg has no rule for mixing down more than 7.1.
    if sound.channels > 8 {
        "pan=stereo|c0=c0|c1=c1"
    } else {
        "aformat=sample_fmts=fltp:channel_layouts=stereo"
    }
}

/// Stereo at `rate` from time zero, with silence wherever the film has no sound.
fn continuous_sound(sound: &Stream, rate: u32) -> String {
    format!("{},aresample={rate}:async=1:first_pts=0", to_stereo(sound))
}

fn gain(measured_lufs: Option<f64>, wanted_lufs: i32) -> f64 {
    measured_lufs.map_or(0.0, |measured| (f64::from(wanted_lufs) - measured).min(MAX_GAIN_DB))
}

/// The sound for a speech model, on the same clock as [`sound`].
pub(super) fn for_listening(
    sound: &Stream,
    rate: u32,
    measured_lufs: Option<f64>,
    wanted_lufs: i32,
) -> String {
    format!("{},volume={:.1}dB", continuous_sound(sound, rate), gain(measured_lufs, wanted_lufs))
}

/// One gain for the whole film keeps its dynamics, and leaves silence silent.
pub(super) fn sound(sound: &Stream, measured_lufs: Option<f64>, wanted_lufs: i32) -> String {
    let gain = gain(measured_lufs, wanted_lufs);
    let continuous = continuous_sound(sound, HouseFormat::SAMPLE_RATE);
    format!("{continuous},volume={gain:.1}dB,apad,alimiter=limit={PEAK_LIMIT}:level=0:latency=1")
}
