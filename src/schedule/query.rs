//! Reading the schedule.

use std::collections::HashSet;
use std::fmt;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use rusqlite::types::Value;
use rusqlite::{params, params_from_iter};

use super::table::{Table, local};
use super::{Job, JobError, Jobs, Origin, PlayStatus, PrepStatus};

/// How many jobs one transaction reads, so that a long list never holds up a channel.
const BATCH: usize = 500;
/// How many jobs on either side are looked at for an overlap.
const NEIGHBOURS: u32 = 20;
/// Of one list of new jobs.
const MAX_OVERLAPS_TOLD: usize = 10_000;
/// No film runs into one that starts this much later: a day.
pub(super) const REACH_MS: i64 = 86_400_000;

/// Which jobs to list. They come in order of `run_at`.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub channel: Option<String>,
    /// `run_at` is this or later.
    pub from: Option<Timestamp>,
    /// `run_at` is before this.
    pub until: Option<Timestamp>,
    pub prep_status: Option<PrepStatus>,
    pub play_status: Option<PlayStatus>,
    pub origin: Option<Origin>,
    pub series: Option<String>,
    pub newest_first: bool,
}

#[derive(Clone, Debug)]
pub struct Page {
    pub jobs: Vec<Job>,
    /// The cursor for the next page, if there may be one.
    pub next: Option<String>,
}

/// A row, written by hand, that cannot be understood.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OddRow {
    pub id: String,
    pub problem: String,
}

impl fmt::Display for OddRow {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "job {:?}: {}", self.id, self.problem)
    }
}

impl Jobs {
    pub async fn get(&self, id: &str) -> Result<Job, JobError> {
        let id = id.to_owned();
        self.read(move |table| table.get(&id)).await
    }

    /// Up to `limit` jobs, from where the page that gave `cursor` ended.
    pub async fn page(&self, filter: Filter, cursor: Option<String>, limit: usize) -> Result<Page, JobError> {
        self.read(move |table| table.page(filter, cursor.as_deref(), limit)).await
    }

    pub async fn list(&self, filter: Filter) -> Result<Vec<Job>, JobError> {
        let (mut jobs, mut cursor) = (Vec::new(), None);
        loop {
            let page = self.page(filter.clone(), cursor, BATCH).await?;
            jobs.extend(page.jobs);
            cursor = page.next;
            if cursor.is_none() {
                return Ok(jobs);
            }
        }
    }

    pub async fn odd_rows(&self) -> Result<Vec<OddRow>, JobError> {
        self.read(|table| table.odd_rows()).await
    }

    /// A sentence for each job that `job` would cut, or be cut by, as far as their lengths are known.
    pub async fn overlaps(&self, job: &Job) -> Result<Vec<String>, JobError> {
        let job = job.clone();
        self.read(move |table| table.overlaps(&job)).await
    }

    /// As [`Self::overlaps`] for many jobs, in one pass over their stretch of the schedule.
    pub async fn overlaps_of_all(&self, jobs: &[&Job]) -> Result<Vec<String>, JobError> {
        let (reach, now) = (SignedDuration::from_millis(REACH_MS), self.now());
        let times = jobs.iter().map(|job| job.run_at);
        let Some((first, last)) = times.clone().min().zip(times.max()) else { return Ok(Vec::new()) };
        let mut all = Vec::new();
        for status in [PlayStatus::Streaming, PlayStatus::Pending] {
            let (from, until, play_status) = (Some(first - reach), Some(last + reach), Some(status));
            all.extend(self.list(Filter { from, until, play_status, ..Filter::default() }).await?);
        }
        all.sort_unstable_by(|a, b| (&a.channel, a.run_at, a.rank).cmp(&(&b.channel, b.run_at, b.rank)));
        let wanted: HashSet<_> = jobs.iter().map(|job| job.rank).collect();
        let pairs = all.iter().enumerate().flat_map(|(place, job)| {
            let is_near = move |next: &&Job| next.channel == job.channel && next.run_at < job.run_at + reach;
            all[place + 1..].iter().take(NEIGHBOURS as usize).take_while(is_near).map(move |next| (job, next))
        });
        let told = pairs.filter(|(job, next)| wanted.contains(&job.rank) || wanted.contains(&next.rank));
        Ok(told
            .filter_map(|(job, next)| overlap(job, next, now.time_zone()))
            .take(MAX_OVERLAPS_TOLD)
            .collect())
    }
}

impl Table<'_> {
    fn page(&self, filter: Filter, cursor: Option<&str>, limit: usize) -> Result<Page, JobError> {
        let (mut clauses, mut values) = ("WHERE run_ms IS NOT NULL".to_owned(), Vec::new());
        for (test, value) in [
            ("channel = ?", filter.channel.map(Value::from)),
            ("run_ms >= ?", filter.from.map(|time| time.as_millisecond().into())),
            ("run_ms < ?", filter.until.map(|time| time.as_millisecond().into())),
            ("origin = ?", filter.origin.map(|origin| origin.to_string().into())),
            ("series = ?", filter.series.map(Value::from)),
        ] {
            if let Some(value) = value {
                clauses += &format!(" AND {test}");
                values.push(value);
            }
        }
        // Spelt out, so that SQLite sees which of its partial indexes fits.
        clauses.extend(filter.prep_status.map(|status| format!(" AND prep_status = '{status}'")));
        clauses.extend(filter.play_status.map(|status| format!(" AND play_status = '{status}'")));
        let (beyond, order) = if filter.newest_first { ("<", "DESC") } else { (">", "ASC") };
        if let Some(cursor) = cursor {
            let (time, id) = cursor
                .split_once('.')
                .and_then(|(time, id)| {
                    Some((time.parse::<i64>().ok()?, String::from_utf8(hex::decode(id).ok()?).ok()?))
                })
                .ok_or_else(|| {
                    JobError::Invalid("the cursor is not one that a page gave as `next`".into())
                })?;
            clauses += &format!(" AND (run_ms, nocodb_id) {beyond} (?, ?)");
            values.extend([Value::from(time), Value::from(id)]);
        }
        clauses += &format!(" ORDER BY run_ms {order}, nocodb_id {order} LIMIT ?");
        values.push((limit as i64 + 1).into());

        let mut jobs = self.select(&clauses, params_from_iter(values))?;
        let more = jobs.len() > limit;
        jobs.truncate(limit);
        let last = jobs.last().filter(|_| more);
        let next = last.map(|last| format!("{}.{}", last.run_at.as_millisecond(), hex::encode(&last.id)));
        Ok(Page { jobs, next })
    }

    pub(super) fn odd_rows(&self) -> Result<Vec<OddRow>, JobError> {
        let mut statement = self.db.prepare_cached(
            "SELECT CAST(ifnull(nocodb_id, '') AS BLOB), CAST(ifnull(error, '') AS BLOB) FROM jobs WHERE run_ms IS NULL",
        )?;
        let rows = statement.query_map([], |row| {
            let text =
                |column| row.get(column).map(|bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned());
            Ok(OddRow { id: text(0usize)?, problem: text(1)? })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    fn overlaps(&self, job: &Job) -> Result<Vec<String>, JobError> {
        let around = params![job.channel, job.run_at.as_millisecond(), NEIGHBOURS];
        let open = "WHERE channel = ?1 AND +play_status IN ('pending', 'streaming')";
        let before = format!("{open} AND run_ms <= ?2 AND run_ms > ?2 - {REACH_MS}");
        let after = format!("{open} AND run_ms > ?2 AND run_ms < ?2 + {REACH_MS}");
        let mut others = self.select(&format!("{before} ORDER BY run_ms DESC LIMIT ?3"), around)?;
        others.reverse();
        others.extend(self.select(&format!("{after} ORDER BY run_ms LIMIT ?3"), around)?);

        let others = others.iter().filter(|other| job.is_open() && other.id != job.id);
        Ok(others.filter_map(|other| overlap(job, other, self.now.time_zone())).collect())
    }
}

fn overlap(one: &Job, other: &Job, zone: &TimeZone) -> Option<String> {
    let other_first = (other.start(), other.rank) < (one.start(), one.rank);
    let (first, second) = if other_first { (other, one) } else { (one, other) };
    let time = || local(second.start().begins_at(), zone);
    let harm = if first.start() == second.start() {
        format!("both start at {}, and only the former will be shown", time())
    } else {
        let lost = first.end().map(|end| end - second.start()).filter(|slots| *slots > 0)?;
        let lost = super::rules::span(lost);
        format!("it starts at {} and cuts off the last {lost:#}", time())
    };
    Some(format!(
        "{:?} (job {}) overlaps {:?} (job {}): {harm}",
        second.title, second.id, first.title, first.id
    ))
}
