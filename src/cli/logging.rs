//! The log, on standard error.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, reload};

use crate::config::{LogFormat, LogLevel, LogSettings};

type Lines = Box<dyn Layer<Registry> + Send + Sync>;

static LOG: OnceLock<reload::Handle<Lines, Registry>> = OnceLock::new();

/// Starts the log, or changes it.
pub(super) fn start(settings: LogSettings) {
    let log = LOG.get_or_init(|| {
        let (lines, handle) = reload::Layer::new(lines(settings));
        tracing_subscriber::registry().with(lines).init();
        handle
    });
    // It fails only once the log has gone.
    let _ = log.reload(lines(settings));
}

/// Makes a panic an entry of the log, with its time and in its format.
pub(super) fn log_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let (what, trace) = (panic.to_string().replace(char::is_control, " "), Backtrace::capture());
        match trace.status() {
            BacktraceStatus::Captured => tracing::error!("a fault in Matinee: {what}\n{trace}"),
            _ => tracing::error!("a fault in Matinee: {what}"),
        }
    }));
}

fn lines(settings: LogSettings) -> Lines {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
        LogLevel::Trace => Level::TRACE,
    };
    // Below warnings, libraries log URLs and headers, which may hold secrets.
    let filter = Targets::new().with_target("matinee", level).with_default(level.min(Level::WARN));
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
    // Reporting a failed write would panic when standard error is a closed pipe.
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    let lines = match settings.format {
        LogFormat::Text => lines.with_target(false).with_ansi(colour).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    lines.and_then(filter).boxed()
}
