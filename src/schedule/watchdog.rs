//! The upkeep that no channel does for itself.

use rusqlite::params;
use tokio_util::sync::CancellationToken;

use super::marquee::announce;
use super::row::spell;
use super::rules::{self, Decision, Moment, Policy, Step};
use super::table::Table;
use super::{Job, JobError, Jobs, PlayStatus};
use crate::events::Events;

/// A channel that runs ends its own jobs, so they are left to it for this many slots.
const LEEWAY: i64 = 15;
/// The most jobs that one transaction ends.
const BATCH: u32 = 200;

impl Jobs {
    /// Until `stop`: makes the jobs of series, ends jobs whose time has passed on channels that do not run,
    /// and brings back those that were skipped while the clock was ahead.
    pub async fn watch(self, events: Events, stop: CancellationToken) {
        let mut last_error = None;
        let rounds = async {
            loop {
                let error = self.keep_up(&events).await.err().map(|error| error.to_string());
                if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                    tracing::warn!("cannot look after the schedule: {error}");
                }
                last_error = error;
                let interval = self.settings.borrow().schedule.check_interval.0;
                tokio::time::sleep(interval).await;
            }
        };
        stop.run_until_cancelled(rounds).await;
    }

    pub(super) async fn keep_up(&self, events: &Events) -> Result<(), JobError> {
        while !self.read(|table| table.skipped_in_the_future()).await?.is_empty() {
            self.write(|table| {
                table.skipped_in_the_future()?.into_iter().try_for_each(|job| table.review(job))
            })
            .await?;
        }
        // After a failure the channels may have films on that the database has not been told of.
        while self.store.recent_failure().is_none() && !self.read(|table| table.overdue()).await?.is_empty() {
            let ended = self.write(|table| {
                let (mut overdue, slot) = (table.overdue()?, table.next_slot());
                for (job, step) in &mut overdue {
                    Decision::new(job, step.clone(), slot, &table.now).apply(job);
                    table.save(job)?;
                }
                Ok((overdue, slot))
            });
            let (ended, slot) = ended.await?;
            ended.iter().for_each(|(job, step)| announce(events, job, step, slot));
        }
        self.extend_series().await
    }
}

impl Table<'_> {
    fn skipped_in_the_future(&self) -> Result<Vec<Job>, JobError> {
        // A channel decides a slot before it begins.
        let future = spell((self.next_slot() + 1).begins_at());
        self.select("INDEXED BY jobs_by_skipped_at WHERE skipped_at > ? LIMIT ?", params![future, BATCH])
    }

    fn review(&self, mut job: Job) -> Result<(), JobError> {
        let is_too_late = Policy::of(&job.channel, &self.settings).is_too_late(&job, self.next_slot());
        if job.play_status == PlayStatus::Skipped && !is_too_late {
            job.reopen();
            job.note(&self.now, "The clock has been set back, so the film is shown after all");
        }
        job.skipped_at = None;
        self.save(&mut job)
    }

    fn overdue(&self) -> Result<Vec<(Job, Step)>, JobError> {
        let slot = self.next_slot() - LEEWAY;
        let past_grace = slot.begins_at().as_millisecond() - self.grace().as_millis() as i64;
        let mut jobs = self.select(
            "WHERE play_status = 'pending' AND run_ms < ? ORDER BY run_ms LIMIT ?",
            [past_grace, BATCH.into()],
        )?;
        jobs.extend(self.select("WHERE play_status = 'streaming' AND +run_ms IS NOT NULL", [])?);

        let step = |job: &Job| {
            let policy = Policy::of(&job.channel, &self.settings);
            // Of a film that is on, only its channel knows whether the time has passed, or the clock has been set.
            let is_abandoned = !self.settings.channels.contains_key(&job.channel);
            if job.play_status == PlayStatus::Streaming {
                return rules::ending(job, Moment { slot, midway: true, restarted: false })
                    .filter(|_| is_abandoned);
            }
            let leader = job.after.as_ref().and_then(|id| self.find(id).ok()?);
            let leader_is_on = leader.as_ref().is_some_and(|it| it.play_status == PlayStatus::Streaming);
            let must_wait =
                leader_is_on && !is_abandoned || rules::waits_for_leader(job, leader.as_slice(), slot);
            if must_wait || !policy.is_too_late(job, slot) {
                return None;
            }
            Some(match is_abandoned {
                false => policy.skip(job, slot),
                true => Step::Skip { why: format!("there is no channel {:?}", job.channel), is_late: true },
            })
        };
        Ok(jobs.into_iter().filter_map(|job| step(&job).map(|step| (job, step))).collect())
    }
}
