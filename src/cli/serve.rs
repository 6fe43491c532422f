//! `matinee serve`.

use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::app::App;
use crate::clock::Clock;
use crate::config::{Settings, Sources};

pub(super) fn run(sources: &Sources) -> anyhow::Result<()> {
    serve(super::load_settings(sources)?, async |app| {
        if let Some(file) = app.token.file.as_ref().filter(|_| app.token.just_made) {
            tracing::info!("made an admin token, and keeps it in {}", file.display());
            say!("Sign in to the control room at {}", app.sign_in_link());
        }
        let channel = app.services.settings.borrow().default_channel().to_owned();
        tracing::info!("watch at http://{}/watch/live/{channel}", app.http_address);
        Ok(())
    })
}

/// Runs a server until Ctrl+C or SIGTERM. `meanwhile` runs beside it, and its failure stops the server.
pub(super) fn serve(
    settings: Settings,
    meanwhile: impl AsyncFnOnce(&App) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    raise_open_file_limit();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let app = App::start(settings, Clock::system()).await?;
        let outcome = tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
            Err(error) = meanwhile(&app) => Err(error),
        };
        tracing::info!("stopping");
        tokio::select! {
            () = app.stop() => {}
            // Whoever asks twice does not want to wait.
            _ = interrupt.recv() => {}
        }
        outcome
    });
    // A read from a disk that hangs must not hold the process.
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}

/// Each viewer takes a descriptor, and the usual soft limit is 1,024.
fn raise_open_file_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!("cannot raise the limit on open files, which bounds the number of viewers: {error}");
    }
}
