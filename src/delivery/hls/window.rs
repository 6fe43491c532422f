//! The segments that are on offer.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Segment;
use crate::media::{Slot, Ticks};

/// A playlist has this many segments, or more if its window is longer.
const LEAST_LISTED: usize = 6;
/// What a player needs to begin with, and so all the live frames that are kept until one asks.
const LISTED_UNWATCHED: usize = 3;
/// A segment must stay for its own length and a short playlist's after it has left (RFC 8216, 6.2.2).
const LINGERING: usize = LEAST_LISTED + 1;
/// A long window of live frames is cut short at this.
const MAX_WEIGHT: u64 = 256 << 20;

#[derive(Default)]
pub struct Window {
    segments: VecDeque<Arc<Segment>>,
    /// How many of the newest are in the playlist, how long they last, and the memory that they take.
    listed: usize,
    length: Ticks,
    weight: u64,
}

impl Window {
    pub fn last(&self) -> Option<&Arc<Segment>> {
        self.segments.back()
    }

    /// Frames that have left the playlist are kept only while the stream `is_watched`. Nor is the playlist
    /// whole till then, unless a `length` has been set for rewinding.
    pub fn push(&mut self, segment: Segment, length: Ticks, is_watched: bool) {
        if self.last().is_some_and(|last| last.id.sequence + 1 != segment.id.sequence) {
            // A playlist has no gaps in its numbers, so it begins anew. What it had lingers.
            (self.listed, self.length, self.weight) = (0, Ticks::ZERO, 0);
        }
        self.listed += 1;
        self.length += segment.duration;
        self.weight += segment.weight();
        self.segments.push_back(Arc::new(segment));
        let is_spare = !is_watched && length <= Slot::LENGTH * LEAST_LISTED as i64;
        while self.listed > LEAST_LISTED && (self.length > length || self.weight > MAX_WEIGHT)
            || self.listed > LISTED_UNWATCHED && is_spare && self.weight > 0
        {
            let oldest = &self.segments[self.segments.len() - self.listed];
            self.listed -= 1;
            self.length = self.length - oldest.duration;
            self.weight -= oldest.weight();
        }
        let unlisted = self.segments.range(..self.segments.len() - self.listed).rev().take(LINGERING);
        let lingering = unlisted.take_while(|segment| is_watched || segment.weight() == 0).count();
        self.segments.drain(..self.segments.len() - self.listed - lingering);
    }

    pub fn get(&self, sequence: u64) -> Option<&Arc<Segment>> {
        self.segments.get(self.segments.binary_search_by_key(&sequence, |it| it.id.sequence).ok()?)
    }

    pub fn kept(&self) -> impl DoubleEndedIterator<Item = &Arc<Segment>> {
        self.segments.iter()
    }

    pub fn listed(&self) -> impl DoubleEndedIterator<Item = &Arc<Segment>> + ExactSizeIterator + Clone {
        self.segments.range(self.segments.len() - self.listed..)
    }
}
