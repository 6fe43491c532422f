//! `matinee jobs`. It works on the database, which a running server follows, so it needs no server.

mod import;
mod print;
pub(super) mod series;

use anyhow::anyhow;

use super::output::harmless;
use crate::clock::Clock;
use crate::config::Sources;
use crate::prepare::{Planned, Planner, Studio};
use crate::schedule::{Change, Filter, JobList, JobView, Jobs, NewJob, Origin, PlayStatus, PrepStatus};
use crate::store::Store;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Schedule a film
    #[command(group = clap::ArgGroup::new("when").required(true).args(["at", "after"]))]
    Add {
        /// Words from the name of the film's file, or its path in the library
        #[arg(allow_hyphen_values = true)]
        title: String,
        #[command(flatten)]
        place: Place,
        /// Print the job as the API gives it
        #[arg(long)]
        json: bool,
    },
    /// Add the rows of a CSV or TSV file
    Import(import::Args),
    /// List jobs in order of time
    List(ListArgs),
    /// Show a job with its log
    Show {
        id: String,
        /// Print the job as the API gives it
        #[arg(long)]
        json: bool,
    },
    /// Give a job another time, channel or title
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true).args(["at", "after", "channel", "title"]))]
    Edit {
        id: String,
        #[command(flatten)]
        place: Place,
        /// Another film
        #[arg(long, allow_hyphen_values = true)]
        title: Option<String>,
    },
    /// Prepare a job again, and show it if it was not shown
    Retry { id: String },
    /// Cancel a job, and take it off the air if it is on
    Cancel { id: String },
    /// Play a film now: it cuts what is on as soon as it is prepared
    Play {
        /// Words from the name of the film's file, or its path in the library
        #[arg(allow_hyphen_values = true)]
        title: String,
        #[command(flatten)]
        on: OnChannel,
    },
    /// Stop the film that is on; every other job keeps its time
    Stop(OnChannel),
    /// Skip the rest of the film that is on; the jobs straight after it move up
    Skip(OnChannel),
}

#[derive(clap::Args)]
pub(super) struct Place {
    /// Like "2027-01-15 21:00", "friday 9pm", "in 10m", or RFC 3339
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    at: Option<String>,
    /// The job to come straight after, in place of a time
    #[arg(long, value_name = "ID", conflicts_with = "at")]
    after: Option<String>,
    /// The channel to show it on
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct OnChannel {
    /// The channel [default: the default channel]
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct ListArgs {
    /// Print what GET /api/v1/jobs gives, unpaged
    #[arg(long)]
    json: bool,
    /// Only jobs on this channel
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
    /// Only jobs at this time or later, like "now" or "2027-01-15"
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    from: Option<String>,
    /// Only jobs before this time
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    until: Option<String>,
    /// pending, running, done, failed or skipped
    #[arg(long, value_name = "STATUS")]
    prep_status: Option<PrepStatus>,
    /// pending, streaming, done, failed, skipped or cancelled
    #[arg(long, value_name = "STATUS")]
    play_status: Option<PlayStatus>,
    /// Only the jobs of this series
    #[arg(long, value_name = "ID")]
    series: Option<String>,
}

/// Opens the schedule, or for a trial a copy of it, and runs `work` on that.
fn with_schedule(
    sources: &Sources,
    is_trial: bool,
    work: impl AsyncFnOnce(Planner) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let settings = super::load_settings(sources)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let path = settings.database_path();
        let store = if is_trial { Store::copy_of(&path).await? } else { Store::open(&path).await? };
        let (settings, clock) = (settings.fixed(), Clock::system());
        let jobs = Jobs::new(store, clock.clone(), settings.clone());
        work(Planner { jobs, studio: Studio::new(settings, clock) }).await
    });
    // An error may quote the name of a file.
    outcome
        .map_err(|error| anyhow!(format!("{error:#}").lines().map(harmless).collect::<Vec<_>>().join("\n")))
}

pub(super) fn run(command: Command, sources: &Sources) -> anyhow::Result<()> {
    let is_trial = matches!(&command, Command::Import(args) if args.dry_run);
    with_schedule(sources, is_trial, async |planner| carry_out(command, &planner).await)
}

async fn carry_out(command: Command, planner: &Planner) -> anyhow::Result<()> {
    let (jobs, now) = (&planner.jobs, planner.jobs.now());
    let time = |text: Option<String>| text.map(|text| jobs.typed_time(&text)).transpose();
    let report = |verb: &str, planned: Planned| {
        say!("{verb} {}", print::headline(&planned.value, &now));
        print::warnings(&planned.warnings);
    };
    match command {
        Command::Add { title, place: Place { at, after, channel }, json } => {
            let new = NewJob::new(title, time(at)?.unwrap_or(now.timestamp()), channel, Origin::Cli);
            let planned = planner.add(NewJob { after, ..new }).await?;
            if json {
                print::json(&JobView::from(planned.value))?;
                print::warnings(&planned.warnings);
            } else {
                report("Added", planned);
            }
        }
        Command::Import(args) => import::run(args, planner).await?,
        Command::List(args) => list(args, jobs).await?,
        Command::Show { id, json: true } => print::json(&JobView::from(jobs.get(&id).await?))?,
        Command::Show { id, json: false } => {
            print::details(&planner.review(jobs.get(&id).await?).await, &now)
        }
        Command::Edit { id, place: Place { at, after, channel }, title } => {
            report("Changed", planner.change(&id, Change { title, run_at: time(at)?, channel, after }).await?)
        }
        Command::Retry { id } => report("Retrying", planner.retry(&id).await?),
        Command::Cancel { id } => {
            let job = jobs.cancel(&id, "Cancelled from the command line").await?;
            say!("Cancelled {}", print::name(&job));
        }
        Command::Play { title, on } => {
            let Planned { value: job, warnings } = planner.play_now(&title, on.channel, Origin::Cli).await?;
            say!("Added {}, which goes on air once the server has prepared it", print::name(&job));
            print::warnings(&warnings);
        }
        Command::Stop(on) => say!("Stopped {}", print::name(&jobs.stop(on.channel).await?)),
        Command::Skip(on) => {
            let (skipped, next) = jobs.skip(on.channel).await?;
            say!("Skipped {}", print::name(&skipped));
            if let Some(next) = next {
                say!("Next is {}", print::name(&next));
            }
        }
    }
    Ok(())
}

async fn list(args: ListArgs, jobs: &Jobs) -> anyhow::Result<()> {
    let ListArgs { json, channel, from, until, prep_status, play_status, series } = args;
    let bound = |text: Option<String>| text.map(|text| jobs.typed_bound(&text)).transpose();
    let (from, until) = (bound(from)?, bound(until)?);
    let filter = Filter { channel, from, until, prep_status, play_status, series, ..Filter::default() };
    let found = jobs.list(filter).await?;
    if json {
        print::json(&JobList::new(found, None))?;
    } else if found.is_empty() {
        say!("No jobs. Add one with: matinee jobs add TITLE --at WHEN");
    } else {
        print::jobs(&found, &jobs.now());
    }
    print::warnings(&jobs.odd_rows().await?);
    Ok(())
}
