//! The findings, printed as they are made.

use std::fmt::Display;

use crate::cli::output::harmless;

/// How many findings of one kind a topic lists.
const MAX_LISTED: usize = 25;

#[derive(Default)]
pub(super) struct Report {
    topic: &'static str,
    warnings: Tally,
    faults: Tally,
}

#[derive(Default)]
struct Tally {
    all: usize,
    of_topic: usize,
}

impl Report {
    /// Names what the following findings are about.
    pub fn topic(&mut self, topic: &'static str) {
        for (label, tally) in [("FAIL", &mut self.faults), ("warn", &mut self.warnings)] {
            if let more @ 1.. = std::mem::take(&mut tally.of_topic).saturating_sub(MAX_LISTED) {
                print(label, self.topic, format_args!("and {more} more"));
            }
        }
        self.topic = topic;
    }

    pub fn pass(&mut self, finding: impl Display) {
        print("ok", self.topic, finding);
    }

    /// The station works, but perhaps not as it is meant to. Say how to mend it.
    pub fn warn(&mut self, finding: impl Display) {
        if self.warnings.count() {
            print("warn", self.topic, finding);
        }
    }

    /// The server would not start, or a showing would be spoilt. Say how to mend it.
    pub fn fail(&mut self, finding: impl Display) {
        if self.faults.count() {
            print("FAIL", self.topic, finding);
        }
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.topic("");
        say!();
        anyhow::ensure!(self.faults.all == 0, "{} to mend, marked FAIL", counted(self.faults.all, "fault"));
        match self.warnings.all {
            0 => say!("Ready for showtime."),
            warnings => say!("Ready for showtime, with {}.", counted(warnings, "warning")),
        }
        Ok(())
    }
}

impl Tally {
    /// Counts a finding, and says whether to list it.
    fn count(&mut self) -> bool {
        self.all += 1;
        self.of_topic += 1;
        self.of_topic <= MAX_LISTED
    }
}

fn print(label: &str, topic: &str, finding: impl Display) {
    say!("{label:<5} {topic:<10} {}", harmless(&finding.to_string()));
}

pub(super) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
