//! A stream's recent frames. It holds the cached GOP and whatever a reader has yet to take, within bounds.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Entry, Setup};
use crate::media::{Frame, Ticks, Track};

/// A reader that falls further behind than either of these skips to a keyframe.
pub const MAX_LAG: Duration = Duration::from_secs(8);
pub const MAX_BYTES: usize = 32 << 20;
/// A GOP beyond either of these is not cached, and newcomers wait for the next.
pub const MAX_CACHE_TIME: Duration = Duration::from_secs(15);
pub const MAX_CACHE_BYTES: usize = 16 << 20;
/// How often a player can begin in a stream that has no keyframes to begin at.
const TUNE_IN_INTERVAL: Ticks = Ticks::from_secs(1);
/// Video that has had no keyframe for this long from its start is taken to have none.
pub const KEYLESS_AFTER: Ticks = Ticks::from_secs(5);

struct Held {
    entry: Entry,
    arrived: Instant,
    /// The memory that it keeps alive.
    weight: usize,
    /// How many readers take this entry next.
    pins: u32,
}

struct Cache {
    index: u64,
    since: Instant,
    bytes: usize,
}

#[derive(Default)]
pub struct Ring {
    held: VecDeque<Held>,
    /// The index of the oldest entry.
    first: u64,
    /// How many readers have taken all there is.
    pins_at_end: u32,
    bytes: usize,
    caches: bool,
    cache: Option<Cache>,
    first_time: Option<Ticks>,
    last_tune_in: Option<Ticks>,
    has_keyframes: bool,
}

impl Ring {
    pub fn new(caches: bool) -> Self {
        Self { caches, ..Self::default() }
    }

    pub fn first(&self) -> u64 {
        self.first
    }

    pub fn end(&self) -> u64 {
        self.first + self.held.len() as u64
    }

    /// Where a newcomer begins.
    pub fn way_in(&self) -> u64 {
        self.cache.as_ref().map_or(self.end(), |cache| cache.index)
    }

    /// The entries from `index` on, which must not lie before the first, each with its weight in bytes.
    pub fn from(&self, index: u64) -> impl Iterator<Item = (&Entry, usize)> {
        self.held.range((index - self.first) as usize..).map(|held| (&held.entry, held.weight))
    }

    pub fn push(&mut self, frame: Frame, setup: Arc<Setup>, now: Instant) {
        let tune_in = self.is_tune_in(&frame, &setup);
        // The entry itself and new headers count too, or a flood of tiny frames would pass every bound.
        let known = self.held.back().map(|held| &held.entry.setup);
        let headers = match known {
            Some(known) if Arc::ptr_eq(known, &setup) => 0,
            _ => setup.tracks.headers().iter().map(|header| header.body.len() + size_of::<Frame>()).sum(),
        };
        let weight = frame.body.len() + size_of::<Held>() + headers;
        let entry = Entry { index: self.end(), frame, setup, tune_in };
        if tune_in && self.caches {
            self.cache = Some(Cache { index: entry.index, since: now, bytes: 0 });
        }
        self.bytes += weight;
        self.cache.take_if(|cache| {
            cache.bytes += weight;
            cache.bytes > MAX_CACHE_BYTES || now - cache.since > MAX_CACHE_TIME
        });
        self.held.push_back(Held {
            entry,
            arrived: now,
            weight,
            pins: std::mem::take(&mut self.pins_at_end),
        });
        self.trim(now);
    }

    fn is_tune_in(&mut self, frame: &Frame, setup: &Setup) -> bool {
        let age = frame.time - *self.first_time.get_or_insert(frame.time);
        self.has_keyframes |= frame.is_keyframe();
        let needs_no_keyframe = match setup.tracks.video {
            None => frame.track == Track::Audio,
            Some(_) => !self.has_keyframes && age >= KEYLESS_AFTER,
        };
        let is_due = self.last_tune_in.is_none_or(|last| frame.time - last >= TUNE_IN_INTERVAL);
        let tune_in = frame.is_keyframe() || (frame.is_sample() && needs_no_keyframe && is_due);
        if tune_in {
            self.last_tune_in = Some(frame.time);
        }
        tune_in
    }

    fn trim(&mut self, now: Instant) {
        let way_in = self.way_in();
        while self.first < way_in
            && let Some(oldest) = self.held.front()
            && (oldest.pins == 0 || self.bytes > MAX_BYTES || now - oldest.arrived > MAX_LAG)
        {
            self.bytes -= oldest.weight;
            self.held.pop_front();
            self.first += 1;
        }
    }

    /// Keeps the entries from `index` on, as far as the bounds allow.
    pub fn pin(&mut self, index: u64) {
        if let Some(pins) = self.pins(index) {
            *pins += 1;
        }
    }

    pub fn unpin(&mut self, index: u64) {
        if let Some(pins) = self.pins(index) {
            *pins -= 1;
        }
    }

    fn pins(&mut self, index: u64) -> Option<&mut u32> {
        let place = index.checked_sub(self.first)? as usize;
        Some(self.held.get_mut(place).map_or(&mut self.pins_at_end, |held| &mut held.pins))
    }

    #[cfg(test)]
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
