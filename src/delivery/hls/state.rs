//! How far a stream has been cut.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::cutter::Cutter;
use super::file::Links;
use super::live_rung::LiveRung;
use super::offer::Offer;
use super::packager::Text;
use super::period::{Bookmark, Bookmarks};
use super::segment::Content;
use super::window::Window;
use super::{Listing, Segment};
use crate::config::Hls;
use crate::hub::{Reader, Stream};
use crate::media::{PictureSize, Rung, Ticks};

/// A stream counts as watched for this long after anything of it was asked for.
const WATCHED: Duration = Duration::from_secs(60);

pub struct State {
    stream: Arc<Stream>,
    bookmarks: Bookmarks,
    /// `None` once the stream has ended and all of it is cut.
    pub reader: Option<Reader>,
    pub cutter: Cutter,
    pub window: Window,
    /// The open segment as far as its parts are complete, while the stream is watched with low latency.
    pub growing: Option<Arc<Segment>>,
    pub offer: Offer,
    pub rungs: Vec<(Rung, Arc<LiveRung>)>,
    pub links: Links,
    pub part_target: Option<Ticks>,
    pub asked: Option<Instant>,
    /// Each listing, whole or with segments skipped, until the next change.
    pub texts: HashMap<(Listing, bool), Arc<Text>>,
}

impl State {
    pub fn new(stream: &Arc<Stream>, offer: Offer, bookmarks: Bookmarks, earliest_sequence: u64) -> Self {
        let is_channel = offer.house.is_some();
        let mut cutter =
            Cutter::new(is_channel, earliest_sequence, RandomState::new().hash_one(stream.name()));
        if let Some(bookmark) = bookmarks.get(stream.name().name()).filter(|_| is_channel) {
            cutter.resume(bookmark);
        }
        let mut window = Window::default();
        for (slot, rerun) in stream.take_past() {
            let Some(mut segment) = cutter.recall(slot, rerun.clone()) else { continue };
            // The slots of one film share one setup, as they do when they are played.
            let is_same =
                |last: &&Arc<Segment>| last.setup.rerun.as_ref().is_some_and(|it| Arc::ptr_eq(it, &rerun));
            if let Some(last) = window.last().filter(is_same) {
                segment.setup = last.setup.clone();
            }
            window.push(segment, offer.window, false);
        }
        let mut state = Self {
            stream: stream.clone(),
            bookmarks,
            reader: Some(Reader::new(stream)),
            cutter,
            window,
            growing: None,
            offer,
            rungs: Vec::new(),
            links: Links::new(stream.name()),
            part_target: None,
            asked: None,
            texts: HashMap::new(),
        };
        state.set_offer(offer);
        state
    }

    pub fn set_offer(&mut self, offer: Offer) {
        let start = |rung| Arc::new(LiveRung::start(&self.stream, rung, offer.house.is_some()));
        let running = |rung| self.rungs.iter().find(|(own, _)| *own == rung).map(|(_, live)| live.clone());
        self.rungs =
            offer.ladder.rungs().map(|rung| (rung, running(rung).unwrap_or_else(|| start(rung)))).collect();
        (self.offer, self.growing) = (offer, None);
        self.texts.clear();
    }

    pub fn live_rung(&self, size: PictureSize) -> Option<&Arc<LiveRung>> {
        self.rungs.iter().find(|(rung, _)| rung.size == size).map(|(_, live)| live)
    }

    /// The sequence number of the segment that is not complete yet, and how many parts it has.
    pub fn edge(&self) -> Option<(u64, usize)> {
        let growing = self.growing.as_ref().map(|segment| (segment.id.sequence, segment.parts.len()));
        growing.or(self.window.last().map(|last| (last.id.sequence + 1, 0)))
    }

    /// Cuts what has come, and says whether that changed anything for viewers.
    pub fn catch_up(&mut self) -> bool {
        let edge = self.edge();
        let Some(reader) = &mut self.reader else { return false };
        let has_ended = self.stream.ended().is_cancelled();
        let entries = reader.read(usize::MAX);
        let (mut closed, has_news) = (Vec::new(), !entries.is_empty());
        if reader.take_skipped() > 0 {
            closed.extend(self.cutter.interrupt());
        }
        closed.extend(entries.into_iter().filter_map(|entry| self.cutter.push(entry)));
        if has_ended {
            closed.extend(self.cutter.interrupt());
            self.reader = None;
        }
        let is_watched = self.asked.is_some_and(|asked| asked.elapsed() < WATCHED);
        closed.into_iter().for_each(|segment| self.add(segment, is_watched));
        if has_ended || !is_watched || self.offer.style != Hls::LowLatency {
            self.growing = None;
        } else if self.growing.is_none() || has_news && self.cutter.progress() != edge {
            self.growing = self.cutter.so_far().map(Arc::new);
        }
        let has_changed = has_ended || self.edge() != edge;
        if has_changed {
            self.texts.clear();
        }
        has_changed
    }

    fn add(&mut self, segment: Segment, is_watched: bool) {
        let is_held = |segment: &Segment| matches!(segment.content, Content::Held { .. });
        let is_back_on_slots = !is_held(&segment) && self.window.last().is_some_and(|last| is_held(last));
        if self.offer.house.is_some() && (segment.is_discontinuous || is_back_on_slots) {
            let next_sequence = segment.id.sequence + u64::from(segment.is_discontinuous);
            let bookmark = Bookmark { period: segment.period, next_sequence, bias: self.cutter.bias() };
            self.bookmarks.set(self.stream.name().name(), bookmark);
        }
        self.growing = None;
        // What is left must last three target durations (RFC 8216, 6.2.2).
        let least = Ticks::from_secs(4 * i64::from(self.cutter.fixed_target().unwrap_or(0)));
        self.window.push(segment, self.offer.window.max(least), is_watched);
        let oldest_held = || self.window.kept().find(|segment| is_held(segment)).or(self.window.last());
        for (_, live) in &self.rungs {
            oldest_held().inspect(|oldest| live.forget_before(oldest));
        }
    }

    /// The target duration, once there is a segment.
    pub fn target(&mut self) -> Option<u32> {
        let longest = || self.window.listed().map(|segment| segment.duration).max();
        self.window.last().and(self.cutter.fixed_target()).or_else(|| Some(self.cutter.target(longest()?)))
    }
}
