//! `matinee series`.

use jiff::civil::{Date, Time};

use super::{OnChannel, print, with_schedule};
use crate::cli::output::{harmless, table};
use crate::config::Sources;
use crate::prepare::{Planned, Planner};
use crate::schedule::{NewSeries, Series, SeriesList, Weekdays, time_of_day};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Repeat a film daily or on chosen weekdays
    Add {
        /// Words from the name of the film's file, or its path in the library
        #[arg(allow_hyphen_values = true)]
        title: String,
        /// The time of day in the channel's zone, like 21:00
        #[arg(long, value_name = "TIME", value_parser = time_of_day)]
        at: Time,
        /// daily, weekdays, weekends, or days like mon-thu,sat
        #[arg(long, default_value = "daily")]
        days: Weekdays,
        /// The first day, like 2027-01-15 [default: today]
        #[arg(long, value_name = "DATE")]
        first_day: Option<Date>,
        /// The last day [default: none]
        #[arg(long, value_name = "DATE")]
        last_day: Option<Date>,
        #[command(flatten)]
        on: OnChannel,
    },
    /// List the series
    List {
        /// Print what GET /api/v1/series gives
        #[arg(long)]
        json: bool,
    },
    /// End a series, and cancel its waiting jobs
    Cancel { id: String },
}

pub(in crate::cli) fn run(command: Command, sources: &Sources) -> anyhow::Result<()> {
    with_schedule(sources, false, async |planner| carry_out(command, &planner).await)
}

async fn carry_out(command: Command, planner: &Planner) -> anyhow::Result<()> {
    let jobs = &planner.jobs;
    match command {
        Command::Add { title, at, days, first_day, last_day, on } => {
            let new = NewSeries { title, channel: on.channel, time: at, days, first_day, last_day };
            let Planned { value: (series, made), warnings } = planner.add_series(new).await?;
            let Series { id, title, channel, .. } = &series;
            let (title, time) = (harmless(title), time(&series));
            say!("Added series {id}: \"{title}\" on {channel}, {days} at {time}");
            if let Some(first) = made.first() {
                say!("The first showing is job {}, {}", first.id, print::moment(first.run_at, &jobs.now()));
            }
            print::warnings(&warnings);
        }
        Command::List { json: true } => print::json(&SeriesList { series: jobs.all_series().await? })?,
        Command::List { json: false } => list(jobs.all_series().await?),
        Command::Cancel { id } => {
            let count = jobs.cancel_series(&id).await?.len();
            say!("Ended series {id}, and cancelled {count} waiting job{}", if count == 1 { "" } else { "s" });
        }
    }
    Ok(())
}

fn time(series: &Series) -> String {
    let time = series.time.strftime(if series.time.second() == 0 { "%H:%M" } else { "%T" });
    series.timezone.as_ref().map_or(time.to_string(), |zone| format!("{time} {zone}"))
}

fn list(all: Vec<Series>) {
    if all.is_empty() {
        return say!("No series. Add one with: matinee series add TITLE --at TIME");
    }
    let row = |series: Series| {
        let (time, last_day) = (time(&series), series.last_day.map_or("-".into(), |day| day.to_string()));
        let Series { id, title, channel, days, first_day, .. } = series;
        [id, days.to_string(), time, first_day.to_string(), last_day, channel, title]
    };
    table(["ID", "DAYS", "TIME", "FIRST", "LAST", "CHANNEL", "TITLE"], all.into_iter().map(row));
}
