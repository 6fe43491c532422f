mod switches;

use std::time::Duration;

use tokio::time::advance;

use super::*;
use crate::config::Settings;
use crate::format::flv::synth;
use crate::media::{Role, Ticks, Track};
use crate::testing::{Bench, audio_header, footage, mark, picture, sound, video_header};

fn pictures(entries: &[Entry]) -> Vec<i64> {
    entries.iter().filter(|entry| entry.frame.track == Track::Video).map(|entry| mark(&entry.frame)).collect()
}

#[track_caller]
fn assert_sound_timeline(entries: &[Entry]) {
    for track in [Track::Video, Track::Audio] {
        let times: Vec<_> =
            entries.iter().filter(|e| e.frame.track == track).map(|e| e.frame.time.millis()).collect();
        assert_eq!(
            times.windows(2).find(|pair| !(1..=120).contains(&(pair[1] - pair[0]))),
            None,
            "{track:?}"
        );
    }
    let video: Vec<_> = entries.iter().filter(|entry| entry.frame.track == Track::Video).collect();
    for pair in video.windows(2).filter(|pair| pair[1].frame.role == Role::Delta) {
        assert_eq!(mark(&pair[1].frame) - mark(&pair[0].frame), 40, "a picture without the one it needs");
        assert!(pair[0].setup.tracks.decodes_like(&pair[1].setup.tracks, Track::Video));
    }
}

#[tokio::test(start_paused = true)]
async fn a_newcomer_begins_at_the_last_keyframe_and_only_that_gop_is_kept() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    footage(0..5000, 2000).for_each(|frame| publisher.push(frame));
    let entries = Reader::new(publisher.stream()).read(usize::MAX);
    assert_eq!(pictures(&entries), (4000..5000).step_by(40).collect::<Vec<_>>());
    assert_eq!(entries[0].setup.tracks.headers(), [video_header(1), audio_header()]);
    assert_eq!(publisher.stream().lock().ring.first(), entries[0].index);
}

#[tokio::test(start_paused = true)]
async fn a_long_gop_is_not_cached_and_a_newcomer_has_only_sound_until_the_next() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    bench.send(&publisher, footage(0..20_000, 60_000)).await;
    assert_eq!(publisher.stream().lock().ring.bytes(), 0);
    let mut reader = Reader::new(publisher.stream());
    footage(59_000..60_080, 60_000).for_each(|frame| publisher.push(frame));
    let entries = reader.read(usize::MAX);
    assert_eq!((pictures(&entries), entries.len()), (vec![60_000, 60_040], 56));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_stops_holds_bounded_memory_and_goes_on_from_a_keyframe() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    let mut stopped = Reader::new(publisher.stream());
    let large = vec![0; 1 << 20];
    for second in 0..100 {
        publisher.push(synth::h264_picture(Ticks::from_secs(second), Ticks::ZERO, second % 7 == 0, &large));
        assert!(publisher.stream().lock().ring.bytes() <= ring::MAX_BYTES);
    }
    let entries = stopped.read(usize::MAX);
    assert_eq!((entries[0].frame.time, entries.len(), stopped.take_skipped()), (Ticks::from_secs(98), 2, 98));
}

#[tokio::test(start_paused = true)]
async fn video_without_keyframes_can_be_joined_after_a_while() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    footage(40..8000, 60_000).for_each(|frame| publisher.push(frame));
    assert!(!pictures(&Reader::new(publisher.stream()).read(usize::MAX)).is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_sending_publisher_stays_and_a_silent_one_is_replaced() {
    let (bench, name) = (Bench::new(Settings::default()), "live/cam".parse().unwrap());
    let first = bench.publish("live/cam").await;
    let (second, ()) = tokio::join!(bench.hub.publish(&name), bench.send(&first, footage(0..1000, 2000)));
    assert_eq!(second.err(), Some(Busy));

    advance(Duration::from_millis(2600)).await;
    assert_eq!(bench.hub.publish(&name).await.err(), Some(Busy));
    let second = bench.hub.publish(&name).await.unwrap();
    assert!(first.replaced().is_cancelled());
    drop(first);
    assert!(second.stream().status().has_publisher);
}

#[tokio::test(start_paused = true)]
async fn a_stream_outlasts_a_restart_of_its_encoder_and_ends_after_the_grace() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    let mut reader = Reader::new(publisher.stream());
    footage(20_000_000..20_001_000, 2000).for_each(|frame| publisher.push(frame));
    let mut entries = reader.read(usize::MAX);
    drop(publisher);
    advance(Duration::from_secs(9)).await;

    let publisher = bench.publish("live/cam").await;
    footage(0..1000, 2000).for_each(|frame| publisher.push(frame));
    entries.extend(reader.read(usize::MAX));
    assert_eq!((entries[0].frame.time, entries.len()), (Ticks::from_secs(1), 150));
    assert_sound_timeline(&entries);

    let left = tokio::time::Instant::now();
    drop(publisher);
    assert!(!reader.more().await);
    assert_eq!((left.elapsed().as_secs(), bench.hub.streams().len()), (10, 0));
}

#[tokio::test(start_paused = true)]
async fn headers_count_towards_the_bounds() {
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    let _stopped = Reader::new(publisher.stream());
    for n in 0..100 {
        publisher.push(synth::h264_header(&vec![n; 1_000_000]));
        publisher.push(picture(i64::from(n) * 40, n == 0));
    }
    let ring = &publisher.stream().lock().ring;
    assert!(ring.end() - ring.first() < 34);
}

#[tokio::test(start_paused = true)]
async fn after_a_restart_a_trailing_picture_keeps_its_spacing_and_one_without_keyframes_goes_on() {
    for (first, expected) in [(0, 200), (40, 85)] {
        let bench = Bench::new(Settings::default());
        let publisher = bench.publish("live/cam").await;
        footage(0..1000, 2000).for_each(|frame| publisher.push(frame));
        let mut reader = Reader::new(publisher.stream());
        reader.read(usize::MAX);
        drop(publisher);
        let publisher = bench.publish("live/cam").await;
        for at in (first..8000).step_by(40) {
            publisher.push(sound(at + 400));
            publisher.push(picture(at, at == 0));
        }
        let video = reader.read(usize::MAX).into_iter().filter(|entry| entry.frame.track == Track::Video);
        let times: Vec<_> = video.map(|entry| entry.frame.time.millis()).collect();
        assert!(
            times.len().abs_diff(expected) <= 25 && times.windows(2).all(|pair| pair[1] - pair[0] == 40),
            "{times:?}"
        );
    }
}
