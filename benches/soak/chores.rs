//! The load: chores that are each done over and over, all at once, and counted.

use std::error::Error;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::station::Station;

/// An error is bad luck, which a busy machine may bring now and then. A panic is the server's fault.
pub type Outcome = Result<(), Box<dyn Error>>;

const WATCH_INTERVAL: Duration = Duration::from_millis(500);
/// Keeps a chore that ends at once from spinning.
const SHORTEST_TURN: Duration = Duration::from_millis(200);

pub struct Chore {
    pub name: &'static str,
    /// A run in which it is done less often than once in this long has not had its load.
    pub slowest: Duration,
    /// It is given the number of the turn, to vary by.
    work: fn(&Station, u64) -> Outcome,
    pub tally: Mutex<Tally>,
}

#[derive(Default)]
pub struct Tally {
    pub done: u64,
    pub failed: u64,
    pub last_error: String,
    /// What ended it for good.
    pub fault: Option<String>,
}

impl Chore {
    pub fn new(name: &'static str, slowest_seconds: u64, work: fn(&Station, u64) -> Outcome) -> Self {
        Self { name, slowest: Duration::from_secs(slowest_seconds), work, tally: Mutex::default() }
    }

    fn repeat(&self, station: &Station, until: Instant) {
        while Instant::now() < until {
            let turn = match &*self.tally.lock() {
                Tally { fault: Some(_), .. } => return,
                tally => tally.done + tally.failed,
            };
            let began = Instant::now();
            let outcome = (self.work)(station, turn);
            let mut tally = self.tally.lock();
            match outcome {
                Ok(()) => tally.done += 1,
                Err(error) => (tally.failed, tally.last_error) = (tally.failed + 1, error.to_string()),
            }
            drop(tally);
            thread::sleep(SHORTEST_TURN.saturating_sub(began.elapsed()));
        }
    }
}

pub struct Load(pub Vec<Chore>);

impl Load {
    pub fn new(chores: impl IntoIterator<Item = Vec<Chore>>) -> Self {
        Self(chores.into_iter().flatten().collect())
    }

    /// Returns when `length` has passed and every chore has finished its turn. It calls `watch` meanwhile.
    pub fn run(&self, station: &Station, length: Duration, mut watch: impl FnMut()) {
        let until = Instant::now() + length;
        thread::scope(|scope| {
            let start = |chore| scope.spawn(move || Chore::repeat(chore, station, until));
            let threads: Vec<_> = self.0.iter().map(start).collect();
            while !threads.iter().all(ScopedJoinHandle::is_finished) {
                watch();
                thread::sleep(WATCH_INTERVAL);
            }
            for (chore, thread) in self.0.iter().zip(threads) {
                if let Err(panic) = thread.join() {
                    chore.tally.lock().fault = Some(message_of(panic));
                }
            }
        });
    }
}

pub fn message_of(panic: Box<dyn std::any::Any + Send>) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    text.unwrap_or("a panic").to_owned()
}

pub fn pause(millis: u64) {
    thread::sleep(Duration::from_millis(millis));
}
