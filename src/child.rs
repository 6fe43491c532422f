//! The one way to start a child process.
//!
//! A child dies with the server, also on `kill -9`, and when its handle is dropped. It has a process
//! group of its own, so the terminal's Ctrl+C reaches only us, and it inherits no secrets.

use std::ffi::OsStr;
use std::io;
use std::process::Stdio;
use std::sync::{LazyLock, mpsc};

use rustix::process::{self, Pid, Signal};
use tokio::process::{Child, Command};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// Low enough to yield to what is on air, high enough not to starve on a busy machine.
const LOW_PRIORITY_NICENESS: i32 = 10;

/// What a child needs to find its libraries, fonts, voices and graphics drivers.
const INHERITED: &[&str] = &["PATH", "HOME", "TMPDIR", "LANG", "TZ", "LD_LIBRARY_PATH", "ESPEAK_DATA_PATH"];
const INHERITED_PREFIXES: &[&str] = &["LC_", "XDG_", "FONTCONFIG_", "LIBVA_"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Normal,
    Low,
}

#[derive(Debug, thiserror::Error)]
pub enum SpawnError {
    #[error(
        "{program} is not installed, or is not on the PATH: install the package {package} \
         (on Debian or Ubuntu: sudo apt install {package})"
    )]
    Missing { program: String, package: String },
    #[error("cannot start {program}: {cause}")]
    Failed { program: String, cause: io::Error },
}

/// A command with a clean environment and all three standard streams closed. Start it with [`spawn`].
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env_clear().envs(std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_inherited)));
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

fn is_inherited(name: &str) -> bool {
    INHERITED.contains(&name) || INHERITED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

pub async fn spawn(mut command: Command, priority: Priority) -> Result<Child, SpawnError> {
    let program = command.as_std().get_program().to_string_lossy().into_owned();
    command.kill_on_drop(true).process_group(0);
    tie_to_this_process(&mut command, priority);

    let folder = command.as_std().get_current_dir().map(ToOwned::to_owned);
    let (reply, spawned) = oneshot::channel();
    let _ = SPAWNER.send(Request { command, runtime: Handle::current(), reply });
    let spawned = spawned.await.unwrap_or_else(|_| Err(io::Error::other("the spawning thread has ended")));
    spawned.map_err(|cause| {
        // A missing working folder gives the same error as a missing program.
        if cause.kind() == io::ErrorKind::NotFound && folder.is_none_or(|folder| folder.is_dir()) {
            let package = if program == "ffprobe" { "ffmpeg".to_owned() } else { program.clone() };
            SpawnError::Missing { program, package }
        } else {
            SpawnError::Failed { program, cause }
        }
    })
}

/// Stops `child` where it is, until [`resume`].
pub fn suspend(child: &Child) {
    signal(child, Signal::STOP);
}

pub fn resume(child: &Child) {
    signal(child, Signal::CONT);
}

fn signal(child: &Child, signal: Signal) {
    // A child has an id only until it is reaped, so the id cannot be another process's yet.
    if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id as i32)) {
        let _ = process::kill_process(pid, signal);
    }
}

struct Request {
    command: Command,
    runtime: Handle,
    reply: oneshot::Sender<io::Result<Child>>,
}

/// The kernel sends the death signal when the *thread* that forked ends, so one thread that never
/// ends does all the forking. That also keeps the cost of `fork` off the runtime's threads.
static SPAWNER: LazyLock<mpsc::Sender<Request>> = LazyLock::new(|| {
    let (sender, requests) = mpsc::channel::<Request>();
    // Without the thread the channel is closed, and every spawn reports that.
    let _ = std::thread::Builder::new().name("spawner".into()).spawn(move || {
        for Request { mut command, runtime, reply } in requests {
            let _entered = runtime.enter();
            let _ = reply.send(command.spawn());
        }
    });
    sender
});

#[allow(unsafe_code)]
fn tie_to_this_process(command: &mut Command, priority: Priority) {
    let parent = process::getpid();
    let between_fork_and_exec = move || {
        process::set_parent_process_death_signal(Some(Signal::KILL))?;
        if process::getppid() != Some(parent) {
            // The parent died before the signal was asked for.
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        if priority == Priority::Low {
            let _ = process::nice(LOW_PRIORITY_NICENESS);
        }
        Ok(())
    };
    // SAFETY: the closure makes only plain system calls; it neither allocates nor takes a lock.
    unsafe { command.pre_exec(between_fork_and_exec) };
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    async fn shell(script: &str, priority: Priority) -> String {
        let mut command = command("sh");
        command.args(["-c", script]).stdout(Stdio::piped());
        let output = spawn(command, priority).await.unwrap().wait_with_output().await.unwrap();
        String::from_utf8(output.stdout).unwrap()
    }

    #[tokio::test]
    async fn a_child_has_a_clean_environment_its_own_group_and_the_priority_asked_for() {
        assert!(std::env::var_os("CARGO_MANIFEST_DIR").is_some());
        let environment = shell("env", Priority::Normal).await;
        assert!(environment.contains("PATH=") && !environment.contains("CARGO_MANIFEST_DIR"));

        let stat = shell("cat /proc/$$/stat", Priority::Low).await;
        let fields: Vec<_> = stat.split(' ').collect();
        assert_eq!(fields[0], fields[4], "it leads its process group");
        assert!(fields[18].parse::<i32>().unwrap() >= LOW_PRIORITY_NICENESS);
    }

    #[tokio::test]
    async fn a_child_outlives_the_thread_that_asked_for_it_but_not_its_handle() {
        let runtime = Handle::current();
        let mut sleep = command("sleep");
        sleep.arg("600");
        let asker = std::thread::spawn(move || runtime.block_on(spawn(sleep, Priority::Normal)));
        let mut child = asker.join().unwrap().unwrap();
        assert!(tokio::time::timeout(Duration::from_millis(100), child.wait()).await.is_err());

        let stat = format!("/proc/{}/stat", child.id().unwrap());
        drop(child);
        let ended = async {
            while std::fs::read_to_string(&stat).is_ok_and(|stat| !stat.contains(") Z ")) {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(30), ended).await.unwrap();
    }

    #[tokio::test]
    async fn a_missing_program_names_its_package() {
        let mut ffprobe = command("ffprobe");
        ffprobe.env("PATH", "/nowhere");
        let error = spawn(ffprobe, Priority::Normal).await.unwrap_err();
        assert!(error.to_string().contains("apt install ffmpeg"), "{error}");
    }
}
