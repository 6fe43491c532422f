use std::fs;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;

#[tokio::test]
async fn a_reel_holds_the_samples_that_a_second_reader_finds() {
    let shop = Workshop::new();
    let prepared = shop.prepare(&shop.plain_film("plain.mkv", 5.0)).await.unwrap();
    let reel = Reel::open(&prepared.path, &HOUSE).unwrap();
    assert_eq!((reel.slots(), prepared.slots), (3, 3));

    let mut second = mp4::read_mp4(fs::File::open(&prepared.path).unwrap()).unwrap();
    let video = &second.tracks()[&1];
    let frame = i64::from(video.timescale() / HOUSE.fps);
    assert!(reel.video_config()[8..].starts_with(video.sequence_parameter_set().unwrap()));
    let delay = i64::from(second.read_sample(1, 1).unwrap().unwrap().rendering_offset);
    assert_eq!(delay, 2 * frame);
    for slot in 0..3 {
        let read = reel.read(slot, slot * 94..(slot + 1) * 94).unwrap();
        assert_eq!((read.pictures.len(), read.audio.len()), (20, 94));
        for (number, picture) in (slot * 20 + 1..).zip(&read.pictures) {
            let sample = second.read_sample(1, number).unwrap().unwrap();
            let shown = (sample.start_time as i64 + i64::from(sample.rendering_offset) - delay) / frame;
            assert_eq!((&picture.data, i64::from(slot * 20 + picture.shown_as)), (&sample.bytes, shown));
        }
        // Samples count from 1, and the first is priming.
        for (number, audio) in (slot * 94 + 2..).zip(&read.audio) {
            assert_eq!(audio, &second.read_sample(2, number).unwrap().unwrap().bytes);
        }
    }
    assert_eq!(reel.read(2, 280..400).unwrap().audio.len(), 2);
    assert!(reel.read(2, 300..400).unwrap().audio.is_empty());
    assert!(reel.read(3, 0..0).is_err());
}

#[tokio::test]
async fn a_hundred_channels_share_one_slate_whose_headers_are_those_of_a_film() {
    let shop = Workshop::new();
    let studio = shop.studio();
    let asks: Vec<_> = (0..100)
        .map(|_| studio.clone())
        .map(|studio| tokio::spawn(async move { studio.slate(HOUSE, None).await.unwrap() }))
        .collect();
    let mut files = std::collections::HashSet::new();
    for ask in asks {
        let path = ask.await.unwrap();
        files.insert((fs::metadata(&path).unwrap().modified().unwrap(), path));
    }
    assert_eq!(files.len(), 1);

    let slate = Reel::open(&files.iter().next().unwrap().1, &HOUSE).unwrap();
    assert_eq!(slate.slots(), 1);
    let picture = shop.film("own.jpg", "-f lavfi -i testsrc2=s=201x333 -frames:v 1");
    let film = studio.filler(HOUSE, &shop.plain_film("film.mp4", 1.0)).await.unwrap().path;
    for other in [film, studio.slate(HOUSE, Some(&picture)).await.unwrap()] {
        let other = Reel::open(&other, &HOUSE).unwrap();
        assert_eq!(
            (other.video_config(), other.audio_config()),
            (slate.video_config(), slate.audio_config())
        );
    }
}

#[test]
fn a_file_that_is_not_in_the_house_format_is_refused_with_the_reason() {
    let shop = Workshop::new();
    let house =
        "-f lavfi -i testsrc2=s=320x180:r=10 -f lavfi -i sine -t 4 -ac 2 -ar 48000 -g 20 -sc_threshold 0";
    for (change, reason) in [
        ("-movflags +negative_cts_offsets+faststart", None),
        ("-s 160x90", Some("160x90, not 320x180")),
        ("-r 20", Some("constant 10 fps")),
        ("-t 3", Some("not whole 2 s slots")),
        ("-g 25 -bf 0", Some("slot 1 does not open with a keyframe")),
        ("-ac 1", Some("not AAC-LC stereo")),
        ("-af atrim=end=3", Some("differ in length")),
        ("-movflags frag_keyframe", Some("fragments")),
    ] {
        let opened = Reel::open(&shop.film("film.mp4", &format!("{house} {change}")), &HOUSE);
        match reason {
            None => assert_eq!(opened.unwrap().slots(), 2),
            Some(reason) => assert!(opened.unwrap_err().to_string().contains(reason), "{change}"),
        }
    }
}

#[test]
fn a_file_that_is_gone_cut_short_or_damaged_gives_an_error_and_no_panic() {
    let shop = Workshop::new();
    let arguments = "-f lavfi -i color=s=320x180:r=10 -f lavfi -i anullsrc=r=48000 -t 2 -movflags faststart";
    let path = shop.film("film.mp4", arguments);
    let whole = fs::read(&path).unwrap();
    Reel::open(&path, &HOUSE).unwrap();
    for len in [0, 10, 100, whole.len() - 1] {
        fs::write(&path, &whole[..len]).unwrap();
        assert!(matches!(Reel::open(&path, &HOUSE).unwrap_err().fault, ReelFault::CutShort), "{len}");
    }

    let config =
        Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let damage =
        proptest::collection::vec((0..whole.len(), prop_oneof![Just(0), Just(255), any::<u8>()]), 1..6);
    let survives = |damage: Vec<(usize, u8)>| {
        let mut bytes = whole.clone();
        damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        fs::write(&path, bytes).unwrap();
        if let Ok(reel) = Reel::open(&path, &HOUSE) {
            prop_assert_eq!(reel.read(0, 0..94).unwrap().pictures.len(), 20);
        }
        Ok(())
    };
    TestRunner::new(config).run(&damage, survives).unwrap();

    fs::remove_file(&path).unwrap();
    assert!(matches!(Reel::open(&path, &HOUSE).unwrap_err().fault, ReelFault::Gone));
}
