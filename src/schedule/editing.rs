//! The changes that people make to the schedule.

use std::collections::HashSet;
use std::time::Duration;

use jiff::Timestamp;
use rusqlite::params;

use super::row::is_plausible;
use super::rules::{Decision, Step};
use super::table::{Table, time_after};
use super::{Job, JobError, Jobs, Origin, PlayStatus, PrepStatus};
use crate::config::Period;

/// In characters. No file's name is longer.
const LONGEST_TITLE: usize = 500;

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

impl Jobs {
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

    /// Adds all of these or none, and gives for each the new job, or `None` where its title is already
    /// on that channel at that time. Times in the past are taken; such jobs are skipped.
    pub async fn add_all(&self, all: Vec<NewJob>) -> Result<Vec<Option<Job>>, JobError> {
        self.write(move |table| all.into_iter().map(|new| table.add_once(table.draft(new)?)).collect()).await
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
            let skip = Step::Skip { why: "its time had passed when it was added".to_owned(), is_late: true };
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
