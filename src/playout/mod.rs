//! Plays prepared files into the hub, on the clock: channels, and the clips that stand in for publishers.

mod captions;
mod channel;
mod conform;
mod disk;
mod fallback;
mod grid;
mod idle;
mod item;
mod pacer;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use futures_util::FutureExt;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use conform::Intake;

use self::item::Reels;
use crate::clock::Clock;
use crate::config::LiveSettings;
use crate::events::Events;
use crate::hub::Hub;
use crate::prepare::Studio;
use crate::schedule::Jobs;

#[derive(Clone)]
pub struct Playout {
    hub: Hub,
    jobs: Jobs,
    studio: Studio,
    settings: LiveSettings,
    clock: Clock,
    events: Events,
    reels: Reels,
}

impl Playout {
    pub fn new(
        hub: Hub,
        jobs: Jobs,
        studio: Studio,
        settings: LiveSettings,
        clock: Clock,
        events: Events,
    ) -> Self {
        let playout = Self { hub, jobs, studio, settings, clock, events, reels: Reels::default() };
        fallback::observe(&playout);
        playout
    }

    /// Keeps every channel of the settings on air until `stop`.
    pub async fn run(self, stop: CancellationToken) {
        let (mut settings, mut tasks) = (self.settings.clone(), JoinSet::new());
        let mut running: HashMap<String, CancellationToken> = HashMap::new();
        loop {
            let current = settings.borrow_and_update().clone();
            running
                .extract_if(|name, _| !current.channels.contains_key(name))
                .for_each(|(_, stop)| stop.cancel());
            for name in current.channels.keys() {
                running.entry(name.clone()).or_insert_with(|| {
                    let own_stop = stop.child_token();
                    tasks.spawn(channel::supervise(self.clone(), name.clone(), own_stop.clone()));
                    own_stop
                });
            }
            tasks
                .spawn(stop.clone().run_until_cancelled_owned(fallback::prepare_all(self.clone())).map(drop));
            if !matches!(stop.run_until_cancelled(settings.changed()).await, Some(Ok(()))) {
                break;
            }
            while tasks.try_join_next().is_some() {}
        }
        while tasks.join_next().await.is_some() {}
    }
}
