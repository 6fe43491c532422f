//! A job as the API and `--json` give it.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Job, Origin, PlayStatus, PrepStatus, Progress};
use crate::media::Slot;

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Job)]
pub struct JobView {
    id: String,
    title: String,
    channel: String,
    #[schema(value_type = String, format = DateTime)]
    run_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    prep_at: Timestamp,
    prep_status: PrepStatus,
    play_status: PlayStatus,
    raw_path: Option<String>,
    final_path: Option<String>,
    /// A UTF-8 SRT file.
    subtitles_path: Option<String>,
    error: Option<String>,
    origin: Origin,
    /// The length on air, once the film has been found.
    length_seconds: Option<u64>,
    /// When the film ends or ended, once its length is known.
    #[schema(value_type = Option<String>, format = DateTime)]
    ends_at: Option<Timestamp>,
    progress: Option<Progress>,
    /// Preparation is expected to end after `run_at`.
    will_be_late: bool,
    /// The library had no film for this title when it was last searched.
    film_missing: bool,
    /// Preparations that have failed.
    prep_attempts: u32,
    #[schema(value_type = Option<String>, format = DateTime)]
    stream_start_time: Option<Timestamp>,
    /// How often the film was resumed after a crash.
    stream_retry_count: u32,
    /// The job that this one comes straight after.
    after: Option<String>,
    series: Option<String>,
    log: String,
}

impl From<Job> for JobView {
    fn from(job: Job) -> Self {
        let text = |path: Option<PathBuf>| path.map(|path| path.display().to_string());
        Self {
            length_seconds: job.length_in_slots().map(|slots| u64::from(slots) * u64::from(Slot::SECONDS)),
            ends_at: job.end().map(Slot::begins_at),
            id: job.id,
            title: job.title,
            channel: job.channel,
            run_at: job.run_at,
            prep_at: job.prep_at,
            prep_status: job.prep_status,
            play_status: job.play_status,
            raw_path: text(job.raw_path),
            final_path: text(job.final_path),
            subtitles_path: text(job.subtitles_path),
            error: job.error,
            origin: job.origin,
            progress: job.progress,
            will_be_late: job.will_be_late,
            film_missing: job.missing_told,
            prep_attempts: job.prep_attempts,
            stream_start_time: job.stream_start_time,
            stream_retry_count: job.stream_retry_count,
            after: job.after,
            series: job.series,
            log: job.log,
        }
    }
}

#[derive(Debug, Serialize, ToSchema)]
pub struct JobList {
    jobs: Vec<JobView>,
    /// Pass this as `cursor` to get the next page. The last page has none.
    next: Option<String>,
}

impl JobList {
    pub fn new(jobs: Vec<Job>, next: Option<String>) -> Self {
        Self { jobs: jobs.into_iter().map(JobView::from).collect(), next }
    }
}
