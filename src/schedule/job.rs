//! One showing of one film, and the changes that it can go through.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use jiff::{Timestamp, ZonedDateTime};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::events::Subject;
use crate::media::{Slot, StreamName};

/// A log that outgrows this loses its oldest lines.
const LONGEST_LOG: usize = 256 * 1024;
/// Starts the `error` of a job whose preparation waits for something that the machine is short of.
pub(super) const HELD_UP: &str = "held up: ";

/// An enum whose variants are stored, shown and typed as the given words.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$each:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "lowercase")]
        pub enum $name { $($(#[$each])* $variant),+ }

        impl $name {
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.trim().to_lowercase().as_str() {
                    $($word => Ok(Self::$variant),)+
                    _ => Err(format!("{text:?} is not one of {}", [$($word),+].join(", "))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(self.as_str())
            }
        }
    };
}

words!(PrepStatus { Pending = "pending", Running = "running", Done = "done", Failed = "failed", Skipped = "skipped" });

words!(PlayStatus {
    Pending = "pending",
    Streaming = "streaming",
    Done = "done",
    Failed = "failed",
    Skipped = "skipped",
    Cancelled = "cancelled",
});

words!(
    /// Where a job came from. `sql` is a row that was inserted by hand.
    Origin { Cli = "cli", Api = "api", Import = "import", Nocodb = "nocodb", Series = "series", Sql = "sql" }
);

/// How far a preparation has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Progress {
    /// What is being done or waited for, like `encoding`.
    pub stage: String,
    /// Of the whole preparation, from 0 to 100.
    pub percent: f64,
    pub seconds_left: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    pub id: String,
    pub title: String,
    pub channel: String,
    pub origin: Origin,
    pub run_at: Timestamp,
    pub prep_at: Timestamp,
    pub prep_status: PrepStatus,
    pub play_status: PlayStatus,
    pub raw_path: Option<PathBuf>,
    pub final_path: Option<PathBuf>,
    pub subtitles_path: Option<PathBuf>,
    /// A film that autobroadcaster prepared. It has its subtitles, and needs only the house format.
    pub adopted_path: Option<PathBuf>,
    pub error: Option<String>,
    pub log: String,
    pub source_length: Option<Duration>,
    /// The prepared film's length.
    pub slots: Option<u32>,
    /// Preparations that have failed since the job was made or last retried.
    pub prep_attempts: u32,
    /// Preparation is not tried again before this.
    pub prep_retry_at: Option<Timestamp>,
    pub progress: Option<Progress>,
    /// Preparation is expected to end after `run_at`.
    pub will_be_late: bool,
    /// The operator has been told that the film is missing.
    pub missing_told: bool,
    /// When the film's first frame went out, or would have.
    pub stream_start_time: Option<Timestamp>,
    pub stream_end_time: Option<Timestamp>,
    /// How often the film was resumed after a crash.
    pub stream_retry_count: u32,
    /// How many of those resumptions in a row made no progress.
    pub stream_stalls: u32,
    /// The server was stopped cleanly during the film.
    pub stream_paused: bool,
    /// The film was asked for now, so it starts from its first frame whenever it is prepared.
    pub when_ready: bool,
    /// The job that this one comes straight after.
    pub after: Option<String>,
    pub series: Option<String>,
    /// When it was skipped for being late.
    pub(super) skipped_at: Option<Timestamp>,
    /// Rises with each job added. Of two jobs for the same slot, the higher is shown.
    pub(super) rank: i64,
}

impl Job {
    pub(super) fn new(id: String, title: String, channel: String, run_at: Timestamp, origin: Origin) -> Self {
        Self {
            id,
            title,
            channel,
            origin,
            run_at,
            prep_at: run_at,
            prep_status: PrepStatus::Pending,
            play_status: PlayStatus::Pending,
            raw_path: None,
            final_path: None,
            subtitles_path: None,
            adopted_path: None,
            error: None,
            log: String::new(),
            source_length: None,
            slots: None,
            prep_attempts: 0,
            prep_retry_at: None,
            progress: None,
            will_be_late: false,
            missing_told: false,
            stream_start_time: None,
            stream_end_time: None,
            stream_retry_count: 0,
            stream_stalls: 0,
            stream_paused: false,
            when_ready: false,
            after: None,
            series: None,
            skipped_at: None,
            rank: 0,
        }
    }

    /// Whether the film is still to be shown, or is being shown.
    pub fn is_open(&self) -> bool {
        matches!(self.play_status, PlayStatus::Pending | PlayStatus::Streaming)
    }

    /// What the machine is short of, if the preparation waits for that.
    pub fn held_up_by(&self) -> Option<&str> {
        self.error.as_deref()?.strip_prefix(HELD_UP)
    }

    /// The slot of the film's first frame: as it was, or else as planned.
    pub fn start(&self) -> Slot {
        Slot::at_or_after(self.stream_start_time.unwrap_or(self.run_at))
    }

    /// The film's length on air: exact once it is prepared, and before that the source's, if known.
    pub fn length_in_slots(&self) -> Option<u32> {
        let slot_ms = u128::from(Slot::SECONDS) * 1000;
        self.slots.or(self.source_length.map(|length| length.as_millis().div_ceil(slot_ms) as u32))
    }

    /// The first slot after the film, if its length is known.
    pub fn end(&self) -> Option<Slot> {
        let by_length = || self.length_in_slots().map(|slots| self.start() + i64::from(slots));
        self.stream_end_time.map(Slot::at_or_after).or_else(by_length)
    }

    /// This job, as what an event is about.
    pub fn subject(&self) -> Subject {
        let stream = StreamName::of_channel(&self.channel).ok().map(|name| name.to_string());
        Subject { stream, job: Some(self.id.clone()), ..Subject::default() }
    }

    /// Adds a line to the log.
    pub fn note(&mut self, now: &ZonedDateTime, text: &str) {
        if !self.log.is_empty() && !self.log.ends_with('\n') {
            self.log.push('\n');
        }
        let text = text.trim().replace(char::is_control, " ");
        self.log += &format!("[{}] {text}\n", now.strftime("%Y-%m-%d %H:%M:%S%:z"));
        if self.log.len() > LONGEST_LOG {
            let cut = self.log.ceil_char_boundary(self.log.len() - LONGEST_LOG / 2);
            let line = self.log[cut..].find('\n').map_or(0, |end| end + 1);
            self.log.drain(..cut + line);
        }
    }

    /// Puts the film back in the queue for preparation.
    pub(super) fn prepare_again(&mut self) {
        self.prep_status = PrepStatus::Pending;
        self.prep_attempts = 0;
        self.prep_retry_at = None;
        self.will_be_late = false;
        self.error = None;
    }

    /// Forgets all about the film, because the title now names another.
    pub(super) fn forget_film(&mut self) {
        self.prepare_again();
        (self.raw_path, self.final_path, self.subtitles_path, self.adopted_path) = (None, None, None, None);
        (self.source_length, self.slots, self.missing_told) = (None, None, false);
    }

    /// Makes the job wait for its time again, as if it had never been on air.
    pub(super) fn reopen(&mut self) {
        self.play_status = PlayStatus::Pending;
        (self.stream_start_time, self.stream_end_time, self.skipped_at) = (None, None, None);
        (self.stream_retry_count, self.stream_stalls, self.stream_paused) = (0, 0, false);
        if self.prep_status != PrepStatus::Failed {
            self.error = None;
        }
        if self.prep_status == PrepStatus::Skipped {
            self.prepare_again();
        }
    }

    /// Ends the job. A film that is on air leaves it at `slot`.
    pub(super) fn finish(&mut self, status: PlayStatus, slot: Slot) {
        if self.play_status == PlayStatus::Streaming {
            let end = self.end().map_or(slot, |end| end.min(slot));
            self.stream_end_time = Some(end.begins_at());
        }
        self.play_status = status;
    }

    /// Restores what must hold between the fields, after any change.
    pub(super) fn settle(&mut self) {
        if self.is_open() && self.prep_status == PrepStatus::Done {
            if self.slots.is_none() {
                self.adopted_path = self.final_path.clone();
            }
            if self.slots.is_none() || self.final_path.is_none() {
                self.prepare_again();
            }
        }
        if !self.is_open() && matches!(self.prep_status, PrepStatus::Pending | PrepStatus::Running) {
            self.prep_status = PrepStatus::Skipped;
        }
        if !matches!(self.prep_status, PrepStatus::Pending | PrepStatus::Running) {
            (self.will_be_late, self.prep_retry_at) = (false, None);
        }
        if self.prep_status != PrepStatus::Running && self.prep_retry_at.is_none() {
            self.progress = None;
        }
    }
}
