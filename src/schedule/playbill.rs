//! A channel's copy of its near jobs, kept in step with the database without ever depending on it.

use rusqlite::params;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::rules::Decision;
use super::table::Table;
use super::{Job, JobError, Jobs};
use crate::media::Slot;

/// How many jobs before and after now are kept, of each kind.
const NEAR: u32 = 32;

/// Saves, and then reads even if it could not save.
type Exchange = JoinHandle<(Result<(), JobError>, Result<Option<Snapshot>, JobError>)>;

pub(super) struct Playbill {
    jobs: Jobs,
    channel: String,
    copy: Option<Snapshot>,
    /// Applied to the copy, and not yet known to be in the database.
    unsaved: Vec<Decision>,
    /// An exchange with the database, and how many of `unsaved` it carries.
    exchange: Option<(Exchange, usize)>,
    failing: bool,
}

struct Snapshot {
    jobs: Vec<Job>,
    /// The state of the database that this was read from.
    version: (i64, u64),
    /// The slots for which it holds all the jobs that matter.
    good_for: std::ops::Range<Slot>,
}

impl Playbill {
    pub fn new(jobs: Jobs, channel: &str) -> Self {
        Self {
            jobs,
            channel: channel.to_owned(),
            copy: None,
            unsaved: Vec::new(),
            exchange: None,
            failing: false,
        }
    }

    pub fn is_loaded(&self) -> bool {
        self.copy.is_some()
    }

    pub fn jobs(&self) -> &[Job] {
        self.copy.as_ref().map_or(&[], |copy| &copy.jobs)
    }

    pub fn record(&mut self, decision: Decision) {
        if let Some(copy) = &mut self.copy {
            copy.apply(&decision);
        }
        self.unsaved.push(decision);
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// Saves what is unsaved and reads what has changed. At `deadline` that goes on in the background.
    pub async fn refresh(&mut self, slot: Slot, deadline: Instant) {
        self.collect(deadline).await;
        if self.exchange.is_none() {
            self.send(slot);
            self.collect(deadline).await;
        }
    }

    /// Starts an exchange, unless one is under way.
    pub fn send(&mut self, slot: Slot) {
        if self.exchange.is_some() {
            return;
        }
        let (jobs, channel, decisions) = (self.jobs.clone(), self.channel.clone(), self.unsaved.clone());
        let current = self.copy.as_ref().filter(|copy| decisions.is_empty() && copy.good_for.contains(&slot));
        let known = current.map(|copy| copy.version);
        let exchange = tokio::spawn(async move {
            let saved = match decisions.is_empty() {
                true => Ok(()),
                false => jobs.write(move |table| table.carry_out(&decisions)).await,
            };
            (saved, jobs.read(move |table| Snapshot::read(table, &channel, slot, known)).await)
        });
        self.exchange = Some((exchange, self.unsaved.len()));
    }

    async fn collect(&mut self, deadline: Instant) {
        let Some((exchange, carried)) = &mut self.exchange else { return };
        let Ok(outcome) = timeout_at(deadline, exchange).await else { return };
        let carried = *carried;
        self.exchange = None;
        // A panic has been logged, and the next exchange carries the same.
        let Ok((saved, mut read)) = outcome else { return };
        if saved.is_ok() {
            self.unsaved.drain(..carried);
        }
        if let Some(mut fresh) = read.as_mut().ok().and_then(Option::take) {
            self.unsaved.iter().for_each(|decision| fresh.apply(decision));
            self.copy = Some(fresh);
        }
        let (channel, error) = (self.channel.as_str(), saved.err().or(read.err()));
        match (std::mem::replace(&mut self.failing, error.is_some()), error) {
            (false, Some(error)) => {
                tracing::warn!(channel, "going on with the schedule as it was last read: {error}");
            }
            (true, None) => tracing::info!(channel, "the database answers again"),
            _ => {}
        }
    }
}

impl Table<'_> {
    fn carry_out(&self, decisions: &[Decision]) -> Result<(), JobError> {
        for decision in decisions {
            if let Some(mut job) = self.find(&decision.job)? {
                decision.apply(&mut job);
                self.save(&mut job)?;
            }
        }
        Ok(())
    }
}

impl Snapshot {
    /// `None` if the database is still at version `known`.
    fn read(
        table: &Table<'_>,
        channel: &str,
        slot: Slot,
        known: Option<(i64, u64)>,
    ) -> Result<Option<Self>, JobError> {
        // One counts other connections' commits, the other this one's changes.
        let theirs = table.db.prepare_cached("PRAGMA data_version")?.query_row([], |row| row.get(0))?;
        let version = (theirs, table.db.total_changes());
        if known == Some(version) {
            return Ok(None);
        }
        let around = params![channel, slot.begins_at().as_millisecond(), NEAR];
        let waiting = "INDEXED BY jobs_waiting_by_channel WHERE play_status = 'pending' AND channel = ?1";
        let coming = table.select(&format!("{waiting} AND run_ms > ?2 ORDER BY run_ms LIMIT ?3"), around)?;
        let horizon = coming.get(NEAR as usize - 1).map_or(Slot(i64::MAX), Job::start);
        let mut jobs = [
            coming,
            table.select(&format!("{waiting} AND run_ms <= ?2 ORDER BY run_ms DESC LIMIT ?3"), around)?,
            table.select(
                "WHERE play_status = 'streaming' AND channel = ? AND +run_ms IS NOT NULL",
                [channel],
            )?,
            table.select("WHERE channel = ?1 AND run_ms <= ?2 ORDER BY run_ms DESC LIMIT ?3", around)?,
        ]
        .concat();
        jobs.sort_by_key(|job| (job.run_at, job.rank));
        jobs.dedup_by_key(|job| job.rank);
        Ok(Some(Self { jobs, version, good_for: slot..horizon }))
    }

    fn apply(&mut self, decision: &Decision) {
        if let Some(job) = self.jobs.iter_mut().find(|job| job.id == decision.job) {
            decision.apply(job);
        }
    }
}
