//! The handle to the schedule, and its transactions.

use std::sync::Arc;

use jiff::civil::Date;
use jiff::{Timestamp, ZonedDateTime};
use rusqlite::Connection;

use super::Job;
use super::table::Table;
use super::when::{self, Problem};
use crate::clock::Clock;
use crate::config::{LiveSettings, Settings};
use crate::store::{Store, StoreError, try_to_begin};

#[derive(Debug, thiserror::Error)]
pub enum JobError {
    #[error("there is no job {0:?}: `matinee jobs list` shows the ids")]
    NotFound(String),
    #[error("there is no series {0:?}: `matinee series list` shows the ids")]
    NoSeries(String),
    /// What was asked for is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// What was asked for cannot be done to the job as it now is.
    #[error("{0}")]
    Conflict(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<rusqlite::Error> for JobError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Store(error.into())
    }
}

#[derive(Clone)]
pub struct Jobs {
    pub(super) store: Store,
    clock: Clock,
    pub(super) settings: LiveSettings,
}

impl Jobs {
    pub fn new(store: Store, clock: Clock, settings: LiveSettings) -> Self {
        Self { store, clock, settings }
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    /// The time, in the station's zone.
    pub fn now(&self) -> ZonedDateTime {
        self.clock.now().to_zoned_datetime(self.settings.borrow().zone())
    }

    /// Reads a time that was typed just now. One with no offset is in the station's zone.
    pub fn typed_time(&self, text: &str) -> Result<Timestamp, JobError> {
        when::parse(text, &self.now(), None).map_err(|error| JobError::Invalid(error.to_string()))
    }

    /// Like `typed_time`, for one end of a range: a day alone stands for its first moment.
    pub fn typed_bound(&self, text: &str) -> Result<Timestamp, JobError> {
        let now = self.now();
        let midnight = |day: Date| now.time_zone().to_timestamp(day.into()).ok();
        when::parse(text, &now, None).or_else(|error| {
            let start = if let Problem::NoTime(day) = error.problem { midnight(day) } else { None };
            start.ok_or_else(|| JobError::Invalid(error.to_string()))
        })
    }

    /// See [`Store::without_syncing`].
    pub(super) fn without_syncing(&self) -> Self {
        Self { store: self.store.without_syncing(), ..self.clone() }
    }

    /// Runs `work` in one transaction, which is undone if it fails.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Table<'_>) -> Result<T, JobError> + Send + 'static,
    ) -> Result<T, JobError> {
        let jobs = self.clone();
        let written = self.store.transact(move |db| {
            let table = jobs.table(db);
            table.take_in_edits()?;
            work(&table)
        });
        written.await.inspect_err(|error| self.note_failure(error))
    }

    /// Like `write`, but needs no write lock. Edits by hand that cannot be taken in now are left for later.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Table<'_>) -> Result<T, JobError> + Send + 'static,
    ) -> Result<T, JobError> {
        let jobs = self.clone();
        let read = move |db: &Connection| {
            let table = jobs.table(db);
            let take_in = || -> Result<(), JobError> {
                let Some(transaction) = try_to_begin(db)? else { return Ok(()) };
                table.take_in_edits()?;
                Ok(transaction.commit()?)
            };
            if table.has_edits()? {
                take_in().unwrap_or_else(|error| jobs.note_failure(&error));
            }
            let _snapshot = db.unchecked_transaction()?;
            work(&table)
        };
        self.store.call(move |db| Ok(read(db))).await?.inspect_err(|error| self.note_failure(error))
    }

    fn table<'a>(&'a self, db: &'a Connection) -> Table<'a> {
        let settings = self.settings();
        Table { db, folder: self.store.folder(), settings, now: self.now() }
    }

    fn note_failure(&self, error: &JobError) {
        if let JobError::Store(error) = error {
            self.store.note_failure(error);
        }
    }

    /// Changes one job in one transaction, and gives it as it then is.
    pub(super) async fn update(
        &self,
        id: &str,
        change: impl FnOnce(&mut Job, &Table<'_>) -> Result<(), JobError> + Send + 'static,
    ) -> Result<Job, JobError> {
        let id = id.to_owned();
        self.write(move |table| {
            let mut job = table.get(&id)?;
            change(&mut job, table)?;
            table.save(&mut job)?;
            Ok(job)
        })
        .await
    }

    /// Adds a line to a job's log.
    pub async fn note(&self, id: &str, text: &str) -> Result<(), JobError> {
        let text = text.to_owned();
        let noted = self.update(id, move |job, table| {
            job.note(&table.now, &text);
            Ok(())
        });
        noted.await.map(drop)
    }
}
