//! Films of every kind come out in the house format, and true.

use std::fs;
use std::ops::Range;

use super::*;
use crate::config::LanguageChoice;
use crate::media::Language;

const WIDTH: usize = HOUSE.size.width as usize;
const HEIGHT: usize = HOUSE.size.height as usize;

/// A prepared film, decoded.
struct Seen {
    /// RGB.
    frames: Vec<Vec<u8>>,
    /// Mono at 8 kHz.
    sound: Vec<i16>,
    prepared: Prepared,
}

impl Workshop {
    async fn see(&self, source: &Path) -> Seen {
        let prepared = self.prepare(source).await.unwrap_or_else(|error| panic!("{source:?}: {error}"));
        let outputs = "-y -f rawvideo -pix_fmt rgb24 seen.rgb -ac 1 -ar 8000 -f s16le - -i";
        let sound = ffmpeg(self.folder.path(), outputs, &[&prepared.path]);
        let sound = sound.chunks(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]])).collect();
        let frames = fs::read(self.folder.path().join("seen.rgb")).unwrap();
        Seen { frames: frames.chunks(WIDTH * HEIGHT * 3).map(Vec::from).collect(), sound, prepared }
    }
}

impl Seen {
    fn pixel(&self, frame: usize, x: usize, y: usize) -> [u8; 3] {
        self.frames[frame][(y * WIDTH + x) * 3..][..3].try_into().unwrap()
    }

    /// The width and height of what is not black, through the middle.
    fn shape(&self, frame: usize) -> (usize, usize) {
        let is_lit = |x, y| self.pixel(frame, x, y).iter().any(|part| *part > 100);
        (
            (0..WIDTH).filter(|&x| is_lit(x, HEIGHT / 2)).count(),
            (0..HEIGHT).filter(|&y| is_lit(WIDTH / 2, y)).count(),
        )
    }

    /// In dB of full scale.
    fn level(&self, seconds: Range<f64>) -> f64 {
        let part = &self.sound[(seconds.start * 8000.0) as usize..(seconds.end * 8000.0) as usize];
        10.0 * (part.iter().map(|&sample| (f64::from(sample) / 32768.0).powi(2)).sum::<f64>()
            / part.len() as f64)
            .log10()
    }

    fn pitch(&self) -> usize {
        let crossings =
            self.sound[2000..6000].windows(2).filter(|pair| (pair[0] < 0) != (pair[1] < 0)).count();
        (crossings + 5) / 10 * 10
    }
}

#[tokio::test]
async fn every_shape_keeps_its_proportions_and_stands_upright() {
    let shop = Workshop::new();
    for (name, source, shape) in [
        ("-wide [x] 'a':b%d.mkv", "s=470x200", (320, 136)),
        ("anamorphic.mkv", "s=180x144,setsar=64/45", (320, 180)),
        ("odd.mkv", "s=200x200,format=yuv444p,scale=133:133", (180, 180)),
    ] {
        let seen = shop.see(&shop.film(name, &format!("-f lavfi -i color=white:{source} -t 1"))).await;
        assert_eq!(seen.shape(5), shape, "{name}");
    }

    shop.film("lying.mp4", "-f lavfi -i color=white:s=160x90,drawbox=w=40:h=90:c=red:t=fill -t 1");
    let mut bytes = fs::read(shop.settings.library.raw_dir.join("lying.mp4")).unwrap();
    // A quarter turn clockwise, in the matrix of the track's header.
    let matrix = bytes.windows(4).position(|name| name == b"tkhd").unwrap() + 44;
    let turned = [0, 0x1_0000, 0, -0x1_0000, 0].map(i32::to_be_bytes).concat();
    bytes[matrix..][..20].copy_from_slice(&turned);
    let phone = shop.settings.library.raw_dir.join("phone.mp4");
    fs::write(&phone, bytes).unwrap();
    let seen = shop.see(&phone).await;
    assert_eq!(seen.shape(5), (102, 180));
    assert!(seen.pixel(5, 160, 10)[1] < 60, "the left edge is now the top");
}

#[tokio::test]
async fn colours_come_out_in_bt709_and_fields_are_not_combed() {
    let shop = Workshop::new();
    let green = "-f lavfi -i color=0x30B050:s=320x180,format=rgb24 -t 1 -vf";
    let hdr = "zscale=tin=bt709:pin=bt709:t=smpte2084:p=bt2020:m=bt2020nc:npl=203,format=yuv420p10le -c:v ffv1 \
               -color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc";
    for (name, conversion, tolerance) in [
        ("untagged-sd.mkv", "scale=out_color_matrix=bt601,format=yuv420p", 6),
        ("tagged.mkv", "scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709", 6),
        ("full-range.avi", "format=yuvj420p -c:v mjpeg", 6),
        ("hdr.mkv", hdr, 16),
    ] {
        let found = shop.see(&shop.film(name, &format!("{green} {conversion}"))).await.pixel(5, 160, 90);
        let is_true =
            found.iter().zip([0x30, 0xB0, 0x50]).all(|(found, wanted)| found.abs_diff(wanted) <= tolerance);
        assert!(is_true, "{name}: {found:?}");
    }

    let moving = "color=s=320x180:r=50,geq=lum='235*lt(X,N*6)':cb=128:cr=128,tinterlace=interleave_top";
    let seen =
        shop.see(&shop.film("tv.ts", &format!("-f lavfi -i {moving} -t 1 -flags +ilme+ildct -q:v 2"))).await;
    let edge = |y| (0..WIDTH).filter(|&x| seen.pixel(5, x, y)[0] > 128).count();
    assert!(edge(90).abs_diff(edge(91)) <= 1, "{} and {}", edge(90), edge(91));
}

#[tokio::test]
async fn the_length_is_what_the_film_holds_in_whole_slots() {
    let shop = Workshop::new();
    let white = "-f lavfi -i color=white:s=160x90:r=25";
    for (name, arguments, slots, last_lit) in [
        ("overhang.mp4", "-t 2.08", 1, 19),
        ("padded.mp4", "-t 2.2", 2, 21),
        ("no-header.h264", "-t 3", 2, 29),
        ("piped.mkv", "-t 3 -live 1", 2, 29),
        ("late-clock.ts", "-t 3 -output_ts_offset 5000", 2, 29),
        ("variable.mkv", "-t 3 -vf select='lt(n,10)+gt(n,60)' -fps_mode vfr", 2, 29),
        ("long-sound.mkv", "-f lavfi -i sine=d=5 -vf trim=end=1 -c:a flac", 3, 9),
    ] {
        let seen = shop.see(&shop.film(name, &format!("{white} {arguments}"))).await;
        let lit = (0..seen.frames.len()).filter(|&frame| seen.shape(frame).0 > 0).count();
        assert_eq!((seen.prepared.slots, seen.frames.len()), (slots, slots as usize * 20), "{name}");
        assert!(lit.abs_diff(last_lit + 1) <= 1, "{name}: {lit}");
        assert_eq!(seen.prepared.warning, None, "{name}");
    }

    let cut = shop.plain_film("cut.mkv", 20.0);
    let bytes = fs::read(&cut).unwrap();
    fs::write(&cut, &bytes[..bytes.len() / 4]).unwrap();
    let prepared = shop.prepare(&cut).await.unwrap();
    assert!((2..=4).contains(&prepared.slots) && prepared.warning.unwrap().contains("cut short"));
}

#[tokio::test]
async fn sound_is_even_in_step_and_in_the_preferred_language() {
    let mut shop = Workshop::new();
    let picture = "-f lavfi -i color=s=160x90:d=2";
    let mut levels = Vec::new();
    for (name, sound) in [
        ("quiet-mono.mkv", "sine=r=8000:d=2 -af volume=-25dB"),
        ("loud-centre.mkv", "sine=r=96000:d=2 -af volume=15dB,pan=5.1|FC=c0"),
        ("twelve.nut", "sine=d=2 -af pan=12C|c0=c0|c1=c0 -c:a pcm_s16le"),
    ] {
        levels.push(
            shop.see(&shop.film(name, &format!("{picture} -f lavfi -i {sound}"))).await.level(0.5..1.5),
        );
    }
    assert!(levels.iter().all(|level| (level - levels[0]).abs() < 1.0 && *level > -24.0), "{levels:?}");

    let silent = shop.see(&shop.film("silent.mkv", &format!("{picture} -f lavfi -i anullsrc=d=2"))).await;
    assert!(silent.level(0.0..2.0) < -80.0);
    let late = shop.film("late.mkv", &format!("{picture} -itsoffset 1 -f lavfi -i sine=d=0.5 -c:a flac"));
    let late = shop.see(&late).await;
    let onset = late.sound.iter().position(|sample| sample.abs() > 1000).unwrap();
    assert!(onset.abs_diff(8000) < 24 && late.level(1.6..2.0) < -70.0, "{onset}");

    let tracks = "-f lavfi -i sine=300:d=2 -f lavfi -i sine=600:d=2 -f lavfi -i color=s=640x640:d=0.04 \
                  -map 3 -map 0 -map 1 -map 2 -c:v:0 png -disposition:v:0 attached_pic \
                  -metadata:s:a:0 language=ger -metadata:s:a:1 language=pol";
    let dubbed = shop.film("dubbed.mp4", &format!("-f lavfi -i color=white:s=160x90:d=2 {tracks}"));
    let seen = shop.see(&dubbed).await;
    assert_eq!((seen.pitch(), seen.shape(5)), (300, (320, 180)));
    shop.settings.prepare.audio_language = LanguageChoice::Named(Language::parse("pl").unwrap());
    assert_eq!(shop.see(&dubbed).await.pitch(), 600);
}

#[tokio::test]
async fn a_recording_may_change_its_shape_and_its_channels_midway() {
    let shop = Workshop::new();
    let part = |name, size, layout| {
        let inputs = format!("-f lavfi -i color=white:s={size}:r=25 -f lavfi -i sine=r=48000");
        fs::read(shop.film(name, &format!("{inputs} -t 1.92 -c:v libx264 -c:a ac3 {layout}"))).unwrap()
    };
    let recording = shop.settings.library.raw_dir.join("recording.ts");
    let parts = [part("a.ts", "160x90", "-ac 2"), part("b.ts", "120x90", "-ac 6 -output_ts_offset 1.92")];
    fs::write(&recording, parts.concat()).unwrap();
    let seen = shop.see(&recording).await;
    assert_eq!((seen.prepared.slots, seen.shape(10), seen.shape(30)), (2, (320, 180), (240, 180)));
    assert!(seen.level(2.2..3.4) > -30.0);
}

#[tokio::test]
async fn software_takes_over_when_vaapi_fails_on_a_film() {
    let mut shop = Workshop::new();
    shop.settings.prepare.encoder = Encoder::Vaapi;
    shop.settings.prepare.vaapi_device = shop.folder.path().join("no-gpu");
    let notes = shop.prepare(&shop.plain_film("film.mkv", 1.0)).await.unwrap().notes;
    assert!(notes[0].contains("VAAPI did not work") && notes[0].contains("no-gpu"), "{notes:?}");
}

#[tokio::test]
async fn what_is_no_film_or_does_not_fit_the_disk_is_refused_and_leaves_nothing() {
    let shop = Workshop::new();
    let text = shop.settings.library.raw_dir.join("text.mkv");
    fs::write(&text, "not a film").unwrap();
    let error = shop.prepare(&text).await.unwrap_err().to_string();
    assert!(error.contains("text.mkv") && error.contains("Invalid data"), "{error}");
    let error = shop.prepare(&shop.film("radio.mp4", "-f lavfi -i sine=d=1")).await.unwrap_err();
    assert!(error.to_string().contains("has no picture") && !error.is_worth_retrying());

    let source = shop.film("day.mkv", "-f lavfi -i color=s=16x16:r=1/3600 -frames:v 24");
    let order = Order { source, house: HouseFormat { video_kbps: u32::MAX, ..HOUSE }, subtitled: true };
    let studio = shop.studio();
    let refused = studio.prepare(&order, &studio.ticket(Urgency::Now)).await;
    assert!(matches!(refused, Err(PrepareError::NoRoom { .. })), "{refused:?}");
    until("the work folder is gone", async || {
        fs::read_dir(&shop.settings.library.final_dir).unwrap().count() == 0
    })
    .await;
}

#[tokio::test]
async fn two_servers_prepare_a_film_once_also_when_the_first_dies() {
    let shop = Workshop::new();
    let film = shop.plain_film("film.mkv", 3.0);
    let (first, order) = (shop.studio(), Order { source: film.clone(), house: HOUSE, subtitled: true });
    let ticket = first.ticket(Urgency::Now);
    tokio::select! {
        biased;
        () = until("the work begins", async || !ticket.progress().step.is_empty()) => {}
        _ = first.prepare(&order, &ticket) => panic!("it was to be interrupted"),
    }
    let made = async || {
        let path = shop.prepare(&film).await.unwrap().path;
        (fs::metadata(&path).unwrap().modified().unwrap(), path)
    };
    let (one, other) = tokio::join!(made(), made());
    assert_eq!(one, other);
}

#[tokio::test]
async fn a_file_that_is_still_being_copied_is_waited_for() {
    let mut shop = Workshop::new();
    shop.settings.prepare.settle = Period::secs(1);
    let film = shop.plain_film("film.mkv", 5.0);
    let whole = fs::read(&film).unwrap();
    fs::write(&film, &whole[..whole.len() / 3]).unwrap();
    let (studio, order) = (shop.studio(), Order { source: film.clone(), house: HOUSE, subtitled: true });
    let ticket = studio.ticket(Urgency::Now);
    let finish_copying = async {
        until("it waits", async || !ticket.progress().step.is_empty()).await;
        fs::write(&film, &whole).unwrap();
    };
    let (prepared, ()) = tokio::join!(studio.prepare(&order, &ticket), finish_copying);
    assert_eq!(prepared.unwrap().slots, 3);
    assert_eq!(studio.finished_videos(&shop.settings.library.raw_dir).await.unwrap(), [film]);
}
