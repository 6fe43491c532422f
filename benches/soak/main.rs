//! Runs one server under every kind of work, and fails if it grows or loses a frame. `make soak` runs it.
//!
//! The load pauses after the warm-up and after the run, and the server is measured in those two rests. So
//! whatever is left over shows, however the load happened to stand.

#[path = "../../tests/e2e/support/mod.rs"]
pub mod support;
#[path = "../servers/usage.rs"]
pub mod usage;

mod audience;
mod chores;
mod encoder;
mod gauges;
mod operator;
mod players;
mod programme;
mod report;
mod sources;
mod station;
mod steady;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;

use crate::chores::Load;
use crate::gauges::Readings;
use crate::report::Report;
use crate::station::Station;
use crate::steady::SteadyViewers;
use crate::usage::CpuMeter;

/// The share of the run in which caches and the allocator may still fill.
const WARM_UP: f64 = 0.2;
/// Longer than the server keeps anything for a client or a stream that has gone.
const REST: Duration = Duration::from_secs(40);
/// How much longer a server that is short of processor time may take to let go.
const EXTRA_REST: Duration = Duration::from_secs(60);

#[derive(Parser)]
#[command(name = "soak", about = "Fails if Matinee grows or loses a frame under a long, changing load")]
struct Options {
    /// How long the load lasts; two rests of about a minute come on top
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=1440))]
    minutes: u32,
    /// The Matinee binary [default: the one that cargo built]
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_matinee"), hide_default_value = true)]
    matinee: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let Ok(binary) = options.matinee.canonicalize() else {
        eprintln!("There is no program at {}.", options.matinee.display());
        return ExitCode::FAILURE;
    };
    let station = Station::open(&binary);
    let report = soak(&station, Duration::from_secs(60) * options.minutes);
    println!("{report}");
    if report.faults.is_empty() {
        return ExitCode::SUCCESS;
    }
    eprintln!("The server's log is in {}.", station.keep_log().display());
    ExitCode::FAILURE
}

fn soak(station: &Station, length: Duration) -> Report {
    let viewers = SteadyViewers::start(station);
    let [server_cpu, own_cpu] = [station.process.id(), std::process::id()].map(|id| CpuMeter::start(&[id]));
    let load = Load::new([programme::chores(), sources::chores(), audience::chores(), operator::chores()]);
    let mut peak = Readings::default();
    let mut churn = |what: &str, length: Duration| {
        eprintln!("{what} for {} s", length.as_secs());
        load.run(station, length, || peak.raise_to(Readings::take(station)));
        eprintln!("resting");
    };

    churn("warming up", length.mul_f64(WARM_UP));
    let before = Readings::lowest(station, REST, |_| false);
    churn("soaking", length.mul_f64(1.0 - WARM_UP));
    let rested = Instant::now() + REST;
    let is_back = |lowest: &Readings| Instant::now() >= rested && lowest.beyond(&before).next().is_none();
    let after = Readings::lowest(station, REST + EXTRA_REST, is_back);

    let mut report = Report::default();
    report.add_growth(&before, &peak, &after);
    report.add_steady_viewers(viewers.finish(), length);
    report.add_load(&load, length);
    report.add_server(station, length);
    report.add_cost(&server_cpu, &own_cpu);
    report
}
