//! Fetches streams from other servers and from cameras. All viewers of a stream share one pull, which
//! lasts as long as one of them holds a [`Lease`], and a little longer.

mod inlet;
mod task;
mod via;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub use via::Via;

use self::task::Task;
use crate::access::{self, Action};
use crate::clock::Clock;
use crate::config::{LiveSettings, Location, PullSource};
use crate::events::Events;
use crate::hub::{Hub, Origin};
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;

/// How often unwanted pulls are ended, and static ones begun.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// A request that has passed this server so often is going round, under ever new names.
const MAX_PASSES: usize = 8;
/// Viewers can ask for any name, and each pull that is starting holds a connection or an ffmpeg.
const MAX_STARTING: usize = 256;
/// Long enough for an origin whose clock is ahead. A connection outlasts its signature.
const SIGNATURE_LIFE: Duration = Duration::from_secs(3600);

/// Why a stream cannot be had. Of several origins' answers, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Miss {
    #[error("this stream's origin cannot be reached")]
    Unreachable,
    #[error("this stream is pulled in a loop: a server is its own origin")]
    Loop,
    #[error("the origin does not have this stream")]
    NotFound,
    #[error("the origin refuses this stream")]
    Forbidden,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Trying,
    Up,
    Down(Miss),
}

#[derive(Clone)]
pub struct Pulls(Arc<Shared>);

struct Shared {
    hub: Hub,
    settings: LiveSettings,
    clock: Clock,
    events: Events,
    /// Tells this server from all others.
    id: u64,
    serial: AtomicU64,
    running: Mutex<HashMap<StreamName, Arc<Pull>>>,
}

struct Pull {
    name: StreamName,
    mark: String,
    /// The origin that a hook named, instead of those of the settings.
    redirect: Option<PullSource>,
    phase: watch::Sender<Phase>,
    /// A viewer has come while it waits to try again.
    asked: Notify,
    demand: Mutex<Demand>,
    /// Cancelled once it is off the list.
    over: CancellationToken,
}

struct Demand {
    leases: usize,
    /// Of those leases that other servers hold.
    edges: HashMap<u64, Via>,
    /// When the last viewer left, or is taken to.
    left: Instant,
}

/// A viewer's claim on a pull.
pub struct Lease {
    pull: Arc<Pull>,
    id: u64,
}

impl Pulls {
    pub fn new(hub: &Hub, settings: LiveSettings, clock: Clock, events: Events) -> Self {
        let (id, (serial, running)) = (RandomState::new().hash_one(()), Default::default());
        Self(Arc::new(Shared { hub: hub.clone(), settings, clock, events, id, serial, running }))
    }

    /// Keeps the static pulls running, and ends those that nobody wants, until `stop`.
    pub async fn run(self, stop: CancellationToken) {
        while !stop.is_cancelled() {
            self.check();
            stop.run_until_cancelled(tokio::time::sleep(CHECK_INTERVAL)).await;
        }
        self.0.running.lock().drain().for_each(|(_, pull)| pull.over.cancel());
    }

    /// Waits until `name` is in the hub, if it is pulled. `None` means that it is not: it is published
    /// here, or has no origin. A pull that has to be begun is from `redirect`, if there is one.
    pub async fn want(
        &self,
        name: &StreamName,
        redirect: Option<&RemoteUrl>,
        via: &Via,
    ) -> Result<Option<Lease>, Miss> {
        let Some(lease) = self.join(name, redirect.map(PullSource::from), via)? else { return Ok(None) };
        // Ours, or one that has come here while the origins were down.
        if self.has_publisher(name) {
            return Ok(Some(lease));
        }
        let mut phase = lease.pull.phase.subscribe();
        if matches!(*phase.borrow_and_update(), Phase::Down(_)) {
            lease.pull.asked.notify_one();
            lease.pull.over.run_until_cancelled(phase.changed()).await;
        }
        let settled = async { drop(phase.wait_for(|phase| *phase != Phase::Trying).await) };
        lease.pull.over.run_until_cancelled(settled).await;
        let phase = *phase.borrow();
        match phase {
            Phase::Up => Ok(Some(lease)),
            _ if self.is_published(name) => Ok(None),
            // A slate or a fallback stands in.
            _ if !via.is_edge() && self.on_air(name).is_some_and(|origin| !origin.is_showing()) => {
                Ok(Some(lease))
            }
            Phase::Down(miss) => Err(miss),
            Phase::Trying => Err(Miss::Unreachable),
        }
    }

    fn join(
        &self,
        name: &StreamName,
        redirect: Option<PullSource>,
        via: &Via,
    ) -> Result<Option<Lease>, Miss> {
        let mut running = self.0.running.lock();
        match running.get(name) {
            Some(pull) if via.has(&pull.mark) => Err(Miss::Loop),
            Some(pull) => Ok(Some(self.lease(pull, via))),
            None if redirect.is_none() && self.0.settings.borrow().origins_of(name).is_empty() => Ok(None),
            None if self.is_published(name) => Ok(None),
            None if via.marks_of(self.0.id) >= MAX_PASSES => Err(Miss::Loop),
            None if running.values().filter(|pull| pull.is_connecting()).count() >= MAX_STARTING => {
                Err(Miss::Unreachable)
            }
            None => {
                let pull = self.new_pull(name, redirect);
                // Before it connects, since it tells its origin whom it is for.
                let lease = self.lease(&pull, via);
                self.begin(pull, &mut running);
                Ok(Some(lease))
            }
        }
    }

    fn lease(&self, pull: &Arc<Pull>, via: &Via) -> Lease {
        let id = self.0.serial.fetch_add(1, Ordering::Relaxed);
        let mut demand = pull.demand.lock();
        demand.leases += 1;
        demand.edges.extend(via.is_edge().then(|| (id, via.clone())));
        Lease { pull: pull.clone(), id }
    }

    /// Whether the stream has a publisher, or is a channel that shows a film.
    fn is_published(&self, name: &StreamName) -> bool {
        self.has_publisher(name) || matches!(self.on_air(name), Some(Origin::Film { .. }))
    }

    fn has_publisher(&self, name: &StreamName) -> bool {
        self.0.hub.get(name).is_some_and(|stream| stream.status().has_publisher)
    }

    fn on_air(&self, name: &StreamName) -> Option<Origin> {
        Some(self.0.hub.get(name)?.setup()?.origin.clone())
    }

    fn new_pull(&self, name: &StreamName, redirect: Option<PullSource>) -> Arc<Pull> {
        Arc::new(Pull {
            name: name.clone(),
            mark: Via::mark(self.0.id, self.0.serial.fetch_add(1, Ordering::Relaxed)),
            redirect,
            phase: watch::Sender::new(Phase::Trying),
            asked: Notify::new(),
            demand: Mutex::new(Demand { leases: 0, edges: HashMap::new(), left: Instant::now() }),
            over: CancellationToken::new(),
        })
    }

    fn begin(&self, pull: Arc<Pull>, running: &mut HashMap<StreamName, Arc<Pull>>) {
        running.insert(pull.name.clone(), pull.clone());
        let work = Task::new(self.clone(), pull.clone()).run();
        let task = tokio::spawn(pull.over.clone().run_until_cancelled_owned(work));
        let pulls = self.clone();
        // A task of its own, so that the pull is forgotten after a panic too.
        tokio::spawn(task.map(move |_| {
            pulls.0.running.lock().retain(|_, other| !Arc::ptr_eq(other, &pull));
            pull.over.cancel();
        }));
    }

    fn check(&self) {
        let (settings, mut running) = (self.0.settings.borrow().clone(), self.0.running.lock());
        let is_unwanted = |name: &StreamName, pull: &mut Arc<Pull>| {
            let Some(app) = settings.apps.get(name.app()).filter(|_| !self.origins(pull).is_empty()) else {
                return true;
            };
            let is_replaced = matches!(*pull.phase.borrow(), Phase::Down(_)) && self.has_publisher(name);
            let demand = pull.demand.lock();
            is_replaced
                || demand.leases == 0
                    && demand.left + app.pull_linger.0 <= Instant::now()
                    && !self.is_static(name)
        };
        for (name, pull) in running.extract_if(is_unwanted) {
            tracing::info!("{name} is pulled no longer");
            pull.over.cancel();
        }
        for (app, rules) in &settings.apps {
            let names =
                rules.pull.iter().filter(|source| source.is_static).filter_map(|source| source.name.as_ref());
            for name in names.filter_map(|name| StreamName::new(app, name).ok()) {
                if !running.contains_key(&name) && !self.is_published(&name) {
                    self.begin(self.new_pull(&name, None), &mut running);
                }
            }
        }
    }

    fn origins(&self, pull: &Pull) -> Vec<PullSource> {
        pull.redirect
            .clone()
            .map_or_else(|| self.0.settings.borrow().origins_of(&pull.name), |only| vec![only])
    }

    fn is_static(&self, name: &StreamName) -> bool {
        self.0.settings.borrow().origins_of(name).iter().any(|source| source.is_static)
    }

    fn locate(&self, source: &PullSource, name: &StreamName) -> Result<Location, String> {
        let expires = self.0.clock.now() + SIGNATURE_LIFE;
        source.locate(name, |secret, stream| access::sign(secret, Action::Play, stream, expires))
    }
}

impl Pull {
    fn is_connecting(&self) -> bool {
        *self.phase.borrow() == Phase::Trying
    }

    /// It speaks for every server that pulls from it, since any of them would close a loop as an origin.
    fn via(&self) -> Via {
        Via::joined(&self.mark, self.demand.lock().edges.values())
    }
}

impl Lease {
    /// Ends the lease of a viewer that holds no connection, but will ask again within `gap`.
    pub fn extend_by(self, gap: Duration) {
        self.pull.demand.lock().left = Instant::now() + gap;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut demand = self.pull.demand.lock();
        demand.leases -= 1;
        demand.edges.remove(&self.id);
        demand.left = demand.left.max(Instant::now());
    }
}
