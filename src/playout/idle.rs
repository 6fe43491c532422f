//! What a channel has to show between films: its slate, and its filler in an order fixed by the clock.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::Playout;
use super::item::Print;
use crate::config::{Idle, Settings};
use crate::media::{HouseFormat, Slot};

/// How long after a failure a slate is tried again: at first, and at most.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
const LONGEST_DARK_RETRY: Duration = Duration::from_secs(20);
/// While the folder is gone through, what is ready is handed out this often.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub struct Stock {
    pub slate: Option<Arc<Print>>,
    pub filler: Arc<Rota>,
    /// Whether the filler that is ready has been handed out, or none is wanted.
    pub knows_filler: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clip {
    pub title: String,
    pub file: PathBuf,
    pub subtitles: Option<PathBuf>,
    pub slots: u32,
}

/// Clips that follow each other round and round, as if they had done so since the epoch.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Rota {
    /// Each with the slot of a round that it ends before.
    clips: Vec<(Clip, i64)>,
}

impl FromIterator<Clip> for Rota {
    fn from_iter<I: IntoIterator<Item = Clip>>(clips: I) -> Self {
        let mut end = 0;
        let ending = |clip: Clip| {
            end += i64::from(clip.slots);
            (clip, end)
        };
        Self { clips: clips.into_iter().map(ending).collect() }
    }
}

impl Rota {
    /// The clip that is on in `slot`, and the slot that it began in.
    pub fn at(&self, slot: Slot) -> Option<(&Clip, Slot)> {
        let position = slot.0.checked_rem_euclid(self.clips.last()?.1)?;
        let (clip, end) = &self.clips[self.clips.partition_point(|(_, end)| *end <= position)];
        Some((clip, slot + (end - position) - i64::from(clip.slots)))
    }
}

/// Keeps `stock` up to date with the channel's settings and its filler folder, for ever.
pub async fn keep(playout: Playout, channel: String, stock: watch::Sender<Stock>) {
    let mut settings = playout.settings.clone();
    let wanted = |settings: &Settings| {
        settings.channels.get(&channel).map(|own| (own.house_format(), own.idle.clone(), own.slate.clone()))
    };
    loop {
        let Some(order) = wanted(&settings.borrow_and_update()) else { return };
        let (house, idle, slate) = &order;
        let work = async {
            match idle {
                Idle::Off => drop(stock.send_replace(Stock::default())),
                Idle::Slate => {
                    stock.send_modify(|stock| (stock.filler, stock.knows_filler) = (Arc::default(), true));
                    keep_slate(&playout, *house, slate.as_deref(), &stock).await;
                }
                Idle::Filler(folder) => {
                    let slate = keep_slate(&playout, *house, slate.as_deref(), &stock);
                    tokio::join!(slate, follow_folder(&playout, *house, folder, &stock));
                }
            }
            std::future::pending::<()>().await;
        };
        let changed = async { settings.wait_for(|now| wanted(now).as_ref() != Some(&order)).await.is_ok() };
        tokio::select! {
            () = work => {}
            true = changed => {}
        }
    }
}

/// An open file outlasts being deleted, but not being cut short.
async fn keep_slate(playout: &Playout, house: HouseFormat, own: Option<&Path>, stock: &watch::Sender<Stock>) {
    loop {
        let print = make_slate(playout, house, own, stock).await;
        stock.send_modify(|stock| stock.slate = Some(print.clone()));
        while !print.clone().is_cut_short().await {
            let interval = playout.settings.borrow().schedule.check_interval.0;
            sleep(interval).await;
        }
    }
}

/// The built-in slate stands in for one of the user's that cannot be made.
async fn make_slate(
    playout: &Playout,
    house: HouseFormat,
    own: Option<&Path>,
    stock: &watch::Sender<Stock>,
) -> Arc<Print> {
    let (mut wait, mut told) = (FIRST_RETRY, String::new());
    loop {
        match playout.slate(house, own).await {
            Ok(print) => return print,
            Err(problem) if problem == told => {}
            Err(problem) => {
                tracing::error!("cannot make the slate: {problem}");
                told = problem;
            }
        }
        if own.is_some()
            && let Ok(print) = playout.slate(house, None).await
        {
            stock.send_modify(|stock| stock.slate = Some(print));
        }
        sleep(wait).await;
        // With no slate at all the channel is dark, which is worth trying often for.
        wait =
            (wait * 2).min(if stock.borrow().slate.is_some() { LONGEST_RETRY } else { LONGEST_DARK_RETRY });
    }
}

impl Playout {
    pub(super) async fn slate(&self, house: HouseFormat, own: Option<&Path>) -> Result<Arc<Print>, String> {
        let file = self.studio.slate(house, own).await.map_err(|error| error.to_string())?;
        self.reels.open(&file, house).await.map_err(|error| error.to_string())
    }
}

/// What became of a file of the folder, as it was then.
#[derive(Clone)]
struct Outcome {
    version: (u64, SystemTime),
    clip: Result<Clip, Instant>,
    /// Of the clip's prepared file.
    len: Option<u64>,
}

async fn follow_folder(playout: &Playout, house: HouseFormat, folder: &Path, stock: &watch::Sender<Stock>) {
    let (mut known, mut told): (HashMap<PathBuf, Outcome>, _) = (HashMap::new(), String::new());
    loop {
        match playout.studio.finished_videos(folder).await {
            Ok(sources) => {
                told.clear();
                known.retain(|source, _| sources.binary_search(source).is_ok());
                let hand_out = |known: &HashMap<PathBuf, Outcome>| {
                    let rota: Rota =
                        sources.iter().filter_map(|source| known.get(source)?.clip.clone().ok()).collect();
                    if *stock.borrow().filler != rota {
                        stock.send_modify(|stock| stock.filler = Arc::new(rota));
                    }
                };
                for source in &sources {
                    let mut review =
                        std::pin::pin!(review(playout, house, source, known.get(source).cloned()));
                    let outcome = match tokio::time::timeout(PATIENCE, &mut review).await {
                        Ok(outcome) => outcome,
                        Err(_) => {
                            hand_out(&known);
                            review.await
                        }
                    };
                    known.extend(outcome.map(|outcome| (source.clone(), outcome)));
                }
                hand_out(&known);
            }
            Err(problem) if problem.to_string() == told => {}
            Err(problem) => {
                told = problem.to_string();
                tracing::error!("cannot look for filler: {told}");
            }
        }
        stock.send_modify(|stock| stock.knows_filler = true);
        let interval = playout.settings.borrow().schedule.check_interval.0;
        sleep(interval).await;
    }
}

/// Prepares `source`, unless the `earlier` outcome still holds.
async fn review(
    playout: &Playout,
    house: HouseFormat,
    source: &Path,
    earlier: Option<Outcome>,
) -> Option<Outcome> {
    let file = tokio::fs::metadata(source).await.ok()?;
    let version = (file.len(), file.modified().ok()?);
    match earlier.filter(|earlier| earlier.version == version) {
        Some(Outcome { clip: Ok(clip), len: len @ Some(_), .. }) if len_of(&clip).await == len => {
            return None;
        }
        Some(Outcome { clip: Err(failed), .. }) if failed.elapsed() < LONGEST_RETRY => return None,
        _ => {}
    }
    let clip = match playout.studio.filler(house, source).await {
        Ok(prepared) => {
            let title = source.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            Ok(Clip { title, file: prepared.path, subtitles: prepared.subtitles, slots: prepared.slots })
        }
        Err(problem) => {
            tracing::warn!("{source:?} is left out of the filler: {problem}");
            Err(Instant::now())
        }
    };
    let len = async { len_of(clip.as_ref().ok()?).await }.await;
    Some(Outcome { version, clip, len })
}

async fn len_of(clip: &Clip) -> Option<u64> {
    Some(tokio::fs::metadata(&clip.file).await.ok()?.len())
}
