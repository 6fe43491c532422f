//! Measures Matinee beside nginx-rtmp, SRS and bare sockets, in one run. `make bench` runs it.
//!
//! Each server has one core and the load has another, so figures hold only as ratios within a run.

#[path = "../../tests/e2e/support/mod.rs"]
pub mod support;

mod audience;
mod chart;
mod clip;
mod floor;
mod peers;
mod report;
mod scenarios;
mod showing;
mod usage;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::clip::Clip;
use crate::scenarios::Scenario;

#[derive(Parser)]
#[command(name = "servers", about = "Measures Matinee beside nginx-rtmp, SRS and bare sockets")]
struct Options {
    /// What to measure [default: everything]
    scenarios: Vec<Scenario>,
    /// How long each measurement lasts
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u64).range(2..=600))]
    seconds: u64,
    /// Multiplies every number of viewers, publishers and channels
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// Measure only these servers
    #[arg(long, value_delimiter = ',', value_name = "SERVERS")]
    only: Vec<peers::Kind>,
    /// The Matinee binary [default: the one that cargo built]
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_matinee"), hide_default_value = true)]
    matinee: PathBuf,
    /// The SRS binary; without it, SRS is left out
    #[arg(long, value_name = "FILE")]
    srs: Option<PathBuf>,
    /// Where the sweep's chart goes
    #[arg(long, value_name = "FILE", default_value = "target/cpu-against-delay.svg")]
    chart: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

/// What every scenario needs.
struct Bench {
    options: Options,
    server_core: usize,
    clip: Clip,
}

impl Bench {
    fn window(&self) -> Duration {
        Duration::from_secs(self.options.seconds)
    }

    fn scaled(&self, count: usize) -> usize {
        ((count as f64 * self.options.scale).round() as usize).max(1)
    }
}

fn main() -> ExitCode {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).expect("the open-file limit");
    floor::serve_if_asked();

    let mut options = Options::parse();
    for binary in [&mut options.matinee].into_iter().chain(&mut options.srs) {
        let Ok(found) = binary.canonicalize() else {
            eprintln!("There is no program at {}.", binary.display());
            return ExitCode::FAILURE;
        };
        *binary = found;
    }
    let allowed = sched_getaffinity(None).expect("this process's cores");
    let cores: Vec<usize> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
    let [server_core, .., load_core] = cores[..] else {
        eprintln!("The benchmark needs two cores: one for the server, and one for the load.");
        return ExitCode::FAILURE;
    };
    let bench = Bench { options, server_core, clip: Clip::make() };
    let mut own = CpuSet::new();
    own.set(load_core);
    sched_setaffinity(None, &own).expect("pinning the load");

    println!("{}", report::preamble(&bench));
    let chosen = |scenario: &&Scenario| {
        bench.options.scenarios.is_empty() || bench.options.scenarios.contains(scenario)
    };
    let mut all_served = true;
    for scenario in Scenario::value_variants().iter().filter(chosen) {
        let table = scenario.run(&bench);
        println!("{table}");
        all_served &= table.matinee_served_all();
    }
    if all_served {
        return ExitCode::SUCCESS;
    }
    eprintln!("Matinee did not serve everyone; the figures of such a row mean nothing.");
    ExitCode::FAILURE
}
