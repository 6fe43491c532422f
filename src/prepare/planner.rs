//! Scheduling with a look into the library, so that a missing film or an overlap is known at once.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::{FindError, Library, Studio, blocking};
use crate::config::LibrarySettings;
use crate::schedule::{Change, Job, JobError, Jobs, NewJob, NewSeries, Origin, PrepStatus, Series};

/// How long somebody is kept waiting to learn a film's length.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same, for all the films of a list together.
const PATIENCE_FOR_A_LIST: Duration = Duration::from_secs(30);

/// Something that has been scheduled, with a sentence for each thing that would spoil it.
#[derive(Clone, Debug)]
pub struct Planned<T = Job> {
    pub value: T,
    pub warnings: Vec<String>,
}

#[derive(Clone)]
pub struct Planner {
    pub jobs: Jobs,
    pub studio: Studio,
}

impl Planner {
    pub async fn add(&self, new: NewJob) -> Result<Planned, JobError> {
        Ok(self.review(self.jobs.add(new).await?).await)
    }

    /// As [`Jobs::add_all`]. The library is read once.
    pub async fn add_all(&self, mut all: Vec<NewJob>) -> Result<Planned<Vec<Option<Job>>>, JobError> {
        let (settings, now) = (self.studio.settings(), self.jobs.now().timestamp());
        let too_late = now.checked_sub(settings.schedule.grace.0).unwrap_or(now);
        let coming = all.iter().filter(|new| new.run_at >= too_late);
        let titles: Vec<_> = coming.map(|new| new.title.clone()).collect();
        let (films, mut warnings) = blocking(move || find_all(&settings.library, titles)).await;
        let (deadline, mut lengths) = (Instant::now() + PATIENCE_FOR_A_LIST, HashMap::new());
        for (title, film) in films.into_iter().take_while(|_| Instant::now() < deadline) {
            lengths.insert(title, self.length(film).await);
        }
        all.iter_mut().for_each(|new| new.source_length = lengths.get(&new.title).copied().flatten());

        let added = self.jobs.add_all(all).await?;
        let coming: Vec<_> = added.iter().flatten().filter(|job| job.is_open()).collect();
        let overlaps = self.jobs.overlaps_of_all(&coming).await;
        warnings.extend(overlaps.unwrap_or_else(|error| vec![format!("cannot look for overlaps: {error}")]));
        Ok(Planned { value: added, warnings })
    }

    pub async fn change(&self, id: &str, change: Change) -> Result<Planned, JobError> {
        Ok(self.review(self.jobs.change(id, change).await?).await)
    }

    pub async fn retry(&self, id: &str) -> Result<Planned, JobError> {
        Ok(self.review(self.jobs.retry(id).await?).await)
    }

    /// Shows a film from its first frame as soon as it is prepared. One that is not there is refused.
    pub async fn play_now(
        &self,
        title: &str,
        channel: Option<String>,
        origin: Origin,
    ) -> Result<Planned, JobError> {
        let title = crate::schedule::checked_title(title)?;
        let film = self.find(&title).await.map_err(|why| JobError::Invalid(why.to_string()))?;
        let source_length = self.length(film).await;
        let new = NewJob::new(title, self.jobs.now().timestamp(), channel, origin);
        self.add(NewJob { when_ready: true, source_length, ..new }).await
    }

    /// Adds a series, and gives it with its first jobs.
    pub async fn add_series(&self, new: NewSeries) -> Result<Planned<(Series, Vec<Job>)>, JobError> {
        let (series, mut jobs) = self.jobs.add_series(new).await?;
        let warnings = self.warnings(&series.title, &mut jobs).await;
        Ok(Planned { value: (series, jobs), warnings })
    }

    pub async fn review(&self, job: Job) -> Planned {
        let mut jobs = [job];
        let warnings = match jobs[0].is_open() {
            true => self.warnings(&jobs[0].title.clone(), &mut jobs).await,
            false => Vec::new(),
        };
        let [value] = jobs;
        Planned { value, warnings }
    }

    /// Cannot fail, because the jobs are stored by now, and an error would have them added twice.
    async fn warnings(&self, title: &str, jobs: &mut [Job]) -> Vec<String> {
        let needs_film = |job: &Job| job.prep_status != PrepStatus::Done && job.adopted_path.is_none();
        let (mut warnings, mut length) = (Vec::new(), None);
        if jobs.iter().any(needs_film) {
            match self.find(title).await {
                Ok(film) if jobs.iter().any(|job| job.source_length.is_none()) => {
                    length = self.length(film).await
                }
                Ok(_) => {}
                Err(why) => warnings.push(why.to_string()),
            }
        }
        for job in jobs {
            match self.overlaps(job, length).await {
                Ok(overlaps) => warnings.extend(overlaps),
                Err(error) => warnings.push(format!("cannot look for overlaps: {error}")),
            }
        }
        warnings
    }

    async fn overlaps(&self, job: &mut Job, length: Option<Duration>) -> Result<Vec<String>, JobError> {
        if let Some(length) = length {
            job.source_length = Some(length);
            self.jobs.measured(job, length).await?;
        }
        self.jobs.overlaps(job).await
    }

    async fn find(&self, title: &str) -> Result<PathBuf, FindError> {
        let (settings, title) = (self.studio.settings(), title.to_owned());
        blocking(move || Library::scan(&settings.library)?.find(&title)).await
    }

    /// A film that cannot be read is for its preparation to report.
    async fn length(&self, film: PathBuf) -> Option<Duration> {
        tokio::time::timeout(PATIENCE, self.studio.length(&film)).await.ok()?.ok()?
    }
}

/// Each distinct title with its film, and why the others have none. Blocks.
fn find_all(settings: &LibrarySettings, titles: Vec<String>) -> (Vec<(String, PathBuf)>, Vec<String>) {
    let (mut seen, mut films, mut missing) = (HashSet::new(), Vec::new(), Vec::new());
    match Library::scan(settings) {
        Ok(library) => {
            let titles: Vec<_> =
                titles.iter().map(String::as_str).filter(|title| seen.insert(*title)).collect();
            for (title, found) in titles.iter().zip(library.find_all(&titles)) {
                match found {
                    Ok(film) => films.push(((*title).to_owned(), film)),
                    Err(why) => missing.push(why.to_string()),
                }
            }
        }
        Err(why) => missing.push(why.to_string()),
    }
    (films, missing)
}
