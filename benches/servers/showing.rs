//! A server with publishers and an audience, and what a stretch of its work costs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Bench;
use crate::audience::{Arrival, Audience, Viewer};
use crate::clip::Encoders;
use crate::peers::{Kind, Peer, Protocol, Setup};
use crate::report::Row;
use crate::usage::{CpuMeter, memory_kib};

/// Long enough for the next keyframe, before which nginx-rtmp sends a viewer no picture.
pub const SETTLE: Duration = Duration::from_millis(2200);
/// How much of the stream a viewer may be short of: a batch or two may be on their way.
const SLACK_SECONDS: f64 = 0.8;

pub struct Showing<'a> {
    bench: &'a Bench,
    protocol: Protocol,
    batch: Option<u64>,
    streams: usize,
    audience: Audience,
    encoders: Encoders,
    pub peer: Peer,
}

pub struct Measured {
    pub cpu_percent: f64,
    pub memory_kib: u64,
    /// How many viewers kept up with the stream; a probe must also have missed no picture.
    pub served: usize,
    /// These three are in milliseconds, sorted.
    pub delays: Vec<f64>,
    pub gaps: Vec<f64>,
    pub first_pictures: Vec<f64>,
}

impl<'a> Showing<'a> {
    pub fn start(bench: &'a Bench, kind: Kind, protocol: Protocol, setup: &Setup, streams: usize) -> Self {
        let peer = Peer::start(bench, kind, setup);
        let encoders = peer.feed(bench, streams);
        // The first keyframe, and with it the stream's tracks, must be there before anyone asks.
        std::thread::sleep(Duration::from_millis(300));
        Self { bench, protocol, batch: setup.batch, streams, audience: Audience::new(), encoders, peer }
    }

    pub fn admit(&self, viewers: usize, over: Duration) {
        self.audience.admit(&self.peer, self.protocol, self.streams, viewers, over);
    }

    /// Admits `viewers` as fast as the server takes them, and waits until all should be playing.
    pub fn fill(&self, viewers: usize) {
        self.admit(viewers, Duration::ZERO);
        std::thread::sleep(SETTLE);
    }

    pub fn memory_kib(&self) -> u64 {
        memory_kib(&[self.peer.process.id()])
    }

    pub fn measure(&self) -> Measured {
        self.measure_while(|| std::thread::sleep(self.bench.window()))
    }

    /// Measures the server, and the viewers it has now, for as long as `meanwhile` takes.
    pub fn measure_while(&self, meanwhile: impl FnOnce()) -> Measured {
        let viewers = self.audience.viewers();
        let bytes_before: Vec<u64> = viewers.iter().map(|viewer| viewer.bytes()).collect();
        let (began, sent_before, cpu) =
            (Instant::now(), self.encoders.sent(), CpuMeter::start(&[self.peer.process.id()]));
        meanwhile();
        let (cpu_percent, ended) = (cpu.percent(), Instant::now());
        let received: Vec<u64> =
            viewers.iter().zip(bytes_before).map(|(viewer, before)| viewer.bytes() - before).collect();
        // A server that holds its publisher back has not served the stream either.
        let rate = self.bench.clip.bytes_per_second();
        let due =
            ((self.encoders.sent() - sent_before) as f64).max(0.95 * rate * (ended - began).as_secs_f64());

        let millis = |duration: Duration| duration.as_secs_f64() * 1000.0;
        let (mut served, mut delays, mut gaps) = (0, Vec::new(), Vec::new());
        for (viewer, received) in viewers.iter().zip(received) {
            let mut is_served = received as f64 >= due - SLACK_SECONDS * rate;
            if let Some(probe) = &viewer.probe {
                let arrivals: Vec<Arrival> = probe
                    .lock()
                    .arrivals
                    .iter()
                    .filter(|arrival| (began..ended).contains(&arrival.at))
                    .copied()
                    .collect();
                is_served &= arrivals.windows(2).all(|pair| pair[1].stamp.number == pair[0].stamp.number + 1);
                delays.extend(arrivals.iter().map(|arrival| millis(arrival.at - arrival.stamp.sent)));
                let moments =
                    [vec![began], arrivals.iter().map(|arrival| arrival.at).collect(), vec![ended]].concat();
                gaps.extend(moments.windows(2).map(|pair| millis(pair[1] - pair[0])));
            }
            served += usize::from(is_served);
        }
        let first_picture = |viewer: &Arc<Viewer>| viewer.probe.as_ref()?.lock().first_picture.map(millis);
        let mut first_pictures: Vec<f64> = viewers.iter().filter_map(first_picture).collect();
        for values in [&mut delays, &mut gaps, &mut first_pictures] {
            values.sort_by(f64::total_cmp);
        }
        Measured { cpu_percent, memory_kib: self.memory_kib(), served, delays, gaps, first_pictures }
    }

    /// The start of its row in a table.
    pub fn row(&self) -> Row {
        let batch = self.batch.map_or("default".into(), |millis| format!("{millis} ms"));
        Row::new(self.peer.kind).text("protocol", self.protocol.name()).text("batch", batch)
    }
}

impl Measured {
    /// Adds the usual cells to `row`, for an audience of `asked`.
    pub fn describe(&self, row: Row, asked: usize) -> Row {
        row.served("served", self.served, asked)
            .number("CPU", self.cpu_percent, "%")
            .number("delay p50", percentile(&self.delays, 50), " ms")
            .number("delay p99", percentile(&self.delays, 99), " ms")
            .number("memory", self.memory_kib as f64 / 1024.0, " MiB")
    }
}

pub fn percentile(sorted: &[f64], percent: usize) -> Option<f64> {
    sorted.get(sorted.len().checked_sub(1)? * percent / 100).copied()
}
