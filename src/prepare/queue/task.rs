//! One attempt at preparing one job.

use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Queue;
use crate::events::EventKind;
use crate::prepare::{
    FindError, Library, Order, PrepareError, Prepared, Ticket, Urgency, blocking, retry_wait,
};
use crate::schedule::{self, Job, JobError, PrepStatus};

const REPORT_INTERVAL: Duration = Duration::from_millis(500);
const SAVE_INTERVAL: Duration = Duration::from_secs(2);
/// After a shortage a job waits this many times as long as it had worked, since that work is done again.
const SHORTAGE_WAIT_FACTOR: u32 = 4;
const LONGEST_SHORTAGE_WAIT: Duration = Duration::from_secs(120);

/// One scan of the film folder, shared by the jobs that are claimed together.
pub(super) type LazyLibrary = tokio::sync::OnceCell<Arc<Library>>;

pub(super) struct Task {
    pub queue: Queue,
    pub claim: Job,
    pub ticket: Arc<Ticket>,
}

impl Task {
    pub async fn run(self, library: Arc<LazyLibrary>, stop: CancellationToken) {
        let began = Instant::now();
        let attempt = async {
            tokio::select! {
                outcome = self.prepare(library) => Some(outcome),
                () = self.report_until_unwanted() => None,
                () = stop.cancelled() => None,
            }
        };
        let outcome = AssertUnwindSafe(attempt).catch_unwind().await.unwrap_or_else(|_| {
            Some(Err(PrepareError::Step {
                step: "preparing",
                said: "a fault in Matinee; see the log".into(),
            }))
        });
        self.ticket.stand_aside("");
        let worked = began.elapsed();
        // Were the outcome lost, the job would count as running until the next start.
        for earlier_tries in 0_u64.. {
            let saved = match &outcome {
                Some(Ok(prepared)) => self.succeed(prepared).await,
                Some(Err(error)) if error.is_shortage() => self.hold_up(error, worked).await,
                Some(Err(error)) => self.fail(error).await,
                None => self.queue.jobs.release(&self.claim).await.map(drop),
            };
            let Err(error) = saved else { return };
            if earlier_tries == 0 {
                tracing::error!(job = self.claim.id, "cannot save the outcome of a preparation yet: {error}");
            }
            if stop.run_until_cancelled(tokio::time::sleep(SAVE_INTERVAL)).await.is_none() {
                return;
            }
        }
    }

    async fn prepare(&self, library: Arc<LazyLibrary>) -> Result<Prepared, PrepareError> {
        let Self { queue, claim, ticket } = self;
        let no_channel = || PrepareError::Unusable(format!("there is no channel {:?}", claim.channel));
        let house = queue.house_of(claim).ok_or_else(no_channel)?;
        if let Some(source) = adopted_film(claim).await {
            return queue.studio.prepare(&Order { source, house, subtitled: false }, ticket).await;
        }
        let source = self.find(library).await?;
        // Only a forecast depends on the length, and a file that is still being copied may have none.
        let length = queue.studio.length(&source).await.ok().flatten();
        ticket.set_film_length(length.unwrap_or_default());
        let _ = queue.jobs.found(claim, source.clone(), length).await;
        tracing::info!(job = claim.id, film = ?source, "preparing {:?}", claim.title);
        queue.studio.prepare(&Order { source, house, subtitled: true }, ticket).await
    }

    async fn find(&self, library: Arc<LazyLibrary>) -> Result<PathBuf, FindError> {
        let settings = self.queue.studio.settings();
        let scan = || blocking(move || Library::scan(&settings.library).map(Arc::new));
        let (library, title) = (library.get_or_try_init(scan).await?.clone(), self.claim.title.clone());
        blocking(move || library.find(&title)).await
    }

    /// Returns when the job has been cancelled, renamed or reset, or its channel has another format.
    async fn report_until_unwanted(&self) {
        let Self { queue, claim, ticket } = self;
        let house = queue.house_of(claim);
        loop {
            tokio::time::sleep(REPORT_INTERVAL).await;
            let job = match queue.jobs.get(&claim.id).await {
                Ok(job) => job,
                Err(JobError::Store(_)) => continue,
                Err(_) => return,
            };
            if job.prep_status != PrepStatus::Running
                || job.title != claim.title
                || queue.house_of(&job) != house
            {
                return;
            }
            ticket.set_urgency(Urgency::Showtime(job.run_at));
            let progress = ticket.progress();
            let progress = schedule::Progress {
                stage: progress.step.to_owned(),
                percent: (progress.fraction * 100.0).floor(),
                seconds_left: progress.left.map(|left| left.as_secs_f64().ceil() as u32),
            };
            if job.progress.as_ref() != Some(&progress) {
                let _ = queue.jobs.progress(claim, progress).await;
            }
        }
    }

    async fn succeed(&self, prepared: &Prepared) -> Result<(), JobError> {
        let Self { queue, claim, .. } = self;
        for note in &prepared.notes {
            queue.jobs.note(&claim.id, &format!("Note: {note}")).await.or_else(unless_gone)?;
        }
        let record = schedule::Prepared {
            final_path: prepared.path.clone(),
            subtitles_path: prepared.subtitles.clone(),
            slots: prepared.slots,
            warning: prepared.warning.clone(),
        };
        if queue.jobs.prepared(claim, record).await? {
            let warning =
                prepared.warning.as_ref().map_or(String::new(), |warning| format!(", but {warning}"));
            queue.tell(EventKind::Prepared, claim, &format!("is prepared{warning}"));
        } else {
            // The job was moved to a channel of the same format meanwhile, or is no longer wanted.
            queue.jobs.release(claim).await?;
        }
        Ok(())
    }

    /// A shortage uses up no attempt: the film is tried for as long as it can still be shown.
    async fn hold_up(&self, error: &PrepareError, worked: Duration) -> Result<(), JobError> {
        let Self { queue, claim, .. } = self;
        let least = queue.studio.settings().prepare.retry_wait.0;
        let wait = (worked * SHORTAGE_WAIT_FACTOR).max(least).min(LONGEST_SHORTAGE_WAIT);
        if queue.jobs.hold_up(claim, &error.to_string(), queue.now() + wait).await?
            && claim.held_up_by().is_none()
        {
            queue.tell(EventKind::PreparationLate, claim, &format!("cannot be prepared for now: {error}"));
        }
        Ok(())
    }

    async fn fail(&self, error: &PrepareError) -> Result<(), JobError> {
        let Self { queue, claim, .. } = self;
        let wait = retry_wait(&queue.studio.settings().prepare, claim.prep_attempts);
        let retry_at =
            wait.filter(|_| error.is_worth_retrying()).and_then(|wait| queue.now().checked_add(wait).ok());
        if let PrepareError::Find(missing) = error {
            queue.tell_missing(claim, missing).await?;
        }
        if queue.jobs.preparation_failed(claim, &error.to_string(), retry_at).await? {
            match retry_at {
                Some(_) => {
                    tracing::warn!(job = claim.id, "preparing {:?} is tried again: {error}", claim.title)
                }
                None => queue.tell(
                    EventKind::PreparationFailed,
                    claim,
                    &format!("could not be prepared: {error}"),
                ),
            }
        }
        Ok(())
    }
}

/// The film that autobroadcaster prepared for this job, if it is still there.
pub(super) async fn adopted_film(job: &Job) -> Option<PathBuf> {
    let path = job.adopted_path.clone()?;
    tokio::fs::metadata(&path).await.is_ok().then_some(path)
}

pub(super) fn unless_gone(error: JobError) -> Result<(), JobError> {
    if matches!(error, JobError::Store(_)) { Err(error) } else { Ok(()) }
}
