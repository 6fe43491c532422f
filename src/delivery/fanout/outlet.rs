//! One viewer's way out: in a group while it keeps up, and on its own task otherwise.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout_at};

use super::Fanout;
use super::feed::Feed;
use super::group::Seat;
use crate::access::Tally;
use crate::net::Sink;

/// A viewer that takes no byte for this long is dropped.
pub const STALL: Duration = Duration::from_secs(30);
/// What a viewer on its own is written at a time, and so all the memory that a slow one holds.
const BUDGET: usize = 64 << 10;
/// Replies pile up only for a viewer that asks and never reads.
pub const MAX_REPLIES: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum End {
    #[error("the stream has ended")]
    Ended,
    #[error("it has taken nothing for {} s", STALL.as_secs())]
    Stalled,
    #[error("it has left {} KiB of replies unread", MAX_REPLIES >> 10)]
    Deaf,
    #[error(transparent)]
    Failed(#[from] io::Error),
}

pub(super) struct Line {
    pub sink: Sink,
    pub feed: Feed,
    /// Must be sent before anything else.
    pub outbox: Bytes,
}

pub struct Outlet {
    fanout: Fanout,
    tally: Arc<Tally>,
    /// One of these two has the socket.
    line: Option<Box<Line>>,
    seat: Option<Seat>,
    /// To be sent between two frames.
    replies: Vec<u8>,
    /// Since when bytes have been waiting, with none taken.
    blocked: Option<Instant>,
}

impl Outlet {
    /// `preface` is sent before the stream.
    pub fn new(fanout: &Fanout, feed: Feed, sink: Sink, tally: Arc<Tally>, preface: Bytes) -> Self {
        fanout.0.viewers.fetch_add(1, Ordering::Relaxed);
        let line = Box::new(Line { sink, feed, outbox: preface });
        Self {
            fanout: fanout.clone(),
            tally,
            line: Some(line),
            seat: None,
            replies: Vec::new(),
            blocked: None,
        }
    }

    /// Serves the viewer. It may be cancelled and called again.
    pub async fn run(&mut self) -> End {
        loop {
            if let Some(seat) = &mut self.seat {
                self.line = seat.returned().await;
                self.seat = None;
            }
            // Boxed, so that a seated viewer does not carry the room for it.
            if let Err(end) = Box::pin(self.catch_up()).await {
                return end;
            }
        }
    }

    /// Serves the viewer alone, until a group takes it.
    async fn catch_up(&mut self) -> Result<(), End> {
        loop {
            self.drain().await?;
            let mut line = self.line.take().ok_or_else(lost)?;
            if let Some(batch) = line.feed.next_batch(BUDGET) {
                self.tally.timestamp.store(batch.timestamp, Ordering::Relaxed);
                self.tally.dropped_frames.fetch_add(batch.skipped, Ordering::Relaxed);
                line.feed.reader.stream().count_dropped(batch.skipped);
                line.outbox = batch.bytes;
                self.line = Some(line);
                continue;
            }
            if !line.feed.reader.stream().ended().is_cancelled() {
                match self.fanout.seat(line, &self.tally) {
                    Ok(seat) => {
                        self.seat = Some(seat);
                        return Ok(());
                    }
                    Err(returned) => line = returned,
                }
            }
            let line = self.line.insert(line);
            let window = self.fanout.window();
            if !window.is_zero() {
                tokio::time::sleep(window).await;
            }
            if !line.feed.reader.more().await {
                return Err(End::Ended);
            }
        }
    }

    async fn drain(&mut self) -> Result<(), End> {
        let line = self.line.as_mut().ok_or_else(lost)?;
        loop {
            let deadline = *self.blocked.get_or_insert_with(Instant::now) + STALL;
            if line.outbox.is_empty() {
                line.outbox = std::mem::take(&mut self.replies).into();
            }
            if line.outbox.is_empty() {
                timeout_at(deadline, line.sink.flush()).await.map_err(|_| End::Stalled)??;
                self.blocked = None;
                return Ok(());
            }
            let sent =
                timeout_at(deadline, line.sink.write(&line.outbox)).await.map_err(|_| End::Stalled)??;
            if sent == 0 {
                return Err(End::Failed(io::ErrorKind::WriteZero.into()));
            }
            line.outbox.advance(sent);
            self.blocked = None;
            self.tally.bytes.fetch_add(sent as u64, Ordering::Relaxed);
            line.feed.reader.stream().count_sent(sent);
        }
    }

    /// Has `bytes` sent between two frames.
    pub fn interject(&mut self, bytes: &[u8]) -> Result<(), End> {
        self.leave_group();
        self.replies.extend_from_slice(bytes);
        if self.replies.len() > MAX_REPLIES { Err(End::Deaf) } else { Ok(()) }
    }

    /// Finishes the frame that is begun, and gives the socket back.
    pub async fn close(mut self) -> Result<Sink, End> {
        self.leave_group();
        self.drain().await?;
        Ok(self.line.take().ok_or_else(lost)?.sink)
    }

    fn leave_group(&mut self) {
        if let Some(mut seat) = self.seat.take() {
            self.line = seat.leave();
        }
    }
}

fn lost() -> End {
    End::Failed(io::Error::other("its group has failed"))
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.fanout.0.viewers.fetch_sub(1, Ordering::Relaxed);
    }
}
