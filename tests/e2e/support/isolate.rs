//! Keeps programs that call home, such as OBS and Chromium, off the network.

use std::process::Command;

use super::process::run;

const INSIDE: &str = "E2E_ISOLATED";

/// Runs the calling test again in a network namespace that has only loopback, and `body` there.
///
/// It gets a process namespace too, so that whatever it started ends with it.
#[track_caller]
pub fn isolated(body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        run(Command::new("ip").args(["link", "set", "lo", "up"])).success();
        return body();
    }
    let test = std::thread::current().name().expect("a test's thread has its name").to_owned();
    let mut command = Command::new("unshare");
    if !rustix::process::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    command.args(["--net", "--pid", "--mount-proc", "--kill-child"]).arg(std::env::current_exe().unwrap());
    let report = run(command.args(["--exact", &test, "--nocapture"]).env(INSIDE, "1")).success();
    assert!(report.contains("1 passed"), "{test} did not run: {report}");
}
