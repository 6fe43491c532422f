//! Keeps one stream's window of segments up to date.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::time::Instant;

use super::cutter::Cutter;
use super::window::Window;
use super::{Segment, SegmentId};
use crate::hub::{Reader, Stream};

/// A stream counts as watched for this long after its playlist was asked for.
const WATCHED: Duration = Duration::from_secs(60);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub struct Packager {
    stream: Arc<Stream>,
    state: Mutex<State>,
}

struct State {
    /// `None` once the stream has ended and all of it is cut.
    reader: Option<Reader>,
    cutter: Cutter,
    window: Window,
    asked: Option<Instant>,
    /// The playlist without a query, until the window changes.
    playlist: Option<Bytes>,
}

impl Packager {
    /// Stands between a stream's name and a segment's id in the segment's file name.
    pub const SEPARATOR: char = '~';

    pub(super) fn new(stream: &Arc<Stream>, is_channel: bool, earliest_sequence: u64) -> Self {
        let mut cutter =
            Cutter::new(is_channel, earliest_sequence, RandomState::new().hash_one(stream.name()));
        let mut window = Window::default();
        for (slot, rerun) in stream.take_past() {
            cutter.recall(slot, rerun).into_iter().for_each(|segment| window.push(segment, false));
        }
        let state = State { reader: Some(Reader::new(stream)), cutter, window, asked: None, playlist: None };
        Self { stream: stream.clone(), state: Mutex::new(state) }
    }

    pub fn stream(&self) -> &Arc<Stream> {
        &self.stream
    }

    /// `None` until there is a segment. `query` is put on each segment's URL, and must be fit for that.
    pub fn playlist(&self, query: &str) -> Option<Bytes> {
        let mut state = self.state.lock();
        state.asked = Some(Instant::now());
        state.catch_up();
        if let Some(playlist) = state.playlist.as_ref().filter(|_| query.is_empty()) {
            return Some(playlist.clone());
        }
        let longest = state.window.listed().map(|segment| segment.duration).max()?;
        let target = state.cutter.target(longest);
        let name = utf8_percent_encode(self.stream.name().name().rsplit('/').next()?, ESCAPED);
        let mark = if query.is_empty() { "" } else { "?" };
        let uri = |id| format!("{name}{}{id}.ts{mark}{query}", Self::SEPARATOR);
        let playlist = Bytes::from(state.window.playlist(target, state.reader.is_none(), uri)?.to_string());
        if query.is_empty() {
            state.playlist = Some(playlist.clone());
        }
        Some(playlist)
    }

    pub fn segment(&self, id: SegmentId) -> Option<Arc<Segment>> {
        let mut state = self.state.lock();
        if state.window.get(id).is_none() {
            // Another server with the same schedule may have listed it a moment ago.
            state.catch_up();
        }
        state.window.get(id).cloned()
    }

    /// Returns whether the stream goes on.
    pub(super) fn catch_up(&self) -> bool {
        let mut state = self.state.lock();
        state.catch_up();
        state.reader.is_some()
    }

    pub(super) fn next_sequence(&self) -> u64 {
        let mut state = self.state.lock();
        state.catch_up();
        state.cutter.next_sequence()
    }
}

impl State {
    fn catch_up(&mut self) {
        let Some(reader) = &mut self.reader else { return };
        let has_ended = reader.stream().ended().is_cancelled();
        let entries = reader.read(usize::MAX);
        let mut closed = Vec::new();
        if reader.take_skipped() > 0 {
            closed.extend(self.cutter.interrupt());
        }
        closed.extend(entries.into_iter().filter_map(|entry| self.cutter.push(entry)));
        if has_ended {
            closed.extend(self.cutter.interrupt());
            (self.reader, self.playlist) = (None, None);
        }
        for segment in closed {
            self.window.push(segment, self.asked.is_some_and(|asked| asked.elapsed() < WATCHED));
            self.playlist = None;
        }
    }
}
