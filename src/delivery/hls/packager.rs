//! Answers the requests for one stream, holding each until what it asks for is there.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout, timeout_at};

use super::cache::Cache;
use super::file::Links;
use super::make::{self, Source};
use super::offer::Offer;
use super::period::Bookmarks;
use super::segment::tag_of;
use super::state::State;
use super::{File, Listing, Rendition, Segment, SegmentId};
use crate::config::{Hls, LiveSettings};
use crate::format::fmp4::{Coding, Movie};
use crate::format::ts;
use crate::hub::{Reader, Stream};
use crate::media::{Codec, Track};
use crate::net::Popular;

/// How often a stream is cut while no request waits. A request brings it up to date by itself.
const TICK: Duration = Duration::from_secs(1);
/// A request for the playlist of a stream that has just begun waits this long for the first segment.
const FIRST_SEGMENT_WAIT: Duration = Duration::from_secs(12);
/// A request for what comes next is held for this many target durations.
const HELD_TARGETS: u32 = 3;
const USUAL_TARGET: u32 = 2;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Miss {
    #[error("HLS and DASH are off for this stream: set hls in its app")]
    Off,
    #[error("this stream has no segment yet")]
    NoSegment,
    #[error("this file is not in the stream's window")]
    NoSuchFile,
    #[error("HLS with TS segments cannot carry this stream's codec ({0}): set hls = \"fmp4\" in its app")]
    NotInTs(Codec),
    #[error("CMAF segments cannot carry this stream's codec ({0})")]
    NotInCmaf(Codec),
    #[error("_HLS_msn is more than two segments beyond the playlist's end")]
    TooFarAhead,
    #[error("the stream has stalled")]
    Stalled,
    #[error("this segment cannot be read")]
    Unreadable(String),
}

/// What a Low-Latency HLS player asks of a playlist.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reload {
    /// The segment, and perhaps the part of it, that the playlist must have.
    pub until: Option<(u64, Option<usize>)>,
    pub skips: bool,
}

pub struct Reply {
    pub bytes: Bytes,
    pub popular: Option<Arc<Popular>>,
    /// Differs whenever the bytes at one URL do.
    pub tag: u64,
    /// How long a cache may serve it.
    pub life: Duration,
}

/// A listing.
pub struct Text {
    /// With [`Links::QUERY`] after each URL.
    template: String,
    plain: Bytes,
    tag: u64,
}

pub struct Packager {
    stream: Arc<Stream>,
    settings: LiveSettings,
    state: Mutex<State>,
    cache: Cache,
    /// Its receivers are the requests that wait.
    changes: watch::Sender<()>,
    has_waiters: Notify,
}

impl Packager {
    pub(super) fn new(stream: &Arc<Stream>, settings: LiveSettings, marks: Bookmarks, earliest: u64) -> Self {
        let offer = Offer::of(&settings.borrow(), stream.name());
        let state = Mutex::new(State::new(stream, offer, marks, earliest));
        let (cache, changes, has_waiters) = Default::default();
        Self { stream: stream.clone(), settings, state, cache, changes, has_waiters }
    }

    pub fn stream(&self) -> &Arc<Stream> {
        &self.stream
    }

    pub(super) fn next_sequence(&self) -> u64 {
        self.caught_up(self.state.lock()).cutter.next_sequence()
    }

    /// Cuts the stream until it ends: frame by frame while requests wait, and otherwise now and then.
    pub(super) async fn follow(&self) {
        let mut tick = Instant::now() + TICK;
        loop {
            let position = self.caught_up(self.state.lock()).reader.as_ref().map(Reader::position);
            let Some(position) = position else { return };
            let news = async {
                if self.changes.is_closed() {
                    self.has_waiters.notified().await;
                } else {
                    self.stream.passes(position).await;
                }
            };
            if timeout_at(tick, news).await.is_err() || Instant::now() >= tick {
                tick = Instant::now() + TICK;
                self.cache.trim();
                let offer = Offer::of(&self.settings.borrow(), self.stream.name());
                let mut state = self.state.lock();
                if state.offer != offer {
                    state.set_offer(offer);
                }
            }
        }
    }

    fn caught_up<'a>(&self, mut state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        if state.catch_up() {
            self.changes.send_replace(());
        }
        state
    }

    /// Calls `look` at every change until it gives something, the stream ends or `patience` runs out.
    async fn when<T>(&self, patience: Duration, mut look: impl FnMut(&mut State) -> Option<T>) -> Option<T> {
        let wait = async {
            loop {
                let mut changes = {
                    let mut state = self.state.lock();
                    state.asked = Some(Instant::now());
                    let mut state = self.caught_up(state);
                    match look(&mut state) {
                        None if state.reader.is_some() => self.changes.subscribe(),
                        found => return found,
                    }
                };
                self.has_waiters.notify_one();
                changes.changed().await.ok()?;
            }
        };
        timeout(patience, wait).await.ok()?
    }

    fn hold_time(&self) -> Duration {
        let target = self.state.lock().cutter.fixed_target().unwrap_or(USUAL_TARGET);
        Duration::from_secs((HELD_TARGETS * target).into())
    }

    /// `query` is put on every URL in a listing, and must be fit for that.
    pub async fn get(&self, file: File, reload: Reload, query: &str) -> Result<Reply, Miss> {
        let offer = self.state.lock().offer;
        let is_offered = |rendition| match rendition {
            Rendition::Video => true,
            Rendition::Rung(size) => offer.ladder.rungs().any(|rung| rung.size == size),
            Rendition::Audio => !matches!(file, File::Ts(..)),
            Rendition::Subtitles => offer.has_subtitles && !matches!(file, File::Ts(..) | File::Init(..)),
        };
        let (bytes, popular) = match file {
            _ if offer.style == Hls::Off => return Err(Miss::Off),
            File::Listing(Listing::Playlist(rendition))
            | File::Init(rendition, _)
            | File::Ts(rendition, _)
            | File::Piece(rendition, ..)
                if !is_offered(rendition) =>
            {
                return Err(Miss::NoSuchFile);
            }
            File::Listing(listing) => {
                let can_block = offer.style == Hls::LowLatency && matches!(listing, Listing::Playlist(_));
                return self
                    .listing(listing, if can_block { reload } else { Reload::default() }, query)
                    .await;
            }
            File::Init(rendition, tag) => (self.init(rendition, tag).await?, None),
            File::Ts(rendition, id) => self.piece(rendition, id, None, true).await?,
            File::Piece(rendition, id, part) => self.piece(rendition, id, part, false).await?,
        };
        // A name stands for its bytes, except that subtitles may be corrected and a rung's header may be late.
        let tag = if bytes.len() < 4096 { tag_of(&[&bytes]) } else { tag_of(&[file.to_string().as_bytes()]) };
        Ok(Reply { bytes, popular, tag, life: offer.window.duration() + Duration::from_secs(60) })
    }

    async fn listing(&self, listing: Listing, reload: Reload, query: &str) -> Result<Reply, Miss> {
        // Half of the shortest target duration.
        let mut life = Duration::from_secs(1);
        if let Some((sequence, part)) = reload.until {
            let patience = self.hold_time();
            self.when(patience, |state| has_reached(state, sequence, part)).await.ok_or(Miss::Stalled)??;
            // Nobody asks for this URL twice, so it may grow old.
            life = patience * 2;
        }
        let text = self.when(FIRST_SEGMENT_WAIT, |state| self.text(state, listing, reload.skips).transpose());
        let text = text.await.ok_or(Miss::NoSegment)??;
        let bytes = match listing {
            _ if query.is_empty() => text.plain.clone(),
            Listing::Manifest => text.with(&query.replace('&', "&amp;").replace('$', "$$")),
            _ => text.with(query),
        };
        Ok(Reply { bytes, popular: None, tag: text.tag, life })
    }

    fn text(&self, state: &mut State, listing: Listing, skips: bool) -> Result<Option<Arc<Text>>, Miss> {
        if let Some(text) = state.texts.get(&(listing, skips)) {
            return Ok(Some(text.clone()));
        }
        if let Some(setup) =
            state.window.last().map(|last| last.setup.clone()).or_else(|| self.stream.setup())
        {
            let is_ts = state.offer.style == Hls::Ts && listing != Listing::Manifest;
            let is_in_cmaf =
                |codec| matches!(codec, Codec::H264 | Codec::Hevc | Codec::Av1 | Codec::Aac | Codec::Opus);
            let obstacle = match setup.tracks.video.or(setup.tracks.audio) {
                _ if is_ts => ts::obstacle(&setup.tracks).map(Miss::NotInTs),
                codec => codec.filter(|codec| !is_in_cmaf(*codec)).map(Miss::NotInCmaf),
            };
            obstacle.map_or(Ok(()), Err)?;
        }
        let template = match listing {
            Listing::Manifest => state.manifest().map(|manifest| manifest.to_string()),
            Listing::Entry if !state.offer.is_plain() => state.master_playlist().map(|list| list.to_string()),
            Listing::Entry => state.media_playlist(Rendition::Video, skips).map(|list| list.to_string()),
            Listing::Playlist(rendition) => {
                state.media_playlist(rendition, skips).map(|list| list.to_string())
            }
        };
        Ok(template.map(|template| {
            let plain = Bytes::from(template.replace(Links::QUERY, ""));
            let text = Arc::new(Text { tag: tag_of(&[&plain]), plain, template });
            state.texts.entry((listing, skips)).or_insert(text).clone()
        }))
    }

    async fn init(&self, rendition: Rendition, tag: u64) -> Result<Bytes, Miss> {
        let has_tag = |Segment { tags, .. }: &Segment| {
            tag == tags.period
                || tag == if rendition == Rendition::Audio { tags.audio_init } else { tags.video_init }
        };
        let find = |state: &mut State| {
            let segment = state.growing.iter().chain(state.window.kept().rev()).find(|it| has_tag(it));
            Some(segment?.clone())
        };
        let segment = self.when(Duration::ZERO, find).await.ok_or(Miss::NoSuchFile)?;
        let own = &segment.setup.tracks;
        let coding = match rendition {
            Rendition::Audio => Some(make::sound_coding(own)),
            Rendition::Rung(size) => {
                let made = self.state.lock().rung_tracks(&segment, size);
                made.map_or(Some(make::any_h264(size)), |tracks| Coding::of(&tracks, Track::Video))
            }
            _ => Coding::of(own, Track::Video),
        };
        let coding = coding.ok_or(Miss::NoSuchFile)?;
        let any =
            coding.size.filter(|_| tag == segment.tags.period && !segment.period.is_live).map(make::any_h264);
        Ok(Movie::single(any.unwrap_or(coding)).init().into())
    }

    async fn piece(
        &self,
        rendition: Rendition,
        id: SegmentId,
        part: Option<usize>,
        is_ts: bool,
    ) -> Result<(Bytes, Option<Arc<Popular>>), Miss> {
        let found = self.when(self.hold_time(), |state| find(state, id.sequence, part)).await;
        let segment = found.flatten().ok_or(Miss::NoSuchFile)?;
        let is_for_dash = id.tag == segment.tags.period && part.is_none() && !is_ts;
        if !is_for_dash && id.tag != part.map_or(segment.id.tag, |_| segment.tags.parts) {
            return Err(Miss::NoSuchFile);
        }
        let file = match rendition {
            _ if is_ts => File::Ts(rendition, id),
            // HLS and DASH name the same bytes differently.
            Rendition::Video | Rendition::Rung(_) | Rendition::Audio if is_for_dash => {
                File::Piece(rendition, segment.id, None)
            }
            _ => File::Piece(rendition, id, part),
        };
        let make = async {
            let live = match rendition {
                Rendition::Rung(size) if segment.setup.rerun.is_none() => {
                    self.state.lock().live_rung(size).cloned()
                }
                _ => None,
            };
            let until =
                part.and_then(|part| segment.parts.get(part)).map_or(segment.time().end, |it| it.time.end);
            let live = async { live?.pictures(&segment, until).await }.await;
            let source = Source { segment, rendition, live };
            let make = move || match rendition {
                _ if is_ts => source.ts(),
                Rendition::Subtitles => source.vtt(part, is_for_dash),
                _ => source.cmaf(part),
            };
            let made = tokio::task::spawn_blocking(make).await;
            made.map_err(|panic| Miss::Unreadable(panic.to_string()))?.map(Bytes::from)
        };
        self.cache.get(file, make).await
    }
}

impl Text {
    fn with(&self, query: &str) -> Bytes {
        self.template.replace(Links::QUERY, &format!("?{query}")).into()
    }
}

/// `None` while the playlist has yet to get that far.
fn has_reached(state: &State, sequence: u64, part: Option<usize>) -> Option<Result<(), Miss>> {
    let edge = state.edge()?;
    let is_beyond_last =
        |part| state.window.get(sequence).is_some_and(|it| (1..=part).contains(&it.parts.len()));
    let wanted = match part {
        _ if state.reader.is_none() => return Some(Ok(())),
        _ if sequence > edge.0.saturating_add(1) => return Some(Err(Miss::TooFarAhead)),
        Some(part) if is_beyond_last(part) => (sequence + 1, 0),
        part => (sequence, part.unwrap_or(usize::MAX)),
    };
    (edge > wanted).then_some(Ok(()))
}

/// `None` while it is about to come: a hinted part, or what a twin has listed a moment earlier.
fn find(state: &State, sequence: u64, part: Option<usize>) -> Option<Option<Arc<Segment>>> {
    let has_part =
        |it: &&Arc<Segment>| it.id.sequence == sequence && part.is_some_and(|part| part < it.parts.len());
    let found = state.window.get(sequence).or(state.growing.as_ref().filter(has_part));
    let is_coming = state.edge().is_none_or(|(next, _)| (next..=next + 1).contains(&sequence));
    (found.is_some() || !is_coming).then(|| found.cloned())
}
