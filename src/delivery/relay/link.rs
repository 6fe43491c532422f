//! How one stream's relay to one target fares, and the telling of it.

use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::clock::Clock;
use crate::events::{EventKind, Events, Subject};
use crate::hub::Meter;
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;

/// In order from well to ill.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    /// For a showing, or for a stream.
    Waiting,
    Connected,
    Connecting,
    /// It has failed, and is tried again.
    Retrying,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct LinkStatus {
    /// `APP/NAME`.
    pub stream: String,
    pub state: LinkState,
    /// When it came into this state.
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// Over the last few seconds.
    pub bitrate_kbps: u64,
    pub bytes_sent: u64,
    /// How often it has connected, or tried to, after the first time.
    pub reconnects: u64,
    /// Left out because the target read too slowly.
    pub dropped_frames: u64,
    pub last_error: Option<String>,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub bytes_sent: u64,
    pub reconnects: u64,
    pub dropped_frames: u64,
}

impl Totals {
    pub(super) fn add(&mut self, link: &Link) {
        let status = link.status();
        self.bytes_sent += status.bytes_sent;
        self.reconnects += status.reconnects;
        self.dropped_frames += status.dropped_frames;
    }
}

pub struct Link {
    pub reconnect: Notify,
    subject: Subject,
    /// Without the key.
    target: String,
    clock: Clock,
    events: Events,
    state: Mutex<(LinkStatus, Meter)>,
    is_told_down: AtomicBool,
}

impl Link {
    pub fn new(id: &str, stream: &StreamName, url: &RemoteUrl, clock: Clock, events: Events) -> Self {
        let status = LinkStatus {
            stream: stream.to_string(),
            state: LinkState::Waiting,
            since: clock.now(),
            bitrate_kbps: 0,
            bytes_sent: 0,
            reconnects: 0,
            dropped_frames: 0,
            last_error: None,
        };
        Self {
            reconnect: Notify::new(),
            subject: Subject { relay: Some(id.to_owned()), ..Subject::stream(stream) },
            target: format!("the relay of {stream} to {url}"),
            clock,
            events,
            state: Mutex::new((status, Meter::new(Instant::now()))),
            is_told_down: AtomicBool::new(false),
        }
    }

    pub fn status(&self) -> LinkStatus {
        let (status, meter) = &*self.state.lock();
        LinkStatus {
            bitrate_kbps: meter.rate(4, Instant::now()) / 1000,
            bytes_sent: meter.total(),
            ..status.clone()
        }
    }

    pub fn count_sent(&self, bytes: usize) {
        self.state.lock().1.add(bytes, Instant::now());
    }

    pub fn count_dropped(&self, frames: u64) {
        self.state.lock().0.dropped_frames += frames;
    }

    pub fn waiting(&self) {
        self.enter(LinkState::Waiting);
    }

    pub fn connecting(&self, again: bool) {
        self.state.lock().0.reconnects += u64::from(again);
        if self.state.lock().0.state != LinkState::Retrying {
            self.enter(LinkState::Connecting);
        }
    }

    pub fn connected(&self) {
        self.enter(LinkState::Connected);
    }

    pub fn tell_up(&self) {
        self.is_told_down.store(false, Ordering::Relaxed);
        self.events.tell(EventKind::RelayUp, self.subject.clone(), format!("{} is up", self.target));
    }

    /// An outage is told once, and logged again only when its cause changes.
    pub fn failed(&self, error: String) {
        let earlier = self.state.lock().0.last_error.replace(error.clone());
        self.enter(LinkState::Retrying);
        if !self.is_told_down.swap(true, Ordering::Relaxed) {
            let message = format!("{} is down, and will be tried again: {error}", self.target);
            self.events.tell(EventKind::RelayDown, self.subject.clone(), message);
        } else if earlier.as_ref() != Some(&error) {
            tracing::warn!("{} is still down: {error}", self.target);
        }
    }

    fn enter(&self, state: LinkState) {
        let status = &mut self.state.lock().0;
        if std::mem::replace(&mut status.state, state) != state {
            status.since = self.clock.now();
        }
    }
}
