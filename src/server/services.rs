//! The running station, as the routes see it.

use crate::clock::Clock;
use crate::config::LiveSettings;
use crate::events::Events;
use crate::prepare::{Planner, Studio};
use crate::schedule::Jobs;
use crate::store::Store;

/// The state of every route. Each field is a handle, so a clone is cheap.
#[derive(Clone)]
pub struct Services {
    pub settings: LiveSettings,
    pub clock: Clock,
    pub events: Events,
    pub store: Store,
    pub jobs: Jobs,
    pub studio: Studio,
}

impl Services {
    pub fn planner(&self) -> Planner {
        Planner { jobs: self.jobs.clone(), studio: self.studio.clone() }
    }
}
