//! The library as people browse it: each film with its length, a thumbnail, and how it stands.

mod corrections;
mod thumbnails;
mod upload;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::library::Stamp;
use super::probe::Probe;
use super::{FindError, Library, Order, PrepareError, Progress, Studio, Ticket, Urgency, blocking, shelf};
use crate::schedule::{Job, JobError, Jobs, PlayStatus, PrepStatus};

/// Scanning a very large library may take one part in this many of the time.
const REST_FACTOR: u32 = 20;
/// How long a listing waits for new films to be measured. The rest are measured meanwhile.
const MEASURING_PATIENCE: Duration = Duration::from_secs(2);
const THUMBNAILS_AT_ONCE: usize = 2;

#[derive(Debug, thiserror::Error)]
pub enum CatalogueError {
    #[error("there is no film {0:?}: the library's list has the ids")]
    NotFound(String),
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error("the disk has {free_mb} MB free and this film needs {needed_mb} MB: make room")]
    NoRoom { free_mb: u64, needed_mb: u64 },
    #[error(transparent)]
    Prepare(#[from] PrepareError),
    #[error(transparent)]
    Job(#[from] JobError),
}

#[derive(Clone, Debug)]
pub struct Film {
    /// Made from `name`, so it lasts as long as that does.
    pub id: String,
    pub path: PathBuf,
    /// Its path in the library.
    pub name: PathBuf,
    stamp: Stamp,
    key: String,
}

/// What a film's header says.
#[derive(Clone, Debug)]
pub struct Facts {
    pub length: Option<Duration>,
    pub size: Option<(u32, u32)>,
    /// Its media type, if browsers play the file as it is.
    pub web_type: Option<&'static str>,
}

#[derive(Clone, Debug, Default)]
pub enum Stage {
    /// The file is still being written to.
    Copying,
    Unreadable(String),
    #[default]
    Unprepared,
    Preparing(f64),
    Failed(String),
    Prepared,
    OnAir,
}

#[derive(Clone, Debug)]
pub struct Standing {
    pub film: Film,
    /// `None` until it has been measured.
    pub facts: Option<Facts>,
    pub stage: Stage,
    /// Its file in a house format.
    pub prepared: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Catalogue(Arc<Shared>);

struct Shared {
    studio: Studio,
    jobs: Jobs,
    scan: Arc<tokio::sync::Mutex<Option<Scan>>>,
    /// By the key of a film's content.
    facts: Mutex<HashMap<String, Result<Facts, String>>>,
    measuring: Arc<tokio::sync::Mutex<()>>,
    drawing: Semaphore,
    errands: Mutex<HashMap<String, Errand>>,
}

/// The films, and until when they stand for the folder.
type Scan = (Arc<Vec<Film>>, Instant);

/// A preparation that was asked for with no job.
enum Errand {
    Running { ticket: Arc<Ticket>, _task: AbortOnDropHandle<()> },
    Over(Result<PathBuf, String>),
}

impl Film {
    fn new(folder: &Path, name: &Path) -> Option<Self> {
        let (id, path) = (shelf::key(&name.as_os_str().as_encoded_bytes()), folder.join(name));
        let stamp = Stamp::of(&path).ok()?;
        Some(Self { key: shelf::key(&(&id, stamp)), id, stamp, path, name: name.to_owned() })
    }

    /// Changes when the file does.
    pub fn key(&self) -> String {
        self.key.clone()
    }

    pub fn bytes(&self) -> u64 {
        self.stamp.len
    }

    pub fn changed_at(&self) -> Option<Timestamp> {
        self.stamp.changed_at()
    }

    pub fn title(&self) -> String {
        self.name.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }
}

impl Catalogue {
    pub fn new(studio: Studio, jobs: Jobs) -> Self {
        let (scan, facts, measuring, errands) = Default::default();
        let drawing = Semaphore::new(THUMBNAILS_AT_ONCE);
        Self(Arc::new(Shared { studio, jobs, scan, facts, measuring, drawing, errands }))
    }

    pub fn folder(&self) -> PathBuf {
        let folder = self.0.studio.settings().library.raw_dir.clone();
        std::path::absolute(&folder).unwrap_or(folder)
    }

    /// A folder that does not exist yet is an empty library.
    async fn films(&self) -> Result<Arc<Vec<Film>>, PrepareError> {
        let (mut scan, began) = (self.0.scan.clone().lock_owned().await, Instant::now());
        if let Some((films, _)) = scan.as_ref().filter(|(_, until)| began < *until) {
            return Ok(films.clone());
        }
        let settings = self.0.studio.settings();
        // The lock goes along, so that a disk that hangs holds one thread, however often pages ask.
        blocking(move || {
            let films: Arc<Vec<_>> = match Library::paths(&settings.library) {
                Ok((folder, names)) => {
                    Arc::new(names.iter().filter_map(|name| Film::new(&folder, name)).collect())
                }
                Err(FindError::Folder { cause, .. }) if cause.kind() == std::io::ErrorKind::NotFound => {
                    Arc::default()
                }
                Err(error) => return Err(error.into()),
            };
            *scan = Some((films.clone(), began + began.elapsed() * REST_FACTOR));
            Ok(films)
        })
        .await
    }

    pub async fn film(&self, id: &str) -> Result<Film, CatalogueError> {
        let film = self.films().await?.iter().find(|film| film.id == id).cloned();
        film.ok_or_else(|| CatalogueError::NotFound(id.to_owned()))
    }

    /// In order of path.
    pub async fn list(&self) -> Result<Vec<Standing>, CatalogueError> {
        let films = self.films().await?;
        if let Ok(alone) = self.0.measuring.clone().try_lock_owned() {
            let (catalogue, films) = (self.clone(), films.clone());
            let measuring = tokio::spawn(async move {
                catalogue.measure_all(&films).await;
                drop(alone);
            });
            let _ = timeout(MEASURING_PATIENCE, measuring).await;
        }
        self.standings(films).await
    }

    pub async fn standing(&self, film: Film) -> Result<Standing, CatalogueError> {
        let _ = self.measure(&film).await;
        Ok(self.standings(Arc::new(vec![film])).await?.remove(0))
    }

    async fn standings(&self, films: Arc<Vec<Film>>) -> Result<Vec<Standing>, CatalogueError> {
        let (catalogue, mut jobs) = (self.clone(), HashMap::<_, Vec<_>>::new());
        for job in self.0.jobs.of_films().await? {
            jobs.entry(job.raw_path.clone()).or_default().push(job);
        }
        let stand = move |film: &Film| {
            catalogue.stand(film, jobs.get(&Some(film.path.clone())).map_or(&[], Vec::as_slice))
        };
        Ok(blocking(move || films.iter().map(stand).collect()).await)
    }

    /// Blocks.
    fn stand(&self, film: &Film, jobs: &[Job]) -> Standing {
        let (key, is_settled) = (film.key(), self.0.studio.time_to_settle(&film.stamp).is_zero());
        let facts = self.0.facts.lock().get(&key).cloned();
        let (errand, made) = match self.0.errands.lock().get(&key) {
            Some(Errand::Running { ticket, .. }) => {
                let Progress { fraction, .. } = ticket.progress();
                (Some(Stage::Preparing((fraction * 100.0).floor())), None)
            }
            Some(Errand::Over(Ok(file))) => (None, Some(file.clone())),
            Some(Errand::Over(Err(why))) => (Some(Stage::Failed(why.clone())), None),
            None => (None, None),
        };
        let with = |status| jobs.iter().filter(move |job: &&Job| job.prep_status == status);
        let files = made.into_iter().chain(with(PrepStatus::Done).filter_map(|job| job.final_path.clone()));
        let prepared = { files }.find(|file| file.exists());

        let stage = if jobs.iter().any(|job| job.play_status == PlayStatus::Streaming) {
            Stage::OnAir
        } else if let Some(job) = with(PrepStatus::Running).next() {
            Stage::Preparing(job.progress.as_ref().map_or(0.0, |progress| progress.percent))
        } else if let Some(Err(why)) = &facts {
            if is_settled { Stage::Unreadable(why.clone()) } else { Stage::Copying }
        } else if facts.is_none() && !is_settled {
            Stage::Copying
        } else if let Some(job) = with(PrepStatus::Failed).next() {
            Stage::Failed(job.error.clone().unwrap_or_default())
        } else {
            errand.or(prepared.as_ref().map(|_| Stage::Prepared)).unwrap_or_default()
        };
        Standing { film: film.clone(), facts: facts.and_then(Result::ok), stage, prepared }
    }

    /// Also forgets the films that are gone or have changed.
    async fn measure_all(&self, films: &[Film]) {
        let keys: HashSet<_> = films.iter().map(Film::key).collect();
        let is_news = self.0.facts.lock().extract_if(|key, _| !keys.contains(key)).count() > 0;
        self.0.errands.lock().retain(|key, _| keys.contains(key));
        for film in films.iter().filter(|film| self.0.studio.time_to_settle(&film.stamp).is_zero()) {
            let _ = self.measure(film).await;
        }
        if is_news {
            self.keep_only_thumbnails_of(keys).await;
        }
    }

    async fn measure(&self, film: &Film) -> Result<Facts, String> {
        if let Some(known) = self.0.facts.lock().get(&film.key()) {
            return known.clone();
        }
        let facts = match self.probe(&film.path).await {
            // It says nothing about the film, and may be mended at any moment.
            Err(passing @ (PrepareError::Spawn(_) | PrepareError::Hung { .. })) => {
                return Err(passing.to_string());
            }
            probe => probe.map(|probe| Facts::new(&probe, &film.path)).map_err(|why| why.to_string()),
        };
        self.0.facts.lock().insert(film.key(), facts.clone());
        facts
    }

    async fn probe(&self, path: &Path) -> Result<Probe, PrepareError> {
        let studio = &self.0.studio;
        let probe = Probe::of(studio.runner(&studio.ticket(Urgency::Now)), path).await?;
        probe.picture().ok_or_else(|| PrepareError::Unusable("it has no picture".into()))?;
        Ok(probe)
    }

    /// What to call a job so that it finds this very film: its name if that will do, else its path.
    pub async fn job_title(&self, film: &Film) -> String {
        let (settings, film) = (self.0.studio.settings(), film.clone());
        blocking(move || {
            let found = Library::scan(&settings.library).and_then(|library| library.find(&film.title()));
            if found.is_ok_and(|found| found == film.path) {
                film.title()
            } else {
                film.name.display().to_string()
            }
        })
        .await
    }

    fn order(&self, film: &Film) -> Order {
        let settings = self.0.studio.settings();
        let house = settings.channels[settings.default_channel()].house_format();
        Order { source: film.path.clone(), house, subtitled: true }
    }

    /// Prepares a film for the default channel, whenever no scheduled film needs the processor.
    pub fn prepare(&self, film: &Film) {
        let (key, mut errands) = (film.key(), self.0.errands.lock());
        if matches!(errands.get(&key), Some(Errand::Running { .. })) {
            return;
        }
        let ticket = Arc::new(self.0.studio.ticket(Urgency::Filler));
        let (shared, order, held, own_key) = (self.0.clone(), self.order(film), ticket.clone(), key.clone());
        let task = tokio::spawn(async move {
            let made = shared.studio.prepare(&order, &held).await;
            let outcome = made.map(|prepared| prepared.path).map_err(|why| why.to_string());
            shared.errands.lock().insert(own_key, Errand::Over(outcome));
        });
        errands.insert(key, Errand::Running { ticket, _task: AbortOnDropHandle::new(task) });
    }
}

impl Facts {
    fn new(probe: &Probe, path: &Path) -> Self {
        let (picture, sound) = (probe.picture(), probe.of_kind("audio").next());
        let has = |video: &[&str], audio: &[&str]| {
            picture.is_some_and(|picture| {
                video.contains(&&*picture.codec_name) && picture.pix_fmt.ends_with("420p")
            }) && sound.is_none_or(|sound| audio.contains(&&*sound.codec_name))
        };
        let web_type = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("mp4" | "m4v" | "mov") if has(&["h264"], &["aac", "mp3"]) => Some("video/mp4"),
            Some("webm") if has(&["vp8", "vp9"], &["opus", "vorbis"]) => Some("video/webm"),
            _ => None,
        };
        Self {
            length: probe.stated_length(),
            size: picture.map(|picture| (picture.width, picture.height)),
            web_type,
        }
    }
}
