//! Makes a stream look as if an encoder had just begun it: headers, then a keyframe at time zero.

use crate::delivery::Follower;
use crate::format::flv::synth;
use crate::hub::Entry;
use crate::media::{Frame, HouseFormat, Ticks, Track};

/// A longer gap in the picture, as after a skip, is not filled with silence.
const LONGEST_SILENCE: Ticks = Ticks::from_secs(2);

#[derive(Default)]
pub struct Rewriter {
    adds_silence: bool,
    follower: Follower,
    zero: Option<Ticks>,
    /// When the next frame of sound is due.
    sound_due: Ticks,
    is_silent: bool,
}

impl Rewriter {
    pub fn new(adds_silence: bool) -> Self {
        Self { adds_silence, ..Self::default() }
    }

    /// The frames to send for `entry`.
    pub fn frames(&mut self, entry: Entry) -> Vec<Frame> {
        if self.zero.is_none() && entry.tune_in {
            self.zero = Some(entry.frame.time);
        }
        let Some(time) = self.zero.map(|zero| entry.frame.time - zero) else { return Vec::new() };
        let is_sound = entry.frame.track == Track::Audio && entry.frame.is_sample();
        if is_sound && (time < Ticks::ZERO || self.is_silent && time < self.sound_due) {
            return Vec::new();
        }
        let mut frames = self.follower.headers_for(&entry);
        if self.adds_silence
            && entry.setup.tracks.audio.is_none()
            && !std::mem::replace(&mut self.is_silent, true)
        {
            frames.push(synth::aac_header(synth::HOUSE_AAC_CONFIG));
        }
        frames.iter_mut().for_each(|header| header.time = time);
        if is_sound {
            (self.is_silent, self.sound_due) = (false, time + HouseFormat::AUDIO_FRAME);
        }
        if self.is_silent && entry.setup.tracks.audio.is_none() {
            self.sound_due = self.sound_due.max(time - LONGEST_SILENCE);
            while self.sound_due < time {
                frames.push(synth::aac_frame(self.sound_due, synth::SILENT_AAC));
                self.sound_due += HouseFormat::AUDIO_FRAME;
            }
        }
        frames.push(Frame { time, ..entry.frame });
        frames
    }
}
