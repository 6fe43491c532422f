//! Chromium, driven by the scripts in `web/tests/browser`. Use it inside [`super::isolated`].

use std::path::Path;
use std::process::Command;

use super::Process;

/// Starts `script`. It asserts for itself, and says on its standard error how far it has come.
#[track_caller]
pub fn drive(script: &str, args: &[&str]) -> Process {
    let web = Path::new(env!("CARGO_MANIFEST_DIR")).join("web");
    assert!(web.join("node_modules/playwright-core").exists(), "run `npm ci` in web/, as `make test` does");
    Process::spawn(Command::new("node").arg(web.join("tests/browser").join(script)).args(args))
}
