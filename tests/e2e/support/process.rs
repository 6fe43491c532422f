//! Child processes that end with the test, and show their output when it fails.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};

use parking_lot::Mutex;
pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

use super::{PATIENCE, wait_for, wait_until};

pub struct Process {
    name: String,
    child: Mutex<Child>,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().to_string_lossy().into_owned();
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdin(Stdio::null()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        match command.spawn() {
            Ok(child) => Self { name, child: Mutex::new(child), stdout, stderr },
            Err(error) => panic!("cannot run {name}: {error}; `make test` installs what the tests need"),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    pub fn is_running(&self) -> bool {
        self.child.lock().try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "{} has already ended", self.name);
        kill_process(Pid::from_child(&self.child.lock()), signal).unwrap();
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(&self) -> ExitStatus {
        wait_for(&format!("{} to end", self.name), 3 * PATIENCE, || self.child.lock().try_wait().unwrap())
    }

    /// Waits for `text` on its standard error, and fails at once if it ends without saying it.
    #[track_caller]
    pub fn wait_for_stderr(&self, text: &str) {
        wait_until(&format!("{} to say {text:?}", self.name), || {
            let running = self.is_running();
            let said = self.stderr().contains(text);
            assert!(said || running, "{} ended without saying {text:?}", self.name);
            said
        });
    }

    /// The ids and names of its living children.
    pub fn children(&self) -> Vec<(u32, String)> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.id())).unwrap().flatten();
        let lists: String =
            threads.flat_map(|thread| fs::read_to_string(thread.path().join("children"))).collect();
        lists
            .split_whitespace()
            .flat_map(str::parse)
            .filter_map(|id| Some((id, name_if_alive(id)?)))
            .collect()
    }

    pub fn resident_kib(&self) -> u64 {
        status_field(self.id(), "VmRSS").unwrap().trim_end_matches(" kB").parse().unwrap()
    }

    /// Waits for it to end, and gathers what it said.
    #[track_caller]
    pub fn finish(self) -> Output {
        Output { status: self.wait(), stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let child = self.child.get_mut();
        let _ = child.kill();
        let _ = child.wait();
        if std::thread::panicking() {
            eprintln!("---- output of {} ----\n{}{}", self.name, self.stdout(), self.stderr());
        }
    }
}

/// The name of process `id`, unless it is gone or a zombie.
pub fn name_if_alive(id: u32) -> Option<String> {
    status_field(id, "Name")
        .filter(|_| status_field(id, "State").is_some_and(|state| !state.starts_with('Z')))
}

fn status_field(id: u32, field: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{id}/status")).ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix(field)?.strip_prefix(':')?.trim().to_owned()))
}

#[derive(Debug)]
pub struct Output {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status.success(), "{}\n{}{}", self.status, self.stdout, self.stderr);
        self.stdout
    }

    /// The standard error of a command that must have failed.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.status.success(), "it should have failed\n{}{}", self.stdout, self.stderr);
        self.stderr
    }
}

/// Runs `command` to its end.
#[track_caller]
pub fn run(command: &mut Command) -> Output {
    Process::spawn(command).finish()
}
