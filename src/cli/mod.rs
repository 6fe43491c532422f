//! The command line. Each command has a file of its own, a variant of `Command` and an arm in `run`.

// `println!` panics when the reader of a pipe has gone: use `say!`.
#![deny(clippy::print_stdout)]

#[macro_use]
mod output;

mod access;
mod demo;
mod doctor;
mod jobs;
mod logging;
mod manual;
mod prepare;
mod serve;
mod transcribe;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser, Subcommand};

use crate::config::{Flag, Settings, Sources};

/// An RTMP media server and film scheduler.
#[derive(Parser)]
#[command(name = "matinee", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    settings: SettingFlags,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server and its channels
    Serve,
    /// Put a spoken sample film on air, with generated subtitles
    Demo,
    /// Check everything that can be checked before showtime
    Doctor,
    /// Schedule films, and see how they fare
    #[command(subcommand)]
    Jobs(jobs::Command),
    /// Repeat a film daily or on chosen weekdays
    #[command(subcommand)]
    Series(jobs::series::Command),
    /// Make, list and revoke stream keys
    #[command(subcommand)]
    Keys(access::KeyCommand),
    /// Print a signed URL that expires
    Sign(access::SignArgs),
    /// Prepare one film for a channel, with no server
    Prepare(prepare::Args),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
    #[command(hide = true)]
    Transcribe(transcribe::Args),
}

fn run(command: Command, sources: &Sources) -> anyhow::Result<()> {
    match command {
        Command::Serve => serve::run(sources),
        Command::Demo => demo::run(sources),
        Command::Doctor => doctor::run(sources),
        Command::Jobs(command) => jobs::run(command, sources),
        Command::Series(command) => jobs::series::run(command, sources),
        Command::Keys(command) => access::keys(command, sources),
        Command::Sign(args) => access::sign(args, sources),
        Command::Prepare(args) => prepare::run(args, sources),
        Command::Completions { shell } => manual::print_completions(shell),
        Command::Manual { folder } => manual::write_pages(&folder),
        Command::Transcribe(args) => transcribe::run(args),
    }
}

#[derive(Args)]
#[command(next_help_heading = "Settings")]
struct SettingFlags {
    /// The settings file [default: matinee.toml, if there is one]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder for the database, models and recordings
    #[arg(long, global = true, value_name = "FOLDER")]
    data_dir: Option<String>,
    /// The folder where films are looked for
    #[arg(long, global = true, value_name = "FOLDER")]
    raw_dir: Option<String>,
    /// Where RTMP listens, like 127.0.0.1:1935
    #[arg(long, global = true, value_name = "ADDRESS")]
    rtmp_listen: Option<String>,
    /// Where HTTP listens, like 127.0.0.1:8080
    #[arg(long, global = true, value_name = "ADDRESS")]
    http_listen: Option<String>,
    /// The zone of times that are written without one, like Europe/Warsaw
    #[arg(long, global = true, value_name = "ZONE")]
    timezone: Option<String>,
    /// error, warn, info, debug or trace
    #[arg(long, global = true, value_name = "LEVEL")]
    log_level: Option<String>,
}

impl SettingFlags {
    fn into_sources(self) -> anyhow::Result<Sources> {
        let flags = [
            ("--data-dir", "data_dir", self.data_dir),
            ("--raw-dir", "library.raw_dir", self.raw_dir),
            ("--rtmp-listen", "rtmp.listen", self.rtmp_listen),
            ("--http-listen", "http.listen", self.http_listen),
            ("--timezone", "timezone", self.timezone),
            ("--log-level", "log.level", self.log_level),
        ];
        let flags =
            flags.into_iter().filter_map(|(name, key, value)| Some(Flag { name, key, value: value? }));
        let process = Sources::of_process().context("cannot find the working folder")?;
        Ok(Sources { file: self.config, flags: flags.collect(), ..process })
    }
}

/// How a command begins: loads the settings, and starts the log as they say.
fn load_settings(sources: &Sources) -> anyhow::Result<Settings> {
    let settings = sources.load()?;
    logging::start(settings.log);
    for variable in sources.stray_variables() {
        tracing::warn!("{variable} names no setting, and is ignored");
    }
    Ok(settings)
}

pub fn main() -> ExitCode {
    let Cli { command, settings } = Cli::parse();
    let outcome = settings.into_sources().and_then(|sources| run(command, &sources));
    match outcome.and_then(|()| output::finish()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::complain(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
