//! `matinee prepare`: one film, with no server.

use std::io::{self, IsTerminal};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};

use super::output::complain;
use crate::clock::Clock;
use crate::config::Sources;
use crate::media::{HouseFormat, Slot};
use crate::prepare::{Order, PrepareError, Prepared, Studio, Ticket, Urgency, retry_wait};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The film
    file: PathBuf,
    /// Where the prepared film goes; its subtitles go beside it as an SRT file
    #[arg(long, value_name = "FILE.mp4")]
    out: PathBuf,
    /// The channel whose format to use [default: the default channel]
    #[arg(long, value_name = "NAME")]
    channel: Option<String>,
}

pub(super) fn run(args: Args, sources: &Sources) -> anyhow::Result<()> {
    let settings = super::load_settings(sources)?;
    let name = args.channel.as_deref().unwrap_or(settings.default_channel());
    let house =
        settings.channels.get(name).with_context(|| format!("there is no channel {name:?}"))?.house_format();
    check_files(&args.file, &args.out)?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let prepared = runtime.block_on(async {
        let (clock, mut terminate) = (Clock::system(), signal(SignalKind::terminate())?);
        let mut interrupt = signal(SignalKind::interrupt())?;
        let studio = Studio::new(settings.clone().fixed(), clock.clone());
        let ticket = studio.ticket(Urgency::Showtime(clock.now()));
        let order = Order { source: args.file.clone(), house, subtitled: true };
        let export = async {
            let mut failures = 0;
            loop {
                match (
                    studio.export(&order, &args.out, &ticket).await,
                    retry_wait(&settings.prepare, failures),
                ) {
                    // Whoever typed the command can mend other faults sooner than a retry would.
                    (Err(error @ PrepareError::Hung { .. }), Some(_)) => {
                        tracing::warn!("{error}; trying again")
                    }
                    (outcome, _) => return outcome,
                }
                failures += 1;
            }
        };
        tokio::select! {
            prepared = export => prepared.with_context(|| format!("cannot prepare {}", args.file.display())),
            never = show_progress(&ticket) => match never {},
            _ = interrupt.recv() => bail!("interrupted; nothing was written"),
            _ = terminate.recv() => bail!("terminated; nothing was written"),
        }
    })?;
    report(&prepared, &house);
    Ok(())
}

fn check_files(film: &Path, out: &Path) -> anyhow::Result<()> {
    let source = film.metadata().with_context(|| format!("cannot read {}", film.display()))?;
    ensure!(source.is_file(), "{} is not a file: name one film", film.display());
    if let Ok(target) = out.metadata() {
        ensure!(target.is_file(), "{} is not a file: give --out a name like film.mp4", out.display());
        let is_same = (source.dev(), source.ino()) == (target.dev(), target.ino());
        ensure!(!is_same, "--out names the film itself, which would be lost: choose another name");
    }
    let is_subtitles = out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("srt"));
    ensure!(!is_subtitles, "--out names the film to be made: give it a name like film.mp4");
    Ok(())
}

/// A bar on a terminal; elsewhere a line for every tenth of the work.
pub(super) async fn show_progress(ticket: &Ticket) -> std::convert::Infallible {
    let style = ProgressStyle::with_template("{bar:30} {msg}").expect("the template is valid");
    let bar = ProgressBar::new(100).with_style(style);
    let mut last_line = ("", 0);
    loop {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let progress = ticket.progress();
        let percent = (progress.fraction * 100.0) as u64;
        let left =
            progress.left.map_or(String::new(), |left| format!(", about {} left", HumanDuration(left)));
        let line = format!("{percent}% {}{left}", progress.step);
        if io::stderr().is_terminal() {
            bar.set_position(percent);
            bar.set_message(line);
        } else if !progress.step.is_empty() && last_line != (progress.step, percent / 10) {
            last_line = (progress.step, percent / 10);
            complain(format_args!("{line}"));
        }
    }
}

fn report(prepared: &Prepared, house: &HouseFormat) {
    for note in &prepared.notes {
        complain(format_args!("note: {note}"));
    }
    if let Some(warning) = &prepared.warning {
        complain(format_args!("warning: {warning}"));
    }
    let length = jiff::SignedDuration::from_secs((prepared.slots * Slot::SECONDS).into());
    say!("Prepared {} ({length:#}, {} at {} fps)", prepared.path.display(), house.size, house.fps);
    if let Some(subtitles) = &prepared.subtitles {
        say!("Subtitles {}", subtitles.display());
    }
}
