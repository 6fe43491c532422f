//! A job as a row of the `jobs` table. People edit these by hand, so reading is lenient.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rusqlite::Row;
use rusqlite::types::{Value, ValueRef};

use super::{Job, Origin, PlayStatus, PrepStatus, Progress};

/// What `seen` holds for a row that nobody has edited. The index `jobs_edited` has the same text.
pub(super) const AS_SEEN: &str = "ifnull(prep_status, '') || '|' || ifnull(play_status, '') || '|' || \
    ifnull(run_at, '') || '|' || ifnull(prep_at, '') || '|' || ifnull(channel, '') || '|' || ifnull(title, '')";

/// The columns that people edit, as Matinee last wrote them.
#[derive(PartialEq)]
pub(super) struct Seen<'a> {
    pub prep_status: &'a str,
    pub play_status: &'a str,
    pub run_at: &'a str,
    pub prep_at: &'a str,
    pub channel: &'a str,
    pub title: &'a str,
}

impl<'a> Seen<'a> {
    pub fn parse(seen: &'a str) -> Option<Self> {
        let [prep_status, play_status, run_at, prep_at, channel, title] =
            seen.splitn(6, '|').collect::<Vec<_>>().try_into().ok()?;
        Some(Self { prep_status, play_status, run_at, prep_at, channel, title })
    }
}

/// In UTC and with a space, so that the text sorts, and compares with SQLite's `datetime('now')`.
pub(super) fn spell(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%S%.f+00:00").to_string()
}

/// Reads Python's ISO forms. A time with no offset is in `zone`.
fn parse_time(text: &str, zone: &TimeZone) -> Option<Timestamp> {
    let text = text.trim();
    let naive = || zone.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    text.parse().ok().or_else(naive).filter(|time| is_plausible(*time))
}

/// Whether `time` lies from 1970 to 2999, which leaves room to add any length to it.
pub(super) fn is_plausible(time: Timestamp) -> bool {
    (0..32_503_680_000).contains(&time.as_second())
}

/// Where each name is in the rows of one query. rusqlite would search for it anew at every cell.
pub(super) type Places = OnceCell<HashMap<String, usize>>;

pub(super) struct Reader<'a> {
    pub row: &'a Row<'a>,
    pub places: &'a Places,
    pub zone: &'a TimeZone,
    pub folder: &'a Path,
}

impl Reader<'_> {
    fn cell(&self, column: &str) -> Option<ValueRef<'_>> {
        let places = self.places.get_or_init(|| {
            let names = self.row.as_ref().column_names().enumerate();
            names.rev().map(|(place, name)| (name.to_ascii_lowercase(), place)).collect()
        });
        self.row.get_ref(*places.get(column)?).ok()
    }

    /// A cell of any type as text. An empty one is `None`.
    pub fn text(&self, column: &str) -> Option<String> {
        match self.cell(column)? {
            ValueRef::Null => None,
            ValueRef::Integer(number) => Some(number.to_string()),
            ValueRef::Real(number) => Some(number.to_string()),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                Some(String::from_utf8_lossy(bytes).into_owned())
            }
        }
        .filter(|text| !text.trim().is_empty())
    }

    fn parsed<T: std::str::FromStr>(&self, column: &str) -> Option<T> {
        self.text(column)?.trim().parse().ok()
    }

    fn flag(&self, column: &str) -> bool {
        self.parsed(column).is_some_and(|number: i64| number != 0)
    }

    fn time(&self, column: &str) -> Option<Timestamp> {
        parse_time(&self.text(column)?, self.zone)
    }

    fn path(&self, column: &str) -> Option<PathBuf> {
        let bytes = self.cell(column)?.as_bytes().ok().filter(|bytes| !bytes.is_empty())?;
        Some(self.folder.join(OsStr::from_bytes(bytes)).components().collect())
    }

    fn status<T: std::str::FromStr<Err = String>>(&self, column: &str, unset: T) -> Result<T, String> {
        self.text(column).map_or(Ok(unset), |text| text.parse().map_err(|error| format!("{column} {error}")))
    }

    /// The job, or what is wrong with the row. A missing id or channel is left empty.
    pub fn job(&self) -> Result<Job, String> {
        let run_at = self.time("run_at").ok_or_else(|| {
            let text = self.text("run_at").unwrap_or_default();
            format!("run_at {text:?} is not a time: write it like 2027-01-15 21:00:00+01:00")
        })?;
        let stream_retry_count = self.parsed("stream_retry_count").unwrap_or(0);
        Ok(Job {
            id: self.text("nocodb_id").unwrap_or_default(),
            title: self.text("title").ok_or("the title is empty")?,
            channel: self.text("channel").unwrap_or_default(),
            origin: self.parsed("origin").unwrap_or(Origin::Sql),
            run_at,
            prep_at: self.time("prep_at").unwrap_or(run_at),
            prep_status: self.status("prep_status", PrepStatus::Pending)?,
            play_status: self.status("play_status", PlayStatus::Pending)?,
            raw_path: self.path("raw_path"),
            final_path: self.path("final_path"),
            subtitles_path: self.path("subtitles_path"),
            adopted_path: self.path("adopted_path"),
            error: self.text("error"),
            log: self.text("log").unwrap_or_default(),
            source_length: self.parsed("source_ms").map(|ms: u32| Duration::from_millis(ms.into())),
            slots: self.parsed("slots").filter(|slots| *slots > 0),
            prep_attempts: self.parsed("prep_attempts").unwrap_or(0),
            prep_retry_at: self.time("prep_retry_at"),
            progress: self.text("prep_stage").map(|stage| Progress {
                stage,
                percent: self.parsed("prep_percent").unwrap_or(0.0),
                seconds_left: self.parsed("prep_seconds_left"),
            }),
            will_be_late: self.flag("prep_late"),
            missing_told: self.flag("missing_told"),
            stream_start_time: self.time("stream_start_time"),
            stream_end_time: self.time("stream_end_time"),
            stream_retry_count,
            stream_stalls: self.parsed("stream_stalls").unwrap_or(stream_retry_count).min(stream_retry_count),
            stream_paused: self.flag("stream_paused"),
            when_ready: self.flag("when_ready"),
            after: self.text("after_job"),
            series: self.text("series"),
            skipped_at: self.time("skipped_at"),
            rank: self.parsed("job_rank").unwrap_or(0),
        })
    }
}

/// Every column of ours, with what `job` stores in it.
pub(super) fn cells(job: &Job) -> [(&'static str, Value); 35] {
    let path = |path: &Option<PathBuf>| match path {
        None => Value::Null,
        Some(path) => match path.to_str() {
            Some(text) => Value::Text(text.to_owned()),
            None => Value::Blob(path.as_os_str().as_bytes().to_owned()),
        },
    };
    let (run_at, prep_at) = (spell(job.run_at), spell(job.prep_at));
    let seen =
        format!("{}|{}|{run_at}|{prep_at}|{}|{}", job.prep_status, job.play_status, job.channel, job.title);
    let progress = job.progress.as_ref();
    [
        ("nocodb_id", job.id.clone().into()),
        ("title", job.title.clone().into()),
        ("run_at", run_at.into()),
        ("prep_at", prep_at.into()),
        ("raw_path", path(&job.raw_path)),
        ("final_path", path(&job.final_path)),
        ("prep_status", job.prep_status.to_string().into()),
        ("play_status", job.play_status.to_string().into()),
        ("log", job.log.clone().into()),
        ("stream_start_time", job.stream_start_time.map(spell).into()),
        ("stream_retry_count", job.stream_retry_count.into()),
        ("channel", job.channel.clone().into()),
        ("origin", job.origin.to_string().into()),
        ("subtitles_path", path(&job.subtitles_path)),
        ("error", job.error.clone().into()),
        ("adopted_path", path(&job.adopted_path)),
        ("source_ms", job.source_length.map(|length| length.as_millis() as i64).into()),
        ("slots", job.slots.into()),
        ("prep_attempts", job.prep_attempts.into()),
        ("prep_retry_at", job.prep_retry_at.map(spell).into()),
        ("prep_stage", progress.map(|progress| progress.stage.clone()).into()),
        ("prep_percent", progress.map(|progress| progress.percent).into()),
        ("prep_seconds_left", progress.and_then(|progress| progress.seconds_left).into()),
        ("prep_late", job.will_be_late.into()),
        ("missing_told", job.missing_told.into()),
        ("stream_end_time", job.stream_end_time.map(spell).into()),
        ("stream_stalls", job.stream_stalls.into()),
        ("stream_paused", job.stream_paused.into()),
        ("when_ready", job.when_ready.into()),
        ("after_job", job.after.clone().into()),
        ("series", job.series.clone().into()),
        ("skipped_at", job.skipped_at.map(spell).into()),
        ("run_ms", job.run_at.as_millisecond().into()),
        ("prep_ms", job.prep_at.as_millisecond().into()),
        ("seen", seen.into()),
    ]
}
