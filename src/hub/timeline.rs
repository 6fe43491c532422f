//! Joins the stints of different inputs into one run of frames whose time only rises.

use std::sync::Arc;

use tokio::time::Instant;

use super::ring::{KEYLESS_AFTER, Ring};
use super::{Meter, Setup};
use crate::media::{Frame, Role, Ticks, Track};

/// A first publisher that begins no later than this keeps its own timestamps.
const NEAR_ZERO: Ticks = Ticks::from_secs(10);
/// Where any other stream begins, which leaves room for a track that starts a little behind.
const HEADROOM: Ticks = Ticks::from_secs(1);
/// The room that a track's last frame is given when another input follows it.
const PICTURE_ROOM: Ticks = Ticks::from_millis(33);
const SOUND_ROOM: Ticks = Ticks::from_millis(23);

pub struct Timeline {
    pub setup: Option<Arc<Setup>>,
    /// From the time of the input that is on air to the stream's.
    shift: Ticks,
    /// Where the stint began, if it follows another. What lies before that is left out.
    cut: Option<Ticks>,
    awaits_keyframe: bool,
    last_picture: Option<Ticks>,
    last_shown: Option<Ticks>,
    last_sound: Option<Ticks>,
    pub last_arrival: Option<Instant>,
    pub video: Meter,
    pub audio: Meter,
}

impl Timeline {
    pub fn new(now: Instant) -> Self {
        Self {
            setup: None,
            shift: Ticks::ZERO,
            cut: None,
            awaits_keyframe: false,
            last_picture: None,
            last_shown: None,
            last_sound: None,
            last_arrival: None,
            video: Meter::new(now),
            audio: Meter::new(now),
        }
    }

    /// The time of the newest frame.
    pub fn time(&self) -> Ticks {
        self.last_picture.max(self.last_sound).unwrap_or_default()
    }

    /// Puts `first` straight after all that has been, and returns its time there.
    pub fn begin_stint(&mut self, first: &Frame) -> Ticks {
        let ends = [
            self.last_picture.map(|time| time + PICTURE_ROOM.max(first.composition)),
            self.last_shown.map(|time| time + PICTURE_ROOM - first.composition),
            self.last_sound.map(|time| time + SOUND_ROOM),
        ];
        // Whole milliseconds, so that the rounding of each frame's time on the wire stays as it was.
        self.cut = ends.into_iter().flatten().max().map(|end| Ticks::from_millis(end.millis()));
        self.awaits_keyframe = self.cut.is_some();
        let own = (Ticks::ZERO..=NEAR_ZERO).contains(&first.time).then_some(first.time);
        let time = self.cut.or(own).unwrap_or(HEADROOM);
        self.shift = time - first.time;
        time
    }

    pub fn push(&mut self, mut frame: Frame, ring: &mut Ring, now: Instant) {
        let Some(setup) = self.setup.clone() else { return };
        frame.time += self.shift;
        self.awaits_keyframe &=
            !frame.is_keyframe() && frame.time - self.cut.unwrap_or_default() < KEYLESS_AFTER;
        if self.awaits_keyframe && frame.role == Role::Delta {
            return;
        }
        if frame.is_sample() {
            let (last, meter) = match frame.track {
                Track::Video => (&mut self.last_picture, &mut self.video),
                _ => (&mut self.last_sound, &mut self.audio),
            };
            let earliest = (*last).max(self.cut).unwrap_or_default();
            if frame.time < earliest {
                // Sound from before the cut can go. A picture cannot, since others depend on it.
                if frame.track == Track::Audio {
                    return;
                }
                // The whole input moves with it, so that its spacing and its sync stay as they are.
                let lift = earliest + Ticks::from_millis(1) - frame.time;
                self.shift += lift;
                frame.time += lift;
            }
            *last = Some(frame.time);
            meter.add(frame.body.len(), now);
            if frame.track == Track::Video {
                self.last_shown = self.last_shown.max(Some(frame.time + frame.composition));
            }
            self.last_arrival = Some(now);
        }
        ring.push(frame, setup, now);
    }
}
