//! What the unit tests share.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};

use crate::clock::Clock;
use crate::config::{LiveSettings, Settings};
use crate::events::Events;
use crate::format::flv::synth;
use crate::format::subtitles::Cue;
use crate::hub::{Captions, Hub, Publisher, Rerun};
use crate::media::{Frame, Slot, Ticks, Track, Tracks};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1935), failure_persistence: None, ..Config::default() }
}

/// An H.264 configuration whose parameter sets are told apart by `variant`.
pub fn video_header(variant: u8) -> Frame {
    synth::h264_header(&[1, 100, 0, 31, 0xff, 0xe1, 0, 2, 0x67, variant, 1, 0, 2, 0x68, variant])
}

pub fn audio_header() -> Frame {
    synth::aac_header(synth::HOUSE_AAC_CONFIG)
}

/// One slice that holds its own time, so that it can be recognised after being retimed.
pub fn picture(millis: i64, key: bool) -> Frame {
    let unit = [&[0, 0, 0, 9, if key { 0x65 } else { 0x41 }][..], &millis.to_be_bytes()].concat();
    synth::h264_picture(Ticks::from_millis(millis), Ticks::ZERO, key, &unit)
}

pub fn sound(millis: i64) -> Frame {
    synth::aac_frame(Ticks::from_millis(millis), &millis.to_be_bytes())
}

/// The time that `picture` or `sound` was made with.
pub fn mark(frame: &Frame) -> i64 {
    i64::from_be_bytes(*frame.body.last_chunk().unwrap())
}

/// 25 pictures and 50 sounds a second, with a keyframe whenever the time is a multiple of `gop`.
pub fn footage(millis: std::ops::Range<i64>, gop: i64) -> impl Iterator<Item = Frame> {
    millis.step_by(40).flat_map(move |at| [picture(at, at % gop == 0), sound(at), sound(at + 20)])
}

/// Stands in for a prepared file on a channel.
pub struct Recital {
    pub tracks: Tracks,
    pub frames: fn(Slot) -> Vec<Frame>,
    /// With the time of the film's first picture.
    pub cues: Option<(Arc<[Cue]>, Ticks)>,
}

impl Recital {
    /// Of `footage`, with the headers of that `variant`.
    pub fn new(variant: u8) -> Self {
        let frames = |slot: Slot| footage(slot.start().millis()..(slot + 1).start().millis(), 2000).collect();
        Self { tracks: [video_header(variant), audio_header()].iter().collect(), frames, cues: None }
    }
}

impl Rerun for Recital {
    fn tracks(&self) -> &Tracks {
        &self.tracks
    }

    fn frames(&self, slot: Slot) -> io::Result<Vec<Frame>> {
        Ok((self.frames)(slot))
    }

    fn fingerprint(&self, slot: Slot) -> u64 {
        slot.0 as u64
    }

    fn captions(&self) -> Option<Captions> {
        self.cues.clone().map(|(cues, zero)| Captions { cues, zero, delay: Ticks::ZERO })
    }
}

/// A hub on a simulated clock.
pub struct Bench {
    pub hub: Hub,
    pub settings: LiveSettings,
    pub clock: Clock,
    pub events: Events,
}

impl Bench {
    /// In seconds since the epoch.
    pub const START: i64 = 1_800_000_000;

    pub fn new(settings: Settings) -> Self {
        let (settings, clock) =
            (settings.fixed(), Clock::simulated(Ticks::from_secs(Self::START).timestamp()));
        let events = Events::new(clock.clone());
        Self { hub: Hub::new(settings.clone(), clock.clone(), events.clone()), settings, clock, events }
    }

    /// A publisher that has sent its headers.
    pub async fn publish(&self, name: &str) -> Publisher {
        let publisher = self.hub.publish(&name.parse().unwrap()).await.unwrap();
        publisher.push(video_header(1));
        publisher.push(audio_header());
        publisher
    }

    /// Sends `footage` at its own pace.
    pub async fn send(&self, publisher: &Publisher, footage: impl Iterator<Item = Frame>) {
        for frame in footage {
            if frame.track == Track::Video {
                tokio::time::sleep(Duration::from_millis(40)).await;
            }
            publisher.push(frame);
        }
    }
}
