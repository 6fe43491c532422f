//! Keeps the schedule in step with a NocoDB table. Each row is the job that has its Id.

mod client;
mod plan;
mod record;
mod write_back;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::ZonedDateTime;
use tokio::sync::broadcast;
use tokio_util::sync::CancellationToken;

pub use self::client::NocodbError;
use self::client::{Client, Listing};
use self::plan::Action;
use self::record::{Reading, Record, Wish};
use self::write_back::WriteBack;
use super::{Filter, Job, JobError, Jobs, Origin};
use crate::config::{NocodbSettings, Settings};
use crate::events::{Event, Events};

/// The longest wait after a failure, unless NocoDB says that it is asked too often.
const SOONER: Duration = Duration::from_secs(15);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(32);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(600);
/// News that comes within this time is written back in one pass.
const GATHER_NEWS: Duration = Duration::from_secs(2);
/// A pass that changes more jobs than this is logged in one line.
const MAX_CHANGES_LOGGED: usize = 20;
const WRITTEN_COLUMNS: [&str; 2] = ["status_column", "error_column"];

#[derive(Debug, thiserror::Error)]
pub enum SyncError {
    #[error("cannot read NocoDB, so the schedule stays as it is: {0}")]
    Read(#[from] NocodbError),
    #[error("cannot write to NocoDB: {0}")]
    Write(NocodbError),
    #[error("cannot store NocoDB's rows: {0}")]
    Store(#[from] JobError),
}

/// Follows the table of the settings in force, if they name one, until `stop`.
pub async fn run(jobs: Jobs, events: Events, stop: CancellationToken) {
    let (mut settings, mut news) = (jobs.settings.clone(), events.listen());
    let mut follower = None;
    let following = async {
        loop {
            let current = settings.borrow_and_update().clone();
            follower.take_if(|follower: &mut Follower| follower.settings != current.nocodb);
            news = news.resubscribe();
            let (mut wait, mut writes_news) = (Duration::MAX, false);
            if current.nocodb.url.is_some() {
                let follower = follower.get_or_insert_with(|| Follower::new(&current.nocodb));
                wait = follower.turn(&jobs, &current).await;
                writes_news = follower.failure.is_none() && written_columns(&current.nocodb).next().is_some();
            }
            tokio::select! {
                () = tokio::time::sleep(wait) => {}
                () = news_of_a_job(&mut news), if writes_news => {}
                Ok(()) = settings.changed() => {}
            }
        }
    };
    stop.run_until_cancelled(following).await;
}

/// So that a row says `streaming` while its film is on, however long the interval is.
async fn news_of_a_job(news: &mut broadcast::Receiver<Arc<Event>>) {
    while news.recv().await.is_ok_and(|event| event.subject.job.is_none()) {}
    tokio::time::sleep(GATHER_NEWS).await;
}

/// What one reading of the table found.
#[derive(Default)]
pub struct Survey {
    pub rows: usize,
    pub complaints: Vec<String>,
}

/// Brings `jobs` in step with the table once, and writes nothing to NocoDB.
pub async fn read_once(jobs: &Jobs) -> Result<Survey, SyncError> {
    let settings = jobs.settings();
    let mut follower = Follower { write_back: None, ..Follower::new(&settings.nocodb) };
    follower.pass(jobs, &settings).await?;
    Ok(follower.last.unwrap_or_default())
}

fn written_columns(settings: &NocodbSettings) -> impl Iterator<Item = (&'static str, &str)> {
    settings.columns().filter(|(key, _)| WRITTEN_COLUMNS.contains(key))
}

/// A list that lacks a column would read as a table of empty rows, and cancel every job.
async fn list(client: &mut Client, settings: &NocodbSettings) -> Result<Listing, NocodbError> {
    let listing = client.list().await?;
    let read = settings.columns().filter(|(key, _)| *key != "id_column" && !WRITTEN_COLUMNS.contains(key));
    record::missing_column(&listing.records, read)
        .map_or(Ok(()), |problem| Err(NocodbError::Unusable(problem)))?;
    Ok(listing)
}

fn complaints(records: &[Record], rows: &[(&Record, Reading)], settings: &NocodbSettings) -> Vec<String> {
    let unwritable = record::missing_column(records, written_columns(settings))
        .map(|problem| format!("NocoDB: {problem}"));
    let of_row = |(record, reading): &(&Record, Reading)| {
        Some(format!("NocoDB row Id {}: {}", record.id.escape_debug(), reading.complaint.as_ref()?))
    };
    unwritable.into_iter().chain(rows.iter().filter_map(of_row)).collect()
}

/// What is remembered from one pass to the next.
struct Follower {
    settings: NocodbSettings,
    client: Option<Client>,
    write_back: Option<WriteBack>,
    /// Each complaint is logged when it first comes up, and not again while it lasts.
    last: Option<Survey>,
    failure: Option<String>,
    back_off: Duration,
}

impl Follower {
    fn new(settings: &NocodbSettings) -> Self {
        Self {
            settings: settings.clone(),
            client: None,
            write_back: Some(WriteBack::default()),
            last: None,
            failure: None,
            back_off: Duration::ZERO,
        }
    }

    /// Makes one pass, and says how long to wait before the next.
    async fn turn(&mut self, jobs: &Jobs, settings: &Settings) -> Duration {
        let outcome = self.pass(jobs, settings).await;
        let failure = outcome.as_ref().err().map(ToString::to_string);
        match &failure {
            same if *same == self.failure => {}
            Some(failure) => tracing::warn!("{failure}"),
            None => tracing::info!("NocoDB is in step again"),
        }
        self.failure = failure;

        let interval = self.settings.interval.0;
        let back_off = std::mem::take(&mut self.back_off);
        match outcome {
            Err(
                SyncError::Read(NocodbError::Refused { status, retry_after, .. })
                | SyncError::Write(NocodbError::Refused { status, retry_after, .. }),
            ) if status == 429 => {
                self.back_off = (back_off * 2).clamp(Duration::from_secs(1), LONGEST_BACK_OFF);
                retry_after.unwrap_or(self.back_off).min(LONGEST_RETRY_AFTER).max(interval)
            }
            Ok(()) | Err(SyncError::Write(_)) => interval,
            Err(_) => interval.min(SOONER),
        }
    }

    async fn pass(&mut self, jobs: &Jobs, settings: &Settings) -> Result<(), SyncError> {
        let client = match &mut self.client {
            Some(client) => client,
            none => none.insert(Client::new(&self.settings).await?),
        };
        let Listing { records, is_whole } = list(client, &self.settings).await?;
        if self.last.is_none() {
            tracing::info!(
                "following a NocoDB table of {} rows, every {}",
                records.len(),
                self.settings.interval
            );
        }
        let now = jobs.now();
        let mut rows = Vec::new();
        for record in &records {
            rows.push((record, record.read(settings, &now)));
            tokio::task::coop::consume_budget().await;
        }
        let complaints = complaints(&records, &rows, &self.settings);
        let old: HashSet<_> = self.last.take().unwrap_or_default().complaints.into_iter().collect();
        complaints.iter().filter(|line| !old.contains(*line)).for_each(|line| tracing::warn!("{line}"));
        self.last = Some(Survey { rows: records.len(), complaints });

        let mut mirrored = mirrored_jobs(jobs).await?;
        let calls_for_action = |id, wish| plan::decide(mirrored.get(id), wish, now.timestamp()).is_some();
        let changed = rows.iter().filter(|(record, reading)| calls_for_action(&record.id, &reading.wish));
        let wishes = changed.map(|(record, reading)| (record.id.clone(), reading.wish.clone())).collect();
        let mut gone: HashSet<String> =
            mirrored.keys().filter(|id| calls_for_action(id, &Wish::Nothing)).cloned().collect();
        let done = jobs.follow(wishes).await?;
        log(&done, &now);
        mirrored.extend(done.into_iter().map(|(_, job)| (job.id.clone(), job)));

        // A row can slip between two pages while others are deleted, so it must be missing twice.
        records.iter().for_each(|record| _ = gone.remove(&record.id));
        if is_whole && !gone.is_empty() {
            let again = list(client, &self.settings).await?;
            again.records.iter().for_each(|record| _ = gone.remove(&record.id));
            if again.is_whole {
                log(&jobs.follow(gone.into_iter().map(|id| (id, Wish::Nothing)).collect()).await?, &now);
            }
        } else if !gone.is_empty() {
            tracing::debug!("NocoDB's pages did not add up, so no job is cancelled this time");
        }
        let Some(write_back) = &mut self.write_back else { return Ok(()) };
        write_back.run(client, &self.settings, &rows, &mirrored).await.map_err(SyncError::Write)
    }
}

async fn mirrored_jobs(jobs: &Jobs) -> Result<HashMap<String, Job>, JobError> {
    let all = jobs.list(Filter { origin: Some(Origin::Nocodb), ..Filter::default() }).await?;
    Ok(all.into_iter().map(|job| (job.id.clone(), job)).collect())
}

fn log(done: &[(Action, Job)], now: &ZonedDateTime) {
    if done.len() > MAX_CHANGES_LOGGED {
        let cancelled = done.iter().filter(|(action, _)| *action == Action::Cancel).count();
        return tracing::info!(
            "NocoDB: {} jobs are added or changed, and {cancelled} cancelled",
            done.len() - cancelled
        );
    }
    for (action, job) in done {
        let time = now.time_zone().to_datetime(job.run_at).strftime("%F %T");
        let what = match action {
            Action::Add | Action::Replace => "is scheduled",
            Action::Update => "is now scheduled",
            Action::Cancel => "is cancelled, and was",
        };
        tracing::info!(job = job.id, "NocoDB: {:?} {what} for {time}", job.title);
    }
}
