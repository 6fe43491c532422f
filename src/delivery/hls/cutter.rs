//! Decides where segments begin, and numbers them.
//!
//! On a channel a segment is a slot and has the slot's number, so the sequence survives a restart. A live
//! takeover keeps to no slot; the cuts are then steered so that the numbers stay close to the slots', and
//! meet them again a few segments after it.

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::segment::{Content, Segment, SegmentId};
use crate::hub::{Entry, Origin, Rerun, Setup};
use crate::media::{Frame, Slot, Ticks, Track};

/// A GOP of two seconds may come out a little short.
const WANTED: Ticks = Ticks::from_millis(1900);
const SHORTEST_STEERED: Ticks = Ticks::from_secs(1);
/// The target duration of a stream whose GOP is longer still, or that has none.
const LONGEST_TARGET: u32 = 10;
/// A segment's length must round to no more than the target.
const OVER_TARGET: Ticks = Ticks::from_millis(499);
/// How far from the grid a live source may run, so that its own keyframes can be cut at.
const LIVE_SLACK: Ticks = Ticks::from_millis(2500);
/// Beyond this from the grid, the clock has been set.
const OFF_GRID: Ticks = Ticks::from_secs(20);
/// Bounds a segment whose time does not move.
const MAX_BYTES: usize = 64 << 20;

struct Open {
    setup: Arc<Setup>,
    /// On the stream's timeline.
    begins: Ticks,
    /// The time of the newest frame of the leading track, and that track's spacing.
    last: Ticks,
    step: Ticks,
    frames: Vec<Frame>,
    bytes: usize,
}

pub struct Cutter {
    is_channel: bool,
    /// Of the open segment. Until the first frame, the least that it may be.
    sequence: u64,
    /// What is added to a slot's number, once the clock has been set back.
    bias: i64,
    /// Tells this run's held segments from those of any other.
    tag: u64,
    target: Option<u32>,
    open: Option<Open>,
    previous: Option<Arc<Setup>>,
    discontinuities: u64,
    has_gap: bool,
}

impl Cutter {
    pub fn new(is_channel: bool, earliest_sequence: u64, tag: u64) -> Self {
        Self {
            is_channel,
            sequence: earliest_sequence,
            bias: 0,
            tag,
            target: is_channel.then_some(Slot::SECONDS),
            open: None,
            previous: None,
            discontinuities: 0,
            has_gap: false,
        }
    }

    /// One more than any number that this cutter has used, or may still use for what it holds.
    pub fn next_sequence(&self) -> u64 {
        self.sequence + u64::from(self.open.is_some())
    }

    /// The target duration. The first call fixes it for good, by the longest segment so far.
    pub fn target(&mut self, longest: Ticks) -> u32 {
        *self.target.get_or_insert((longest.secs_f64().round() as u32).clamp(Slot::SECONDS, LONGEST_TARGET))
    }

    /// A slot from before the stream began, unless its number may have been used.
    pub fn recall(&mut self, slot: Slot, rerun: Arc<dyn Rerun>) -> Option<Segment> {
        let sequence = u64::try_from(slot.0).ok().filter(|sequence| *sequence >= self.sequence)?;
        let id = SegmentId { sequence, tag: rerun.fingerprint(slot) };
        let tracks = rerun.tracks().clone();
        self.sequence = sequence + 1;
        Some(Segment {
            id,
            begins: slot.start(),
            duration: Slot::LENGTH,
            discontinuities: 0,
            is_discontinuous: false,
            setup: Arc::new(Setup {
                tracks,
                origin: Origin::Slate,
                epoch_offset: Ticks::ZERO,
                rerun: Some(rerun),
            }),
            content: Content::Rerun(slot),
            ts: OnceCell::new(),
        })
    }

    /// Returns the segment that ends before `entry`, if one does.
    pub fn push(&mut self, entry: Entry) -> Option<Segment> {
        if !entry.frame.is_sample() {
            return None;
        }
        let cuts = self.open.as_ref().is_some_and(|open| self.cuts_before(open, &entry));
        let closed = cuts.then(|| self.close(entry.frame.time)).flatten();
        if self.open.is_none() {
            self.number(&entry);
        }
        let Entry { frame, setup, .. } = entry;
        let (time, step) = (frame.time, Ticks::from_millis(33));
        let new =
            || Open { setup: setup.clone(), begins: time, last: time, step, frames: Vec::new(), bytes: 0 };
        let open = self.open.get_or_insert_with(new);
        let gains = |track| {
            open.setup.tracks.config(track).is_none()
                && open.setup.tracks.codec(track) != setup.tracks.codec(track)
        };
        if gains(Track::Audio) || gains(Track::Video) {
            open.setup = setup;
        }
        if open.is_led_by(&frame) && time > open.last {
            (open.step, open.last) = (time - open.last, time);
        }
        open.bytes += frame.body.len() + size_of::<Frame>();
        open.frames.push(Frame { time: time + open.setup.epoch_offset, ..frame });
        closed
    }

    /// Closes the open segment with what it has, because the stream has ended or frames were lost.
    pub fn interrupt(&mut self) -> Option<Segment> {
        let end = self.open.as_ref().map(|open| open.last + open.step)?;
        let closed = self.close(end);
        self.has_gap = true;
        closed
    }

    fn limit(&self) -> Ticks {
        Ticks::from_secs(self.target.unwrap_or(LONGEST_TARGET).into()) + OVER_TARGET
    }

    /// The slot that the open segment stands for.
    fn slot(&self) -> Slot {
        Slot(self.sequence as i64 - self.bias)
    }

    fn number(&mut self, entry: &Entry) {
        let begins = entry.frame.time + entry.setup.epoch_offset;
        let is_first = self.previous.is_none();
        if !self.is_channel {
            // Segments last longer than a second, so a later run's numbers begin above this one's.
            if is_first {
                self.sequence = self.sequence.max((begins.0 / Ticks::PER_SECOND).max(0) as u64);
            }
        } else if (begins - self.slot().start()).abs() > OFF_GRID {
            let slot = Slot::at(begins).0;
            self.sequence = self.sequence.max(slot.max(0) as u64);
            self.bias = self.sequence as i64 - slot;
        } else if is_first {
            self.sequence = self.sequence.max(Slot::at(begins).0 as u64);
        }
    }

    fn cuts_before(&self, open: &Open, entry: &Entry) -> bool {
        let length = entry.frame.time - open.begins;
        if entry.setup.epoch_offset != open.setup.epoch_offset || open.bytes > MAX_BYTES {
            return true;
        }
        if !open.is_led_by(&entry.frame) && !entry.frame.is_keyframe() {
            return false;
        }
        let can_begin = entry.frame.is_keyframe() || entry.setup.tracks.video.is_none();
        let changes = |track| {
            open.setup.tracks.codec(track).is_some()
                && !open.setup.tracks.decodes_like(&entry.setup.tracks, track)
        };
        if can_begin && (changes(Track::Video) || changes(Track::Audio)) {
            return true;
        }
        if length + open.step.min(Slot::LENGTH) > self.limit() && length > Ticks::ZERO {
            return true;
        }
        if !self.is_channel {
            return can_begin && length >= WANTED;
        }
        let overdue = entry.frame.time + entry.setup.epoch_offset - (self.slot() + 1).start();
        let slack = if entry.setup.rerun.is_some() { Ticks::ZERO } else { LIVE_SLACK };
        let is_due = overdue >= Ticks::ZERO && (slack == Ticks::ZERO || length >= SHORTEST_STEERED);
        let is_near = overdue + slack >= Ticks::ZERO && length >= WANTED;
        let is_far_behind = overdue >= slack + SHORTEST_STEERED && length >= SHORTEST_STEERED;
        can_begin && (is_due || is_near) || is_far_behind
    }

    fn close(&mut self, end: Ticks) -> Option<Segment> {
        let Open { setup, begins, last, frames, .. } = self.open.take()?;
        let duration = (end - begins).clamp(Ticks::from_millis(1), self.limit());
        let (begins, slot) = (begins + setup.epoch_offset, self.slot());
        let pictures_end = last + setup.epoch_offset;
        let is_whole =
            (duration - Slot::LENGTH).abs() <= Ticks::from_millis(1) && pictures_end < (slot + 1).start();
        let (tag, content, duration) = match &setup.rerun {
            Some(rerun) if self.is_channel && begins == slot.start() && is_whole => {
                (rerun.fingerprint(slot), Content::Rerun(slot), Slot::LENGTH)
            }
            _ => (self.tag, Content::Held(frames), duration),
        };
        let has_gap = std::mem::take(&mut self.has_gap);
        let is_discontinuous =
            self.previous.replace(setup.clone()).is_some_and(|last| has_gap || !continues(&last, &setup));
        self.discontinuities += u64::from(is_discontinuous);
        let (id, discontinuities) = (SegmentId { sequence: self.sequence, tag }, self.discontinuities);
        self.sequence += 1;
        Some(Segment {
            id,
            begins,
            duration,
            discontinuities,
            is_discontinuous,
            setup,
            content,
            ts: OnceCell::new(),
        })
    }
}

impl Open {
    /// Segments are measured by the picture, and by the sound when there is no picture or it has stopped.
    fn is_led_by(&self, frame: &Frame) -> bool {
        frame.track == Track::Video
            || self.setup.tracks.video.is_none()
            || frame.time - self.last > self.step.max(Slot::LENGTH)
    }
}

/// Files in one house format follow each other without a break, whatever encoder made them.
fn continues(earlier: &Setup, later: &Setup) -> bool {
    let decodes_alike =
        [Track::Video, Track::Audio].iter().all(|track| earlier.tracks.decodes_like(&later.tracks, *track));
    let is_same_house = earlier.rerun.is_some()
        && later.rerun.is_some()
        && earlier.tracks.decodes_like(&later.tracks, Track::Data);
    earlier.epoch_offset == later.epoch_offset && (decodes_alike || is_same_house)
}
