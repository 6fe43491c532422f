//! The database, NocoDB, and the jobs to come. All is tried on a copy of the database.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::DecimalBytes;
use rustix::fs::Access;

use super::report::counted;
use super::{Report, folders};
use crate::clock::Clock;
use crate::config::Settings;
use crate::prepare::{FindError, Library, Studio};
use crate::schedule::{Filter, Job, JobError, Jobs, PrepStatus, nocodb};
use crate::store::Store;

/// Only so many films are opened, the earliest first.
const MAX_PROBES: usize = 100;

pub(super) async fn check(
    report: &mut Report,
    settings: &Settings,
    clock: Clock,
    library: Option<Library>,
    studio: Option<&Studio>,
) {
    let Some(store) = check_database(report, &settings.database_path()).await else { return };
    let jobs = Jobs::new(store, clock, settings.clone().fixed());
    if settings.nocodb.url.is_some() {
        check_nocodb(report, &jobs).await;
    }
    report.topic("jobs");
    if let Err(error) = check_jobs(report, settings, &jobs, library, studio).await {
        report.fail(error);
    }
}

async fn check_database(report: &mut Report, path: &Path) -> Option<Store> {
    report.topic("database");
    let store = match Store::copy_of(path).await {
        Ok(store) => store,
        Err(error) => {
            report.fail(error);
            return None;
        }
    };
    let (place, exists) = (path.display(), path.exists());
    // SQLite keeps its log beside the file.
    let writable = folders::try_writing(store.folder()).and_then(|()| match exists {
        true => Ok(rustix::fs::access(path, Access::WRITE_OK)?),
        false => Ok(()),
    });
    match writable {
        Ok(()) if exists => report.pass(format_args!("{place} is sound")),
        Ok(()) => report.pass(format_args!("{place} will be made at the first start")),
        Err(error) => report.fail(format_args!(
            "cannot write {place} or its folder: {error}; allow it, or set schedule.database"
        )),
    }
    Some(store)
}

async fn check_nocodb(report: &mut Report, jobs: &Jobs) {
    report.topic("NocoDB");
    match nocodb::read_once(jobs).await {
        Ok(survey) => {
            report.pass(format_args!("the table has {}", counted(survey.rows, "row")));
            survey.complaints.iter().for_each(|complaint| report.warn(complaint));
        }
        Err(error) => report.fail(error),
    }
}

async fn check_jobs(
    report: &mut Report,
    settings: &Settings,
    jobs: &Jobs,
    library: Option<Library>,
    studio: Option<&Studio>,
) -> Result<(), JobError> {
    jobs.odd_rows().await?.iter().for_each(|row| report.warn(row));
    let now = jobs.now();
    let from = now.timestamp().checked_sub(settings.schedule.grace.0).ok();
    let soon = settings.prepare.look_ahead.max(settings.prepare.lead).0.as_secs_f64();
    let mut coming = jobs.list(Filter { from, ..Filter::default() }).await?;
    coming.retain(Job::is_open);
    let mut seen = HashSet::new();
    let titles: Vec<_> =
        coming.iter().map(|job| job.title.as_str()).filter(|title| seen.insert(*title)).collect();
    let found = library
        .map(|library| titles.iter().map(ToString::to_string).zip(library.find_all(&titles)).collect());
    let mut films = Films { found, studio, lengths: HashMap::new() };
    let name = |job: &Job| {
        let time = now.time_zone().to_datetime(job.run_at).strftime("%F %R");
        format!("{:?} at {time} (job {})", job.title, job.id)
    };
    match coming.first() {
        Some(next) => report.pass(format_args!("{} to come; the next is {}", coming.len(), name(next))),
        None => report.pass("none to come: add one with `matinee jobs add TITLE --at WHEN`"),
    }

    let (mut overlaps, mut to_encode) = (HashSet::new(), HashMap::new());
    for mut job in coming {
        let is_soon = job.run_at.duration_since(now.timestamp()).as_secs_f64() <= soon;
        let Some(channel) = settings.channels.get(&job.channel) else {
            let channel = &job.channel;
            report.fail(format_args!(
                "{}: there is no channel {channel:?}: add it, or move the job",
                name(&job)
            ));
            continue;
        };
        match films.still_to_prepare(&job).await {
            Ok(Some((film, length))) => {
                job.source_length = length.or(job.source_length);
                let kilobits = u64::from(channel.video_kbps + channel.audio_kbps);
                let bytes = job.source_length.unwrap_or_default().as_secs().saturating_mul(kilobits * 125);
                to_encode.extend(is_soon.then(|| ((film, channel.house_format()), bytes)));
            }
            Ok(None) => {}
            Err(fault) if is_soon => report.fail(format_args!("{}: {fault}", name(&job))),
            Err(fault) => report.warn(format_args!("{}: {fault}", name(&job))),
        }
        if let Some(warning) = job.error.as_ref().filter(|_| job.prep_status == PrepStatus::Done) {
            report.warn(format_args!("{}: {warning}", name(&job)));
        }
        for overlap in jobs.overlaps(&job).await?.into_iter().filter(|line| overlaps.insert(line.clone())) {
            report.warn(format_args!("{overlap}; move one of them"));
        }
    }

    let (needed, folder) =
        (to_encode.into_values().fold(0, u64::saturating_add), &settings.library.final_dir);
    if let Some(free) = folders::free_bytes(folder).filter(|free| *free < needed) {
        report.fail(format_args!(
            "the films still to be prepared need {}, and {} has {} free: make room, or shorten prepare.keep",
            DecimalBytes(needed),
            folder.display(),
            DecimalBytes(free)
        ));
    }
    Ok(())
}

struct Films<'a> {
    /// By title. `None` if the film folder cannot be read.
    found: Option<HashMap<String, Result<PathBuf, FindError>>>,
    studio: Option<&'a Studio>,
    lengths: HashMap<PathBuf, Result<Option<Duration>, String>>,
}

impl Films<'_> {
    /// The film that `job` needs encoded and its length, or what stands in the way.
    async fn still_to_prepare(&mut self, job: &Job) -> Result<Option<(PathBuf, Option<Duration>)>, String> {
        if job.prep_status == PrepStatus::Done && job.final_path.iter().any(|path| path.exists()) {
            return Ok(None);
        }
        let film = match (job.adopted_path.as_ref().filter(|path| path.exists()), &self.found) {
            (Some(adopted), _) => adopted.clone(),
            (None, Some(found)) => found[&job.title].as_ref().map_err(ToString::to_string)?.clone(),
            (None, None) => return Err("it has no film, since the film folder cannot be read".to_owned()),
        };
        if job.prep_status == PrepStatus::Failed {
            let why = job.error.as_deref().unwrap_or("see its log");
            return Err(format!(
                "its preparation failed ({why}); mend that, then `matinee jobs retry {}`",
                job.id
            ));
        }
        let length = self.length(&film).await?;
        Ok(Some((film, length)))
    }

    async fn length(&mut self, film: &Path) -> Result<Option<Duration>, String> {
        if let Some(known) = self.lengths.get(film) {
            return known.clone();
        }
        let Some(studio) = self.studio.filter(|_| self.lengths.len() < MAX_PROBES) else { return Ok(None) };
        let unreadable =
            |error| format!("{} is no film that ffmpeg can read ({error}): replace it", film.display());
        let length = studio.length(film).await.map_err(unreadable);
        self.lengths.entry(film.to_owned()).or_insert(length).clone()
    }
}
