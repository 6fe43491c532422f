//! Watches the station from the side: health, the recent bitrates, pictures and metrics.

mod health;
pub(super) mod metrics;
mod picture;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::{Instant, MissedTickBehavior};

pub(super) use self::health::{Health, probe};
use self::metrics::Counters;
use super::Services;
use crate::clock::Clock;
use crate::config::LiveSettings;
use crate::hub::{Hub, Status};
use crate::media::{Slot, StreamName};

/// A slot, so that each sample holds one keyframe.
pub(super) const SAMPLE_SECONDS: u64 = Slot::SECONDS as u64;
/// Five minutes.
const SAMPLES_KEPT: usize = 150;

pub struct Monitor {
    pub(super) started_at: Timestamp,
    bitrates: Mutex<HashMap<String, Record>>,
    pictures: picture::Pictures,
    counters: Arc<Counters>,
}

/// Of one channel.
struct Record {
    /// When the server began to run it.
    since: Instant,
    kbps: VecDeque<u64>,
}

impl Monitor {
    pub fn new(hub: &Hub, settings: LiveSettings, clock: &Clock) -> Self {
        let counters = Counters::start(hub, settings);
        Self { started_at: clock.now(), bitrates: Mutex::default(), pictures: Default::default(), counters }
    }

    /// Takes the samples, for as long as it is polled.
    pub async fn run(services: Services) {
        let mut events = services.events.listen();
        let mut ticks = tokio::time::interval(Duration::from_secs(SAMPLE_SECONDS));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = ticks.tick() => services.monitor.sample(&services),
                event = events.recv() => if let Ok(event) = event {
                    services.monitor.counters.count(&event, &services).await;
                },
            }
        }
    }

    fn sample(&self, services: &Services) {
        self.counters.settle();
        let (settings, now) = (services.settings.borrow().clone(), Instant::now());
        let mut bitrates = self.bitrates.lock();
        bitrates.retain(|channel, _| settings.channels.contains_key(channel));
        for channel in settings.channels.keys() {
            let new = || Record { since: now, kbps: VecDeque::new() };
            let kbps = &mut bitrates.entry(channel.clone()).or_insert_with(new).kbps;
            if kbps.len() == SAMPLES_KEPT {
                kbps.pop_front();
            }
            kbps.push_back(
                status(services, channel).map_or(0, |status| bitrate_kbps(&status, SAMPLE_SECONDS)),
            );
        }
    }

    /// Oldest first, [`SAMPLE_SECONDS`] apart.
    pub(super) fn bitrates(&self, channel: &str) -> Vec<u64> {
        self.bitrates.lock().get(channel).map_or(Vec::new(), |record| record.kbps.iter().copied().collect())
    }

    /// For how long the channel has been run.
    fn age(&self, channel: &str) -> Duration {
        self.bitrates.lock().get(channel).map_or(Duration::ZERO, |record| record.since.elapsed())
    }
}

pub(super) fn status(services: &Services, channel: &str) -> Option<Status> {
    Some(services.hub.get(&StreamName::of_channel(channel).ok()?)?.status())
}

/// Of picture and sound together, over the last `seconds`.
pub(super) fn bitrate_kbps(status: &Status, seconds: u64) -> u64 {
    let now = Instant::now();
    (status.video.rate(seconds, now) + status.audio.rate(seconds, now)) / 1000
}
