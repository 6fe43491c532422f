//! One stream, from its first input to its end.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::ring::Ring;
use super::switch::Switch;
use super::{Meter, Rerun, Setup};
use crate::clock::Clock;
use crate::events::{Events, Subject};
use crate::media::{Slot, StreamName, Ticks};

pub struct Stream {
    name: StreamName,
    began: Instant,
    events: Events,
    state: Mutex<State>,
    changed: Notify,
    ended: CancellationToken,
    sent: Mutex<Meter>,
    dropped_frames: AtomicU64,
}

pub(super) struct State {
    pub ring: Ring,
    pub switch: Switch,
    pub publishers: u64,
    /// When the last publisher left, while there is none.
    pub left: Option<Instant>,
    /// Until when the stream waits for it to return.
    pub grace_ends: Option<Instant>,
    pub past: Vec<(Slot, Arc<dyn Rerun>)>,
    pub ended: bool,
}

/// A stream as it is at one moment.
#[derive(Clone)]
pub struct Status {
    pub began: Instant,
    /// What is on air, once anything has been.
    pub setup: Option<Arc<Setup>>,
    pub has_publisher: bool,
    /// The time of the newest frame, and when it came.
    pub time: Ticks,
    pub last_frame: Option<Instant>,
    pub video: Meter,
    pub audio: Meter,
    /// To all viewers together.
    pub sent: Meter,
    /// Left out for viewers that read too slowly.
    pub dropped_frames: u64,
}

/// A publisher that has gone, and has no successor yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Absence {
    pub since: Instant,
    pub on_purpose: bool,
    /// Whether a channel or a fallback clip carries the stream on.
    pub has_stand_in: bool,
}

impl Stream {
    pub(super) fn new(name: StreamName, caches: bool, clock: Clock, events: Events) -> Self {
        let now = Instant::now();
        let state = State {
            ring: Ring::new(caches),
            switch: Switch::new(clock, now),
            publishers: 0,
            left: None,
            grace_ends: None,
            past: Vec::new(),
            ended: false,
        };
        let (changed, ended) = Default::default();
        Self {
            name,
            began: now,
            events,
            state: Mutex::new(state),
            changed,
            ended,
            sent: Mutex::new(Meter::new(now)),
            dropped_frames: AtomicU64::new(0),
        }
    }

    pub fn name(&self) -> &StreamName {
        &self.name
    }

    pub fn status(&self) -> Status {
        let sent = self.sent.lock().clone();
        let Switch { timeline, live, .. } = &self.lock().switch;
        Status {
            began: self.began,
            setup: timeline.setup.clone(),
            has_publisher: live.is_some(),
            time: timeline.time(),
            last_frame: timeline.last_arrival,
            video: timeline.video.clone(),
            audio: timeline.audio.clone(),
            sent,
            dropped_frames: self.dropped_frames.load(Ordering::Relaxed),
        }
    }

    /// What is on air, once anything has been.
    pub fn setup(&self) -> Option<Arc<Setup>> {
        self.lock().switch.timeline.setup.clone()
    }

    pub fn absence(&self) -> Option<Absence> {
        let state = self.lock();
        state.left.map(|since| Absence {
            since,
            on_purpose: state.switch.left_on_purpose,
            has_stand_in: state.switch.house.is_some(),
        })
    }

    /// What a channel would have shown in the slots just before the stream began, oldest first. It is
    /// given once, so that the files are not kept open.
    pub fn take_past(&self) -> Vec<(Slot, Arc<dyn Rerun>)> {
        std::mem::take(&mut self.lock().past)
    }

    pub fn count_sent(&self, bytes: usize) {
        self.sent.lock().add(bytes, Instant::now());
    }

    pub fn count_dropped(&self, frames: u64) {
        self.dropped_frames.fetch_add(frames, Ordering::Relaxed);
    }

    /// Cancelled when the stream ends. Readers may have some of it left to read.
    pub fn ended(&self) -> &CancellationToken {
        &self.ended
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Changes the state, and then wakes the readers and tells what happened.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let outcome = change(&mut state);
        let news = std::mem::take(&mut state.switch.news);
        drop(state);
        self.changed.notify_waiters();
        for (kind, message) in news {
            self.events.tell(kind, Subject::stream(&self.name), format!("{}: {message}", self.name));
        }
        outcome
    }

    /// Waits for the entry at `position`. `false` means that the stream has ended without it.
    pub async fn passes(&self, position: u64) -> bool {
        let outcome =
            |state: &State| (position < state.ring.end()).then_some(true).or(state.ended.then_some(false));
        loop {
            let changed = self.changed.notified();
            if let Some(outcome) = outcome(&self.lock()) {
                return outcome;
            }
            changed.await;
        }
    }

    pub(super) fn end_if_abandoned(&self) -> bool {
        let ended = self.change(|state| {
            let has_input = state.switch.live.is_some() || state.switch.house.is_some();
            state.ended = !has_input && state.grace_ends.is_none_or(|end| end <= Instant::now());
            state.ended
        });
        if ended {
            self.ended.cancel();
        }
        ended
    }
}
