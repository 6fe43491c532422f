//! `matinee jobs import`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use encoding_rs::Encoding;

use super::print;
use crate::cli::output::{complain, harmless, table};
use crate::config::DateOrder;
use crate::format::text;
use crate::prepare::{Planned, Planner};
use crate::schedule::import::{self, MAX_FILE_BYTES, Options, Sheet};
use crate::schedule::{Job, NewJob, Origin};

const MAX_WARNINGS_SHOWN: usize = 50;
const STANDARD_INPUT: &str = "-";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A CSV or TSV file with a title and a time in each row, or - for standard input
    file: PathBuf,
    /// Show what would be added, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// How to read a date like 03/04/2027
    #[arg(long, value_name = "ORDER", ignore_case = true)]
    date_order: Option<DateOrder>,
    /// Like windows-1250 [default: worked out from the file]
    #[arg(long, value_name = "NAME", value_parser = text::encoding_named)]
    encoding: Option<&'static Encoding>,
    /// The channel of rows that name none [default: the default channel]
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
    /// The heading of the titles, if it is not recognised
    #[arg(long, value_name = "HEADING")]
    title_column: Option<String>,
    /// The heading of the dates
    #[arg(long, value_name = "HEADING")]
    date_column: Option<String>,
    /// The heading of the times of day, if they have a column of their own
    #[arg(long, value_name = "HEADING")]
    time_column: Option<String>,
    /// The heading of the channels
    #[arg(long, value_name = "HEADING")]
    channel_column: Option<String>,
}

/// For a dry run, `planner` must work on a copy of the database.
pub(super) async fn run(args: Args, planner: &Planner) -> anyhow::Result<()> {
    let Args {
        file,
        dry_run,
        date_order,
        encoding,
        channel,
        title_column,
        date_column,
        time_column,
        channel_column,
    } = args;
    let (settings, now) = (planner.jobs.settings(), planner.jobs.now());
    settings.channel_named(channel.as_deref()).map_err(|problem| anyhow!(problem))?;
    let source = if file == *STANDARD_INPUT { "standard input".into() } else { file.to_string_lossy() };
    let bytes = read(&file).with_context(|| format!("cannot read {source}"))?;
    let options =
        Options { encoding, date_order, channel, title_column, date_column, time_column, channel_column };
    let Sheet { rows, notes } = import::parse(&bytes, &options, &settings, &now)
        .with_context(|| format!("nothing is imported from {source}"))?;

    let all =
        rows.iter().map(|row| NewJob::new(&row.title, row.run_at, Some(row.channel.clone()), Origin::Import));
    let Planned { value: added, mut warnings } = planner.add_all(all.collect()).await?;
    let outcome = |job: &Option<Job>| match job {
        None => "is there already".to_owned(),
        Some(job) if !job.is_open() => "has passed".to_owned(),
        Some(_) if dry_run => "new".to_owned(),
        Some(job) => job.id.clone(),
    };
    if !rows.is_empty() {
        let line = |(row, job): (&import::Row, _)| {
            [
                row.line.to_string(),
                outcome(job),
                print::local(row.run_at, &now),
                row.channel.clone(),
                row.title.clone(),
            ]
        };
        table(["LINE", "JOB", "WHEN", "CHANNEL", "TITLE"], rows.iter().zip(&added).map(line));
    }
    let new = added.iter().flatten().count();
    let (verb, jobs) = (if dry_run { "Would add" } else { "Added" }, if new == 1 { "job" } else { "jobs" });
    match rows.len() - new {
        0 => say!("{verb} {new} {jobs}."),
        known => say!("{verb} {new} {jobs}, leaving out {known} that the schedule has already."),
    }

    notes.iter().for_each(|note| complain(format_args!("note: {}", harmless(note))));
    if let passed @ 1.. = added.iter().flatten().filter(|job| !job.is_open()).count() {
        warnings.insert(0, format!("a row whose time has passed is recorded as skipped: there are {passed}"));
    }
    if warnings.len() > MAX_WARNINGS_SHOWN {
        let more = warnings.drain(MAX_WARNINGS_SHOWN..).count();
        warnings.push(format!("and {more} more"));
    }
    print::warnings(&warnings);
    Ok(())
}

/// One byte more than is allowed, so that a file that is too large is known to be.
fn read(file: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if file == STANDARD_INPUT { Box::new(io::stdin()) } else { Box::new(File::open(file)?) };
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
}
