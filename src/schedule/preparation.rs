//! The schedule as the preparation queue sees it.
//!
//! A worker claims a job and reports on that claim. A report answers `false` once the job has been
//! cancelled, skipped, renamed or reset meanwhile: the worker should then drop it.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;

use super::job::HELD_UP;
use super::rules::{LONGEST_FILM, span};
use super::table::Table;
use super::{Job, JobError, Jobs, PrepStatus, Progress};

/// The most jobs that one call of `due` gives.
const MOST_DUE: usize = 500;
/// Longer than any wait for a retry, unless `prepare.retry_wait` is long.
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(300);

#[derive(Clone, Debug, PartialEq)]
pub struct Prepared {
    pub final_path: PathBuf,
    pub subtitles_path: Option<PathBuf>,
    pub slots: u32,
    /// What the operator should know although the film can air, such as that it has no subtitles.
    pub warning: Option<String>,
}

impl Jobs {
    /// The jobs to prepare now, earliest showtime first.
    pub async fn due(&self) -> Result<Vec<Job>, JobError> {
        self.read(|table| {
            let now = table.now.timestamp();
            let horizon = now.as_millisecond() + table.settings.prepare.lead.0.as_millis() as i64;
            let longest_wait = table.grace() + span(LONGEST_FILM).unsigned_abs();
            let mut due = table.select(
                "WHERE rowid IN (
                    SELECT rowid FROM jobs INDEXED BY jobs_unprepared WHERE prep_status = 'pending' AND run_ms <= ?1
                    UNION SELECT rowid FROM jobs INDEXED BY jobs_unprepared_by_prep_at
                    WHERE prep_status = 'pending' AND prep_ms <= ?2
                 ) AND (prep_retry_at IS NULL OR prep_retry_at <= ?3 OR prep_retry_at > ?6)
                 AND (play_status = 'streaming' OR run_ms >= ?4) ORDER BY run_ms, rowid LIMIT ?5",
                rusqlite::params![
                    horizon,
                    now.as_millisecond(),
                    super::row::spell(now),
                    now.as_millisecond() - longest_wait.as_millis() as i64,
                    MOST_DUE as i64,
                    // A retry that is further off was planned before the clock was set back.
                    super::row::spell(now + LONGEST_RETRY_WAIT.max(table.settings.prepare.retry_wait.0 * 10)),
                ],
            )?;
            due.retain(|job| table.settings.channels.contains_key(&job.channel) && !table.has_missed(job));
            Ok(due)
        })
        .await
    }

    /// Marks a job as being prepared, and gives the claim; `None` if it no longer waits for that.
    pub async fn claim(&self, id: &str) -> Result<Option<Job>, JobError> {
        let id = id.to_owned();
        self.write(move |table| {
            let Some(mut job) = table.find(&id)?.filter(|job| job.prep_status == PrepStatus::Pending) else {
                return Ok(None);
            };
            (job.prep_status, job.prep_retry_at, job.progress) = (PrepStatus::Running, None, None);
            table.save(&mut job)?;
            Ok(Some(job))
        })
        .await
    }

    async fn report(
        &self,
        claim: &Job,
        change: impl FnOnce(&mut Job, &Table<'_>) + Send + 'static,
    ) -> Result<bool, JobError> {
        let (id, title, channel) = (claim.id.clone(), claim.title.clone(), claim.channel.clone());
        self.write(move |table| {
            let holds = |job: &Job| {
                job.prep_status == PrepStatus::Running && job.title == title && job.channel == channel
            };
            let Some(mut job) = table.find(&id)?.filter(holds) else { return Ok(false) };
            change(&mut job, table);
            table.save(&mut job)?;
            Ok(true)
        })
        .await
    }

    /// Records which file the title stands for, and how long it is.
    pub async fn found(
        &self,
        claim: &Job,
        raw_path: PathBuf,
        length: Option<Duration>,
    ) -> Result<bool, JobError> {
        self.report(claim, move |job, _| (job.raw_path, job.source_length) = (Some(raw_path), length)).await
    }

    pub async fn progress(&self, claim: &Job, progress: Progress) -> Result<bool, JobError> {
        self.without_syncing().report(claim, move |job, _| job.progress = Some(progress)).await
    }

    pub async fn prepared(&self, claim: &Job, prepared: Prepared) -> Result<bool, JobError> {
        self.report(claim, move |job, table| {
            job.note(&table.now, &format!("Prepared as {}", prepared.final_path.display()));
            if let Some(warning) = &prepared.warning {
                job.note(&table.now, warning);
            }
            job.prep_status = PrepStatus::Done;
            (job.final_path, job.subtitles_path) = (Some(prepared.final_path), prepared.subtitles_path);
            (job.slots, job.error) = (Some(prepared.slots), prepared.warning);
        })
        .await
    }

    /// Counts a failed attempt. The job is due again at `retry_at`; without one it has failed for good.
    pub async fn preparation_failed(
        &self,
        claim: &Job,
        error: &str,
        retry_at: Option<Timestamp>,
    ) -> Result<bool, JobError> {
        let error = error.to_owned();
        self.report(claim, move |job, table| {
            job.prep_attempts = job.prep_attempts.saturating_add(1);
            let next = retry_at
                .map_or(String::new(), |time| format!(", and is tried again at {}", table.local(time)));
            job.note(&table.now, &format!("Preparation failed{next}: {error}"));
            job.prep_status = if retry_at.is_some() { PrepStatus::Pending } else { PrepStatus::Failed };
            (job.prep_retry_at, job.progress, job.error) = (retry_at, None, Some(error));
        })
        .await
    }

    /// Gives a claim back with no attempt counted.
    pub async fn release(&self, claim: &Job) -> Result<bool, JobError> {
        self.report(claim, |job, _| (job.prep_status, job.progress) = (PrepStatus::Pending, None)).await
    }

    /// As `release`, because the machine is short of something. The job is due again at `retry_at`.
    pub async fn hold_up(&self, claim: &Job, why: &str, retry_at: Timestamp) -> Result<bool, JobError> {
        let why = why.to_owned();
        self.report(claim, move |job, table| {
            if job.held_up_by().is_none() {
                job.note(&table.now, &format!("Preparation is held up, and is tried until it works: {why}"));
            }
            (job.prep_status, job.prep_retry_at) = (PrepStatus::Pending, Some(retry_at));
            (job.progress, job.error) = (None, Some(format!("{HELD_UP}{why}")));
        })
        .await
    }

    /// Records whether a job, claimed or waiting, is expected to be ready too late.
    pub async fn set_will_be_late(&self, id: &str, late: bool) -> Result<(), JobError> {
        let set = self.update(id, move |job, table| {
            if !std::mem::replace(&mut job.will_be_late, late) && late {
                job.note(&table.now, "Preparation is not expected to end by showtime");
            }
            Ok(())
        });
        set.await.map(drop)
    }

    /// Records why a job's film cannot be found, or that it is there now, in which case a job that failed
    /// for want of it is queued again. Answers whether that is news.
    pub async fn set_film_missing(&self, id: &str, why: Option<String>) -> Result<bool, JobError> {
        let id = id.to_owned();
        self.write(move |table| {
            let mut job = table.get(&id)?;
            if std::mem::replace(&mut job.missing_told, why.is_some()) == why.is_some() {
                return Ok(false);
            }
            job.note(
                &table.now,
                &why.map_or("The film is there now".into(), |why| format!("Warning: {why}")),
            );
            if !job.missing_told && job.is_open() && job.prep_status == PrepStatus::Failed {
                job.prepare_again();
            }
            table.save(&mut job)?;
            Ok(true)
        })
        .await
    }

    /// Records the length of a job's film ahead of its preparation, unless the job has been renamed since.
    pub async fn measured(&self, job: &Job, length: Duration) -> Result<Option<Job>, JobError> {
        let (id, title) = (job.id.clone(), job.title.clone());
        self.write(move |table| {
            let Some(mut job) = table.find(&id)?.filter(|job| job.title == title) else { return Ok(None) };
            job.source_length = Some(length);
            table.save(&mut job)?;
            Ok(Some(job))
        })
        .await
    }

    /// Queues a prepared job again, because its source or the house format has changed.
    pub async fn prepare_again(&self, id: &str, why: &str) -> Result<Job, JobError> {
        let why = why.to_owned();
        self.update(id, move |job, table| {
            if job.is_open() {
                job.prepare_again();
                job.note(&table.now, &why);
            }
            Ok(())
        })
        .await
    }

    /// Queues again whatever was being prepared when the queue last stopped. Call it before any claim.
    pub async fn reset_running(&self) -> Result<(), JobError> {
        let running = |table: &Table<'_>| table.select("WHERE prep_status = 'running'", []);
        if self.read(running).await?.is_empty() {
            return Ok(());
        }
        self.write(move |table| {
            for mut job in running(table)? {
                job.prep_status = PrepStatus::Pending;
                job.note(&table.now, "Preparation was interrupted, and starts again");
                table.save(&mut job)?;
            }
            Ok(())
        })
        .await
    }

    /// The prepared films and subtitles of the jobs that are open, or whose time was `since` or later.
    pub async fn files_needed(&self, since: Timestamp) -> Result<HashSet<PathBuf>, JobError> {
        self.read(move |table| {
            let mut jobs = table.select(
                "WHERE run_ms >= ? AND coalesce(final_path, adopted_path, subtitles_path) IS NOT NULL",
                [since.as_millisecond()],
            )?;
            jobs.extend(
                table.select("WHERE play_status = 'pending' AND run_ms < ?", [since.as_millisecond()])?,
            );
            jobs.extend(table.select("WHERE play_status = 'streaming'", [])?);
            Ok(jobs
                .into_iter()
                .flat_map(|job| [job.final_path, job.adopted_path, job.subtitles_path])
                .flatten()
                .collect())
        })
        .await
    }
}
