//! The schedule at a glance, for the control room and for monitoring.

use std::time::Duration;

use rusqlite::params;

use super::{Job, JobError, Jobs, PrepStatus};

/// A channel's showings that are still to come.
#[derive(Clone, Debug)]
pub struct Backlog {
    pub by_preparation: [(PrepStatus, u32); 4],
    pub missing_film: u32,
    pub expected_late: u32,
    /// For how long the earliest has been due.
    pub overdue: Duration,
}

impl Jobs {
    /// The job that is on air, and the first that waits.
    pub async fn now_and_next(&self, channel: &str) -> Result<(Option<Job>, Option<Job>), JobError> {
        let channel = channel.to_owned();
        self.read(move |table| {
            let on = table.select("WHERE play_status = 'streaming' AND channel = ?", [&channel])?.pop();
            let first = "WHERE play_status = 'pending' AND channel = ? AND run_ms IS NOT NULL ORDER BY run_ms LIMIT 1";
            Ok((on, table.select(first, [&channel])?.pop()))
        })
        .await
    }

    pub async fn backlog(&self, channel: &str) -> Result<Backlog, JobError> {
        let channel = channel.to_owned();
        self.read(move |table| {
            let mut statement = table.db.prepare_cached(
                "SELECT total(prep_status = 'pending'), total(prep_status = 'running'), total(prep_status = 'done'),
                    total(prep_status = 'failed'), total(missing_told), total(prep_late AND NOT when_ready),
                    ?2 - ifnull(min(run_ms) FILTER (WHERE NOT when_ready), ?2)
                 FROM jobs WHERE play_status = 'pending' AND channel = ?1 AND run_ms IS NOT NULL",
            )?;
            Ok(statement.query_row(params![channel, table.now.timestamp().as_millisecond()], |row| {
                let count = |column: usize| row.get(column).map(|count: f64| count as u32);
                Ok(Backlog {
                    by_preparation: [
                        (PrepStatus::Pending, count(0)?),
                        (PrepStatus::Running, count(1)?),
                        (PrepStatus::Done, count(2)?),
                        (PrepStatus::Failed, count(3)?),
                    ],
                    missing_film: count(4)?,
                    expected_late: count(5)?,
                    overdue: Duration::from_millis(row.get::<_, i64>(6usize)?.max(0) as u64),
                })
            })?)
        })
        .await
    }

    /// The jobs that tell how the library's films stand: for each film the latest that was prepared, and
    /// all that are on air, being prepared, or have failed to be and are still to come.
    pub async fn of_films(&self) -> Result<Vec<Job>, JobError> {
        self.read(|table| {
            let mut jobs = Vec::new();
            for clauses in [
                "WHERE rowid IN (SELECT max(rowid) FROM jobs WHERE prep_status = 'done' GROUP BY raw_path)",
                "WHERE play_status = 'pending' AND +prep_status = 'failed'",
                "WHERE prep_status = 'running'",
                "WHERE play_status = 'streaming'",
            ] {
                jobs.extend(table.select(clauses, [])?);
            }
            Ok(jobs)
        })
        .await
    }
}
