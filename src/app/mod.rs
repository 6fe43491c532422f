//! Puts the parts together, starts them, and stops them.

pub mod heap;
mod reload;

use std::fs::{self, File, TryLockError};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use futures_util::FutureExt;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::reload::Reloader;
use crate::access::Gate;
use crate::clock::Clock;
use crate::config::{self, AdminToken, Door, Settings, Sources};
use crate::delivery::fanout::Fanout;
use crate::delivery::hls::Packagers;
use crate::delivery::pull::Pulls;
use crate::delivery::record::Recorders;
use crate::delivery::relay::Relays;
use crate::events::Events;
use crate::fault::panics;
use crate::hub::Hub;
use crate::notify;
use crate::playout::Playout;
use crate::prepare::{Catalogue, Queue, Studio};
use crate::schedule::{Jobs, nocodb};
use crate::server::{Doors, Monitor, Reloads, Services, Station};
use crate::store::{Store, StoreError};

/// How long the parts may take to stop.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);
const LOCK_FILE: &str = "lock";

/// A running server.
pub struct App {
    pub services: Services,
    pub http_address: SocketAddr,
    pub token: AdminToken,
    stop: CancellationToken,
    tasks: TaskTracker,
    /// It stops last, to tell of how the others have stopped.
    webhook: (CancellationToken, JoinHandle<()>),
    _data_lock: File,
}

impl App {
    /// A reload reads `sources`.
    pub async fn start(settings: Settings, sources: Option<Sources>, clock: Clock) -> anyhow::Result<Self> {
        let data_lock = lock(&settings.data_dir)?;
        let mut doors = Doors::default();
        doors.arrange(&settings).await?;
        let token = config::admin_token(&settings)?;
        let store = open_when_unlocked(&settings.database_path()).await?;

        let (settings_sender, settings) = watch::channel(Arc::new(settings));
        let (token_sender, admin_token) = watch::channel(token.secret.clone());
        let (reloads, reload_requests) = Reloads::channel();
        let events = Events::new(clock.clone());
        let hub = Hub::new(settings.clone(), clock.clone(), events.clone());
        let jobs = Jobs::new(store.clone(), clock.clone(), settings.clone());
        let studio = Studio::new(settings.clone(), clock.clone());
        let services = Services(Arc::new(Station {
            gate: Gate::open(settings.clone(), store.clone(), hub.clone(), clock.clone()).await?,
            catalogue: Catalogue::new(studio.clone(), jobs.clone()),
            monitor: Monitor::new(&hub, settings.clone(), &clock),
            jobs,
            studio,
            fanout: Fanout::new(settings.clone()),
            packagers: Packagers::start(&hub, settings.clone()).await,
            recorders: Recorders::new(&hub, settings.clone(), clock.clone(), events.clone()),
            relays: Relays::start(&hub, settings.clone(), store.clone(), clock.clone(), events.clone())
                .await?,
            pulls: Pulls::new(&hub, settings.clone(), clock.clone(), events.clone()),
            rtmp_address: doors.address(Door::Rtmp).context("RTMP does not listen")?.into(),
            reloads,
            admin_token,
            settings,
            clock,
            events,
            store,
            hub,
        }));
        let flush = CancellationToken::new();
        let webhook = notify::run(services.settings.clone(), services.events.clone(), flush.clone());
        let app = Self {
            webhook: (flush, tokio::spawn(webhook)),
            services,
            http_address: doors.address(Door::Http).context("HTTP does not listen")?,
            token,
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
            _data_lock: data_lock,
        };
        app.start_station();
        doors.accept(&app.services);
        tell_of_token(&app.token);
        let services = app.services.clone();
        let reloader = Reloader { sources, services, doors, settings: settings_sender, token: token_sender };
        app.until_stopped(reloader.run(reload_requests));
        Ok(app)
    }

    fn start_station(&self) {
        let Station { hub, jobs, studio, settings, clock, events, gate, recorders, .. } = &*self.services;
        let playout = Playout::new(
            hub.clone(),
            jobs.clone(),
            studio.clone(),
            settings.clone(),
            clock.clone(),
            events.clone(),
        );
        let gate = gate.clone();
        recorders.observe(move |file| gate.tell_record_done(&file.stream, &file.path));
        self.keep_running("access", |station, stop| station.gate.clone().run(stop));
        self.keep_running("playout", move |_, stop| playout.clone().run(stop));
        self.keep_running("recording", |station, stop| station.recorders.clone().run(stop));
        self.keep_running("pulling", |station, stop| station.pulls.clone().run(stop));
        self.keep_running("relaying", |station, stop| station.relays.clone().run(stop));
        self.keep_running("preparation", |station, stop| {
            Queue::new(station.studio.clone(), station.jobs.clone(), station.events.clone()).run(stop)
        });
        self.keep_running("the upkeep of the schedule", |station, stop| {
            station.jobs.clone().watch(station.events.clone(), stop)
        });
        self.keep_running("following NocoDB", |station, stop| {
            nocodb::run(station.jobs.clone(), station.events.clone(), stop)
        });
        self.keep_running("monitoring", |station, stop| {
            stop.run_until_cancelled_owned(Monitor::run(station.clone())).map(drop)
        });
        self.keep_running("watching the database", |station, stop| {
            stop.run_until_cancelled_owned(station.store.clone().watch()).map(drop)
        });
        self.until_stopped(heap::trim());
        let studio = studio.clone();
        self.until_stopped(async move {
            if let Err(problem) = studio.ffmpeg().await {
                tracing::warn!("streams are carried, but no film or slate can be prepared: {problem}");
            }
        });
    }

    /// Runs a part until it has stopped, and begins it anew should it panic.
    fn keep_running<F: Future<Output = ()> + Send>(
        &self,
        name: &'static str,
        run: impl Fn(&Services, CancellationToken) -> F + Send + 'static,
    ) {
        let (services, stop) = (self.services.clone(), self.stop.clone());
        self.tasks.spawn(async move {
            loop {
                let part = run(&services, stop.clone());
                if !panics(name, part).await || stop.is_cancelled() {
                    return;
                }
            }
        });
    }

    /// Opens the control room signed in. A browser sends the fragment to no server, so it reaches no log.
    pub fn sign_in_link(&self) -> String {
        let mut address = self.http_address;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let token: String =
            url::form_urlencoded::byte_serialize(self.token.secret.expose().as_bytes()).collect();
        format!("http://{address}/#token={token}")
    }

    fn until_stopped(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(work).map(drop));
    }

    /// Saves where the films are, ends the children, and has the relays say goodbye. Clients'
    /// connections close with the runtime.
    pub async fn stop(self) {
        self.stop.cancel();
        self.tasks.close();
        let stopped = async {
            self.tasks.wait().await;
            if let Err(error) = self.services.store.checkpoint().await {
                tracing::warn!("{error}");
            }
        };
        if tokio::time::timeout(STOP_TIMEOUT, stopped).await.is_err() {
            tracing::warn!("not everything stopped within {} s", STOP_TIMEOUT.as_secs());
        }
        let (flush, webhook) = self.webhook;
        flush.cancel();
        let _ = tokio::join!(webhook, self.services.gate.finish_notices());
    }
}

/// Only a database that has to be upgraded, or that another program has all to itself, is waited for.
async fn open_when_unlocked(path: &Path) -> Result<Store, StoreError> {
    let mut has_told = false;
    loop {
        match Store::open(path).await {
            Err(StoreError::Locked) if std::mem::replace(&mut has_told, true) => {}
            Err(StoreError::Locked) => {
                tracing::warn!("{} is locked by another program: waiting for it to let go", path.display());
            }
            outcome => return outcome,
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

/// The lock ends with the process, however that ends.
fn lock(data_dir: &Path) -> anyhow::Result<File> {
    let folder = data_dir.display();
    let open = fs::create_dir_all(data_dir).and_then(|()| File::create(data_dir.join(LOCK_FILE)));
    let file = open.with_context(|| format!("cannot write in {folder}: mend that, or set data_dir"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(anyhow!(
            "another Matinee is already running on {folder}: stop it, or give this one its own data_dir"
        )),
        Err(TryLockError::Error(error)) => Err(error).with_context(|| format!("cannot lock {folder}")),
    }
}

/// Whether a server has `data_dir` now.
pub fn is_running_on(data_dir: &Path) -> bool {
    let is_held = |file: File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    File::open(data_dir.join(LOCK_FILE)).is_ok_and(is_held)
}

fn tell_of_token(token: &AdminToken) {
    if let Some(file) = token.file.as_ref().filter(|_| token.just_made) {
        tracing::info!("made an admin token, and keeps it in {}", file.display());
    }
}
