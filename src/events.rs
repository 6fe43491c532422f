//! What happens on the station, told once: to the log, and to whoever listens (webhook, control room).

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;
use utoipa::ToSchema;

use crate::clock::Clock;

/// How many events are remembered, and how far a listener may fall behind.
const REMEMBERED: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Prepared,
    PreparationFailed,
    PreparationLate,
    FilmMissing,
    OnAir,
    Ended,
    NotShown,
    PublishStarted,
    PublishEnded,
    LiveOn,
    LiveOff,
    FallbackOn,
    FallbackOff,
    RelayUp,
    RelayDown,
    Recorded,
    RecordingFailed,
    PullUp,
    PullDown,
}

impl EventKind {
    pub fn is_trouble(self) -> bool {
        use EventKind::*;
        matches!(
            self,
            PreparationFailed
                | PreparationLate
                | FilmMissing
                | NotShown
                | FallbackOn
                | RelayDown
                | RecordingFailed
                | PullDown
        )
    }
}

/// What an event is about.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
pub struct Subject {
    /// `APP/NAME`.
    pub stream: Option<String>,
    /// A job's id.
    pub job: Option<String>,
    /// A relay's id.
    pub relay: Option<String>,
}

impl Subject {
    pub fn stream(name: impl ToString) -> Self {
        Self { stream: Some(name.to_string()), ..Self::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Event {
    /// Rises by one with each event since the server started.
    pub id: u64,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
    pub event: EventKind,
    #[serde(flatten)]
    pub subject: Subject,
    /// A sentence for people. It holds no secret.
    pub message: String,
}

#[derive(Clone)]
pub struct Events(Arc<Shared>);

struct Shared {
    clock: Clock,
    recent: Mutex<VecDeque<Arc<Event>>>,
    listeners: broadcast::Sender<Arc<Event>>,
}

impl Events {
    pub fn new(clock: Clock) -> Self {
        Self(Arc::new(Shared {
            clock,
            recent: Mutex::default(),
            listeners: broadcast::Sender::new(REMEMBERED),
        }))
    }

    pub fn tell(&self, kind: EventKind, subject: Subject, message: impl Into<String>) {
        let message: String = message.into();
        // A title could otherwise forge a line of the log.
        let line = message.replace(char::is_control, " ");
        let (stream, job) = (subject.stream.as_deref(), subject.job.as_deref());
        if kind.is_trouble() {
            tracing::warn!(stream, job, "{line}");
        } else {
            tracing::info!(stream, job, "{line}");
        }

        let mut recent = self.0.recent.lock();
        let id = recent.back().map_or(1, |last| last.id + 1);
        let event = Arc::new(Event { id, at: self.0.clock.now(), event: kind, subject, message });
        if recent.len() == REMEMBERED {
            recent.pop_front();
        }
        recent.push_back(event.clone());
        // An error means only that nobody listens.
        let _ = self.0.listeners.send(event);
    }

    /// The remembered events, oldest first.
    pub fn recent(&self) -> Vec<Arc<Event>> {
        self.0.recent.lock().iter().cloned().collect()
    }

    pub fn listen(&self) -> broadcast::Receiver<Arc<Event>> {
        self.0.listeners.subscribe()
    }
}
