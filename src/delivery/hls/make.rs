//! Turns a segment into bytes. Everything here may block, and gives the same on every machine.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::parts::{self, Part};
use super::{Miss, Rendition, Segment};
use crate::format::flv::synth;
use crate::format::fmp4::{Coding, Movie};
use crate::format::subtitles::{self, Cue};
use crate::format::ts;
use crate::media::{Codec, Frame, HouseFormat, PictureSize, Ticks, Track, Tracks};

/// RTMP's timestamps are rounded, so a rung's picture may lie this much before its place.
pub const ROUNDING: Ticks = Ticks::from_millis(4);
/// More than a segment can have, so that fragments are numbered in order.
const MOST_PARTS: u32 = 64;
const TS_CLOCK_WRAP: i64 = 1 << 33;

/// A rung's pictures for a segment, timed from the Unix epoch.
pub struct Pictures {
    pub tracks: Arc<Tracks>,
    pub frames: Vec<Frame>,
}

/// One rendition of a segment.
pub struct Source {
    pub segment: Arc<Segment>,
    pub rendition: Rendition,
    /// From the rung's encoder, if the segment is live and the encoder has made them.
    pub live: Option<Pictures>,
}

impl From<io::Error> for Miss {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

/// Silence stands in for sound that is missing or cannot be carried, since players would wait for it.
pub fn sound_coding(tracks: &Tracks) -> Coding {
    let silence = || Coding::of(&[synth::aac_header(synth::HOUSE_AAC_CONFIG)].iter().collect(), Track::Audio);
    Coding::of(tracks, Track::Audio).or_else(silence).expect("the house's sound can be carried")
}

/// For the picture of a channel's files in DASH, where one init segment must do for all their encoders.
pub fn any_h264(size: PictureSize) -> Coding {
    let levels = [(1280 * 720, 32), (1920 * 1088, 42), (4096 * 2304, 52)];
    let level = levels.into_iter().find(|(most, _)| size.pixels() <= *most).map_or(62, |(_, level)| level);
    Coding::any_h264(size, level)
}

fn within(frames: &[Frame], time: &Range<Ticks>) -> Vec<Frame> {
    frames.iter().filter(|frame| time.contains(&(frame.time + ROUNDING))).cloned().collect()
}

fn silence(time: &Range<Ticks>) -> Vec<Frame> {
    let first_from = |time: Ticks| (time.0 - 1).div_euclid(HouseFormat::AUDIO_FRAME.0) + 1;
    let frame = |number| synth::aac_frame(HouseFormat::AUDIO_FRAME * number, synth::SILENT_AAC);
    (first_from(time.start)..first_from(time.end)).map(frame).collect()
}

impl Source {
    /// `None` if the stream's own picture is wanted, or has to stand in for a rung that is not there.
    fn rung(&mut self) -> Result<Option<Pictures>, Miss> {
        let Rendition::Rung(size) = self.rendition else { return Ok(None) };
        let mut pictures = self.live.take();
        let slots = self.segment.reruns().into_iter().map(|(slot, rerun)| Some((slot, rerun.rung(size)?)));
        for (slot, rung) in slots.collect::<Option<Vec<_>>>().unwrap_or_default() {
            let new = || Pictures { tracks: Arc::new(rung.tracks().clone()), frames: Vec::new() };
            let frames = rung.frames(slot)?.into_iter().filter(|frame| frame.track == Track::Video);
            pictures.get_or_insert_with(new).frames.extend(frames);
        }
        let can_stand_in = self.segment.setup.tracks.video == Some(Codec::H264);
        if pictures.is_none() && !can_stand_in { Err(Miss::NoSuchFile) } else { Ok(pictures) }
    }

    pub fn ts(mut self) -> Result<Vec<u8>, Miss> {
        let (rung, segment) = (self.rung()?, &self.segment);
        let (mut tracks, mut frames) = (segment.setup.tracks.clone(), segment.frames()?);
        if let Some(rung) = rung {
            let headers = rung.tracks.headers().iter().filter(|header| header.track == Track::Video);
            headers.for_each(|header| _ = tracks.learn(header));
            frames.retain(|frame| frame.track != Track::Video);
            frames.extend(within(&rung.frames, &segment.time()));
            // The keyframe goes first, as in the stream's own segment.
            frames.sort_by_key(|frame| (frame.time.max(segment.begins + ROUNDING), frame.track));
        }
        Ok(ts::segment(&tracks, &frames, Ticks::ZERO, segment.id.sequence))
    }

    /// The segment is its parts, one after the other.
    pub fn cmaf(mut self, part: Option<usize>) -> Result<Vec<u8>, Miss> {
        let (rung, segment) = (self.rung()?, &self.segment);
        let (tracks, frames) = (&segment.setup.tracks, segment.frames()?);
        let is_sound = self.rendition == Rendition::Audio;
        let is_silent = is_sound && Coding::of(tracks, Track::Audio).is_none();
        let movie = Movie::single(if is_sound {
            sound_coding(tracks)
        } else {
            Coding::of(rung.as_ref().map_or(tracks, |rung| &rung.tracks), Track::Video)
                .ok_or(Miss::NoSuchFile)?
        });
        let mut bytes = Vec::new();
        for (index, part) in self.parts(&frames, part)? {
            let others = match &rung {
                Some(rung) => Some(within(&rung.frames, &part.time)),
                None => is_silent.then(|| silence(&part.time)),
            };
            let frames = others.as_deref().unwrap_or(&frames[part.frames]);
            if frames.iter().any(|frame| frame.track == movie.codings()[0].track) {
                let number = (segment.id.sequence as u32).wrapping_mul(MOST_PARTS).wrapping_add(index as u32);
                movie.fragment(number, frames, Ticks::ZERO, Some(part.time.end), &mut bytes);
            }
        }
        Ok(bytes)
    }

    /// The one that is `wanted`, or all.
    fn parts(&self, frames: &[Frame], wanted: Option<usize>) -> Result<Vec<(usize, Part)>, Miss> {
        let Segment { setup, begins, duration, .. } = &*self.segment;
        let parts = parts::split(frames, &setup.tracks, *begins, Some(*begins + *duration));
        let is_wanted = |(index, _): &(usize, Part)| wanted.is_none_or(|wanted| wanted == *index);
        let parts: Vec<_> = parts.into_iter().enumerate().filter(is_wanted).collect();
        if parts.is_empty() { Err(Miss::NoSuchFile) } else { Ok(parts) }
    }

    /// For HLS cues keep the film's own times, and a map ties them to the picture's 33-bit clock: so a cue
    /// that is in several segments is the same in each. DASH has no such map, and takes the picture's times.
    pub fn vtt(self, part: Option<usize>, is_for_dash: bool) -> Result<Vec<u8>, Miss> {
        let time = match part {
            Some(_) => self.parts(&self.segment.frames()?, part)?.remove(0).1.time,
            None => self.segment.time(),
        };
        let captions = self.segment.reruns().iter().find_map(|(_, rerun)| rerun.captions());
        let zero = captions.as_ref().map_or(time.start, |captions| captions.zero);
        let mut text = "WEBVTT\n".to_owned();
        if !is_for_dash {
            text +=
                &format!("X-TIMESTAMP-MAP=MPEGTS:{},LOCAL:00:00:00.000\n", zero.0.rem_euclid(TS_CLOCK_WRAP));
        }
        text.push('\n');
        let shift = if is_for_dash { zero } else { Ticks::ZERO }.duration();
        for cue in captions.iter().flat_map(|captions| captions.during(time.clone())) {
            text +=
                &subtitles::vtt_cue(&Cue { start: cue.start + shift, end: cue.end + shift, ..cue.clone() });
        }
        Ok(text.into_bytes())
    }
}
