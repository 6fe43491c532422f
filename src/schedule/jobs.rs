//! The schedule, and the changes that people make to it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::Date;
use jiff::{Timestamp, ZonedDateTime};
use rusqlite::{Connection, params};

use super::row::is_plausible;
use super::rules::{Decision, Step};
use super::table::{Table, time_after};
use super::when::{self, Problem};
use super::{Job, Origin, PlayStatus, PrepStatus};
use crate::clock::Clock;
use crate::config::{LiveSettings, Period, Settings};
use crate::store::{Store, StoreError, try_to_begin};

/// In characters. No file's name is longer.
const LONGEST_TITLE: usize = 500;
/// Of a list of new jobs, so that it never holds the write lock for long.
const MAX_ROWS_A_TRANSACTION: usize = 2000;
/// Longer than SQLite's sleeps between tries for a lock, so that a writer that waits gets its turn.
const PAUSE_FOR_OTHERS: Duration = Duration::from_millis(120);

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

#[derive(Clone, Debug, PartialEq)]
pub struct NewJob {
    pub title: String,
    pub run_at: Timestamp,
    /// `None` is the default channel: `main`, or else the first by name.
    pub channel: Option<String>,
    pub origin: Origin,
    /// The job to come straight after. It then decides `run_at` and the channel.
    pub after: Option<String>,
    pub source_length: Option<Duration>,
    /// Start from the first frame whenever the film is prepared, whatever the channel does with late films.
    pub when_ready: bool,
}

impl NewJob {
    pub fn new(title: impl Into<String>, run_at: Timestamp, channel: Option<String>, origin: Origin) -> Self {
        Self {
            title: title.into(),
            run_at,
            channel,
            origin,
            after: None,
            source_length: None,
            when_ready: false,
        }
    }
}

/// What to change about a job. `None` leaves that part as it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Change {
    pub title: Option<String>,
    pub run_at: Option<Timestamp>,
    pub channel: Option<String>,
    /// The job to come straight after. It then decides `run_at` and the channel.
    pub after: Option<String>,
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

    /// Adds a job, unless its time has passed by more than the grace period.
    pub async fn add(&self, new: NewJob) -> Result<Job, JobError> {
        self.write(move |table| {
            let mut job = table.draft(new)?;
            table.check_not_past(job.run_at)?;
            table.insert(&mut job)?;
            Ok(job)
        })
        .await
    }

    /// Adds all of these, or none if any is wrong. Gives for each the new job, or `None` where its title is
    /// already on that channel at that time. Times in the past are taken; such jobs are skipped.
    ///
    /// A long list takes several transactions. If it is cut short, adding it again adds the rest.
    pub async fn add_all(&self, all: Vec<NewJob>) -> Result<Vec<Option<Job>>, JobError> {
        let settings = self.settings();
        for new in &all {
            checked_title(&new.title).and(checked_time(new.run_at))?;
            settings.channel_named(new.channel.as_deref()).map_err(JobError::Invalid)?;
        }
        let (mut added, mut rest) = (Vec::with_capacity(all.len()), all.into_iter());
        loop {
            let stored = added.len();
            let some = self.write(move |table| {
                for new in rest.by_ref().take(MAX_ROWS_A_TRANSACTION) {
                    added.push(table.add_once(table.draft(new)?)?);
                }
                Ok((added, rest))
            });
            (added, rest) = some.await.map_err(|error| match stored {
                0 => error,
                _ => JobError::Conflict(format!(
                    "only the first {stored} rows are stored, and importing again adds the rest: {error}"
                )),
            })?;
            if rest.as_slice().is_empty() {
                return Ok(added);
            }
            tokio::time::sleep(PAUSE_FOR_OTHERS).await;
        }
    }

    /// Moves, renames or rechannels a job. One that is over is shown again if it gets a new time.
    pub async fn change(&self, id: &str, mut change: Change) -> Result<Job, JobError> {
        self.update(id, move |job, table| {
            let id = &job.id;
            if job.origin == Origin::Nocodb {
                return Err(JobError::Conflict(format!("job {id} is a row in NocoDB: edit it there")));
            }
            if job.play_status == PlayStatus::Streaming {
                return Err(JobError::Conflict(format!("job {id} is on air: stop it first")));
            }
            let after = change.after.take();
            if let Some(after) = &after {
                let leader = table.leader(after, change.channel.as_deref())?;
                table.check_no_circle(job, &leader)?;
                (change.run_at, change.channel) = (Some(time_after(&leader)), Some(leader.channel));
            }
            match change.run_at {
                Some(run_at) => table.check_not_past(run_at)?,
                None if job.is_open() => {}
                None => {
                    let status = job.play_status;
                    return Err(JobError::Conflict(format!("job {id} is {status}: give it a new time too")));
                }
            }
            table.change(job, change)?;
            job.after = after.or(job.after.take());
            Ok(())
        })
        .await
    }

    /// Prepares the film again, and shows it if it was not shown. A finished preparation is reused
    /// unless the film, its subtitles or the house format have changed.
    pub async fn retry(&self, id: &str) -> Result<Job, JobError> {
        self.update(id, |job, table| {
            if job.play_status == PlayStatus::Streaming && job.prep_status == PrepStatus::Done {
                return Err(JobError::Conflict(format!("job {} is on air: stop it first", job.id)));
            }
            if job.prep_status != PrepStatus::Running {
                job.prepare_again();
            }
            if !job.is_open() {
                table.check_not_past(job.run_at).map_err(|past| {
                    JobError::Conflict(format!("job {} cannot be retried until it is moved: {past}", job.id))
                })?;
                job.reopen();
            }
            job.note(&table.now, "Retried");
            Ok(())
        })
        .await
    }

    /// Cancels a job, taking it off the air if it is on. `why` goes to its log.
    pub async fn cancel(&self, id: &str, why: &str) -> Result<Job, JobError> {
        let why = why.to_owned();
        self.update(id, move |job, table| match job.play_status {
            PlayStatus::Cancelled => Ok(()),
            PlayStatus::Pending | PlayStatus::Streaming => {
                job.finish(PlayStatus::Cancelled, table.next_slot());
                job.note(&table.now, &why);
                Ok(())
            }
            status => Err(JobError::Conflict(format!("job {} is already {status}", job.id))),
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

impl Table<'_> {
    /// The job that `new` asks for, checked but not stored.
    pub(super) fn draft(&self, mut new: NewJob) -> Result<Job, JobError> {
        if let Some(id) = &new.after {
            let leader = self.leader(id, new.channel.as_deref())?;
            (new.run_at, new.channel) = (time_after(&leader), Some(leader.channel));
        }
        let channel = self.checked_channel(new.channel)?;
        let mut job =
            Job::new(self.unused_id()?, checked_title(&new.title)?, channel, new.run_at, new.origin);
        (job.after, job.source_length) = (new.after, new.source_length);
        self.set_time(&mut job, checked_time(new.run_at)?);
        job.when_ready = new.when_ready;
        job.note(&self.now, &format!("Scheduled for {} ({})", self.local(new.run_at), new.origin));
        if job.after.is_none() && self.has_missed(&job) {
            let skip = Step::Skip { why: "its time had passed when it was added".to_owned() };
            Decision::new(&job, skip, self.next_slot(), &self.now).apply(&mut job);
        }
        Ok(job)
    }

    /// Job `id`, if a job on `channel` can come straight after it.
    fn leader(&self, id: &str, channel: Option<&str>) -> Result<Job, JobError> {
        let leader = self.get(id)?;
        if !leader.is_open() {
            let status = leader.play_status;
            return Err(JobError::Conflict(format!("job {id} is {status}, so nothing can follow it")));
        }
        if channel.is_some() && self.checked_channel(channel.map(str::to_owned))? != leader.channel {
            return Err(JobError::Invalid(format!("job {id} is on channel {}", leader.channel)));
        }
        Ok(leader)
    }

    /// Refuses to put `job` after itself, or after a job that follows it.
    fn check_no_circle(&self, job: &Job, leader: &Job) -> Result<(), JobError> {
        let (mut link, mut visited) = (Some(leader.clone()), HashSet::new());
        while let Some(ahead) = link.filter(|ahead| visited.insert(ahead.rank)) {
            if ahead.id == job.id {
                return Err(JobError::Invalid(format!("job {} would then come after itself", job.id)));
            }
            link = ahead.after.map_or(Ok(None), |id| self.find(&id))?;
        }
        Ok(())
    }

    pub(super) fn add_once(&self, mut job: Job) -> Result<Option<Job>, JobError> {
        let exists = self
            .db
            .prepare_cached("SELECT 1 FROM jobs WHERE channel = ? AND run_ms = ? AND title = ?")?
            .exists(params![job.channel, job.run_at.as_millisecond(), job.title])?;
        if exists {
            return Ok(None);
        }
        self.insert(&mut job)?;
        Ok(Some(job))
    }

    pub(super) fn change(&self, job: &mut Job, change: Change) -> Result<(), JobError> {
        if let Some(run_at) = change.run_at.filter(|run_at| *run_at != job.run_at) {
            self.set_time(job, checked_time(run_at)?);
            job.note(&self.now, &format!("Moved to {}", self.local(run_at)));
            (job.after, job.will_be_late) = (None, false);
            // The prepared film may have been cleared out since the job ended.
            if !job.is_open() || job.prep_status == PrepStatus::Failed {
                job.prepare_again();
            }
            job.reopen();
        }
        let title = change.title.as_deref().map(checked_title).transpose()?;
        if let Some(title) = title.filter(|title| *title != job.title) {
            job.note(&self.now, &format!("Renamed from {:?}", job.title));
            job.title = title;
            job.forget_film();
        }
        let channel = change.channel.map(|channel| self.checked_channel(Some(channel))).transpose()?;
        if let Some(channel) = channel.filter(|channel| *channel != job.channel) {
            job.note(&self.now, &format!("Moved from channel {}", job.channel));
            (job.channel, job.after) = (channel, None);
            job.prepare_again();
        }
        Ok(())
    }

    pub(super) fn checked_channel(&self, channel: Option<String>) -> Result<String, JobError> {
        self.settings.channel_named(channel.as_deref()).map(str::to_owned).map_err(JobError::Invalid)
    }

    pub(super) fn check_not_past(&self, run_at: Timestamp) -> Result<(), JobError> {
        let grace = self.grace();
        // A time typed as "now" has passed a little by the time it gets here.
        if self.now.timestamp().duration_since(run_at).as_secs_f64() <= grace.as_secs_f64().max(2.0) {
            return Ok(());
        }
        let (time, grace) = (self.local(run_at), Period(grace));
        Err(JobError::Invalid(format!("{time} has passed by more than the grace period of {grace}")))
    }

    pub(super) fn grace(&self) -> Duration {
        self.settings.schedule.grace.0
    }
}

pub fn checked_title(title: &str) -> Result<String, JobError> {
    match title.trim() {
        "" => Err("the title is empty: give words from the name of the film's file".to_owned()),
        title if title.chars().count() > LONGEST_TITLE => {
            Err(format!("a title has at most {LONGEST_TITLE} characters"))
        }
        title if title.contains('\0') => Err("a title cannot hold a NUL character".to_owned()),
        title => Ok(title.to_owned()),
    }
    .map_err(JobError::Invalid)
}

pub(super) fn checked_time(time: Timestamp) -> Result<Timestamp, JobError> {
    is_plausible(time)
        .then_some(time)
        .ok_or_else(|| JobError::Invalid(format!("{time} is not between 1970 and 2999")))
}
