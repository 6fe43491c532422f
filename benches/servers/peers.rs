//! Starting each server on its core, with its defaults but for what a scenario sets.

use std::ffi::OsStr;
use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;
use serde_json::Value;
use tempfile::TempDir;

use crate::clip::{Encoders, Outlet};
use crate::support::http::Request;
use crate::support::server::without_settings;
use crate::support::{Client, Port, Process, Server, nginx, temp_dir, wait_until};
use crate::{Bench, floor};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    Matinee,
    Nginx,
    Srs,
    Floor,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Rtmp,
    HttpFlv,
    Bare,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Matinee => "Matinee",
            Self::Nginx => "nginx-rtmp",
            Self::Srs => "SRS",
            Self::Floor => "bare sockets",
        }
    }

    pub fn protocols(self) -> &'static [Protocol] {
        match self {
            Self::Matinee | Self::Srs => &[Protocol::Rtmp, Protocol::HttpFlv],
            Self::Nginx => &[Protocol::Rtmp],
            Self::Floor => &[Protocol::Bare],
        }
    }
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Rtmp => "RTMP",
            Self::HttpFlv => "HTTP-FLV",
            Self::Bare => "TCP",
        }
    }
}

#[derive(Clone, Default)]
pub struct Setup {
    /// Milliseconds; without it, the server's default. The floor has none.
    pub batch: Option<u64>,
    /// More TOML for Matinee.
    pub settings: String,
}

pub struct Peer {
    pub kind: Kind,
    pub process: Process,
    pub rtmp: Port,
    pub http: Port,
    dir: TempDir,
}

impl Bench {
    /// Those of `kinds` that this run measures.
    pub fn among(&self, kinds: &[Kind]) -> Vec<Kind> {
        let wanted = |kind: &Kind| self.options.only.is_empty() || self.options.only.contains(kind);
        kinds
            .iter()
            .copied()
            .filter(wanted)
            .filter(|kind| *kind != Kind::Srs || self.options.srs.is_some())
            .collect()
    }

    pub fn on_server_core(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("taskset");
        command.args(["-c", &self.server_core.to_string()]).arg(program);
        command
    }
}

impl Peer {
    pub fn start(bench: &Bench, kind: Kind, setup: &Setup) -> Self {
        let (rtmp_port, http_port, dir) = (Port::reserve(), Port::reserve(), temp_dir());
        let (rtmp, http, folder) = (rtmp_port.addr(), http_port.addr(), dir.path().display());
        fs::create_dir(dir.path().join("films")).unwrap();
        let file = dir.path().join("server.toml");
        let write = |settings: String| fs::write(&file, settings).unwrap();
        let mut command;
        match kind {
            Kind::Matinee => {
                let batch = setup.batch.map_or("auto".into(), |millis| format!("{millis}ms"));
                write(format!(
                    "rtmp.listen = '{rtmp}'\nhttp.listen = '{http}'\nadmin.token = '{}'\nsubtitles.mode = 'off'\n\
                     delivery.batch = '{batch}'\nchannels.main.idle = 'off'\n{}",
                    Server::TOKEN,
                    setup.settings
                ));
                command = bench.on_server_core(&bench.options.matinee);
                without_settings(&mut command).arg("--config").arg(&file).arg("serve");
            }
            Kind::Nginx => {
                write(nginx::config(dir.path(), rtmp, http, "error", ""));
                command = bench.on_server_core(nginx::PROGRAM);
                command.args(["-e", "stderr", "-p"]).arg(dir.path()).arg("-c").arg(&file);
            }
            Kind::Srs => {
                let batch =
                    setup.batch.map_or(String::new(), |millis| format!("play {{ mw_latency {millis}; }}"));
                write(format!(
                    "listen {rtmp}; max_connections 10000; daemon off; pid {folder}/srs.pid;
                    srs_log_tank console; srs_log_level warn; query_latest_version off;
                    http_server {{ enabled on; listen {http}; dir {folder}; }}
                    vhost __defaultVhost__ {{
                        {batch}
                        http_remux {{ enabled on; mount [vhost]/[app]/[stream].flv; }}
                    }}\n"
                ));
                command = bench.on_server_core(bench.options.srs.as_ref().unwrap());
                command.arg("-c").arg(&file);
            }
            Kind::Floor => {
                command = bench.on_server_core(std::env::current_exe().unwrap());
                floor::configure(&mut command, rtmp, http, setup.batch.expect("the floor needs a window"));
            }
        }
        let process = Process::spawn(command.current_dir(&dir));
        wait_until(&format!("{} to listen", kind.name()), || {
            assert!(process.is_running(), "{} ended", kind.name());
            [rtmp, http].iter().all(|addr| TcpStream::connect(addr).is_ok())
        });
        Self { kind, process, rtmp: rtmp_port, http: http_port, dir }
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.dir.path().join(relative)
    }

    /// The name of stream `number` in the app `live`.
    pub fn stream(number: usize) -> String {
        format!("s{number}")
    }

    /// Starts publishing the first `count` streams.
    pub fn feed(&self, bench: &Bench, count: usize) -> Encoders {
        let outlet = |number| {
            if self.kind == Kind::Floor {
                let socket = TcpStream::connect(self.rtmp.addr()).unwrap();
                socket.set_nodelay(true).unwrap();
                return Outlet::Bare(socket);
            }
            let mut client = Client::publisher(self.rtmp.addr(), &format!("live/{}", Self::stream(number)));
            // As OBS and ffmpeg do.
            client.wire.set_chunk_size(4096).unwrap();
            Outlet::Rtmp(client.into())
        };
        Encoders::start(&bench.clip, (0..count).map(outlet).collect())
    }

    /// A request to Matinee's API, or for nginx's statistics.
    pub fn admin(&self, method: &str, path: &str) -> Request {
        Request::new(method, self.http.addr(), path)
            .header("Authorization", &format!("Bearer {}", Server::TOKEN))
    }

    /// Schedules Matinee's one film, and gives the job's id.
    pub fn schedule(&self, channel: &str, seconds_ahead: i64) -> String {
        let run_at = jiff::Timestamp::now() + jiff::SignedDuration::from_secs(seconds_ahead);
        let job = serde_json::json!({"title": "Film", "channel": channel, "run_at": run_at});
        self.admin("POST", "/api/v1/jobs").json(&job).send().expect(201).json()["id"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    pub fn job(&self, id: &str) -> Value {
        let job = self.admin("GET", &format!("/api/v1/jobs/{id}")).send().expect(200).json();
        assert!(job["prep_status"] != "failed", "{job:#}");
        job
    }
}
