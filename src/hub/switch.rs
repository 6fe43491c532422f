//! Decides which of a stream's inputs is on air: the publisher while it is well, otherwise the house.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::retime::Retimer;
use super::ring::Ring;
use super::timeline::Timeline;
use super::uplink::Uplink;
use super::{Origin, Rerun, Setup};
use crate::clock::Clock;
use crate::config::WeakUplink;
use crate::events::EventKind;
use crate::media::{Frame, Role, Slot, Ticks, Tracks};

/// A publisher that sends nothing for this long gives way to the house.
const SILENCE: Duration = Duration::from_secs(2);
/// Returning to the house in mid-GOP sends that GOP at once. This is how far, over all returns, that may
/// put the stream ahead of the clock; beyond it the return waits for a keyframe.
const MAX_LEAD: Duration = Duration::from_secs(1);

pub struct LiveInput {
    pub id: u64,
    pub replaced: CancellationToken,
    /// When the publisher last sent media.
    pub heard: Instant,
    pub said_goodbye: bool,
    /// When a frame was last offered, which a conforming encoder does a little later.
    offered: Instant,
    uplink: Uplink,
    tracks: Tracks,
    retimer: Retimer,
}

impl LiveInput {
    pub fn new(id: u64, rule: WeakUplink, now: Instant) -> Self {
        let (replaced, tracks, retimer) = Default::default();
        Self {
            id,
            replaced,
            heard: now,
            said_goodbye: false,
            offered: now,
            uplink: Uplink::new(rule, now),
            tracks,
            retimer,
        }
    }

    pub fn hear(&mut self, frame: &Frame, now: Instant) {
        if frame.is_sample() {
            self.heard = now;
            self.uplink.hear(frame.body.len(), now);
        }
    }

    fn trouble(&mut self, now: Instant) -> Option<&'static str> {
        let is_weak = self.uplink.is_weak(now);
        (now - self.offered >= SILENCE)
            .then_some("has fallen silent")
            .or(is_weak.then_some("has a weak uplink"))
    }
}

/// What the house input is playing.
pub struct Cue {
    pub origin: Origin,
    pub rerun: Arc<dyn Rerun>,
    pub slot: Slot,
}

#[derive(Default)]
pub struct HouseInput {
    cue: Option<Cue>,
    /// The current GOP so far.
    standby: Vec<Frame>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum OnAir {
    Live(u64),
    House,
}

pub struct Switch {
    pub live: Option<LiveInput>,
    pub house: Option<HouseInput>,
    pub timeline: Timeline,
    /// Whether the last publisher to leave said goodbye.
    pub left_on_purpose: bool,
    /// What is to be told, once the stream is unlocked.
    pub news: Vec<(EventKind, String)>,
    clock: Clock,
    on_air: Option<OnAir>,
    has_fallen_back: bool,
    lead: Duration,
}

impl Switch {
    pub fn new(clock: Clock, now: Instant) -> Self {
        Self {
            live: None,
            house: None,
            timeline: Timeline::new(now),
            left_on_purpose: false,
            news: Vec::new(),
            clock,
            on_air: None,
            has_fallen_back: false,
            lead: Duration::ZERO,
        }
    }

    pub fn is_live(&self) -> bool {
        matches!(self.on_air, Some(OnAir::Live(_)))
    }

    pub fn offer_live(&mut self, mut frame: Frame, ring: &mut Ring, now: Instant) {
        let Some(live) = &mut self.live else { return };
        let mut is_new = live.tracks.learn(&frame);
        let mut epoch_offset = self.timeline.setup.as_ref().map_or(Ticks::ZERO, |setup| setup.epoch_offset);
        if frame.is_sample() {
            live.offered = now;
        }
        frame.time = live.retimer.time_of(&frame, now);

        if self.on_air != Some(OnAir::Live(live.id)) {
            let cue = self.house.as_ref().and_then(|house| house.cue.as_ref());
            let may_begin = match cue.filter(|_| self.on_air == Some(OnAir::House)) {
                None => frame.is_sample(),
                Some(cue) => {
                    let is_radio = cue.origin == Origin::Fallback && live.tracks.video.is_none();
                    (frame.is_keyframe() || is_radio && frame.is_sample()) && !live.uplink.is_weak(now)
                }
            };
            if !may_begin {
                return;
            }
            if std::mem::take(&mut self.has_fallen_back) {
                self.news.push((EventKind::FallbackOff, "the publisher is back on air".into()));
            }
            if cue.is_some_and(|cue| cue.origin != Origin::Fallback) {
                self.news.push((EventKind::LiveOn, "a live source has taken the channel over".into()));
            }
            self.on_air = Some(OnAir::Live(live.id));
            epoch_offset = Ticks::since_epoch(self.clock.now()) - self.timeline.begin_stint(&frame);
            is_new = true;
        }
        if is_new {
            let setup =
                Setup { tracks: live.tracks.clone(), origin: Origin::Live, epoch_offset, rerun: None };
            self.timeline.setup = Some(Arc::new(setup));
        }
        if !matches!(frame.role, Role::Header(_)) {
            self.timeline.push(frame, ring, now);
        }
    }

    /// Says what the house plays in the slot whose frames are offered next.
    pub fn cue(&mut self, cue: Cue) {
        let Some(house) = &mut self.house else { return };
        house.standby.clear();
        let last = house.cue.replace(cue);
        let (Some(cue), Some(OnAir::House)) = (&house.cue, self.on_air) else { return };
        match (last, &self.timeline.setup) {
            (Some(last), Some(setup)) if last.slot + 1 == cue.slot => {
                if !Arc::ptr_eq(&last.rerun, &cue.rerun) || last.origin != cue.origin {
                    self.timeline.setup = Some(cue.setup(setup.epoch_offset));
                }
            }
            // The clock was set, or the house is new: it begins another stint.
            _ => self.on_air = None,
        }
    }

    pub fn offer_house(&mut self, frame: Frame, ring: &mut Ring, now: Instant) {
        let Some(HouseInput { cue: Some(cue), standby }) = &mut self.house else { return };
        standby.push(frame.clone());
        if self.on_air == Some(OnAir::House) {
            return self.timeline.push(frame, ring, now);
        }
        let behind = (frame.time - cue.slot.start()).duration();

        let was_live = matches!(self.on_air, Some(OnAir::Live(_)));
        let trouble = match self.live.as_mut().map(|live| live.trouble(now)) {
            Some(None) if was_live || cue.origin == Origin::Fallback => return,
            Some(trouble) => trouble,
            None => (!self.left_on_purpose).then_some("was cut off"),
        };
        let gap = self.timeline.last_arrival.map_or(Duration::MAX, |arrived| now - arrived);
        let lead = (self.lead + behind).saturating_sub(gap);
        if lead > MAX_LEAD && standby.len() > 1 {
            return;
        }
        if was_live && cue.origin != Origin::Fallback {
            self.news.push((EventKind::LiveOff, "the channel has returned to its schedule".into()));
        }
        if let Some(trouble) = trouble.filter(|_| was_live) {
            self.has_fallen_back = true;
            self.news
                .push((EventKind::FallbackOn, format!("the publisher {trouble}, so the fallback is on air")));
        }
        (self.on_air, self.lead) = (Some(OnAir::House), lead);
        let time = self.timeline.begin_stint(&standby[0]);
        self.timeline.setup = Some(cue.setup(standby[0].time - time));
        standby.iter().for_each(|frame| self.timeline.push(frame.clone(), ring, now));
    }
}

impl Cue {
    fn setup(&self, epoch_offset: Ticks) -> Arc<Setup> {
        let (tracks, origin) = (self.rerun.tracks().clone(), self.origin.clone());
        Arc::new(Setup { tracks, origin, epoch_offset, rerun: Some(self.rerun.clone()) })
    }
}
