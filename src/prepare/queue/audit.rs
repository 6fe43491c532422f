//! Looks ahead for what would spoil a showing: a film that is missing, or a prepared file that is out of date.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::Queue;
use super::task::{adopted_film, unless_gone};
use crate::events::EventKind;
use crate::fault::is_shortage;
use crate::prepare::library::Stamp;
use crate::prepare::shelf::{FilmRecord, Shelf};
use crate::prepare::{FindError, Library, blocking};
use crate::schedule::{Filter, Job, JobError, PlayStatus, PrepStatus};

const INTERVAL: Duration = Duration::from_secs(2);
/// The film folder is read again this often, and whenever there is a new job.
const SCAN_INTERVAL: Duration = Duration::from_secs(300);
/// While a job that failed for want of its film could still be saved.
const EAGER_SCAN_INTERVAL: Duration = Duration::from_secs(5);
/// Films that one scan has no time to measure are left to the next.
const MEASURING_TIME: Duration = Duration::from_secs(20);
const CLEARING_INTERVAL: Duration = Duration::from_secs(600);
/// Auditing a very large library or schedule may take one part in this many of the time.
const REST_FACTOR: u32 = 50;

#[derive(Default)]
struct Audit {
    /// The jobs, by id and title, that the last scan covered.
    scanned_for: HashSet<(String, String)>,
    scanned_at: Option<Timestamp>,
    cleared_at: Option<Timestamp>,
}

pub(super) async fn run(queue: &Queue) {
    let (mut audit, mut was_failing) = (Audit::default(), false);
    loop {
        let began = Instant::now();
        let outcome = audit.round(queue).await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::warn!("cannot check the coming jobs: {error}");
        }
        was_failing = outcome.is_err();
        tokio::time::sleep((began.elapsed() * REST_FACTOR).clamp(INTERVAL, Duration::from_secs(60))).await;
    }
}

fn has_passed(interval: Duration, since: Option<Timestamp>, now: Timestamp) -> bool {
    since.is_none_or(|since| now.duration_since(since).unsigned_abs() >= interval)
}

impl Audit {
    async fn round(&mut self, queue: &Queue) -> Result<(), JobError> {
        let (now, settings) = (queue.now(), queue.studio.settings());
        // First, since on a full disk all that follows can fail.
        if has_passed(CLEARING_INTERVAL, self.cleared_at, now) {
            queue.studio.clear_shelf(queue.jobs.files_needed(now).await?).await;
            self.cleared_at = Some(now);
        }
        let until = now.checked_add(settings.prepare.look_ahead.max(settings.prepare.lead).0).ok();
        let coming = Filter { play_status: Some(PlayStatus::Pending), until, ..Filter::default() };
        let (prepared, others): (Vec<_>, Vec<_>) =
            queue.jobs.list(coming).await?.into_iter().partition(|job| job.prep_status == PrepStatus::Done);
        for job in prepared {
            if let Some(why) = why_out_of_date(queue, &job).await {
                tracing::info!(job = job.id, "{:?} is prepared again: {why}", job.title);
                let line = format!("Prepared again: {why}");
                queue.jobs.prepare_again(&job.id, &line).await.map(drop).or_else(unless_gone)?;
            }
        }
        self.look_for_films(queue, others).await
    }

    async fn look_for_films(&mut self, queue: &Queue, mut jobs: Vec<Job>) -> Result<(), JobError> {
        let lacked_its_film = |job: &Job| job.prep_status == PrepStatus::Failed && job.missing_told;
        jobs.retain(|job| {
            job.prep_status == PrepStatus::Pending && job.adopted_path.is_none() || lacked_its_film(job)
        });
        let wanted: HashSet<_> = jobs.iter().map(|job| (job.id.clone(), job.title.clone())).collect();
        let interval = if jobs.iter().any(lacked_its_film) { EAGER_SCAN_INTERVAL } else { SCAN_INTERVAL };
        let is_time = has_passed(interval, self.scanned_at, queue.now());
        if wanted.is_empty() || wanted.is_subset(&self.scanned_for) && !is_time {
            return Ok(());
        }
        (self.scanned_for, self.scanned_at) = (wanted, Some(queue.now()));

        let settings = queue.studio.settings();
        let (jobs, outcomes) = blocking(move || {
            let titles: Vec<_> = jobs.iter().map(|job| job.title.as_str()).collect();
            let outcomes = Library::scan(&settings.library).map(|library| library.find_all(&titles));
            (jobs, outcomes)
        })
        .await;
        let mut unmeasured = Vec::new();
        for (index, job) in jobs.iter().enumerate() {
            match outcomes.as_ref().and_then(|outcomes| outcomes[index].as_ref()) {
                Err(missing) => queue.tell_missing(job, missing).await?,
                Ok(film) => {
                    if job.missing_told {
                        queue.jobs.set_film_missing(&job.id, None).await.map(drop).or_else(unless_gone)?;
                    }
                    unmeasured.extend(job.source_length.is_none().then_some((job, film)));
                }
            }
        }
        tokio::time::timeout(MEASURING_TIME, measure(queue, unmeasured)).await.unwrap_or(Ok(()))
    }
}

/// Learns the lengths of films days ahead of their preparation, for the guide and to warn of overlaps.
async fn measure(queue: &Queue, jobs: Vec<(&Job, &PathBuf)>) -> Result<(), JobError> {
    let mut lengths = HashMap::new();
    for (job, film) in jobs {
        if !lengths.contains_key(film) {
            lengths.insert(film, queue.studio.length(film).await.ok().flatten());
        }
        let Some(length) = lengths[film] else { continue };
        let known = queue.jobs.overlaps(job).await?;
        let Some(job) = queue.jobs.measured(job, length).await? else { continue };
        for overlap in queue.jobs.overlaps(&job).await?.iter().filter(|overlap| !known.contains(overlap)) {
            tracing::warn!(job = job.id, "{overlap}");
            queue.jobs.note(&job.id, &format!("Warning: {overlap}")).await.or_else(unless_gone)?;
        }
    }
    Ok(())
}

impl Queue {
    /// Tells of a job's missing film, unless that has been done.
    pub(super) async fn tell_missing(&self, job: &Job, why: &FindError) -> Result<(), JobError> {
        if job.missing_told || matches!(why, FindError::Folder { cause, .. } if is_shortage(cause)) {
            return Ok(());
        }
        match self.jobs.set_film_missing(&job.id, Some(why.to_string())).await {
            Ok(true) => self.tell(EventKind::FilmMissing, job, &format!("has no film: {why}")),
            Ok(false) => {}
            Err(error) => return unless_gone(error),
        }
        Ok(())
    }
}

async fn why_out_of_date(queue: &Queue, job: &Job) -> Option<&'static str> {
    let (file, house) = (job.final_path.clone()?, queue.house_of(job)?);
    let (on_disk, record) = blocking(move || (Stamp::of(&file), Shelf::record::<FilmRecord>(&file))).await;
    let on_disk = match on_disk {
        Ok(stamp) => stamp.len,
        Err(error) => {
            return (error.kind() == std::io::ErrorKind::NotFound).then_some("the prepared file is gone");
        }
    };
    let record = record?;
    if on_disk < record.len {
        return Some("the prepared file is cut short");
    }
    if record.house != house {
        return Some("the channel's format has changed");
    }
    // A source that has been deleted or cannot be reached leaves the prepared film as good as it was.
    let source = adopted_film(job).await.or(job.raw_path.clone().filter(|_| job.adopted_path.is_none()))?;
    let (_, fingerprint) = queue.studio.fingerprint(&source).await.ok()?;
    (fingerprint != record.source).then_some("the film's file has changed")
}
