//! Where films, filler and slates are ordered.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::encode::VideoEncoder;
use super::error::cannot;
use super::film::Production;
use super::library::{self, Stamp};
use super::probe::Probe;
use super::run::Runner;
use super::shelf::{self, Shelf};
use super::subtitles::burn;
use super::turns::Turns;
use super::{Ffmpeg, PrepareError, Ticket, Urgency, blocking, card};
use crate::clock::Clock;
use crate::config::{Encoder, Keep, LiveSettings, Settings};
use crate::format::subtitles::Cue;
use crate::media::HouseFormat;

/// What is known of files is forgotten all at once beyond this many.
const MAX_REMEMBERED: usize = 100_000;

/// A fact about each file, which holds for as long as its stamp does.
type Memory<T> = Mutex<HashMap<PathBuf, (Stamp, T)>>;

fn remember<T>(memory: &Memory<T>, file: PathBuf, fact: (Stamp, T)) {
    let mut known = memory.lock();
    if known.len() >= MAX_REMEMBERED {
        known.clear();
    }
    known.insert(file, fact);
}

/// A film on the shelf, checked and ready to go on air.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prepared {
    pub path: PathBuf,
    pub slots: u32,
    /// A UTF-8 SRT file.
    pub subtitles: Option<PathBuf>,
    /// What is wrong with it although it can go on air, such as that subtitles failed.
    pub warning: Option<String>,
    /// What the user may want to know about how it was made.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Order {
    pub source: PathBuf,
    pub house: HouseFormat,
    /// Whether the subtitle settings apply; otherwise picture and sound are taken as they are.
    pub subtitled: bool,
}

#[derive(Clone)]
pub struct Studio(Arc<Shared>);

struct Shared {
    settings: LiveSettings,
    clock: Clock,
    turns: Turns,
    fingerprints: Memory<String>,
    lengths: Memory<Option<Duration>>,
    /// Whether the trial encode worked.
    vaapi: tokio::sync::Mutex<HashMap<(PathBuf, HouseFormat), bool>>,
    /// Slates and filler that were handed out, and may be on air, by what they were made from.
    in_use: Mutex<HashMap<(PathBuf, HouseFormat), PathBuf>>,
    /// Taken while a slate is made, so that the channels that ask for the same one wait in memory.
    slates: Mutex<HashMap<SlateOrder, Arc<tokio::sync::Mutex<()>>>>,
}

type SlateOrder = (HouseFormat, Option<PathBuf>);

impl Studio {
    pub fn new(settings: LiveSettings, clock: Clock) -> Self {
        Self(Arc::new(Shared {
            settings,
            clock,
            turns: Turns::default(),
            fingerprints: Mutex::default(),
            lengths: Mutex::default(),
            vaapi: tokio::sync::Mutex::default(),
            in_use: Mutex::default(),
            slates: Mutex::default(),
        }))
    }

    /// A place in the line for [`Self::prepare`], which also tells its progress.
    pub fn ticket(&self, urgency: Urgency) -> Ticket {
        self.0.turns.ticket(urgency)
    }

    /// Takes the film from the shelf, or makes it. Dropping the future stops the work and leaves nothing behind.
    pub async fn prepare(&self, order: &Order, ticket: &Ticket) -> Result<Prepared, PrepareError> {
        let prepared = Production::new(self, order, ticket, self.shelf()).run().await;
        ticket.stand_aside("");
        prepared
    }

    /// Makes the film at `out`, and keeps its subtitles beside it.
    pub async fn export(&self, order: &Order, out: &Path, ticket: &Ticket) -> Result<Prepared, PrepareError> {
        let out = std::path::absolute(out).map_err(cannot("write", out))?;
        let shelf = Shelf::new(out.parent().unwrap_or(&out));
        Production { export: Some(&out), ..Production::new(self, order, ticket, shelf) }.run().await
    }

    /// Prepares a file like a film, whenever no scheduled film needs the processor.
    pub async fn filler(&self, house: HouseFormat, source: &Path) -> Result<Prepared, PrepareError> {
        let order = Order { source: source.to_owned(), house, subtitled: true };
        let prepared = self.prepare(&order, &self.ticket(Urgency::Filler)).await?;
        self.0.in_use.lock().insert((order.source, house), prepared.path.clone());
        Ok(prepared)
    }

    /// The built-in slate, or the user's picture or clip. A picture lasts one slot, and is silent.
    pub async fn slate(&self, house: HouseFormat, custom: Option<&Path>) -> Result<PathBuf, PrepareError> {
        let queue = self.0.slates.lock().entry((house, custom.map(Path::to_owned))).or_default().clone();
        let _first = queue.lock().await;
        let (shelf, source) = match custom {
            Some(custom) => (self.shelf(), custom.to_owned()),
            None => self.card(house).await?,
        };
        let (order, ticket) = (Order { source, house, subtitled: false }, self.ticket(Urgency::Now));
        let prepared = Production::new(self, &order, &ticket, shelf).of_finished_file().await?;
        self.0.in_use.lock().insert((order.source, house), prepared.path.clone());
        Ok(prepared.path)
    }

    /// Draws the built-in slate's picture, on a shelf of its own so that it is not among the user's films.
    async fn card(&self, house: HouseFormat) -> Result<(Shelf, PathBuf), PrepareError> {
        let shelf = self.slate_shelf();
        let path = shelf.folder().join(format!("slate-{}-{}.ppm", house.size, card::EDITION));
        if tokio::fs::metadata(&path).await.is_err() {
            let (claim, path) = (shelf.claim(&house.size.to_string(), || ()).await?, path.clone());
            blocking(move || match path.exists() {
                true => Ok(()),
                false => shelf::write_whole(&path, &card::draw(house.size), &claim),
            })
            .await?;
        }
        Ok((shelf, path))
    }

    /// The video files in and below `folder` that are no longer being written, in order of path.
    pub async fn finished_videos(&self, folder: &Path) -> Result<Vec<PathBuf>, PrepareError> {
        let (settings, folder) = (self.settings(), folder.to_owned());
        let stamps = blocking(move || {
            let videos =
                library::videos(&folder, &settings.library.final_dir).map_err(cannot("read", &folder))?;
            let stamped = videos.into_iter().filter_map(|path| Some((Stamp::of(&path).ok()?, path)));
            Ok::<_, PrepareError>(stamped.filter(|(stamp, _)| stamp.len > 0).collect::<Vec<_>>())
        })
        .await?;
        let wait = stamps.iter().map(|(stamp, _)| self.time_to_settle(stamp)).max().unwrap_or_default();
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        let unchanged =
            move |(stamp, path): &(Stamp, PathBuf)| wait.is_zero() || Stamp::of(path).ok() == Some(*stamp);
        Ok(blocking(move || stamps.into_iter().filter(unchanged).map(|(_, path)| path).collect()).await)
    }

    /// How long `source` lasts according to its header, if that says.
    pub async fn length(&self, source: &Path) -> Result<Option<Duration>, PrepareError> {
        let source = std::path::absolute(source).map_err(cannot("find", source))?;
        let path = source.clone();
        let stamp = blocking(move || Stamp::of(&path).map_err(cannot("read", &path))).await?;
        if let Some((_, length)) = self.0.lengths.lock().get(&source).filter(|known| known.0 == stamp) {
            return Ok(*length);
        }
        let length = Probe::of(self.runner(&self.ticket(Urgency::Now)), &source).await?.stated_length();
        remember(&self.0.lengths, source, (stamp, length));
        Ok(length)
    }

    pub async fn ffmpeg(&self) -> Result<Ffmpeg, PrepareError> {
        Ffmpeg::inspect(self.runner(&self.ticket(Urgency::Now))).await
    }

    /// Encodes a few frames on `prepare.vaapi_device`.
    pub async fn try_vaapi(&self, house: HouseFormat) -> Result<(), PrepareError> {
        let device = &self.settings().prepare.vaapi_device;
        tokio::fs::metadata(device).await.map_err(cannot("find", device))?;
        VideoEncoder::Vaapi(device).trial(self.runner(&self.ticket(Urgency::Now)), &house).await
    }

    /// Encodes a few frames in software.
    pub async fn try_x264(&self, house: HouseFormat) -> Result<(), PrepareError> {
        let encoder = VideoEncoder::X264(self.settings().prepare.x264_preset);
        encoder.trial(self.runner(&self.ticket(Urgency::Now)), &house).await
    }

    /// Burns `text` into a frame, and gives the letters of it that no font has.
    pub async fn try_burning(&self, text: &str) -> Result<String, PrepareError> {
        let folder = blocking(tempfile::tempdir).await.map_err(cannot("write in", &std::env::temp_dir()))?;
        let cue = Cue { start: Duration::ZERO, end: Duration::ZERO, text: text.to_owned(), at_top: false };
        let (ticket, settings) = (self.ticket(Urgency::Now), self.settings());
        burn::trial(self.runner(&ticket), folder.path(), &[cue], &settings.subtitles.style).await
    }

    pub(super) async fn should_try_vaapi(&self, house: HouseFormat) -> bool {
        let settings = self.settings();
        if settings.prepare.encoder != Encoder::Auto {
            return settings.prepare.encoder == Encoder::Vaapi;
        }
        let (mut trials, asked) = (self.0.vaapi.lock().await, (settings.prepare.vaapi_device.clone(), house));
        if let Some(works) = trials.get(&asked) {
            return *works;
        }
        let trial = self.try_vaapi(house).await;
        match &trial {
            Err(why) if why.is_shortage() => return false,
            Ok(()) => tracing::info!("encoding with VAAPI on {}", asked.0.display()),
            Err(why) => tracing::info!("encoding in software (x264), since VAAPI is not available: {why}"),
        }
        *trials.entry(asked).or_insert(trial.is_ok())
    }

    /// How much longer a file must stay as it is before it counts as finished.
    pub(super) fn time_to_settle(&self, stamp: &Stamp) -> Duration {
        self.settings().prepare.settle.0.saturating_sub(stamp.quiet_for(self.0.clock.now()))
    }

    pub(super) async fn fingerprint(&self, path: &Path) -> Result<(Stamp, String), PrepareError> {
        let (shared, path) = (self.0.clone(), path.to_owned());
        blocking(move || {
            let stamp = Stamp::of(&path).map_err(cannot("read", &path))?;
            if let Some(known) = shared.fingerprints.lock().get(&path).filter(|known| known.0 == stamp) {
                return Ok(known.clone());
            }
            let found = (stamp, shelf::fingerprint(&path).map_err(cannot("read", &path))?);
            remember(&shared.fingerprints, path, found.clone());
            Ok(found)
        })
        .await
    }

    /// Deletes prepared films that have not been needed for `prepare.keep`, and what crashes left.
    pub async fn clear_shelf(&self, mut needed: HashSet<PathBuf>) {
        let in_use = self.0.in_use.lock().clone();
        let (shelf, now) = (self.shelf(), self.0.clock.now());
        let cutoff = match self.settings().prepare.keep {
            Keep::Forever => None,
            Keep::For(period) => now.checked_sub(period.0).ok(),
        };
        let workplaces = [self.slate_shelf(), Shelf::new(&self.settings().library.raw_dir)];
        let deleted = blocking(move || {
            let is_wanted = |((source, _), _): &((PathBuf, _), _)| source.try_exists().unwrap_or(true);
            needed.extend(in_use.into_iter().filter(is_wanted).map(|(_, file)| file));
            workplaces.iter().for_each(|place| drop(place.clear(&needed, None)));
            needed.iter().for_each(|file| Shelf::mark_needed(file, now));
            shelf.clear(&needed, cutoff)
        });
        for film in deleted.await {
            tracing::info!("deleted {}, which is no longer needed (prepare.keep)", film.display());
        }
    }

    pub(super) fn runner<'a>(&self, ticket: &'a Ticket) -> Runner<'a> {
        Runner { ticket, stall_timeout: self.settings().prepare.stall_timeout.0 }
    }

    pub(super) fn shelf(&self) -> Shelf {
        Shelf::new(&self.settings().library.final_dir)
    }

    fn slate_shelf(&self) -> Shelf {
        Shelf::new(&self.settings().data_dir.join("slates"))
    }

    pub(super) fn settings(&self) -> Arc<Settings> {
        self.0.settings.borrow().clone()
    }

    pub(super) fn clock(&self) -> &Clock {
        &self.0.clock
    }
}
