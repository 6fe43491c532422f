//! Judges a publisher's connection by its bitrate.

use tokio::time::Instant;

use super::Meter;
use crate::config::WeakUplink;

/// A keyframe swells the second that it falls in, so the rate is taken over a usual GOP.
const SMOOTHING_SECONDS: u64 = 2;

pub struct Uplink {
    rule: WeakUplink,
    meter: Meter,
    is_weak: bool,
    /// Since when the rate has spoken against the present verdict.
    contrary_since: Option<Instant>,
}

impl Uplink {
    pub fn new(rule: WeakUplink, now: Instant) -> Self {
        Self { rule, meter: Meter::new(now), is_weak: false, contrary_since: None }
    }

    pub fn hear(&mut self, bytes: usize, now: Instant) {
        self.meter.add(bytes, now);
    }

    /// Must be asked several times a second.
    pub fn is_weak(&mut self, now: Instant) -> bool {
        let Some((below, above)) = self.rule.thresholds() else { return false };
        let kbps = self.meter.rate(SMOOTHING_SECONDS, now) / 1000;
        let is_contrary = if self.is_weak { kbps > above.into() } else { kbps < below.into() };
        if !is_contrary {
            self.contrary_since = None;
        } else if now - *self.contrary_since.get_or_insert(now) >= self.rule.after.0 {
            (self.is_weak, self.contrary_since) = (!self.is_weak, None);
        }
        self.is_weak
    }
}
