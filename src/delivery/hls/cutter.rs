//! Decides where segments begin, and numbers them.
//!
//! On a channel a segment is a slot and has the slot's number, so the sequence survives a restart. A live
//! takeover keeps to no slot; the cuts are then steered so that the numbers stay close to the slots', and
//! meet them again a few segments after it.

use std::sync::Arc;

use super::parts::{self, Part};
use super::period::{Bookmark, Period};
use super::segment::{Content, Load, Reruns, Segment, SegmentId, Tags, tag_of};
use crate::hub::{Entry, Origin, Rerun, Setup};
use crate::media::{Frame, Slot, Ticks, Track, Tracks};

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
    reruns: Reruns,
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
    /// The last segment that was closed, and when it ended.
    previous: Option<(Arc<Setup>, Ticks)>,
    period: Option<Period>,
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
            period: None,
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

    pub fn fixed_target(&self) -> Option<u32> {
        self.target
    }

    pub fn bias(&self) -> i64 {
        self.bias
    }

    /// Goes on from where an earlier run of the channel stood.
    pub fn resume(&mut self, bookmark: Bookmark) {
        (self.period, self.bias) = (Some(bookmark.period), bookmark.bias);
        self.sequence = self.sequence.max(bookmark.next_sequence);
    }

    /// A slot from before the stream began, unless its number may have been used for something else.
    pub fn recall(&mut self, slot: Slot, rerun: Arc<dyn Rerun>) -> Option<Segment> {
        let sequence =
            u64::try_from(slot.0 + self.bias).ok().filter(|sequence| *sequence >= self.sequence)?;
        let period = Some(*self.period.get_or_insert_default()).filter(|period| !period.is_live)?;
        let (tag, tracks) = (rerun.fingerprint(slot), rerun.tracks().clone());
        self.sequence = sequence + 1;
        Some(Segment {
            id: SegmentId { sequence, tag },
            tags: self.tags(tag, period, &tracks),
            begins: slot.start(),
            duration: Slot::LENGTH,
            period,
            is_discontinuous: false,
            setup: Arc::new(Setup {
                tracks,
                origin: Origin::Slate,
                epoch_offset: Ticks::ZERO,
                rerun: Some(rerun),
            }),
            content: Content::Rerun(slot),
            parts: Vec::new(),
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
        let (frames, reruns) = Default::default();
        let new = || Open { setup: setup.clone(), begins: time, last: time, step, frames, reruns, bytes: 0 };
        let open = self.open.get_or_insert_with(new);
        if frame.is_keyframe() || frame.track == Track::Video && open.reruns.is_empty() {
            open.reruns.extend(setup.rerun.clone().map(|rerun| (Slot::at(time + setup.epoch_offset), rerun)));
        }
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
            return;
        }
        let slot = Slot::at(begins).0;
        if is_first {
            self.sequence = self.sequence.max((slot + self.bias).max(0) as u64);
        }
        if (begins - self.slot().start()).abs() > OFF_GRID {
            self.sequence = self.sequence.max(slot.max(0) as u64);
            self.bias = self.sequence as i64 - slot;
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

    /// The open segment's number, and how many of its parts are complete.
    pub fn progress(&self) -> Option<(u64, usize)> {
        self.open.as_ref().map(|open| (self.sequence, open.parts(None).len()))
    }

    /// The open segment, as far as its parts are complete.
    pub fn so_far(&self) -> Option<Segment> {
        let open = self.open.as_ref()?;
        let parts = open.parts(None);
        let frames = open.frames[..parts.last().map_or(0, |last| last.frames.end)].to_vec();
        let duration = parts.last().map_or(Ticks::ZERO, |last| last.time.end - parts[0].time.start);
        Some(self.held(open, frames, duration, parts))
    }

    fn close(&mut self, end: Ticks) -> Option<Segment> {
        let mut open = self.open.take()?;
        let duration = (end - open.begins).clamp(Ticks::from_millis(1), self.limit());
        let is_whole = (duration - Slot::LENGTH).abs() <= Ticks::from_millis(1)
            && open.last + open.setup.epoch_offset < (self.slot() + 1).start();
        let whole = self.fingerprint(&open).filter(|_| is_whole);
        let duration = whole.map_or(duration, |_| Slot::LENGTH);
        let (parts, frames) = (open.parts(Some(duration)), std::mem::take(&mut open.frames));
        let mut segment = self.held(&open, frames, duration, parts);
        if let Some(tag) = whole {
            (segment.id.tag, segment.content) = (tag, Content::Rerun(self.slot()));
        }
        (self.period, self.previous) = (Some(segment.period), Some((open.setup, segment.time().end)));
        (self.sequence, self.has_gap) = (self.sequence + 1, false);
        Some(segment)
    }

    /// Of the slot of a file that `open` begins with, if it has that slot's number.
    fn fingerprint(&self, open: &Open) -> Option<u64> {
        let is_on_slot = self.is_channel && open.begins + open.setup.epoch_offset == self.slot().start();
        open.setup.rerun.as_ref().filter(|_| is_on_slot).map(|rerun| rerun.fingerprint(self.slot()))
    }

    fn held(&self, open: &Open, frames: Vec<Frame>, duration: Ticks, parts: Vec<Part>) -> Segment {
        let (setup, begins) = (open.setup.clone(), open.begins + open.setup.epoch_offset);
        let is_live = setup.rerun.is_none() || !self.is_channel;
        let is_discontinuous = match (&self.previous, self.period) {
            (Some((last, _)), _) => self.has_gap || !continues(last, &setup),
            (None, earlier) => earlier.is_some_and(|earlier| earlier.is_live || is_live),
        };
        let period = match self.period {
            Some(last) if is_discontinuous => {
                last.next(self.previous.as_ref().map(|it| it.1), begins, is_live)
            }
            period => period.unwrap_or(Period::first(begins, is_live)),
        };
        let [video, audio] = [Track::Video, Track::Audio].map(|track| Load::of(&frames, track));
        Segment {
            id: SegmentId { sequence: self.sequence, tag: self.tag },
            tags: self.tags(self.fingerprint(open).unwrap_or(self.tag), period, &setup.tracks),
            begins,
            duration,
            period,
            is_discontinuous,
            setup,
            content: Content::Held { frames, reruns: open.reruns.clone(), video, audio },
            parts,
        }
    }

    /// A channel's files are known by their metadata, which states the house format.
    fn tags(&self, of_parts: u64, period: Period, tracks: &Tracks) -> Tags {
        let own = self.tag.to_be_bytes();
        let source = tracks.config(Track::Data).filter(|_| !period.is_live).unwrap_or(&own);
        Tags::new(of_parts, tag_of(&[source, &period.number.to_be_bytes()]), tracks)
    }
}

impl Open {
    fn parts(&self, duration: Option<Ticks>) -> Vec<Part> {
        let begins = self.begins + self.setup.epoch_offset;
        parts::split(&self.frames, &self.setup.tracks, begins, duration.map(|duration| begins + duration))
    }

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
