//! `matinee serve`.

use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::app::{App, heap};
use crate::clock::Clock;
use crate::config::{Settings, Sources};

pub(super) fn run(sources: &Sources) -> anyhow::Result<()> {
    serve(super::load_settings(sources)?, Some(sources.clone()), async |app| {
        if app.token.just_made {
            say!("Sign in to the control room at {}", app.sign_in_link());
        }
        let channel = app.services.settings.borrow().default_channel().to_owned();
        tracing::info!("watch at http://{}/watch/live/{channel}", app.http_address);
        Ok(())
    })
}

/// Runs a server until Ctrl+C or SIGTERM. `meanwhile` runs beside it, and its failure stops the server.
/// SIGHUP reloads `sources`, and without them stops it too.
pub(super) fn serve(
    settings: Settings,
    sources: Option<Sources>,
    meanwhile: impl AsyncFnOnce(&App) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    raise_open_file_limit();
    heap::tune();
    super::logging::log_panics();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let (hangup, reloads) = (signal(SignalKind::hangup())?, sources.is_some());
        // Starting may wait for the database.
        let app = tokio::select! {
            biased;
            app = App::start(settings, sources, Clock::system()) => app?,
            _ = interrupt.recv() => return Ok(()),
            _ = terminate.recv() => return Ok(()),
        };
        let outcome = tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
            () = follow_settings(&app, hangup, reloads) => Ok(()),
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

async fn follow_settings(app: &App, mut hangup: Signal, reloads: bool) {
    let mut settings = app.services.settings.clone();
    loop {
        tokio::select! {
            Ok(()) = settings.changed() => super::logging::start(settings.borrow().log),
            _ = hangup.recv() => {
                if !reloads {
                    return;
                }
                // The outcome is logged. Waiting for it here would keep the log's level from following.
                let reloads = app.services.reloads.clone();
                tokio::spawn(async move { drop(reloads.ask().await) });
            }
        }
    }
}

/// Each viewer takes a descriptor, and the usual soft limit is 1,024.
fn raise_open_file_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!("cannot raise the limit on open files, which bounds the number of viewers: {error}");
    }
}
