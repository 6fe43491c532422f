//! The figures, as Markdown, and the verdict.

use std::fmt;
use std::time::Duration;

use crate::chores::Load;
use crate::encoder::FPS;
use crate::gauges::{GAUGES, Readings};
use crate::station::Station;
use crate::steady::Watched;
use crate::usage::CpuMeter;

/// A chore may fail once in so many turns.
const BAD_LUCK: u64 = 20;
/// What the server must itself have counted, and the most seconds that there may be to each.
const COUNTED: [(&str, &str, u64); 8] = [
    ("films on air", r#"events_total{event="on_air"}"#, 15),
    ("films prepared", r#"events_total{event="prepared"}"#, 15),
    ("cuts to a live source", r#"events_total{event="live_on"}"#, 45),
    ("publishers lost", r#"events_total{event="fallback_on"}"#, 45),
    ("relays connected", r#"events_total{event="relay_up"}"#, 30),
    ("relays lost", r#"events_total{event="relay_down"}"#, 30),
    ("recordings", r#"events_total{event="recorded"}"#, 30),
    ("frames left out for slow viewers", "dropped_frames_total", 30),
];

#[derive(Default)]
pub struct Report {
    lines: Vec<String>,
    pub faults: Vec<String>,
}

impl Report {
    fn table(&mut self, columns: &[&str]) {
        self.lines.push(format!("\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1)));
    }

    fn row(&mut self, name: &str, figures: &[u64]) {
        let cells: String = figures.iter().map(|figure| format!(" {figure} |")).collect();
        self.lines.push(format!("| {name} |{cells}"));
    }

    fn expect_one_in(&mut self, slowest: Duration, length: Duration, name: &str, count: u64) {
        let least = (length.as_secs() / slowest.as_secs()).max(1);
        if count < least {
            self.faults.push(format!("too little load: {count} {name}, and there should be {least} or more"));
        }
    }

    pub fn add_growth(&mut self, before: &Readings, peak: &Readings, after: &Readings) {
        self.table(&["the server's", "after warm-up", "at most", "at the end", "may grow by"]);
        for (index, gauge) in GAUGES.iter().enumerate() {
            self.row(gauge.name, &[before.0[index], peak.0[index], after.0[index], gauge.slack]);
            if peak.0[index] == 0 {
                self.faults.push(format!("no {} were ever seen, so their growth would not be", gauge.name));
            }
        }
        self.faults.extend(after.beyond(before).map(|name| format!("growth in {name}")));
    }

    pub fn add_steady_viewers(&mut self, viewers: Vec<(&str, Watched)>, length: Duration) {
        self.table(&["steady viewer", "pictures", "cuts", "faults"]);
        for (name, watched) in viewers {
            self.row(name, &[watched.pictures(), watched.cuts() as u64, watched.faults.len() as u64]);
            let first = watched.faults.iter().take(5);
            self.faults.extend(first.map(|fault| format!("the steady {name} viewer: {fault}")));
            if watched.pictures() < length.as_secs() * u64::from(FPS) {
                self.faults.push(format!("the steady {name} viewer got less than the run's length"));
            }
        }
    }

    pub fn add_load(&mut self, load: &Load, length: Duration) {
        self.table(&["load", "done", "failed"]);
        for chore in &load.0 {
            let (name, tally) = (chore.name, chore.tally.lock());
            self.row(name, &[tally.done, tally.failed]);
            self.expect_one_in(chore.slowest, length, name, tally.done);
            self.faults.extend(tally.fault.iter().map(|fault| format!("{name}: {fault}")));
            if tally.failed > 1 + tally.done / BAD_LUCK {
                self.faults
                    .push(format!("{name} failed {} times, last with: {}", tally.failed, tally.last_error));
            } else if tally.failed > 0 {
                eprintln!("{name}: {}", tally.last_error);
            }
        }
    }

    pub fn add_server(&mut self, station: &Station, length: Duration) {
        self.table(&["the server counted", ""]);
        for (name, series, slowest) in COUNTED {
            let count = station.metric(series);
            self.row(name, &[count]);
            self.expect_one_in(Duration::from_secs(slowest), length, name, count);
        }
        let log = station.process.stderr();
        let errors = log.lines().filter(|line| line.contains("ERROR") || line.contains("panicked"));
        self.faults.extend(errors.take(5).map(|line| format!("the server logged: {line}")));
    }

    pub fn add_cost(&mut self, server: &CpuMeter, load: &CpuMeter) {
        let (server, load) = (server.percent(), load.percent());
        self.lines.push(format!(
            "\nOf one core, the server took {server:.0}% without its children, and the load {load:.0}%."
        ));
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}\n", self.lines.join("\n"))?;
        self.faults.iter().try_for_each(|fault| writeln!(out, "FAILED: {fault}"))?;
        write!(out, "The soak has {}.", if self.faults.is_empty() { "passed" } else { "failed" })
    }
}
