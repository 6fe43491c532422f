//! Pushes streams on to other servers. Each pair of a stream and a target has a task of its own.

mod link;
mod push;
mod target;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use link::{LinkState, LinkStatus, Totals};
pub use target::{Scope, Target};

use self::link::Link;
use self::push::Push;
use self::target::Change;
use crate::clock::Clock;
use crate::config::{LiveSettings, PushTarget, Secret};
use crate::events::Events;
use crate::hub::{Hub, Reader, Stream};
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;
use crate::store::{Store, StoreError};

/// How long a hook's push outlasts its publisher, to send what is left.
const LAST_FRAMES: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum RelayError {
    #[error("there is no such relay")]
    NotFound,
    #[error("{0}")]
    Invalid(String),
    #[error("that stream is relayed to that URL already, by relay {0}")]
    Duplicate(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone)]
pub struct Relays(Arc<Shared>);

struct Shared {
    hub: Hub,
    settings: LiveSettings,
    store: Store,
    clock: Clock,
    events: Events,
    stop: CancellationToken,
    tasks: TaskTracker,
    /// Held across a whole change, so that the database and the memory agree.
    changing: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    changes: BTreeMap<String, Change>,
    targets: Vec<Target>,
    /// Stops the push that `on_publish` has redirected a stream to.
    of_hooks: HashMap<StreamName, CancellationToken>,
    running: HashMap<(String, StreamName), Running>,
    /// For each target, of its links that are gone.
    past: HashMap<String, Totals>,
}

struct Running {
    options: PushTarget,
    /// Weak, since this is forgotten only when another stream begins.
    stream: Weak<Stream>,
    link: Arc<Link>,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Relays {
    pub async fn start(
        hub: &Hub,
        settings: LiveSettings,
        store: Store,
        clock: Clock,
        events: Events,
    ) -> Result<Self, StoreError> {
        let state = Mutex::new(State { changes: Change::load(&store).await?, ..State::default() });
        let (stop, tasks, changing) = Default::default();
        let relays = Self(Arc::new(Shared {
            hub: hub.clone(),
            settings,
            store,
            clock,
            events,
            stop,
            tasks,
            changing,
            state,
        }));
        relays.reconcile();
        let observer = relays.clone();
        hub.observe(move |stream| observer.start_for(stream, &mut observer.0.state.lock()));
        Ok(relays)
    }

    /// Follows the settings until `stop`, and then has every relay take its leave.
    pub async fn run(self, stop: CancellationToken) {
        let mut settings = self.0.settings.clone();
        while let Some(Ok(())) = stop.run_until_cancelled(settings.changed()).await {
            self.reconcile();
        }
        stop.cancelled().await;
        self.0.stop.cancel();
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }

    /// Each target, with a link for each stream that it now relays.
    pub fn list(&self) -> Vec<(Target, Vec<LinkStatus>)> {
        let state = self.0.state.lock();
        let mut links: HashMap<&str, Vec<LinkStatus>> = HashMap::new();
        for ((id, _), running) in state.running.iter().filter(|(_, running)| running.is_wanted()) {
            links.entry(id).or_default().push(running.link.status());
        }
        links.values_mut().for_each(|links| links.sort_by(|a, b| a.stream.cmp(&b.stream)));
        state
            .targets
            .iter()
            .map(|target| (target.clone(), links.remove(&*target.id).unwrap_or_default()))
            .collect()
    }

    /// Of all the links that a target has had, so that they only rise.
    pub fn totals(&self, id: &str) -> Totals {
        let state = self.0.state.lock();
        let mut totals = state.past.get(id).copied().unwrap_or_default();
        state
            .running
            .iter()
            .filter(|((of, _), _)| of == id)
            .for_each(|(_, running)| totals.add(&running.link));
        totals
    }

    pub fn get(&self, id: &str) -> Result<(Target, Vec<LinkStatus>), RelayError> {
        self.list().into_iter().find(|(target, _)| target.id == id).ok_or(RelayError::NotFound)
    }

    /// Returns the new target's id.
    pub async fn add(&self, scope: Scope, options: PushTarget, paused: bool) -> Result<String, RelayError> {
        let _changing = self.0.changing.lock().await;
        let id = target::new_id();
        self.check(&id, &scope, &options)?;
        self.save(&id, Some(Change { scope: Some(scope), options: Some(options), paused, removed: false }))
            .await?;
        Ok(id)
    }

    /// `edit` is given the target's options, and whether it is paused.
    pub async fn change(
        &self,
        id: &str,
        edit: impl FnOnce(&mut PushTarget, &mut bool),
    ) -> Result<(), RelayError> {
        let _changing = self.0.changing.lock().await;
        let (target, _) = self.get(id)?;
        let mut change = self.0.state.lock().changes.get(id).cloned().unwrap_or_default();
        let mut options = target.options.clone();
        edit(&mut options, &mut change.paused);
        if options != target.options {
            self.check(id, &target.scope, &options)?;
            change.options = Some(options);
        }
        self.save(id, Some(change)).await
    }

    pub async fn remove(&self, id: &str) -> Result<(), RelayError> {
        let _changing = self.0.changing.lock().await;
        let is_from_settings = self.get(id)?.0.is_from_settings;
        self.save(id, is_from_settings.then(|| Change { removed: true, ..Change::default() })).await
    }

    /// Has the target's connections made anew, now.
    pub fn reconnect(&self, id: &str) -> Result<(), RelayError> {
        self.get(id)?;
        let state = self.0.state.lock();
        state
            .running
            .iter()
            .filter(|((of, _), _)| of == id)
            .for_each(|(_, running)| running.link.reconnect.notify_one());
        Ok(())
    }

    /// For each new publisher: ends the push that a hook asked for on behalf of the one before, and pushes to
    /// `url`, if there is one, until just after `left`. Such a push is no target, and is not listed.
    pub fn push_for_publisher(&self, stream: &Arc<Stream>, url: Option<&RemoteUrl>, left: CancellationToken) {
        let of_hooks = &mut self.0.state.lock().of_hooks;
        of_hooks.get(stream.name()).inspect(|earlier| earlier.cancel());
        of_hooks.retain(|_, stop| !stop.is_cancelled());
        let Some(url) = url else { return };
        let link = Link::new("on_publish", stream.name(), url, self.0.clock.clone(), self.0.events.clone());
        let (options, stop) = (PushTarget::new(Secret::new("")), self.0.stop.child_token());
        of_hooks.insert(stream.name().clone(), stop.clone());
        self.0
            .tasks
            .spawn(Push::new(Reader::new(stream), url.clone(), options, Arc::new(link), stop.clone()).run());
        tokio::spawn(async move {
            left.cancelled().await;
            tokio::time::sleep(LAST_FRAMES).await;
            stop.cancel();
        });
    }

    fn check(&self, id: &str, scope: &Scope, options: &PushTarget) -> Result<(), RelayError> {
        let remote = options.remote().map_err(|problem| RelayError::Invalid(problem.to_string()))?;
        if !self.0.settings.borrow().apps.contains_key(scope.app()) {
            return Err(RelayError::Invalid(format!(
                "there is no app {:?}: add it to the settings first",
                scope.app()
            )));
        }
        let state = self.0.state.lock();
        let is_same = |other: &&Target| {
            other.id != id && other.scope == *scope && other.options.remote().is_ok_and(|url| url == remote)
        };
        state
            .targets
            .iter()
            .find(is_same)
            .map_or(Ok(()), |other| Err(RelayError::Duplicate(other.id.clone())))
    }

    async fn save(&self, id: &str, change: Option<Change>) -> Result<(), RelayError> {
        Change::save(&self.0.store, id, change.clone()).await?;
        match change {
            Some(change) => self.0.state.lock().changes.insert(id.to_owned(), change),
            None => self.0.state.lock().changes.remove(id),
        };
        self.reconcile();
        Ok(())
    }

    /// Stops the relays that are no longer wanted as they are, and starts those that are missing.
    fn reconcile(&self) {
        let state = &mut *self.0.state.lock();
        state.targets = Target::all(&self.0.settings.borrow(), &state.changes);
        for ((id, _), running) in &state.running {
            let is_same = |target: &Target| {
                target.id == *id && !target.paused && target.options.connects_like(&running.options)
            };
            if !state.targets.iter().any(is_same) {
                running.stop.cancel();
            }
        }
        self.0.hub.streams().iter().for_each(|stream| self.start_for(stream, state));
    }

    fn start_for(&self, stream: &Arc<Stream>, state: &mut State) {
        for ((id, _), ended) in state.running.extract_if(|_, running| running.task.is_finished()) {
            state.past.entry(id).or_default().add(&ended.link);
        }
        state.past.retain(|id, _| state.targets.iter().any(|target| target.id == *id));
        let (name, settings) = (stream.name(), self.0.settings.borrow().clone());
        for target in state.targets.iter().filter(|target| !target.paused && target.takes(name, &settings)) {
            let key = (target.id.clone(), name.clone());
            let is_current =
                |running: &Running| running.is_wanted() && running.stream.as_ptr() == Arc::as_ptr(stream);
            let Some(url) = target.url_for(name).filter(|_| !state.running.get(&key).is_some_and(is_current))
            else {
                continue;
            };
            let earlier = state.running.remove(&key).map(|running| {
                state.past.entry(target.id.clone()).or_default().add(&running.link);
                running.task
            });
            let link =
                Arc::new(Link::new(&target.id, name, &url, self.0.clock.clone(), self.0.events.clone()));
            let (options, stop) = (target.options.clone(), self.0.stop.child_token());
            let push = Push::new(Reader::new(stream), url, options.clone(), link.clone(), stop.clone());
            let task = self.0.tasks.spawn(async move {
                // A platform refuses a second connection with the same key.
                if let Some(earlier) = earlier {
                    let _ = earlier.await;
                }
                push.run().await;
            });
            state.running.insert(key, Running { options, stream: Arc::downgrade(stream), link, stop, task });
        }
    }
}

impl Running {
    fn is_wanted(&self) -> bool {
        !self.stop.is_cancelled() && !self.task.is_finished()
    }
}
