//! The renditions that there are to choose from, with their codecs, sizes and bitrates.

use std::sync::Arc;

use super::state::State;
use super::{Rendition, Segment, live_rung, make};
use crate::format::fmp4::Coding;
use crate::media::{Codec, HouseFormat, PictureSize, Rung, Ticks, Track, Tracks};

/// How many of the newest segments a live source's bitrate is measured over.
const MEASURED: usize = 30;
/// Sound frames in a second of the house format.
const HOUSE_SOUNDS: f64 = HouseFormat::SAMPLE_RATE as f64 / HouseFormat::AUDIO_FRAME_SAMPLES as f64;

/// One track, in bits and frames a second.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rate {
    peak: f64,
    average: f64,
    pub frames: f64,
}

impl Rate {
    /// Encoders get a buffer of one second, so a segment of two has at most three seconds' bits.
    fn of_encoded_picture(kbps: u32, frames: f64) -> Self {
        Self { peak: f64::from(kbps) * 1500.0, average: f64::from(kbps) * 1000.0, frames }
    }

    fn of_encoded_sound(kbps: u32) -> Self {
        Self { peak: f64::from(kbps) * 1200.0, average: f64::from(kbps) * 1000.0, frames: HOUSE_SOUNDS }
    }

    /// What is to come may be a little more than what has been.
    fn measured<'a>(segments: impl Iterator<Item = &'a Arc<Segment>>, track: Track) -> Self {
        let (mut sum, mut seconds) = (Self::default(), 0.0);
        for (load, duration) in segments.filter_map(|segment| Some((segment.load(track)?, segment.duration)))
        {
            let bits = load.bytes as f64 * 8.0;
            sum.peak = sum.peak.max(1.1 * bits / duration.max(Ticks::from_secs(1)).secs_f64());
            (sum.average, sum.frames) = (sum.average + bits, sum.frames + load.frames as f64);
            seconds += duration.secs_f64();
        }
        let seconds = f64::max(seconds, 0.001);
        Self { average: (sum.average / seconds).min(sum.peak), frames: sum.frames / seconds, ..sum }
    }

    fn or_more(self, other: Self) -> Self {
        Self { peak: self.peak.max(other.peak), average: self.average.max(other.average), ..self }
    }

    /// The peak and the average, with the container.
    pub fn packed(self, is_ts: bool) -> [u64; 2] {
        // In TS each frame has a header and ends in stuffing, and each segment is padded.
        let (factor, frame_bytes, second_bytes) =
            if is_ts { (188.0 / 184.0, 125.0, 2000.0) } else { (1.0, 16.0, 400.0) };
        let overhead = 8.0 * (self.frames * frame_bytes + second_bytes);
        [self.peak, self.average].map(|bits| (bits * factor + overhead).ceil() as u64)
    }
}

pub struct Choice {
    pub rendition: Rendition,
    pub coding: Coding,
    pub rate: Rate,
}

/// What there is of the stream as it was in one segment.
pub struct Choices {
    /// The stream's own first.
    pub pictures: Vec<Choice>,
    pub sound: Option<Choice>,
}

impl State {
    pub fn choices(&self, segment: &Segment) -> Choices {
        let (tracks, house) = (&segment.setup.tracks, self.offer.house);
        let measured = |track| {
            let is_alike =
                |other: &&Arc<Segment>| other.period == segment.period && other.setup.rerun.is_none();
            Rate::measured(self.window.listed().rev().filter(is_alike).take(MEASURED), track)
        };
        let (mut video, mut audio) = (measured(Track::Video), measured(Track::Audio));
        if let Some(HouseFormat { fps, video_kbps, audio_kbps, .. }) = house {
            video = Rate::of_encoded_picture(video_kbps, fps.into()).or_more(video);
            audio = Rate::of_encoded_sound(audio_kbps).or_more(audio);
        }
        let own = Coding::of(tracks, Track::Video);
        let own = own.map(|coding| Choice { rendition: Rendition::Video, coding, rate: video });
        let rung = |rung @ Rung { size, video_kbps }| {
            live_rung::is_wanted(rung, house.is_some(), tracks).then_some(())?;
            let made = self.rung_tracks(segment, size).and_then(|tracks| Coding::of(&tracks, Track::Video));
            // An ffmpeg that cannot decode the source never gives a rung.
            let coming = || (tracks.video == Some(Codec::H264)).then(|| make::any_h264(size));
            let rate = Rate::of_encoded_picture(video_kbps, video.frames);
            Some(Choice { rendition: Rendition::Rung(size), coding: made.or_else(coming)?, rate })
        };
        let has_sound = house.is_some() || Coding::of(tracks, Track::Audio).is_some();
        let sound =
            || Choice { rendition: Rendition::Audio, coding: make::sound_coding(tracks), rate: audio };
        Choices {
            pictures: own.into_iter().chain(self.offer.ladder.rungs().filter_map(rung)).collect(),
            sound: has_sound.then(sound),
        }
    }

    pub fn rung_tracks(&self, segment: &Segment, size: PictureSize) -> Option<Arc<Tracks>> {
        match &segment.setup.rerun {
            Some(rerun) => Some(Arc::new(rerun.rung(size)?.tracks().clone())),
            None => self.live_rung(size)?.tracks(),
        }
    }
}
