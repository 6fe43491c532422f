//! Records streams to files, and keeps the files. Each stream of an app that records has a task.

mod catalog;
mod disk;
mod session;
mod take;

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use catalog::Recording;
pub use disk::DiskError;
#[cfg(test)]
pub(super) use take::Take;

use self::disk::patiently;
use self::session::{Order, Session};
use crate::clock::{Clock, Doubter};
use crate::config::{Keep, LiveSettings, Record};
use crate::events::Events;
use crate::hub::{Hub, Reader, Stream};
use crate::media::StreamName;

/// How often old recordings are looked for, besides whenever one is finished.
const TIDY_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("this app does not record: set its record to \"manual\" or \"all\"")]
    Off,
    #[error("this stream is not on air")]
    NotOnAir,
    #[error("there is no such recording")]
    NotFound,
    #[error("this recording is still being written: stop it first")]
    Active,
    #[error("cannot use {}: {cause}", place.display())]
    Disk { place: PathBuf, cause: DiskError },
}

/// A file that is whole, and is written no more.
#[derive(Clone, Debug)]
pub struct Finished {
    pub stream: StreamName,
    pub path: PathBuf,
}

type Observer = Box<dyn Fn(&Finished) + Send + Sync>;

#[derive(Clone)]
pub struct Recorders(Arc<Shared>);

struct Shared {
    hub: Hub,
    settings: LiveSettings,
    clock: Clock,
    events: Events,
    stop: CancellationToken,
    tasks: TaskTracker,
    sessions: Mutex<HashMap<StreamName, Handle>>,
    writing: Mutex<HashSet<PathBuf>>,
    observers: RwLock<Vec<Observer>>,
    grown: Notify,
}

struct Handle {
    /// Weak, since a handle may outlast its stream by any time.
    stream: Weak<Stream>,
    orders: mpsc::Sender<Order>,
}

impl Recorders {
    pub fn new(hub: &Hub, settings: LiveSettings, clock: Clock, events: Events) -> Self {
        let (stop, tasks, sessions, writing, observers, grown) = Default::default();
        let recorders = Self(Arc::new(Shared {
            hub: hub.clone(),
            settings,
            clock,
            events,
            stop,
            tasks,
            sessions,
            writing,
            observers,
            grown,
        }));
        let observer = recorders.clone();
        hub.observe(move |stream| observer.consider(stream));
        recorders
    }

    /// Has `observer` called with each file that is finished. It must not block.
    pub fn observe(&self, observer: impl Fn(&Finished) + Send + Sync + 'static) {
        self.0.observers.write().push(Box::new(observer));
    }

    /// Follows the settings and removes old files until `stop`, and then finishes every file.
    pub async fn run(self, stop: CancellationToken) {
        let follow = async {
            let mut settings = self.0.settings.clone();
            while settings.changed().await.is_ok() {
                self.0.sessions.lock().retain(|name, _| self.mode(name) != Record::Off);
                self.0.hub.streams().iter().for_each(|stream| self.consider(stream));
                self.0.grown.notify_one();
            }
        };
        let tidy = async {
            self.clear_unbegun().await;
            let mut clock = Doubter::new(self.0.clock.clone());
            loop {
                self.tidy(clock.now()).await;
                let _ = tokio::time::timeout(TIDY_INTERVAL, self.0.grown.notified()).await;
            }
        };
        stop.run_until_cancelled(async { tokio::join!(follow, tidy) }).await;
        self.0.stop.cancel();
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }

    /// Gives the new file's path, or `None` if the stream is being recorded already.
    pub async fn start(&self, name: &StreamName) -> Result<Option<PathBuf>, RecordError> {
        self.order(name, true).await
    }

    /// Gives the path of the file once it is whole, or `None` if nothing was recorded.
    pub async fn stop(&self, name: &StreamName) -> Result<Option<PathBuf>, RecordError> {
        self.order(name, false).await
    }

    async fn order(&self, name: &StreamName, start: bool) -> Result<Option<PathBuf>, RecordError> {
        if self.mode(name) == Record::Off {
            return Err(RecordError::Off);
        }
        let orders = self.session_of(&self.0.hub.get(name).ok_or(RecordError::NotOnAir)?);
        let (reply, outcome) = oneshot::channel();
        orders.send(Order { start, reply }).await.map_err(|_| RecordError::NotOnAir)?;
        outcome.await.map_err(|_| RecordError::NotOnAir)?
    }

    fn mode(&self, name: &StreamName) -> Record {
        self.0.settings.borrow().apps.get(name.app()).map_or(Record::Off, |app| app.record)
    }

    fn consider(&self, stream: &Arc<Stream>) {
        if self.mode(stream.name()) == Record::All {
            self.session_of(stream);
        }
    }

    fn session_of(&self, stream: &Arc<Stream>) -> mpsc::Sender<Order> {
        let mut sessions = self.0.sessions.lock();
        sessions.retain(|_, handle| !handle.orders.is_closed());
        if let Some(handle) =
            sessions.get(stream.name()).filter(|handle| handle.stream.as_ptr() == Arc::as_ptr(stream))
        {
            return handle.orders.clone();
        }
        let (orders, inbox) = mpsc::channel(1);
        self.0.tasks.spawn(Session::new(self.clone(), Reader::new(stream)).run(inbox));
        sessions
            .insert(stream.name().clone(), Handle { stream: Arc::downgrade(stream), orders: orders.clone() });
        orders
    }

    /// An app's recordings, oldest first.
    pub async fn list(&self, app: &str) -> Result<Vec<Recording>, RecordError> {
        self.in_folder(app, |app, folder| Ok(catalog::list(app, folder)?)).await
    }

    /// Those that are being written, without a look at the others.
    pub async fn list_active(&self, app: &str) -> Result<Vec<Recording>, RecordError> {
        let writing = self.0.writing.lock().clone();
        self.in_folder(app, move |app, folder| {
            let files = writing.iter().filter_map(|path| path.strip_prefix(folder).ok()?.to_str());
            Ok(files.filter_map(|file| catalog::find(app, folder, file)).collect())
        })
        .await
    }

    pub async fn get(&self, app: &str, file: &str) -> Result<Recording, RecordError> {
        let file = file.to_owned();
        let found =
            self.in_folder(app, move |app, folder| Ok(Vec::from_iter(catalog::find(app, folder, &file))));
        found.await?.pop().ok_or(RecordError::NotFound)
    }

    pub async fn delete(&self, recording: &Recording) -> Result<(), RecordError> {
        if recording.active {
            return Err(RecordError::Active);
        }
        let path = recording.path.clone();
        let removed = patiently(move || Ok(std::fs::remove_file(path)?)).await;
        removed.map_err(|cause| RecordError::Disk { place: recording.path.clone(), cause })
    }

    async fn in_folder(
        &self,
        app: &str,
        look: impl FnOnce(&str, &std::path::Path) -> Result<Vec<Recording>, DiskError> + Send + 'static,
    ) -> Result<Vec<Recording>, RecordError> {
        let place = self.0.settings.borrow().recordings_dir(app).ok_or(RecordError::NotFound)?;
        let (app, folder) = (app.to_owned(), place.clone());
        let found = patiently(move || look(&app, &folder)).await;
        let mut found = found.map_err(|cause| RecordError::Disk { place, cause })?;
        let writing = self.0.writing.lock();
        found.iter_mut().for_each(|recording| recording.active = writing.contains(&recording.path));
        Ok(found)
    }

    /// Removes the files that a crash has left before their first frame.
    async fn clear_unbegun(&self) {
        let (settings, started) = (self.0.settings.borrow().clone(), self.0.clock.now());
        for (app, _) in settings.apps.iter().filter(|(_, rules)| rules.record != Record::Off) {
            for recording in self.list(app).await.unwrap_or_default() {
                if recording.bytes == 0 && recording.modified_at < started {
                    // One that stays does no harm.
                    let _ = self.delete(&recording).await;
                }
            }
        }
    }

    async fn tidy(&self, now: Timestamp) {
        let settings = self.0.settings.borrow().clone();
        for (app, rules) in settings.apps.iter().map(|(app, rules)| (app, &rules.recording)) {
            if rules.keep == Keep::Forever && rules.keep_mb.is_none() {
                continue;
            }
            let all = self.list(app).await.unwrap_or_else(|error| {
                tracing::warn!("cannot look for old recordings: {error}");
                Vec::new()
            });
            for recording in catalog::expired(&all, rules, now) {
                match self.delete(recording).await {
                    Ok(()) => tracing::info!("removed the old recording {}", recording.path.display()),
                    Err(error) => tracing::warn!("cannot remove an old recording: {error}"),
                }
            }
        }
    }
}
