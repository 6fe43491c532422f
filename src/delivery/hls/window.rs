//! The segments that are on offer, and their playlist.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Segment, SegmentId};
use crate::format::m3u8::{self, MediaPlaylist};

/// How many segments a playlist has.
pub const LISTED: usize = 6;
/// A segment must stay for its own length and the playlist's after it has left (RFC 8216, 6.2.2).
const KEPT: usize = 2 * LISTED + 1;

#[derive(Default)]
pub struct Window {
    segments: VecDeque<Arc<Segment>>,
}

impl Window {
    pub fn last(&self) -> Option<&Arc<Segment>> {
        self.segments.back()
    }

    /// Segments that have left the playlist are kept only while the stream `is_watched`.
    pub fn push(&mut self, segment: Segment, is_watched: bool) {
        if self.last().is_some_and(|last| last.id.sequence + 1 != segment.id.sequence) {
            self.segments.clear();
        }
        self.segments.push_back(Arc::new(segment));
        let surplus = self.segments.len().saturating_sub(if is_watched { KEPT } else { LISTED });
        self.segments.drain(..surplus);
    }

    pub fn get(&self, id: SegmentId) -> Option<&Arc<Segment>> {
        self.segments.iter().rev().find(|segment| segment.id == id)
    }

    pub fn listed(&self) -> impl Iterator<Item = &Arc<Segment>> {
        self.segments.range(self.segments.len().saturating_sub(LISTED)..)
    }

    pub fn playlist(
        &self,
        target_seconds: u32,
        ended: bool,
        uri: impl Fn(SegmentId) -> String,
    ) -> Option<MediaPlaylist> {
        let first = self.listed().next()?;
        let line = |segment: &Arc<Segment>| m3u8::Segment {
            uri: uri(segment.id),
            begins: segment.begins,
            duration: segment.duration,
            discontinuity: segment.is_discontinuous,
        };
        Some(MediaPlaylist {
            target_seconds,
            media_sequence: first.id.sequence,
            discontinuity_sequence: first.discontinuities - u64::from(first.is_discontinuous),
            segments: self.listed().map(line).collect(),
            ended,
        })
    }
}
