//! The loads.

use std::fs;
use std::process::Command;
use std::time::Duration;

use clap::ValueEnum;

use crate::Bench;
use crate::chart::{self, Point};
use crate::clip::Clip;
use crate::peers::Kind::{Floor, Matinee, Nginx, Srs};
use crate::peers::{Kind, Peer, Protocol, Setup};
use crate::report::{Row, Table};
use crate::showing::{SETTLE, Showing, percentile};
use crate::support::http::Request;
use crate::support::process::run;
use crate::support::{HlsViewer, PATIENCE, Process, wait_for, wait_until};
use crate::usage::{CpuMeter, memory_kib};

const SWEPT_BATCHES: [u64; 5] = [20, 50, 100, 200, 350];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// 1,000 viewers of one stream
    Viewers,
    /// 10 viewers: delay, and the time to the first picture
    Few,
    /// 8,000 viewers
    Crowd,
    /// 1,000 viewers joining within a second, as 100 watch
    Rush,
    /// 200 publishers with 5 viewers each
    Publishers,
    /// 100 channels on air, unwatched
    Channels,
    /// HLS playlists and segments under wrk
    Hls,
    /// 1,000 viewers while a film is prepared on the same core
    Preparing,
    /// CPU against delay over batch windows, with a chart
    Sweep,
}

impl Scenario {
    pub fn run(self, bench: &Bench) -> Table {
        match self {
            Self::Viewers => viewers(bench, bench.scaled(1000), 100),
            Self::Few => few(bench),
            Self::Crowd => viewers(bench, bench.scaled(8000), 350),
            Self::Rush => rush(bench),
            Self::Publishers => publishers(bench),
            Self::Channels => channels(bench),
            Self::Hls => hls(bench),
            Self::Preparing => preparing(bench),
            Self::Sweep => sweep(bench),
        }
    }
}

/// Each of `kinds` that this run measures, with each protocol that it has.
fn contenders(bench: &Bench, kinds: &[Kind]) -> Vec<(Kind, Protocol)> {
    bench
        .among(kinds)
        .into_iter()
        .flat_map(|kind| kind.protocols().iter().map(move |&each| (kind, each)))
        .collect()
}

/// Every server's defaults; the floor has none, and gets `floor_batch`.
fn defaults(kind: Kind, floor_batch: u64) -> Setup {
    Setup { batch: (kind == Floor).then_some(floor_batch), ..Setup::default() }
}

fn viewers(bench: &Bench, count: usize, floor_batch: u64) -> Table {
    let mut table = Table::new(format!("{count} viewers"));
    for (kind, protocol) in contenders(bench, &[Matinee, Nginx, Srs, Floor]) {
        let showing = Showing::start(bench, kind, protocol, &defaults(kind, floor_batch), 1);
        let unwatched = showing.memory_kib();
        showing.fill(count);
        let measured = showing.measure();
        let each = measured.memory_kib.saturating_sub(unwatched) as f64 / count as f64;
        table.add(measured.describe(showing.row(), count).number("growth a viewer", each, " KiB"));
    }
    table
}

fn few(bench: &Bench) -> Table {
    let mut table = Table::new("10 viewers".into());
    for (kind, protocol) in contenders(bench, &[Matinee, Nginx, Srs, Floor]) {
        let showing = Showing::start(bench, kind, protocol, &defaults(kind, 0), 1);
        // One by one, all through a GOP.
        showing.admit(10, Duration::from_secs(2));
        std::thread::sleep(SETTLE);
        let measured = showing.measure();
        let first_picture = percentile(&measured.first_pictures, 50).filter(|_| kind != Floor);
        table.add(measured.describe(showing.row(), 10).number("first picture p50", first_picture, " ms"));
    }
    table
}

fn rush(bench: &Bench) -> Table {
    let (watching, joining) = (bench.scaled(100), bench.scaled(1000));
    let mut table = Table::new(format!("{joining} viewers join within a second, as {watching} watch"));
    for (kind, protocol) in contenders(bench, &[Matinee, Nginx, Srs]) {
        let showing = Showing::start(bench, kind, protocol, &Setup::default(), 1);
        showing.fill(watching);
        let mut joined_in = Duration::ZERO;
        let during = showing.measure_while(|| {
            let began = std::time::Instant::now();
            showing.admit(joining, Duration::from_secs(1));
            joined_in = began.elapsed();
            std::thread::sleep(SETTLE);
        });
        let after = showing.measure_while(|| std::thread::sleep(SETTLE));
        let row = showing.row().served("served afterwards", after.served, watching + joining);
        let row = row.number("joining took", joined_in.as_secs_f64(), " s");
        table.add(row.number("longest gap for those watching", during.gaps.last().copied(), " ms"));
    }
    table
}

fn publishers(bench: &Bench) -> Table {
    let streams = bench.scaled(200);
    let mut table = Table::new(format!("{streams} publishers with 5 viewers each, HLS off"));
    // nginx-rtmp has no GOP cache, so Matinee is also measured without its own.
    let usual = contenders(bench, &[Matinee, Nginx, Srs]).into_iter().map(|each| (each, each.0 != Nginx));
    let uncached = contenders(bench, &[Matinee]).into_iter().take(1).map(|each| (each, false));
    for ((kind, protocol), caches) in usual.chain(uncached) {
        let settings = format!("apps.live.hls = 'off'\ndelivery.gop_cache = {caches}");
        let showing = Showing::start(bench, kind, protocol, &Setup { settings, ..Setup::default() }, streams);
        showing.fill(5 * streams);
        let row = showing.row().text("GOP cache", if caches { "yes" } else { "no" });
        table.add(showing.measure().describe(row, 5 * streams));
    }
    table
}

fn channels(bench: &Bench) -> Table {
    let count = bench.scaled(100);
    let mut table = Table::new(format!("{count} channels on air, unwatched"));
    let mut measure = |row: Row, processes: &[u32], on_air: &dyn Fn() -> usize| {
        wait_until("every channel to be on air", || on_air() == count);
        std::thread::sleep(SETTLE);
        let cpu = CpuMeter::start(processes);
        std::thread::sleep(bench.window());
        let (cpu, memory) = (cpu.percent(), memory_kib(processes) as f64 / 1024.0);
        table.add(
            row.served("on air", on_air(), count).number("CPU", cpu, "%").number("memory", memory, " MiB"),
        );
    };
    for kind in bench.among(&[Matinee, Nginx]) {
        let names = || (0..count).map(Peer::stream);
        let settings = names().map(|name| format!("channels.{name}.size = '{}'\n", Clip::SIZE)).collect();
        let peer = Peer::start(bench, kind, &Setup { settings, ..Setup::default() });
        if kind == Matinee {
            bench.clip.write_film(&peer.path("films/Film.mkv"), bench.window() + Duration::from_secs(24));
            let rehearsal = peer.schedule(&Peer::stream(0), 3600);
            wait_for("the film", 10 * PATIENCE, || {
                (peer.job(&rehearsal)["prep_status"] == "done").then_some(())
            });
            // All begin together, with time enough to schedule them.
            let start = std::time::Instant::now() + Duration::from_millis(4000 + 450 * count as u64);
            let ahead = || start.saturating_duration_since(std::time::Instant::now()).as_secs() as i64;
            let jobs: Vec<String> = names().map(|name| peer.schedule(&name, ahead())).collect();
            let on_air = || jobs.iter().filter(|id| peer.job(id)["play_status"] == "streaming").count();
            measure(Row::new(kind).text("fed by", "itself"), &[peer.process.id()], &on_air);
        } else {
            let feed = |name| {
                let mut command = bench.on_server_core("ffmpeg");
                command.args(["-v", "error", "-re", "-stream_loop", "-1", "-i"]).arg(bench.clip.path());
                Process::spawn(command.args([
                    "-c",
                    "copy",
                    "-f",
                    "flv",
                    &format!("rtmp://{}/live/{name}", peer.rtmp.addr()),
                ]))
            };
            let feeders: Vec<Process> = names().map(feed).collect();
            let processes: Vec<u32> = feeders.iter().chain([&peer.process]).map(Process::id).collect();
            let on_air =
                || peer.admin("GET", "/stat").send().text().matches("<active/>\r\n</stream>").count();
            measure(Row::new(kind).text("fed by", "`ffmpeg -re -c copy`"), &processes, &on_air);
        }
    }
    table
}

fn hls(bench: &Bench) -> Table {
    let mut table = Table::new("HLS under wrk, 50 connections".into());
    let matinee = Peer::start(bench, Matinee, &Setup::default());
    let nginx = Peer::start(bench, Nginx, &Setup::default());
    let _encoder = matinee.feed(bench, 1);
    let playlist = format!("/live/{}.m3u8", Peer::stream(0));
    let mut viewer = HlsViewer::new(matinee.http.addr(), &playlist);
    wait_until("three segments", || viewer.poll().segments.len() >= 3);
    for what in ["playlist", "segment"] {
        // The newest segment, which has the longest to live; no run may outlast it.
        let newest = viewer.poll().newest_segment_path();
        let (path, seconds) = if what == "segment" {
            (&newest, bench.options.seconds.min(8))
        } else {
            (&playlist, bench.options.seconds)
        };
        let body = Request::new("GET", matinee.http.addr(), path).send().expect(200).body;
        fs::write(nginx.path(what), &body).unwrap();
        for (peer, path) in [(&matinee, path), (&nginx, &format!("/{what}"))] {
            if bench.among(&[peer.kind]).is_empty() {
                continue;
            }
            let (url, cpu) =
                (format!("http://{}{path}", peer.http.addr()), CpuMeter::start(&[peer.process.id()]));
            let said =
                run(Command::new("wrk").args(["-t1", "-c50", &format!("-d{seconds}s"), &url])).success();
            let number_after =
                |label| said.split(label).nth(1)?.split_whitespace().next()?.parse::<f64>().ok();
            let rate = number_after("Requests/sec:").expect("wrk's report");
            let faultless = !said.contains("Non-2xx") && !said.contains("Socket errors");
            let row =
                Row::new(peer.kind).text("file", what).number("size", body.len() as f64 / 1024.0, " KiB");
            let row = row.served("runs without an error", faultless.into(), 1).number(
                "requests a second",
                rate,
                "",
            );
            // Where wrk's core is the limit, this still tells the servers apart.
            table.add(row.number("CPU", cpu.percent(), "%").number(
                "CPU a request",
                cpu.percent() * 1e4 / rate,
                " µs",
            ));
        }
    }
    table
}

fn preparing(bench: &Bench) -> Table {
    let count = bench.scaled(1000);
    let mut table = Table::new(format!("{count} viewers while a film is prepared on the same core"));
    for (kind, protocol) in contenders(bench, &[Matinee]) {
        let showing = Showing::start(bench, kind, protocol, &Setup::default(), 1);
        bench.clip.write_film(&showing.peer.path("films/Film.mkv"), 20 * bench.window());
        showing.fill(count);
        table.add(showing.measure().describe(showing.row().text("meanwhile", "nothing"), count));

        let job = showing.peer.schedule("main", 3600);
        wait_until("ffmpeg to run", || {
            showing.peer.process.children().iter().any(|(_, name)| name == "ffmpeg")
        });
        let measured = showing.measure();
        assert_eq!(showing.peer.job(&job)["prep_status"], "running", "the film was prepared too soon");
        table.add(measured.describe(showing.row().text("meanwhile", "preparing"), count));
    }
    table
}

fn sweep(bench: &Bench) -> Table {
    let count = bench.scaled(1000);
    let title = format!("CPU against delay, {count} RTMP viewers");
    let (mut table, mut points) = (Table::new(title.clone()), Vec::new());
    for kind in bench.among(&[Matinee, Nginx, Srs, Floor]) {
        let swept = SWEPT_BATCHES.into_iter().filter(|_| kind != Nginx).map(Some);
        for batch in swept.chain((kind != Floor).then_some(None)) {
            let showing =
                Showing::start(bench, kind, kind.protocols()[0], &Setup { batch, ..Setup::default() }, 1);
            showing.fill(count);
            let measured = showing.measure();
            if let Some(delay_millis) = percentile(&measured.delays, 99).filter(|_| measured.served == count)
            {
                points.push(Point { kind, batch, delay_millis, cpu_percent: measured.cpu_percent });
            }
            table.add(measured.describe(showing.row(), count));
        }
    }
    let path = &bench.options.chart;
    fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| fs::write(path, chart::draw(&title, &points)))
        .expect("writing the chart");
    eprintln!("The chart is in {}.", path.display());
    table
}
