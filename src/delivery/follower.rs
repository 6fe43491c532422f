//! Remembers which headers a receiver has been sent.

use std::sync::Arc;

use crate::hub::{Entry, Setup};
use crate::media::{Frame, Track};

#[derive(Clone, Default)]
pub struct Follower(Option<Arc<Setup>>);

impl Follower {
    pub fn has_begun(&self) -> bool {
        self.0.is_some()
    }

    /// Whether `entry` is the first of another source, whose pictures are decoded in another way.
    pub fn is_cut_to_unlike(&self, entry: &Entry) -> bool {
        self.0.as_ref().is_some_and(|known| {
            known.epoch_offset != entry.setup.epoch_offset
                && !known.tracks.decodes_like(&entry.setup.tracks, Track::Video)
        })
    }

    /// The headers that have to go before `entry`, with its time.
    pub fn headers_for(&mut self, entry: &Entry) -> Vec<Frame> {
        if self.0.as_ref().is_some_and(|known| Arc::ptr_eq(known, &entry.setup)) {
            return Vec::new();
        }
        let timed = |header: &Frame| Frame { time: entry.frame.time, ..header.clone() };
        match self.0.replace(entry.setup.clone()) {
            Some(known) => entry.setup.tracks.headers_since(&known.tracks).map(timed).collect(),
            None => entry.setup.tracks.headers().iter().map(timed).collect(),
        }
    }
}
