//! Jobs as a terminal shows them.

use jiff::{SignedDuration, Timestamp, ZonedDateTime};
use serde::Serialize;

use crate::cli::output::{complain, harmless, is_harmful, table};
use crate::media::Slot;
use crate::prepare::Planned;
use crate::schedule::{Job, PlayStatus, PrepStatus};

pub(super) fn json(value: &impl Serialize) -> serde_json::Result<()> {
    // JSON itself escapes only the first 32 control characters.
    let mut text = String::new();
    for character in serde_json::to_string_pretty(value)?.chars() {
        match character != '\n' && is_harmful(character) {
            true => text += &format!("\\u{:04x}", u32::from(character)),
            false => text.push(character),
        }
    }
    say!("{text}");
    Ok(())
}

pub(super) fn warnings(warnings: &[impl ToString]) {
    for warning in warnings {
        complain(format_args!("warning: {}", harmless(&warning.to_string())));
    }
}

pub(super) fn name(job: &Job) -> String {
    harmless(&format!("job {}: \"{}\" on {}", job.id, job.title, job.channel))
}

pub(super) fn headline(job: &Job, now: &ZonedDateTime) -> String {
    format!("{}, {}", name(job), moment(job.run_at, now))
}

/// Like `Fri 2027-01-15 21:00 CET`, with the seconds only if there are any.
pub(super) fn local(time: Timestamp, now: &ZonedDateTime) -> String {
    let time = time.to_zoned_datetime(now.time_zone().clone());
    time.strftime(if time.second() == 0 { "%a %F %H:%M %Z" } else { "%a %F %T %Z" }).to_string()
}

/// The time, and how far off it is.
pub(super) fn moment(time: Timestamp, now: &ZonedDateTime) -> String {
    match time.duration_since(now.timestamp()).as_secs_f64().round() as i64 {
        0 => format!("{} (now)", local(time, now)),
        ahead @ 1.. => format!("{} (in {})", local(time, now), roughly(ahead)),
        past => format!("{} ({} ago)", local(time, now), roughly(-past)),
    }
}

/// In its two largest units.
fn roughly(seconds: i64) -> String {
    match (seconds / 86_400, seconds % 86_400 / 3600) {
        (0, 0) => format!("{:#}", SignedDuration::from_secs(seconds)),
        (0, _) => format!("{:#}", SignedDuration::from_mins(seconds / 60)),
        (days, 0) => format!("{days}d"),
        (days, hours) => format!("{days}d {hours}h"),
    }
}

fn length(job: &Job) -> Option<String> {
    Some(roughly(i64::from(job.length_in_slots()?) * i64::from(Slot::SECONDS)))
}

fn preparation(job: &Job, with_stage: bool) -> String {
    let mut text = job.prep_status.to_string();
    if let Some(progress) = &job.progress {
        if job.prep_status == PrepStatus::Running {
            text += &format!(" {:.0}%", progress.percent.floor());
        }
        if let Some(left) = progress.seconds_left {
            text += &format!(", {} left", roughly(left.into()));
        }
        if with_stage && !progress.stage.is_empty() {
            text += &format!(" ({})", progress.stage);
        }
    }
    if job.will_be_late {
        text += ", will be late";
    }
    if job.missing_told && job.is_open() && job.prep_status != PrepStatus::Done {
        text += ", no film";
    }
    text
}

pub(super) fn jobs(jobs: &[Job], now: &ZonedDateTime) {
    let row = |job: &Job| {
        [
            job.id.clone(),
            local(job.run_at, now),
            length(job).unwrap_or("-".into()),
            job.channel.clone(),
            preparation(job, false),
            job.play_status.to_string(),
            job.title.clone(),
        ]
    };
    table(["ID", "WHEN", "LENGTH", "CHANNEL", "PREPARATION", "SHOWING", "TITLE"], jobs.iter().map(row));
}

pub(super) fn details(Planned { value: job, warnings }: &Planned, now: &ZonedDateTime) {
    let path = |path: &Option<std::path::PathBuf>| path.as_ref().map(|path| path.display().to_string());
    let showing = match job.play_status {
        PlayStatus::Streaming => {
            let position = now.timestamp().duration_since(job.start().begins_at()).as_secs().max(0);
            format!("streaming, {} into the film", roughly(position))
        }
        status => status.to_string(),
    };
    let is_waiting = job.prep_status == PrepStatus::Pending;
    let prepares_at =
        Some(job.prep_retry_at.unwrap_or(job.prep_at)).filter(|time| is_waiting && *time > now.timestamp());
    let fields = [
        ("Job", Some(job.id.clone())),
        ("Title", Some(job.title.clone())),
        ("Channel", Some(job.channel.clone())),
        ("Starts", Some(moment(job.run_at, now))),
        ("Ends", job.end().map(|end| moment(end.begins_at(), now))),
        ("Length", length(job)),
        ("After", job.after.as_ref().map(|id| format!("job {id}"))),
        ("Series", job.series.clone()),
        ("Preparation", Some(preparation(job, true))),
        ("Prepares", prepares_at.map(|time| moment(time, now))),
        ("Showing", Some(showing)),
        ("Film", path(&job.raw_path)),
        ("Prepared", path(&job.final_path)),
        ("Subtitles", path(&job.subtitles_path)),
        ("Error", job.error.clone()),
    ];
    let unsaid = warnings.iter().filter(|warning| job.error.as_ref() != Some(warning));
    for (label, value) in fields.into_iter().chain(unsaid.map(|warning| ("Warning", Some(warning.clone())))) {
        if let Some(value) = value {
            say!("{label:<13}{}", harmless(&value));
        }
    }
    if !job.log.is_empty() {
        say!();
        job.log.lines().for_each(|line| say!("{}", harmless(line)));
    }
}
