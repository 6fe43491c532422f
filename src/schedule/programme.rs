//! The schedule as viewers see it: what was, is and will be on, and for how long.

use jiff::Timestamp;
use rusqlite::params;

use super::query::REACH_MS;
use super::table::ASSUMED_SLOTS;
use super::{Job, JobError, Jobs, PlayStatus, PrepStatus};
use crate::media::Slot;

/// How many jobs before the start of a programme are looked at for one that is still running.
const LOOK_BACK: u32 = 20;

#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub title: String,
    pub start: Timestamp,
    /// Where the film ends, or the next one cuts it.
    pub end: Timestamp,
    /// The film has not been found yet, so `end` is a guess.
    pub end_is_guessed: bool,
    pub on_air: bool,
}

impl Jobs {
    /// Up to `limit` showings on a channel that end after `from` and start before `until`, in order.
    pub async fn programme(
        &self,
        channel: &str,
        from: Timestamp,
        until: Timestamp,
        limit: u32,
    ) -> Result<Vec<Listing>, JobError> {
        let channel = channel.to_owned();
        self.read(move |table| {
            let shown = "WHERE channel = ?1 AND (+play_status = 'pending' OR stream_start_time IS NOT NULL)";
            let from_ms = from.as_millisecond();
            let mut jobs = table.select(
                &format!(
                    "{shown} AND run_ms <= ?2 AND run_ms > ?2 - {REACH_MS} ORDER BY run_ms DESC LIMIT ?3"
                ),
                params![channel, from_ms, LOOK_BACK],
            )?;
            jobs.extend(table.select(
                &format!("{shown} AND run_ms > ?2 AND run_ms < ?4 + {REACH_MS} ORDER BY run_ms LIMIT ?3"),
                params![channel, from_ms, limit.saturating_add(1), until.as_millisecond()],
            )?);
            jobs.retain(|job| {
                job.stream_start_time.is_some()
                    || job.prep_status != PrepStatus::Failed && !table.has_missed(job)
            });
            let mut listings = listings(jobs, table.next_slot());
            listings.retain(|listing| listing.end > from && listing.start < until);
            listings.truncate(limit as usize);
            Ok(listings)
        })
        .await
    }
}

fn listings(jobs: Vec<Job>, next_slot: Slot) -> Vec<Listing> {
    let on_air_since = jobs.iter().find(|job| job.play_status == PlayStatus::Streaming).map(|job| job.run_at);
    let mut placed: Vec<_> = jobs
        .iter()
        .filter_map(|job| match job.play_status {
            PlayStatus::Pending if on_air_since.is_some_and(|since| job.run_at < since) => None,
            // A film that is late has not cut the one before it yet.
            PlayStatus::Pending => Some((job.start().max(next_slot), job)),
            _ => Some((job.start(), job)),
        })
        .collect();
    placed.sort_by_key(|(start, job)| (*start, job.run_at, job.rank));

    let next_starts = placed.iter().skip(1).map(|(start, _)| Some(*start)).chain([None]);
    let listing = |(&(start, job), next): (&(Slot, &Job), Option<Slot>)| {
        let length = job.end().map(|end| end - job.start());
        let end = start + length.unwrap_or(ASSUMED_SLOTS.into());
        let end = next.map_or(end, |next| end.min(next));
        (start < end).then(|| Listing {
            title: job.title.clone(),
            start: start.begins_at(),
            end: end.begins_at(),
            end_is_guessed: length.is_none(),
            on_air: job.play_status == PlayStatus::Streaming,
        })
    };
    placed.iter().zip(next_starts).filter_map(listing).collect()
}
