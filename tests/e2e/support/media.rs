//! Tiny films whose frames can be told apart, and a strict decoder for what comes out of the server.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::process::run;
use super::{Process, Tag, flv, temp_dir};

/// A quiet ffmpeg with the arguments in `args`, which are split at white space.
pub fn ffmpeg(args: &str) -> Command {
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-y", "-v", "error"]).args(args.split_whitespace());
    command
}

/// A film with a 440 Hz tone, whose every picture shows a [`Mark`] that survives re-encoding.
///
/// The mark is 16 black or white bars in the top quarter, and their opposites in the second.
#[derive(Clone, Copy, Debug)]
pub struct Film {
    /// From 0 to 15.
    pub id: u16,
    pub seconds: f64,
    pub fps: u32,
    pub size: (u32, u32),
    /// Frames from one keyframe to the next.
    pub gop: u32,
    pub video: bool,
    pub audio: bool,
}

/// Which frame of which [`Film`] a picture is. Frames count to 4,095.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub film: u16,
    pub frame: u16,
}

impl Film {
    pub fn seconds(seconds: impl Into<f64>) -> Self {
        Self { id: 1, seconds: seconds.into(), fps: 30, size: (320, 180), gop: 30, video: true, audio: true }
    }

    pub fn frames(&self) -> u16 {
        (self.seconds * f64::from(self.fps)).round() as u16
    }

    /// Writes it as H.264 and AAC, in the container that the name of `path` implies.
    #[track_caller]
    pub fn write(&self, path: impl AsRef<Path>) {
        let Self { id, seconds, fps, size: (width, height), gop, .. } = *self;
        let mut command = ffmpeg("");
        if self.video {
            let bit = format!("mod(floor((mod(N,4096)+{})/pow(2,X))+Y,2)", id << 12);
            command.args(["-f", "lavfi", "-i"]).arg(format!(
                "nullsrc=s=16x4:r={fps}:d={seconds},format=gray,geq=lum='if(lt(Y,2),255*{bit},96)',\
                 scale={width}:{height}:flags=neighbor,setsar=1,format=yuv420p"
            ));
        }
        if self.audio {
            command.args(["-f", "lavfi", "-i"]).arg(format!("sine=f=440:r=48000:d={seconds}"));
        }
        let codecs =
            format!("-c:v libx264 -preset veryfast -g {gop} -sc_threshold 0 -c:a aac -b:a 48k -ac 2");
        run(command.args(codecs.split(' ')).arg(path.as_ref())).success();
    }

    /// The film as an encoder would publish it: sequence headers, then frames.
    #[track_caller]
    pub fn tags(&self) -> Vec<Tag> {
        let dir = temp_dir();
        let path = dir.path().join("film.flv");
        self.write(&path);
        let mut tags = flv::parse(&fs::read(path).unwrap());
        tags.retain(|tag| tag.is_sequence_header() || tag.is_frame());
        tags
    }
}

/// Makes a file look old, so that the server does not wait to see whether it is still being copied.
pub fn backdate(path: impl AsRef<Path>) {
    let an_hour_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(3600);
    fs::File::open(path).unwrap().set_modified(an_hour_ago).unwrap();
}

/// Starts ffmpeg publishing the file at `path` to `url` in real time, over and over.
pub fn publish_in_a_loop(path: &Path, url: &str) -> Process {
    Process::spawn(ffmpeg("-re -stream_loop -1 -i").arg(path).args(["-c", "copy", "-f", "flv", url]))
}

#[derive(Debug, Default)]
pub struct Decoded {
    /// Every picture in the order shown; one that is no [`Film`]'s has no mark.
    pub pictures: Vec<Option<Mark>>,
    /// Mono, at [`Self::SOUND_RATE`].
    pub sound: Vec<i16>,
    /// The decoding time of each packet, in seconds.
    pub video_times: Vec<f64>,
    pub audio_times: Vec<f64>,
}

impl Decoded {
    pub const SOUND_RATE: usize = 8000;

    /// The numbers of the frames of `film`, in the order shown.
    pub fn frames_of(&self, film: &Film) -> Vec<u16> {
        self.pictures.iter().flatten().filter(|mark| mark.film == film.id).map(|mark| mark.frame).collect()
    }

    /// Fails unless every frame of `film` is shown once, in order.
    #[track_caller]
    pub fn assert_shows_all_of(&self, film: &Film) {
        assert_eq!(self.frames_of(film), Vec::from_iter(0..film.frames()));
    }

    /// Fails unless at least `count` frames of `film` are shown, with none missing between them.
    #[track_caller]
    pub fn assert_shows_a_run_of(&self, film: &Film, count: usize) {
        let frames = self.frames_of(film);
        let unbroken = frames.windows(2).all(|pair| pair[1] == (pair[0] + 1) % film.frames());
        assert!(unbroken && frames.len() >= count, "wanted a run of {count}, got {frames:?}");
    }

    /// For how long the sound is not silence.
    pub fn audible_seconds(&self) -> f64 {
        let tenths = self.sound.chunks(Self::SOUND_RATE / 10);
        tenths.filter(|tenth| tenth.iter().any(|sample| sample.unsigned_abs() > 500)).count() as f64 / 10.0
    }
}

/// Decodes a file with ffmpeg. Fails on any decoder error, and where a track's time does not rise.
#[track_caller]
pub fn decode(path: impl AsRef<Path>) -> Decoded {
    let path = path.as_ref();
    let mut decoded = Decoded::default();
    let entries = ["-v", "error", "-of", "csv=p=0", "-show_entries", "packet=codec_type,dts_time"];
    for line in run(Command::new("ffprobe").args(entries).arg(path)).success().lines() {
        let mut fields = line.split(',');
        let times = match fields.next() {
            Some("video") => &mut decoded.video_times,
            Some("audio") => &mut decoded.audio_times,
            _ => continue,
        };
        let Some(Ok(time)) = fields.next().map(str::parse) else { continue };
        assert!(times.last().is_none_or(|last| time > *last), "time steps from {:?} to {line}", times.last());
        times.push(time);
    }

    let dir = temp_dir();
    let (pictures, sound) = (dir.path().join("pictures"), dir.path().join("sound"));
    let mut command = ffmpeg("-xerror -err_detect explode -i");
    command.arg(path);
    if !decoded.video_times.is_empty() {
        let bars = "-an -fps_mode passthrough -enc_time_base 1:90000 -vf format=gray,scale=16:4:flags=area -f rawvideo";
        command.args(bars.split(' ')).arg(&pictures);
    }
    if !decoded.audio_times.is_empty() {
        command.args(format!("-vn -ac 1 -ar {} -f s16le", Decoded::SOUND_RATE).split(' ')).arg(&sound);
    }
    let output = run(&mut command);
    assert!(output.status.success() && output.stderr.is_empty(), "decoding failed: {}", output.stderr);

    let (pictures, sound) = (fs::read(pictures).unwrap_or_default(), fs::read(sound).unwrap_or_default());
    decoded.pictures = pictures.chunks(64).map(read_mark).collect();
    decoded.sound = sound.as_chunks().0.iter().map(|bytes| i16::from_le_bytes(*bytes)).collect();
    decoded
}

/// As [`decode`], for bytes in any container.
#[track_caller]
pub fn decode_bytes(bytes: &[u8]) -> Decoded {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    decode(&file)
}

/// As [`decode`], for what a viewer or a relay target got.
#[track_caller]
pub fn decode_tags(tags: &[Tag]) -> Decoded {
    decode_bytes(&flv::to_file(tags))
}

fn read_mark(picture: &[u8]) -> Option<Mark> {
    let mut bits = 0;
    for bar in 0..16 {
        let (upper, lower) = (picture[bar], picture[16 + bar]);
        if upper.abs_diff(lower) < 128 {
            return None;
        }
        bits |= u16::from(upper > lower) << bar;
    }
    Some(Mark { film: bits >> 12, frame: bits & 0xFFF })
}
