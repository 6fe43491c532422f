//! Media time, and the grid of slots that every channel runs on.

use std::ops::{Add, AddAssign, Mul, Sub};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A point or a span of media time at 90 kHz, in which milliseconds and 48 kHz AAC frames are whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Ticks(pub i64);

impl Ticks {
    pub const PER_SECOND: i64 = 90_000;
    pub const ZERO: Self = Self(0);

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis * (Self::PER_SECOND / 1000))
    }

    pub const fn from_secs(secs: i64) -> Self {
        Self(secs * Self::PER_SECOND)
    }

    pub fn from_duration(duration: Duration) -> Self {
        Self((duration.as_micros() * 9 / 100) as i64)
    }

    pub fn since_epoch(moment: Timestamp) -> Self {
        Self((moment.as_nanosecond() * 9).div_euclid(100_000) as i64)
    }

    /// The nearest whole millisecond.
    pub const fn millis(self) -> i64 {
        (self.0 + 45).div_euclid(90)
    }

    pub fn secs_f64(self) -> f64 {
        self.0 as f64 / Self::PER_SECOND as f64
    }

    /// This span as a duration; a negative one is zero.
    pub fn duration(self) -> Duration {
        Duration::from_micros((self.0.max(0) as u128 * 100 / 9) as u64)
    }

    /// The moment that lies this long after the Unix epoch.
    pub fn timestamp(self) -> Timestamp {
        let limit = if self.0 < 0 { Timestamp::MIN } else { Timestamp::MAX };
        Timestamp::from_millisecond(self.millis()).unwrap_or(limit)
    }

    pub const fn abs(self) -> Self {
        Self(self.0.abs())
    }
}

impl Add for Ticks {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Ticks {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Sub for Ticks {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<i64> for Ticks {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0 * factor)
    }
}

/// Two seconds of a channel, numbered from the Unix epoch. Every slot begins with a keyframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub i64);

impl Slot {
    pub const SECONDS: u32 = 2;
    pub const LENGTH: Ticks = Ticks::from_secs(Self::SECONDS as i64);

    /// The slot that holds `time`, which counts from the epoch.
    pub fn at(time: Ticks) -> Self {
        Self(time.0.div_euclid(Self::LENGTH.0))
    }

    pub fn containing(moment: Timestamp) -> Self {
        Self::at(Ticks::since_epoch(moment))
    }

    /// The first slot that begins at or after `moment`.
    pub fn at_or_after(moment: Timestamp) -> Self {
        let slot = Self::containing(moment);
        if slot.begins_at() < moment { slot + 1 } else { slot }
    }

    /// Where this slot begins, counted from the epoch.
    pub fn start(self) -> Ticks {
        Self::LENGTH * self.0
    }

    pub fn begins_at(self) -> Timestamp {
        self.start().timestamp()
    }
}

impl Add<i64> for Slot {
    type Output = Self;
    fn add(self, slots: i64) -> Self {
        Self(self.0 + slots)
    }
}

impl Sub<i64> for Slot {
    type Output = Self;
    fn sub(self, slots: i64) -> Self {
        Self(self.0 - slots)
    }
}

impl Sub for Slot {
    type Output = i64;
    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_belongs_to_the_first_slot_at_or_after_it() {
        let begins = |text: &str| Slot::at_or_after(text.parse().unwrap()).begins_at().to_string();
        assert_eq!(begins("2027-01-15T20:00:00Z"), "2027-01-15T20:00:00Z");
        assert_eq!(begins("2027-01-15T20:00:00.000000001Z"), "2027-01-15T20:00:02Z");
        assert_eq!(begins("2027-01-15T20:00:01Z"), "2027-01-15T20:00:02Z");
    }

    #[test]
    fn ticks_round_to_the_nearest_millisecond() {
        assert_eq!([44, 45, 3000, 6000, -46].map(|ticks| Ticks(ticks).millis()), [0, 1, 33, 67, -1]);
    }
}
