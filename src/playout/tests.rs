use std::time::Duration;

use bytes::Bytes;
use jiff::SignedDuration;

use super::idle::{Clip, Rota};
use super::*;
use crate::config::{ChannelSettings, Encoder, Settings};
use crate::hub::{Entry, Origin, Reader};
use crate::media::{HouseFormat, Slot, Ticks, Track};
use crate::prepare::{Picture, ReelSlot};
use crate::store::Store;
use crate::testing::Bench;

const FIRST: Slot = Slot(Bench::START / 2 + 1);

#[test]
fn in_a_week_of_films_of_odd_lengths_sound_stays_within_half_a_frame_of_the_picture() {
    let (mut start, mut last_sound, mut last_picture) = (FIRST, None, None);
    let house = HouseFormat { fps: 24, ..ChannelSettings::default().house_format() };
    for length in [2713, 1, 3301, 47, 5, 1999, 4483].into_iter().cycle() {
        let mut next_own = 0;
        for slot in (0..length).map(|position| start + position) {
            let own = grid::audio_frames(start, slot);
            assert_eq!(
                std::mem::replace(&mut next_own, own.end),
                own.start,
                "no sound is skipped or repeated"
            );
            // Whole slots are made at every join, and now and then between.
            if ![0, length - 1].contains(&(slot - start)) && slot.0 % 499 != 0 {
                (last_sound, last_picture) = (None, None);
                continue;
            }
            let pictures =
                (0..48).map(|shown_as| Picture { data: Bytes::from_static(b"P"), shown_as }).collect();
            let audio = own.map(|number| number.to_be_bytes().to_vec().into()).collect();
            let frames = grid::frames(&house, slot, &ReelSlot { pictures, audio });
            assert!(frames[0].is_keyframe() && frames[0].time == slot.start());
            let film_begins = frames[0].time + frames[0].composition - Slot::LENGTH * (slot - start);
            for frame in frames {
                assert_eq!(Slot::at(grid::due(&house, &frame)), slot);
                if frame.track == Track::Video {
                    assert!(
                        last_picture.replace(frame.time).is_none_or(|last| frame.time - last == Ticks(3750))
                    );
                    continue;
                }
                let into_film =
                    HouseFormat::AUDIO_FRAME * u32::from_be_bytes(frame.payload().try_into().unwrap()).into();
                assert!((frame.time - film_begins - into_film).abs() * 2 <= HouseFormat::AUDIO_FRAME);
                assert!(
                    last_sound
                        .replace(frame.time)
                        .is_none_or(|last| frame.time - last == HouseFormat::AUDIO_FRAME)
                );
            }
        }
        start = start + length;
        if start - FIRST > 7 * 43_200 {
            break;
        }
    }
}

#[test]
fn filler_plays_round_and_round_by_the_clock() {
    let clip = |(title, slots): (&str, u32)| Clip {
        title: title.into(),
        file: title.into(),
        subtitles: None,
        slots,
    };
    let rota: Rota = [("a", 2), ("b", 1), ("c", 3)].into_iter().map(clip).collect();
    let on =
        |slot| rota.at(Slot(slot)).map(|(clip, start)| format!("{}{}", clip.title, slot - start.0)).unwrap();
    assert_eq!((599..607).map(on).collect::<Vec<_>>(), ["c2", "a0", "a1", "b0", "c0", "c1", "c2", "a0"]);
    assert_eq!(Rota::default().at(FIRST), None);
}

/// Reads for `seconds`, and returns the entries, with how far behind the wall clock the last keyframe came.
async fn watch(reader: &mut Reader, clock: &Clock, seconds: u64) -> (Vec<Entry>, i64) {
    let (mut entries, mut lateness) = (Vec::new(), 0);
    let read = async {
        while reader.more().await {
            for entry in reader.read(usize::MAX) {
                if entry.frame.is_keyframe() {
                    lateness =
                        (Ticks::since_epoch(clock.now()) - entry.frame.time - entry.setup.epoch_offset)
                            .millis();
                }
                entries.push(entry);
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(seconds), read).await.expect_err("the channel stays on air");
    (entries, lateness)
}

#[tokio::test]
async fn a_channel_slews_to_a_drifting_clock_and_cuts_to_one_that_is_set() {
    let folder = tempfile::tempdir().unwrap();
    let mut settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
    settings.prepare.encoder = Encoder::X264;
    settings.channels.insert(
        "main".into(),
        ChannelSettings { size: "64x36".parse().unwrap(), fps: 25, ..Default::default() },
    );
    let Bench { hub, settings, clock, events } = Bench::new(settings);
    let jobs = Jobs::new(Store::in_memory().unwrap(), clock.clone(), settings.clone());
    let studio = Studio::new(settings.clone(), clock.clone());
    tokio::spawn(
        Playout::new(hub.clone(), jobs, studio, settings, clock.clone(), events)
            .run(CancellationToken::new()),
    );
    let mut reader = Reader::new(&hub.wait_for(&"live/main".parse().unwrap()).await);
    reader.more().await;
    tokio::time::pause();

    let (mut entries, _) = watch(&mut reader, &clock, 10).await;
    for (step, cuts) in [(300, false), (-300, false), (3_600_500, true), (-7_200_000, true)] {
        clock.step(SignedDuration::from_millis(step));
        let (more, lateness) = watch(&mut reader, &clock, 80).await;
        assert!((0..=2).contains(&lateness), "{lateness} ms late after a step of {step} ms");
        assert_eq!(
            more.last().unwrap().setup.epoch_offset != entries.last().unwrap().setup.epoch_offset,
            cuts
        );
        entries.extend(more);
    }
    assert!(entries.iter().all(|entry| entry.setup.origin == Origin::Slate));
    let times: Vec<_> =
        entries.iter().filter(|e| e.frame.track == Track::Video).map(|e| e.frame.time.millis()).collect();
    let uneven: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step != 40).collect();
    assert!(uneven.len() <= 2 && uneven.iter().all(|step| (1..200).contains(step)), "{uneven:?}");
}
