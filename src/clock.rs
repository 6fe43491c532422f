//! The wall clock, as a value that is passed to whatever needs the time.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Clone, Debug)]
pub struct Clock(Option<Arc<Simulation>>);

#[derive(Debug)]
struct Simulation {
    began: Instant,
    wall_at_beginning: Mutex<Timestamp>,
}

impl Clock {
    pub fn system() -> Self {
        Self(None)
    }

    /// A clock that reads `now` and then runs with tokio's, which a test can pause and advance.
    pub fn simulated(now: Timestamp) -> Self {
        Self(Some(Arc::new(Simulation { began: Instant::now(), wall_at_beginning: Mutex::new(now) })))
    }

    pub fn now(&self) -> Timestamp {
        match &self.0 {
            None => Timestamp::now(),
            Some(simulation) => *simulation.wall_at_beginning.lock() + simulation.began.elapsed(),
        }
    }

    /// Sets a simulated clock forward or back, as an operator or NTP might.
    ///
    /// # Panics
    /// On the system's clock.
    pub fn step(&self, by: SignedDuration) {
        *self.0.as_ref().expect("only a simulated clock can be stepped").wall_at_beginning.lock() += by;
    }
}
