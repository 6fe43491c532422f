//! One segment: what is known of it without making its bytes.

use std::fmt;
use std::io;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::parts::Part;
use super::period::Period;
use crate::hub::{Rerun, Setup};
use crate::media::{Frame, Slot, Ticks, Track, Tracks};

/// Two segments with one id have the same bytes, also across restarts and machines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SegmentId {
    pub sequence: u64,
    pub tag: u64,
}

impl fmt::Display for SegmentId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{:016x}", self.sequence, self.tag)
    }
}

impl FromStr for SegmentId {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (sequence, tag) = text.split_once('-').ok_or(())?;
        Ok(Self { sequence: sequence.parse().map_err(drop)?, tag: parse_tag(tag).ok_or(())? })
    }
}

pub fn parse_tag(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16).ok()
}

/// The same on every machine and in every release.
pub fn tag_of(fields: &[&[u8]]) -> u64 {
    let digest = fields.iter().fold(Sha256::new(), Digest::chain_update).finalize();
    u64::from_be_bytes(*digest.first_chunk().expect("a digest has 32 bytes"))
}

/// What a segment's other files are named by.
#[derive(Clone, Copy, Debug)]
pub struct Tags {
    /// Its parts are named when it begins, before it is known whether it will be a whole slot.
    pub parts: u64,
    /// DASH has one template for a whole period.
    pub period: u64,
    pub video_init: u64,
    pub audio_init: u64,
}

impl Tags {
    pub fn new(parts: u64, period: u64, tracks: &Tracks) -> Self {
        let init = |track| {
            let codec = tracks.codec(track).map(|codec| codec.to_string()).unwrap_or_default();
            tag_of(&[codec.as_bytes(), tracks.config(track).unwrap_or_default()])
        };
        Self { parts, period, video_init: init(Track::Video), audio_init: init(Track::Audio) }
    }
}

/// How much of one track a held segment has.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub frames: u64,
    pub bytes: u64,
}

impl Load {
    pub fn of(frames: &[Frame], track: Track) -> Self {
        let sizes = frames.iter().filter(|frame| frame.track == track).map(|frame| frame.body.len() as u64);
        Self { frames: sizes.clone().count() as u64, bytes: sizes.sum() }
    }
}

pub type Reruns = Vec<(Slot, Arc<dyn Rerun>)>;

pub enum Content {
    /// Timed from the Unix epoch, with the files that they came from, if they did.
    Held { frames: Vec<Frame>, reruns: Reruns, video: Load, audio: Load },
    /// A whole slot of the setup's rerun.
    Rerun(Slot),
}

pub struct Segment {
    pub id: SegmentId,
    pub(super) tags: Tags,
    /// Counted from the Unix epoch.
    pub begins: Ticks,
    pub duration: Ticks,
    pub(super) period: Period,
    /// It is the first of a period that follows another.
    pub is_discontinuous: bool,
    pub setup: Arc<Setup>,
    pub(super) content: Content,
    /// None are known of a slot from before the stream began.
    pub(super) parts: Vec<Part>,
}

impl Segment {
    pub fn time(&self) -> Range<Ticks> {
        self.begins..self.begins + self.duration
    }

    /// Timed from the Unix epoch. This may block.
    pub fn frames(&self) -> io::Result<Vec<Frame>> {
        match (&self.content, &self.setup.rerun) {
            (Content::Held { frames, .. }, _) => Ok(frames.clone()),
            (Content::Rerun(slot), Some(rerun)) => rerun.frames(*slot),
            (Content::Rerun(_), None) => unreachable!("only a slot that has a rerun is left to it"),
        }
    }

    /// The slots of files that it has frames of. Around a takeover there may be two.
    pub(super) fn reruns(&self) -> Reruns {
        match &self.content {
            Content::Held { reruns, .. } => reruns.clone(),
            Content::Rerun(slot) => self.setup.rerun.iter().map(|rerun| (*slot, rerun.clone())).collect(),
        }
    }

    /// `None` if its frames are not held.
    pub(super) fn load(&self, track: Track) -> Option<Load> {
        let Content::Held { video, audio, .. } = self.content else { return None };
        Some(if track == Track::Video { video } else { audio })
    }

    /// The memory that its frames take.
    pub(super) fn weight(&self) -> u64 {
        let loads = [Track::Video, Track::Audio].into_iter().filter_map(|track| self.load(track));
        loads.map(|load| load.bytes + load.frames * size_of::<Frame>() as u64).sum()
    }
}
