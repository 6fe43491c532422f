//! The `jobs` table, for the length of one transaction.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};
use rusqlite::types::Value;
use rusqlite::{Connection, Params, Row, params, params_from_iter};

use super::row::{AS_SEEN, Places, Reader, Seen, cells, spell};
use super::rules::Policy;
use super::{Job, JobError, PlayStatus, PrepStatus};
use crate::config::Settings;
use crate::media::Slot;

/// Stands in for the length of a film that has not been found yet: two hours.
pub(super) const ASSUMED_SLOTS: u32 = 3600;
/// Starts the `error` of a row that cannot be understood.
pub(super) const ODD: &str = "this row is ignored: ";

pub(super) struct Table<'a> {
    pub db: &'a Connection,
    pub folder: &'a Path,
    pub settings: Arc<Settings>,
    /// In the station's zone.
    pub now: ZonedDateTime,
}

impl Table<'_> {
    fn reader<'r>(&'r self, row: &'r Row<'r>, places: &'r Places) -> Reader<'r> {
        Reader { row, places, zone: self.now.time_zone(), folder: self.folder }
    }

    /// The jobs that `clauses` (all that follows `FROM jobs`) picks, without rows that make no sense.
    pub fn select(&self, clauses: &str, params: impl Params) -> Result<Vec<Job>, JobError> {
        let mut statement =
            self.db.prepare_cached(&format!("SELECT rowid AS job_rank, * FROM jobs {clauses}"))?;
        let places = Places::new();
        let rows = statement.query_map(params, |row| Ok(self.reader(row, &places).job().ok()))?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    pub fn find(&self, id: &str) -> Result<Option<Job>, JobError> {
        Ok(self.select("WHERE nocodb_id = ?", [id])?.pop())
    }

    pub fn get(&self, id: &str) -> Result<Job, JobError> {
        match self.find(id)? {
            Some(job) => Ok(job),
            None => Err(match self.odd_rows()?.into_iter().find(|row| row.id == id) {
                Some(row) => JobError::Conflict(row.to_string()),
                None => JobError::NotFound(id.to_owned()),
            }),
        }
    }

    /// Six characters that are hard to misread. The first is a letter, so it is never NocoDB's number.
    pub fn unused_id(&self) -> Result<String, JobError> {
        const CHARACTERS: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";
        const LETTERS: u32 = 23;
        loop {
            let mut random: u64 =
                self.db.prepare_cached("SELECT random()")?.query_row([], |row| row.get::<_, i64>(0))? as u64;
            let id: String = (0..6)
                .map(|place| {
                    let choices = if place == 0 { LETTERS.into() } else { CHARACTERS.len() as u64 };
                    let character = CHARACTERS[(random % choices) as usize];
                    random /= choices;
                    char::from(character)
                })
                .collect();
            if !self.is_taken(&id)? {
                return Ok(id);
            }
        }
    }

    pub fn is_taken(&self, id: &str) -> Result<bool, JobError> {
        let sql = "SELECT 1 FROM jobs WHERE nocodb_id = ?1 UNION ALL SELECT 1 FROM series WHERE id = ?1";
        Ok(self.db.prepare_cached(sql)?.exists([id])?)
    }

    /// Sets the showtime, and the time of preparation with it.
    pub fn set_time(&self, job: &mut Job, run_at: Timestamp) {
        (job.run_at, job.when_ready) = (run_at, false);
        job.prep_at =
            run_at.checked_sub(self.settings.prepare.lead.0).unwrap_or(run_at).max(Timestamp::UNIX_EPOCH);
    }

    pub fn insert(&self, job: &mut Job) -> Result<(), JobError> {
        let (names, values): (Vec<_>, Vec<_>) = cells(job).into_iter().unzip();
        let sql =
            format!("INSERT INTO jobs ({}) VALUES ({})", names.join(", "), vec!["?"; names.len()].join(", "));
        job.rank = self.db.prepare_cached(&sql)?.insert(params_from_iter(values))?;
        Ok(())
    }

    /// Stores a changed job, and moves the jobs that follow it to where it now ends.
    pub fn save(&self, job: &mut Job) -> Result<(), JobError> {
        self.write(job)?;
        let mut leaders = vec![job.clone()];
        // Only an edit by hand can make a circle.
        let mut visited = HashSet::from([job.rank]);
        while let Some(leader) = leaders.pop() {
            if !leader.is_open() {
                continue;
            }
            let time = time_after(&leader);
            for mut follower in
                self.select("WHERE after_job = ? AND +channel = ?", [&leader.id, &leader.channel])?
            {
                if follower.play_status == PlayStatus::Pending
                    && follower.run_at != time
                    && visited.insert(follower.rank)
                {
                    self.set_time(&mut follower, time);
                    follower.note(
                        &self.now,
                        &format!("Moved to {}, to follow job {}", self.local(time), leader.id),
                    );
                    self.write(&mut follower)?;
                    leaders.push(follower);
                }
            }
        }
        Ok(())
    }

    fn write(&self, job: &mut Job) -> Result<(), JobError> {
        job.settle();
        let (names, values): (Vec<_>, Vec<_>) = cells(job).into_iter().unzip();
        let sql = format!("UPDATE jobs SET {} = ? WHERE rowid = ?", names.join(" = ?, "));
        self.db
            .prepare_cached(&sql)?
            .execute(params_from_iter(values.into_iter().chain([Value::from(job.rank)])))?;
        Ok(())
    }

    /// A time as the log spells it.
    pub fn local(&self, time: Timestamp) -> String {
        local(time, self.now.time_zone())
    }

    /// The first slot that a change made now can still affect.
    pub fn next_slot(&self) -> Slot {
        Slot::containing(self.now.timestamp()) + 1
    }

    /// Whether `job` has not begun, and no longer can.
    pub fn has_missed(&self, job: &Job) -> bool {
        job.play_status == PlayStatus::Pending
            && Policy::of(&job.channel, &self.settings)
                .is_too_late(job, Slot::containing(self.now.timestamp()))
    }

    pub fn has_edits(&self) -> Result<bool, JobError> {
        let sql = format!("SELECT 1 FROM jobs INDEXED BY jobs_edited WHERE seen IS NOT {AS_SEEN}");
        Ok(self.db.prepare_cached(&sql)?.exists([])?)
    }

    /// Takes in the rows that another program has added or changed.
    pub fn take_in_edits(&self) -> Result<(), JobError> {
        let sql = format!(
            "SELECT rowid AS job_rank, * FROM jobs INDEXED BY jobs_edited WHERE seen IS NOT {AS_SEEN}"
        );
        let places = Places::new();
        let edited: Vec<_> = self
            .db
            .prepare_cached(&sql)?
            .query_map([], |row| {
                let reader = self.reader(row, &places);
                Ok((
                    row.get::<_, i64>("job_rank")?,
                    reader.text("nocodb_id"),
                    reader.text("seen"),
                    reader.job(),
                ))
            })?
            .collect::<Result<_, _>>()?;
        for (rank, id, seen, job) in edited {
            match job {
                Ok(job) => self.take_in(job, seen.as_deref().and_then(Seen::parse))?,
                Err(problem) => {
                    tracing::warn!("job {:?}: {ODD}{problem}", id.unwrap_or_default());
                    let sql = format!(
                        "UPDATE jobs SET run_ms = NULL, prep_ms = NULL, error = ?, seen = {AS_SEEN} WHERE rowid = ?"
                    );
                    self.db.execute(&sql, params![format!("{ODD}{problem}"), rank])?;
                }
            }
        }
        Ok(())
    }

    fn take_in(&self, mut job: Job, seen: Option<Seen<'_>>) -> Result<(), JobError> {
        if job.id.is_empty() {
            job.id = self.unused_id()?;
        }
        if job.channel.is_empty() {
            job.channel = self.settings.default_channel().to_owned();
        }
        job.error.take_if(|error| error.starts_with(ODD));
        let run_at = job.run_at;
        let Some(seen) = seen else {
            if job.prep_at == run_at {
                self.set_time(&mut job, run_at);
            }
            return self.save(&mut job);
        };

        if seen.run_at != spell(run_at) {
            job.after = None;
            job.note(&self.now, &format!("Moved by hand to {}", self.local(run_at)));
            if seen.prep_at == spell(job.prep_at) {
                self.set_time(&mut job, run_at);
            }
        }
        if job.is_open() && !seen.title.is_empty() && seen.title != job.title {
            job.note(&self.now, &format!("Renamed by hand from {:?}", seen.title));
            job.forget_film();
        } else if job.is_open() && !seen.channel.is_empty() && seen.channel != job.channel {
            job.note(&self.now, &format!("Moved by hand from channel {}", seen.channel));
            job.prepare_again();
        } else if job.prep_status == PrepStatus::Pending && seen.prep_status != "pending" {
            job.note(&self.now, "Preparation was reset by hand");
            job.adopted_path = None;
            job.prepare_again();
            if matches!(job.play_status, PlayStatus::Skipped | PlayStatus::Failed) {
                job.reopen();
            }
        }
        if job.play_status == PlayStatus::Pending && seen.play_status != "pending" {
            job.note(&self.now, "The showing was reset by hand");
            job.reopen();
        } else if seen.play_status == "streaming" && !job.is_open() {
            let status = std::mem::replace(&mut job.play_status, PlayStatus::Streaming);
            job.note(&self.now, "Taken off the air by hand");
            job.finish(status, self.next_slot());
        }
        self.save(&mut job)
    }
}

pub(super) fn local(time: Timestamp, zone: &TimeZone) -> String {
    time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S %Z").to_string()
}

/// When a job that comes straight after `leader` starts.
pub(super) fn time_after(leader: &Job) -> Timestamp {
    leader.end().unwrap_or(leader.start() + i64::from(ASSUMED_SLOTS)).begins_at()
}
