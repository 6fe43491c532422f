//! The command line.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

/// An RTMP media server and film scheduler.
#[derive(Debug, Parser)]
#[command(name = "matinee", version)]
struct Cli {
    /// The settings file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn main() -> ExitCode {
    Cli::parse();
    ExitCode::SUCCESS
}
