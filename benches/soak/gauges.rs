//! What must not grow.

use std::fs;
use std::time::{Duration, Instant};

use crate::chores::pause;
use crate::station::Station;

pub struct Gauge {
    pub name: &'static str,
    /// By how much two rests of a sound server may differ.
    pub slack: u64,
    read: fn(&Station) -> u64,
}

pub const GAUGES: [Gauge; 5] = [
    // The allocator keeps some of its highest tide, and SQLite's cache fills slowly.
    Gauge { name: "memory, KiB", slack: 4096, read: own_memory_kib },
    Gauge { name: "descriptors", slack: 2, read: |station| entries(station, "fd").count() as u64 },
    Gauge { name: "tasks", slack: 2, read: |station| station.metric("tasks ") },
    // The pool of blocking threads shrinks only as far as the channels' reads let it.
    Gauge { name: "threads", slack: 4, read: |station| entries(station, "task").count() as u64 },
    Gauge { name: "children", slack: 0, read: children },
];

fn entries(station: &Station, folder: &str) -> impl Iterator<Item = fs::DirEntry> {
    fs::read_dir(format!("/proc/{}/{folder}", station.process.id())).expect("the server runs").flatten()
}

/// Without the program's own pages, which come and go with the machine's cache.
fn own_memory_kib(station: &Station) -> u64 {
    let status =
        fs::read_to_string(format!("/proc/{}/status", station.process.id())).expect("the server runs");
    let fields = status.lines().filter_map(|line| line.split_once(':'));
    let own = fields.filter(|(name, _)| ["RssAnon", "RssShmem", "VmSwap"].contains(name));
    own.map(|(_, value)| value.trim_end_matches("kB").trim().parse::<u64>().unwrap()).sum()
}

/// Also those that have ended and were never waited for.
fn children(station: &Station) -> u64 {
    let lists =
        entries(station, "task").flat_map(|thread| fs::read_to_string(thread.path().join("children")));
    lists.map(|list| list.split_whitespace().count() as u64).sum()
}

/// One for each of [`GAUGES`].
#[derive(Clone, Copy, Default)]
pub struct Readings(pub [u64; GAUGES.len()]);

impl Readings {
    pub fn take(station: &Station) -> Self {
        Self(GAUGES.map(|gauge| (gauge.read)(station)))
    }

    /// The lowest of each, over `length` or until they are `enough`.
    pub fn lowest(station: &Station, length: Duration, enough: impl Fn(&Self) -> bool) -> Self {
        let (began, mut lowest) = (Instant::now(), Self::take(station));
        while began.elapsed() < length && !enough(&lowest) {
            pause(470);
            lowest.0.iter_mut().zip(Self::take(station).0).for_each(|(low, now)| *low = now.min(*low));
        }
        lowest
    }

    pub fn raise_to(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(high, now)| *high = now.max(*high));
    }

    /// The gauges that have grown by more than their slack.
    pub fn beyond(&self, before: &Self) -> impl Iterator<Item = &'static str> + use<> {
        let all = GAUGES.into_iter().zip(self.0).zip(before.0);
        all.filter(|((gauge, now), before)| *now > before + gauge.slack).map(|((gauge, _), _)| gauge.name)
    }
}
