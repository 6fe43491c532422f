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

    /// The stream's time that became zero, once it has begun.
    pub fn zero(&self) -> Option<Ticks> {
        self.zero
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Settings;
    use crate::hub::Reader;
    use crate::testing::{Bench, audio_header, footage, video_header};

    #[tokio::test]
    async fn silence_fills_in_until_real_sound_begins() {
        let bench = Bench::new(Settings::default());
        let publisher = bench.hub.publish(&"live/cam".parse().unwrap()).await.unwrap();
        let (mut reader, mut rewriter) = (Reader::new(publisher.stream()), Rewriter::new(true));
        let mute = footage(4000..6000, 2000).filter(|frame| frame.track == Track::Video);
        let sent = [video_header(1)]
            .into_iter()
            .chain(mute)
            .chain([audio_header()])
            .chain(footage(6000..7000, 2000));
        sent.for_each(|frame| publisher.push(frame));

        let frames: Vec<Frame> =
            reader.read(usize::MAX).into_iter().flat_map(|entry| rewriter.frames(entry)).collect();
        assert_eq!(frames[..2], [video_header(1), audio_header()]);
        assert!(frames[2].is_keyframe() && frames[2].time == Ticks::ZERO);
        let sounds: Vec<_> =
            frames.iter().filter(|frame| frame.track == Track::Audio && frame.is_sample()).collect();
        assert!(sounds.windows(2).all(|pair| (20..=64).contains(&(pair[1].time - pair[0].time).millis())));
        let silent = sounds.iter().filter(|frame| frame.payload() == synth::SILENT_AAC).count();
        assert_eq!((silent, sounds.len() - silent), (92, 50));
    }
}
