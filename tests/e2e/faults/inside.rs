//! The whole server inside the test's own process, where its clock can be set and its code made to panic.

use std::cell::OnceCell;
use std::fmt::{Debug, Write};
use std::sync::{Arc, Once};

use jiff::Timestamp;
use matinee::app::App;
use matinee::clock::Clock;
use matinee::config::Sources;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};
use tracing::field::Field;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry};

use crate::support::{Server, wait_until};

pub struct Inside {
    _runtime: Runtime,
    pub app: App,
    pub clock: Clock,
    log: Arc<Mutex<Log>>,
}

#[derive(Default)]
struct Log {
    text: String,
    /// Each makes the code that next logs these words panic.
    tripwires: Vec<String>,
}

thread_local!(static LOG: OnceCell<Arc<Mutex<Log>>> = const { OnceCell::new() });

/// Gives each line to the server whose thread has logged it.
struct Listener;

impl Layer<Registry> for Listener {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, Registry>) {
        let Ok(Some(log)) = LOG.try_with(|log| log.get().cloned()) else { return };
        let (mut log, mut line) = (log.lock(), String::new());
        event.record(&mut |_: &Field, value: &dyn Debug| write!(line, "{value:?} ").unwrap());
        writeln!(log.text, "{line}").unwrap();
        if let Some(place) = log.tripwires.iter().position(|words| line.contains(words)) {
            panic!("the test has asked for a panic at {:?}", log.tripwires.remove(place));
        }
    }
}

impl Inside {
    /// Serves with the folder, settings and ports of `server`.
    pub fn start(server: &Server, tripwires: &[&str]) -> Self {
        static LISTENING: Once = Once::new();
        let own_lines = Targets::new().with_target("matinee", LevelFilter::INFO);
        LISTENING.call_once(|| tracing_subscriber::registry().with(Listener.with_filter(own_lines)).init());

        let tripwires = tripwires.iter().map(ToString::to_string).collect();
        let log = Arc::new(Mutex::new(Log { tripwires, ..Log::default() }));
        let shared = log.clone();
        let share_log = move || LOG.with(|log| drop(log.set(shared.clone())));
        let runtime = Builder::new_multi_thread().enable_all().on_thread_start(share_log).build().unwrap();
        let settings = Sources { working_dir: server.dir().into(), ..Sources::default() }.load().unwrap();
        let clock = Clock::simulated(Timestamp::now());
        let app = runtime.block_on(App::start(settings, None, clock.clone())).unwrap();
        Self { _runtime: runtime, app, clock, log }
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str, times: usize) {
        wait_until(&format!("{words:?} in the log"), || self.log.lock().text.matches(words).count() >= times);
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("---- the server's log ----\n{}", self.log.lock().text);
        }
    }
}
