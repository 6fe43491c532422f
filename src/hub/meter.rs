//! Counts bytes, and tells their rate over the last few seconds.

use tokio::time::Instant;

#[derive(Clone, Debug)]
pub struct Meter {
    began: Instant,
    total: u64,
    /// The second, counted from `began`, in which bytes were last added.
    second: u64,
    buckets: [u32; Self::BUCKETS as usize],
}

impl Meter {
    /// The longest span that a rate can be taken over.
    pub const SECONDS: u64 = 10;
    const BUCKETS: u64 = Self::SECONDS + 1;

    pub fn new(now: Instant) -> Self {
        Self { began: now, total: 0, second: 0, buckets: [0; _] }
    }

    pub fn add(&mut self, bytes: usize, now: Instant) {
        let second = (now - self.began).as_secs().max(self.second);
        for passed in (self.second + 1..=second).take(Self::BUCKETS as usize) {
            self.buckets[(passed % Self::BUCKETS) as usize] = 0;
        }
        self.second = second;
        self.total += bytes as u64;
        let bucket = &mut self.buckets[(second % Self::BUCKETS) as usize];
        *bucket = bucket.saturating_add(bytes as u32);
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// Bits a second over the last whole `seconds`, or over as many as there have been.
    pub fn rate(&self, seconds: u64, now: Instant) -> u64 {
        let current = (now - self.began).as_secs().max(self.second);
        let seconds = seconds.min(Self::SECONDS).min(current);
        let counted = (current - seconds..current).filter(|second| *second <= self.second);
        let bytes: u64 =
            counted.map(|second| u64::from(self.buckets[(second % Self::BUCKETS) as usize])).sum();
        (bytes * 8).checked_div(seconds).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_rate_follows_the_bytes_and_falls_to_nothing() {
        let began = Instant::now();
        let at = |millis| began + Duration::from_millis(millis);
        let mut meter = Meter::new(began);
        (0..300).for_each(|tenth| meter.add(100, at(tenth * 100)));
        assert_eq!([30_000, 35_000, 60_000].map(|now| meter.rate(10, at(now))), [8000, 4000, 0]);
        meter.add(1000, at(61_000));
        assert_eq!((meter.rate(2, at(62_000)), meter.total()), (4000, 31_000));
    }
}
