//! The test bed: the real binary, real peers, and clients that share no code with the server.

pub mod amf;
pub mod backend;
pub mod browser;
pub mod chunks;
pub mod flv;
pub mod hls;
pub mod http;
pub mod isolate;
pub mod media;
pub mod nginx;
pub mod nocodb;
pub mod obs;
pub mod port;
pub mod process;
pub mod proxies;
pub mod rtmp;
pub mod server;
pub mod target;
pub mod viewer;

use std::time::{Duration, Instant};

pub use flv::Tag;
pub use hls::HlsViewer;
pub use isolate::isolated;
pub use media::Film;
pub use nginx::Nginx;
pub use port::Port;
pub use process::{Process, Signal};
pub use rtmp::Client;
pub use server::Server;
pub use target::RelayTarget;
pub use viewer::Viewer;

/// How long to wait for what should happen at once. Only a failing test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Polls until `probe` gives a value, and fails naming `what` after `deadline`.
#[track_caller]
pub fn wait_for<T>(what: &str, deadline: Duration, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < deadline, "waited {deadline:?} in vain for {what}");
        std::thread::sleep(
            (start.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(100)),
        );
    }
}

/// Polls until `condition` holds, for at most [`PATIENCE`].
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, PATIENCE, || condition().then_some(()));
}

pub fn temp_dir() -> tempfile::TempDir {
    tempfile::Builder::new().prefix("matinee-test-").tempdir().expect("a temporary folder")
}
