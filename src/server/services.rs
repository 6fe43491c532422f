//! The running station, as the routes see it.

use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{Monitor, Reloads};
use crate::access::{Client, Gate};
use crate::clock::Clock;
use crate::config::{LiveSettings, Secret};
use crate::delivery::fanout::Fanout;
use crate::delivery::hls::Packagers;
use crate::delivery::pull::{Lease, Miss, Pulls, Via};
use crate::delivery::record::Recorders;
use crate::delivery::relay::Relays;
use crate::events::Events;
use crate::hub::Hub;
use crate::prepare::{Catalogue, Planner, Studio};
use crate::schedule::Jobs;
use crate::store::Store;

/// The state of every route and connection.
#[derive(Clone)]
pub struct Services(pub Arc<Station>);

impl Deref for Services {
    type Target = Station;

    fn deref(&self) -> &Station {
        &self.0
    }
}

pub struct Station {
    pub settings: LiveSettings,
    pub clock: Clock,
    pub events: Events,
    pub store: Store,
    pub jobs: Jobs,
    pub studio: Studio,
    pub catalogue: Catalogue,
    pub monitor: Monitor,
    pub hub: Hub,
    pub gate: Gate,
    pub fanout: Fanout,
    pub packagers: Packagers,
    pub relays: Relays,
    pub recorders: Recorders,
    pub pulls: Pulls,
    pub reloads: Reloads,
    /// Where RTMP really listens, which may not be where the settings say.
    pub rtmp_address: Mutex<SocketAddr>,
    pub admin_token: watch::Receiver<Secret>,
}

impl Services {
    /// Has the stream of a viewer who was let in pulled, if it has an origin.
    pub async fn pull_for(&self, viewer: &Client) -> Result<Option<Lease>, Miss> {
        self.pulls.want(&viewer.name, viewer.relay.as_deref(), &Via::parse(&viewer.caller.visitor.via)).await
    }

    pub fn planner(&self) -> Planner {
        Planner { jobs: self.jobs.clone(), studio: self.studio.clone() }
    }
}
