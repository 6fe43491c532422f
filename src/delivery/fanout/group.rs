//! Viewers that are at the same place in the same stream, and the task that sweeps their sockets.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::sync::oneshot;
use tokio::time::Instant;
use tokio_util::either::Either;

use super::Fanout;
use super::feed::{Batch, Feed, Kind};
use super::outlet::Line;
use super::spray::Spray;
use crate::access::Tally;

/// A sweep holds its thread for a millisecond or two. Each group takes the newest frames when its turn
/// comes, so the last viewer of many is no later than the first.
const SEATS: usize = 128;
const BATCH_BUDGET: usize = 1 << 20;

#[derive(Default)]
pub struct Groups(Mutex<HashMap<Kind, Vec<Arc<Group>>>>);

struct Group {
    /// Can be read while a sweep holds the lock.
    size: AtomicUsize,
    room: Mutex<Room>,
}

struct Room {
    feed: Feed,
    members: Vec<Member>,
}

struct Member {
    sink: OwnedWriteHalf,
    tally: Arc<Tally>,
    /// A newcomer is ahead of the group until the next sweep.
    own_feed: Option<Box<Feed>>,
    way_back: oneshot::Sender<Box<Line>>,
}

/// A viewer's claim on its socket while a group has it. Dropping it closes the socket.
pub struct Seat {
    group: Arc<Group>,
    tally: Arc<Tally>,
    way_back: oneshot::Receiver<Box<Line>>,
}

impl Fanout {
    /// Takes a viewer that has been sent all there is. It is handed back if it cannot share its bytes.
    pub(super) fn seat(&self, line: Box<Line>, tally: &Arc<Tally>) -> Result<Seat, Box<Line>> {
        let Some(kind) = line.feed.kind().filter(|_| matches!(line.sink, Either::Left(_))) else {
            return Err(line);
        };
        let mut groups = self.0.groups.0.lock();
        let groups = groups.entry(kind).or_default();
        let open = groups.iter().find(|group| group.size.load(Ordering::Relaxed) < SEATS).cloned();
        let group = open.unwrap_or_else(|| {
            let room = Mutex::new(Room { feed: line.feed.clone(), members: Vec::new() });
            let group = Arc::new(Group { size: AtomicUsize::new(0), room });
            groups.push(group.clone());
            tokio::spawn(Sweeper { fanout: self.clone(), kind, group: group.clone() }.run());
            group
        });

        let mut room = group.room.lock();
        let is_ahead = line.feed.reader.position() >= room.feed.reader.position();
        let (sink, feed) = match *line {
            Line { sink: Either::Left(sink), feed, .. } if is_ahead => (sink, feed),
            line => return Err(Box::new(line)),
        };
        let (sender, way_back) = oneshot::channel();
        room.members.push(Member {
            sink,
            tally: tally.clone(),
            own_feed: Some(Box::new(feed)),
            way_back: sender,
        });
        group.size.store(room.members.len(), Ordering::Relaxed);
        drop(room);
        Ok(Seat { group, tally: tally.clone(), way_back })
    }
}

impl Seat {
    /// Waits until the group hands the socket back. `None` if the group failed.
    pub async fn returned(&mut self) -> Option<Box<Line>> {
        (&mut self.way_back).await.ok()
    }

    pub fn leave(&mut self) -> Option<Box<Line>> {
        let mut room = self.group.room.lock();
        if let Some(place) = room.members.iter().position(|member| Arc::ptr_eq(&member.tally, &self.tally)) {
            room.release(place, Bytes::new());
            self.group.size.store(room.members.len(), Ordering::Relaxed);
        }
        self.way_back.try_recv().ok()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave();
    }
}

impl Room {
    fn release(&mut self, place: usize, outbox: Bytes) {
        let Member { sink, own_feed, way_back, .. } = self.members.swap_remove(place);
        let feed = own_feed.map_or_else(|| self.feed.clone(), |own| *own);
        // An error means that the viewer has gone.
        let _ = way_back.send(Box::new(Line { sink: Either::Left(sink), feed, outbox }));
    }

    fn sweep(&mut self, batch: &Batch) {
        let spray = Spray::new(&batch.bytes, self.members.len());
        let position = self.feed.reader.position();
        let (mut place, mut total) = (0, 0);
        while let Some(member) = self.members.get_mut(place) {
            let from = member.own_feed.as_ref().map_or(0, |own| batch.offset_of(own.reader.position()));
            member.own_feed.take_if(|own| own.reader.position() <= position);
            let reached = spray.send(member.sink.as_ref(), from);
            total += reached - from;
            member.tally.bytes.fetch_add((reached - from) as u64, Ordering::Relaxed);
            member.tally.timestamp.store(batch.timestamp, Ordering::Relaxed);
            if batch.skipped > 0 {
                member.tally.dropped_frames.fetch_add(batch.skipped, Ordering::Relaxed);
                self.feed.reader.stream().count_dropped(batch.skipped);
            }
            if reached < batch.bytes.len() {
                self.release(place, batch.bytes.slice(reached..));
            } else {
                place += 1;
            }
        }
        self.feed.reader.stream().count_sent(total);
    }
}

struct Sweeper {
    fanout: Fanout,
    kind: Kind,
    group: Arc<Group>,
}

impl Sweeper {
    async fn run(self) {
        let stream = self.group.room.lock().feed.reader.stream().clone();
        loop {
            let position = self.group.room.lock().feed.reader.position();
            if !stream.passes(position).await {
                return;
            }
            let began = Instant::now();
            let is_behind = self.sweep();
            if self.group.size.load(Ordering::Relaxed) == 0 {
                return;
            }
            match self.fanout.window() {
                _ if is_behind => tokio::task::yield_now().await,
                window if window.is_zero() => tokio::task::consume_budget().await,
                window => tokio::time::sleep_until(began + window).await,
            }
        }
    }

    fn sweep(&self) -> bool {
        let mut room = self.group.room.lock();
        let Some(batch) = room.feed.next_batch(BATCH_BUDGET) else { return false };
        room.sweep(&batch);
        self.group.size.store(room.members.len(), Ordering::Relaxed);
        batch.is_full
    }
}

/// However the task ends, the group is closed and any viewer in it goes on alone.
impl Drop for Sweeper {
    fn drop(&mut self) {
        let mut groups = self.fanout.0.groups.0.lock();
        if let Some(alike) = groups.get_mut(&self.kind) {
            alike.retain(|group| !Arc::ptr_eq(group, &self.group));
            if alike.is_empty() {
                groups.remove(&self.kind);
            }
        }
        let mut room = self.group.room.lock();
        while !room.members.is_empty() {
            room.release(0, Bytes::new());
        }
    }
}
