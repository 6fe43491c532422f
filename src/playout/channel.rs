//! One channel: in each slot the scheduled film, or else filler, or else the slate. The hub puts a live
//! source before them all.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::idle::{self, Stock};
use super::item::{Item, Print, Unplayable};
use super::pacer::{Pacer, Take};
use super::{Playout, captions};
use crate::config::{Hls, Idle, SubtitleMode};
use crate::fault::panics;
use crate::hub::{House, Origin, Rerun};
use crate::media::{HouseFormat, Slot, StreamName};
use crate::schedule::{Marquee, Showing};

/// How many slots before its start a film's index is read, which takes a while for a long one.
const OPEN_AHEAD: i64 = 5;
/// A channel offers its HLS window from before its start, and this many slots more for a twin's viewers.
const PAST_THE_WINDOW: i64 = 7;
/// How long a channel's start waits for a slate and filler that are already prepared, to show what a twin does.
const STOCK_PATIENCE: Duration = Duration::from_secs(1);
/// A disk that takes longer over a slot loses that slot to the slate.
const DISK_PATIENCE: Duration = Duration::from_millis(1500);

/// Runs the channel, and begins it anew should it ever panic. Its stream, and so its viewers, outlast that.
pub async fn supervise(playout: Playout, name: String, stop: CancellationToken) {
    let Ok(stream) = StreamName::of_channel(&name) else { return };
    let (supplier, stock) = watch::channel(Stock::default());
    let (own, task) = (playout.clone(), format!("channel {name}"));
    let _supply = AbortOnDropHandle::new(tokio::spawn(async move {
        while panics("the supply of filler", idle::keep(own.clone(), name.clone(), supplier.clone())).await {}
    }));
    let mut house = None;
    while panics(&task, run(playout.clone(), stream.clone(), stock.clone(), &mut house, &stop)).await {}
}

async fn run(
    playout: Playout,
    stream: StreamName,
    stock: watch::Receiver<Stock>,
    house: &mut Option<House>,
    stop: &CancellationToken,
) {
    let marquee =
        Marquee::new(playout.jobs.clone(), stream.name(), playout.settings.clone(), playout.events.clone());
    let (film, next_film, between, cover, is_held_up) = Default::default();
    let mut channel =
        Channel { playout, stream, marquee, stock, film, next_film, between, cover, is_held_up };
    stop.run_until_cancelled(channel.play(house)).await;
    channel.marquee.close().await;
}

struct Channel {
    playout: Playout,
    stream: StreamName,
    marquee: Marquee,
    stock: watch::Receiver<Stock>,
    film: Option<Arc<Item>>,
    /// Keeps the coming film open.
    next_film: Option<(PathBuf, AbortOnDropHandle<Option<Arc<Print>>>)>,
    /// The filler or slate that was last on.
    between: Option<(Origin, Arc<Item>)>,
    /// The job that a live source is covering, and since when.
    cover: Option<(String, Slot)>,
    /// A film could not be opened, for a shortage that may not be over.
    is_held_up: bool,
}

impl Channel {
    async fn play(&mut self, house: &mut Option<House>) {
        if self.format().is_some_and(|(_, idle)| idle != Idle::Off) {
            let is_stocked = |stock: &Stock| stock.slate.is_some() && stock.knows_filler;
            let _ = timeout(STOCK_PATIENCE, self.stock.wait_for(is_stocked)).await;
        }
        let mut pacer = Pacer::new(self.playout.clock.clone());
        let mut slot = pacer.current_slot();
        let mut take = self.choose(slot, true).await;
        if take.is_none() && self.format().is_some_and(|(_, idle)| idle != Idle::Off) {
            let _ = timeout_at(
                pacer.time_to_choose(slot + 1),
                self.stock.wait_for(|stock| stock.slate.is_some()),
            )
            .await;
            take = self.fill(slot).await;
        }
        loop {
            if let Some(cut) = pacer.follow_clock(slot) {
                if cut.clock_was_set {
                    let step = (cut.slot - slot) * i64::from(Slot::SECONDS);
                    tracing::warn!(
                        "the clock has been set by about {step} s, and {} follows it",
                        self.stream
                    );
                    self.marquee.clock_was_set(cut.slot);
                }
                (slot, take) = (cut.slot, self.choose(cut.slot, true).await);
            }
            self.note_cover(slot, take.as_ref().filter(|_| house.as_ref().is_some_and(House::is_covered)));
            if take.is_some() && house.is_none() {
                *house = Some(self.playout.hub.house(&self.stream, self.past(slot).await));
            }
            let send = async {
                match take.zip(house.as_ref()) {
                    Some((take, house)) => pacer.send(house, slot, take).await,
                    None => {
                        sleep_until(pacer.instant_of(slot.start())).await;
                        *house = None;
                    }
                }
            };
            let choose_next = async {
                sleep_until(pacer.time_to_choose(slot + 1)).await;
                self.choose(slot + 1, false).await
            };
            ((), take) = tokio::join!(send, choose_next);
            slot = slot + 1;
        }
    }

    fn format(&self) -> Option<(HouseFormat, Idle)> {
        let settings = self.playout.settings.borrow();
        settings.channel_on(&self.stream).map(|channel| (channel.house_format(), channel.idle.clone()))
    }

    async fn choose(&mut self, slot: Slot, midway: bool) -> Option<Take> {
        let must_wait = midway || self.is_held_up && self.cannot_open_yet(slot).await;
        let showing = if must_wait {
            self.marquee.advance_midway(slot).await
        } else {
            self.marquee.advance(slot).await
        };
        let (mut take, mut slow) = (None, None);
        if let Some(showing) = showing {
            match timeout(DISK_PATIENCE, self.show(&showing, slot)).await {
                Ok(Ok(film)) => (take, self.is_held_up) = (Some(film), false),
                Ok(Err(Unplayable::Broken(problem))) => self.marquee.broke(&showing.job, &problem),
                Ok(Err(Unplayable::ForNow(problem))) => {
                    if !std::mem::replace(&mut self.is_held_up, true) {
                        tracing::warn!(
                            "the slate stands in until {:?} can be opened: {problem}",
                            showing.title
                        );
                    }
                    self.marquee.put_off(&showing.job, &problem);
                }
                Err(_) => {
                    tracing::warn!("the disk is too slow for {:?}, so the slate stands in", showing.title);
                    slow = Some(showing);
                }
            }
        }
        // A long film's index may take longer than a slot, so its opening has to outlast the wait for it.
        let coming = self.marquee.upcoming().filter(|showing| showing.start - slot <= OPEN_AHEAD);
        let is_slow = slow.is_some();
        self.keep_open(slow.or(coming));
        if take.is_some() {
            self.between = None;
            return take;
        }
        self.film.take_if(|_| !is_slow);
        self.fill(slot).await
    }

    async fn cannot_open_yet(&self, slot: Slot) -> bool {
        let Some(coming) = self.marquee.upcoming().filter(|showing| showing.start <= slot) else {
            return false;
        };
        matches!(timeout(DISK_PATIENCE, self.item_of(&coming)).await, Ok(Err(Unplayable::ForNow(_))))
    }

    async fn show(&mut self, showing: &Showing, slot: Slot) -> Result<Take, Unplayable> {
        let item = self.item_of(showing).await?;
        self.film = Some(item.clone());
        let origin = Origin::Film { job: showing.job.clone(), title: showing.title.clone() };
        Ok(Take { origin, frames: item.read(slot).await?, item })
    }

    async fn item_of(&self, showing: &Showing) -> Result<Arc<Item>, Unplayable> {
        if let Some(on) =
            self.film.as_ref().filter(|on| on.start == showing.start && on.print.path == showing.file)
        {
            return Ok(on.clone());
        }
        self.open(&showing.file, showing.subtitles.clone(), showing.start).await
    }

    async fn open(
        &self,
        file: &Path,
        subtitles: Option<PathBuf>,
        start: Slot,
    ) -> Result<Arc<Item>, Unplayable> {
        let (house, _) =
            self.format().ok_or_else(|| Unplayable::ForNow("the channel has been removed".into()))?;
        let are_soft = self.playout.settings.borrow().subtitles.mode == SubtitleMode::Soft;
        let cues = async { captions::read(subtitles.filter(|_| are_soft)?).await }.await;
        Ok(Arc::new(Item::new(self.playout.reels.open(file, house).await?, start, cues)))
    }

    fn keep_open(&mut self, coming: Option<Showing>) {
        let Some((Showing { file, .. }, (house, _))) = coming.zip(self.format()) else {
            self.next_film = None;
            return;
        };
        if self.next_film.as_ref().is_none_or(|(open, _)| *open != file) {
            let (reels, path) = (self.playout.reels.clone(), file.clone());
            let opening = tokio::spawn(async move { reels.open(&path, house).await.ok() });
            self.next_film = Some((file, AbortOnDropHandle::new(opening)));
        }
    }

    /// Filler, or failing that the slate.
    async fn fill(&mut self, slot: Slot) -> Option<Take> {
        // A clip plays to its end, even if the rota has changed meanwhile.
        let has_filler = self.stock.borrow().filler.at(slot).is_some();
        let running = self
            .between
            .take()
            .filter(|(origin, item)| *origin != Origin::Slate && has_filler && item.covers(slot));
        let filler = async {
            let (origin, item) = match running {
                Some(running) => running,
                None => self.filler_at(slot).await?,
            };
            let frames = item.read(slot).await.inspect_err(|problem| tracing::warn!("{problem}")).ok()?;
            Some(Take { origin, item, frames })
        };
        let take = match timeout(DISK_PATIENCE, filler).await {
            Ok(Some(take)) => take,
            _ => {
                let (origin, item) = self.slate_at(slot)?;
                let frames = timeout(DISK_PATIENCE, item.read(slot)).await.ok()?;
                let frames = frames.inspect_err(|problem| tracing::error!("{problem}")).ok()?;
                Take { origin, item, frames }
            }
        };
        self.between = Some((take.origin.clone(), take.item.clone()));
        Some(take)
    }

    async fn filler_at(&self, slot: Slot) -> Option<(Origin, Arc<Item>)> {
        let rota = self.stock.borrow().filler.clone();
        let (clip, start) = rota.at(slot)?;
        let item = self.open(&clip.file, clip.subtitles.clone(), start).await.ok()?;
        Some((Origin::Filler { title: clip.title.clone() }, item))
    }

    fn slate_at(&self, slot: Slot) -> Option<(Origin, Arc<Item>)> {
        Some((Origin::Slate, Arc::new(self.stock.borrow().slate.as_ref()?.looped_at(slot))))
    }

    /// What was or would have been on in the slots that lead up to `slot`, as far as the disk tells in time.
    async fn past(&self, slot: Slot) -> Vec<(Slot, Arc<dyn Rerun>)> {
        let window = {
            let settings = self.playout.settings.borrow();
            let app = settings.apps.get(self.stream.app()).filter(|app| app.hls != Hls::Off);
            app.map_or(0, |app| {
                app.hls_window.0.as_secs() as i64 / i64::from(Slot::SECONDS) + PAST_THE_WINDOW
            })
        };
        let (mut past, deadline) = (Vec::new(), Instant::now() + DISK_PATIENCE);
        let mut later: Option<(Option<Showing>, Arc<Item>)> = None;
        for earlier in (1..=window).map(|back| slot - back) {
            let showing = self.marquee.earlier(earlier);
            let same = later.take().filter(|(its, item)| *its == showing && item.covers(earlier));
            let open = async {
                match (same, &showing) {
                    (Some((_, item)), _) => Some(item),
                    (None, Some(showing)) => self.item_of(showing).await.ok(),
                    (None, None) => {
                        self.filler_at(earlier).await.or_else(|| self.slate_at(earlier)).map(|(_, item)| item)
                    }
                }
            };
            let Ok(Some(item)) = timeout_at(deadline, open).await else { break };
            if !item.covers(earlier) {
                break;
            }
            past.push((earlier, item.clone() as Arc<dyn Rerun>));
            later = Some((showing, item));
        }
        past.reverse();
        past
    }

    /// `covered` is what is on in `slot`, if a live source is on air instead.
    fn note_cover(&mut self, slot: Slot, covered: Option<&Take>) {
        let job = covered
            .and_then(|take| if let Origin::Film { job, .. } = &take.origin { Some(job) } else { None });
        if let Some((earlier, since)) = self.cover.take_if(|(earlier, _)| Some(&*earlier) != job) {
            self.marquee.covered(&earlier, since, slot);
        }
        if self.cover.is_none() {
            // The takeover was somewhere in the slot that has just ended.
            self.cover = job.map(|job| (job.clone(), slot - 1));
        }
    }
}
