//! The wall clock, as a value that is passed to whatever needs the time.

use std::sync::Arc;
use std::time::Duration;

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

/// How long the clock has to stay ahead before [`Doubter`] believes it.
const DOUBT: Duration = Duration::from_secs(24 * 3600);
/// More than NTP slews in a minute or two.
const DRIFT: Duration = Duration::from_secs(1);

/// The time for deleting things by their age: a clock that is set far ahead by mistake must not delete them all.
pub struct Doubter {
    clock: Clock,
    believed: (Instant, Timestamp),
}

impl Doubter {
    pub fn new(clock: Clock) -> Self {
        Self { believed: (Instant::now(), clock.now()), clock }
    }

    pub fn now(&mut self) -> Timestamp {
        let (wall, passed) = (self.clock.now(), self.believed.0.elapsed());
        let expected = self.believed.1 + passed;
        if wall > expected + DRIFT && passed < DOUBT {
            return expected;
        }
        self.believed = (Instant::now(), wall);
        wall
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_step_forward_is_believed_after_a_day_and_a_step_back_at_once() {
        let (clock, year) = (Clock::simulated(Timestamp::UNIX_EPOCH), SignedDuration::from_hours(8760));
        let mut doubter = Doubter::new(clock.clone());
        clock.step(year);
        tokio::time::sleep(DOUBT / 2).await;
        assert_eq!(doubter.now(), clock.now() - year);
        tokio::time::sleep(DOUBT / 2).await;
        assert_eq!(doubter.now(), clock.now());
        clock.step(-year);
        assert_eq!(doubter.now(), clock.now());
    }
}
