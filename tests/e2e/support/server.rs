//! The real binary, in a folder of its own.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use serde_json::{Value, json};
use tempfile::TempDir;
use toml::Table;

use super::http::{Request, Response};
use super::process::{Output, run};
use super::{PATIENCE, Port, Process, Signal, temp_dir, wait_for};

/// The starts of the variables that would reach the settings from the developer's shell.
const SETTINGS_VARIABLES: [&str; 10] = [
    "MATINEE_",
    "NOCODB_",
    "RTMP_SERVER",
    "RAW_DIR",
    "FINAL_DIR",
    "WHISPER_MODEL",
    "VAAPI_DEVICE",
    "STREAM_GRACE_PERIOD_MINUTES",
    "WATCHDOG_CHECK_INTERVAL_SECONDS",
    "RUST_LOG",
];

/// The binary, with no settings from the environment, in UTC.
pub fn matinee() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_matinee"));
    without_settings(&mut command);
    command
}

/// Keeps the settings in this process's environment from `command`.
pub fn without_settings(command: &mut Command) -> &mut Command {
    for (name, _) in std::env::vars_os() {
        if SETTINGS_VARIABLES.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            command.env_remove(name);
        }
    }
    command.env("TZ", "UTC").env("NO_COLOR", "1").env("NO_PROXY", "127.0.0.1,localhost")
}

/// A folder with `matinee.toml` and `films/`, two ports, and perhaps a running `matinee serve`.
pub struct Server {
    process: Option<Process>,
    earlier_runs: Vec<Process>,
    env: Vec<(OsString, OsString)>,
    rtmp: Port,
    http: Port,
    dir: TempDir,
}

impl Server {
    pub const TOKEN: &str = "test-admin-token-0123456789abcdef";

    /// Settings for a server that only carries what is published, and so needs no slate.
    pub const NO_SLATE: &str = "[channels.main]\nidle = 'off'\n";

    /// A running server. See [`Self::configure`] for `settings`.
    #[track_caller]
    pub fn start(settings: &str) -> Self {
        let mut server = Self::new(settings);
        server.serve();
        server
    }

    /// A server that does not run until [`Self::serve`].
    pub fn new(settings: &str) -> Self {
        let server = Self {
            process: None,
            earlier_runs: Vec::new(),
            env: Vec::new(),
            rtmp: Port::reserve(),
            http: Port::reserve(),
            dir: temp_dir(),
        };
        fs::create_dir(server.path("films")).unwrap();
        server.configure(settings);
        server
    }

    /// Sets a variable for `serve` and every other command.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.env.push((name.as_ref().into(), value.as_ref().into()));
        self
    }

    /// Writes the TOML in `settings` to `matinee.toml`. Unless it says otherwise, subtitles are off,
    /// the token is [`Self::TOKEN`], and every channel (`main`, if it names none) is 320x180.
    pub fn configure(&self, settings: &str) {
        let mut table: Table = settings.parse().expect("the test's settings are TOML");
        let mut default = |path: &[&str], key: &str, value: toml::Value| {
            let section = path.iter().fold(&mut table, |table, name| {
                table.entry(*name).or_insert(Table::new().into()).as_table_mut().unwrap()
            });
            section.entry(key).or_insert(value);
        };
        default(&["rtmp"], "listen", self.rtmp_addr().to_string().into());
        default(&["http"], "listen", self.http_addr().to_string().into());
        default(&["admin"], "token", Self::TOKEN.into());
        default(&["subtitles"], "mode", "off".into());
        default(&[], "channels", toml::toml!([main]).into());
        for (_, channel) in table["channels"].as_table_mut().unwrap() {
            channel.as_table_mut().unwrap().entry("size").or_insert("320x180".into());
        }
        fs::write(self.path("matinee.toml"), table.to_string()).unwrap();
    }

    /// Runs `matinee serve` and waits until it listens. After a stop, it comes back on the same ports.
    #[track_caller]
    pub fn serve(&mut self) {
        assert!(self.process.is_none(), "the server is running already");
        let process = self.process.insert(Process::spawn(&mut self.command(&["serve"])));
        process.wait_for_stderr("RTMP listening on");
        process.wait_for_stderr("HTTP listening on");
    }

    /// Sends `signal` and waits for the server to end.
    #[track_caller]
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.process().signal(signal);
        let status = self.process().wait();
        self.earlier_runs.extend(self.process.take());
        status
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&mut self) {
        self.stop(Signal::KILL);
    }

    #[track_caller]
    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the server is running")
    }

    /// The log of every run so far.
    pub fn log(&self) -> String {
        self.earlier_runs.iter().chain(&self.process).map(Process::stderr).collect()
    }

    /// Waits for `text` in the log of the present run.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        self.process().wait_for_stderr(text);
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.dir().join(relative)
    }

    /// `matinee --config matinee.toml ARGS`, in the server's folder.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = matinee();
        command.current_dir(self.dir()).envs(self.env.iter().cloned());
        command.arg("--config").arg(self.path("matinee.toml")).args(args);
        command
    }

    /// Runs [`Self::command`] to its end.
    #[track_caller]
    pub fn cli(&self, args: &[&str]) -> Output {
        run(&mut self.command(args))
    }

    pub fn rtmp_addr(&self) -> SocketAddr {
        self.rtmp.addr()
    }

    pub fn http_addr(&self) -> SocketAddr {
        self.http.addr()
    }

    /// The URL of a `stream` such as `live/main`.
    pub fn rtmp_url(&self, stream: &str) -> String {
        format!("rtmp://{}/{stream}", self.rtmp_addr())
    }

    /// The URL of a `path` such as `/live/main.flv`.
    pub fn http_url(&self, path: &str) -> String {
        format!("http://{}{path}", self.http_addr())
    }

    /// A request without the token.
    pub fn request(&self, method: &str, path: &str) -> Request {
        Request::new(method, self.http_addr(), path)
    }

    /// A request with the token.
    pub fn admin(&self, method: &str, path: &str) -> Request {
        self.request(method, path).header("Authorization", &format!("Bearer {}", Self::TOKEN))
    }

    /// A GET without the token.
    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.request("GET", path).send()
    }

    /// Schedules `title` on the default channel through the API, and gives the job's id.
    #[track_caller]
    pub fn add_job(&self, title: &str, run_at: jiff::Timestamp) -> String {
        let reply =
            self.admin("POST", "/api/v1/jobs").json(&json!({"title": title, "run_at": run_at})).send();
        reply.expect(201).json()["id"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn job(&self, id: &str) -> Value {
        self.admin("GET", &format!("/api/v1/jobs/{id}")).send().expect(200).json()
    }

    /// Waits until the job's `field` (`prep_status`, say) is `value`, and gives the job.
    #[track_caller]
    pub fn wait_for_job(&self, id: &str, field: &str, value: &str) -> Value {
        wait_for(&format!("job {id} to have {field} {value}"), 2 * PATIENCE, || {
            let job = self.job(id);
            assert!(job[field] == value || job[field] != "failed", "the job failed: {job:#}");
            (job[field] == value).then_some(job)
        })
    }
}
