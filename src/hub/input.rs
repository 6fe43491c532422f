//! The two ways to put frames into a stream.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::stream::State;
use super::switch::{Cue, HouseInput, LiveInput};
use super::{Hub, Origin, Rerun, Stream};
use crate::events::EventKind;
use crate::media::{Frame, Slot, StreamName};

/// A publisher that has been silent for this long is replaced by a newcomer.
const STALE: Duration = Duration::from_secs(3);
/// An encoder's new connection may overtake the end of its old one by this much.
const OVERLAP: Duration = Duration::from_millis(300);
const RECHECK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("someone else is publishing under this name")]
pub struct Busy;

/// A live source. When it is dropped the stream waits a while for the next.
pub struct Publisher {
    hub: Hub,
    stream: Arc<Stream>,
    id: u64,
    replaced: CancellationToken,
}

/// A source of prepared files, on the slot grid.
pub struct House {
    hub: Hub,
    stream: Arc<Stream>,
}

impl Hub {
    pub async fn publish(&self, name: &StreamName) -> Result<Publisher, Busy> {
        let rule = self.0.settings.borrow().weak_uplink(name);
        let asked = Instant::now();
        loop {
            let now = Instant::now();
            let (stream, outcome) = self.attach(name, |state| {
                if let Some(old) = &state.switch.live {
                    if now.saturating_duration_since(old.heard) < STALE {
                        return Err(Busy);
                    }
                    old.replaced.cancel();
                }
                state.publishers += 1;
                (state.left, state.grace_ends) = (None, None);
                let live = state.switch.live.insert(LiveInput::new(state.publishers, rule, now));
                Ok((live.id, live.replaced.clone()))
            });
            match outcome {
                Ok((id, replaced)) => {
                    let news = (EventKind::PublishStarted, "publishing has started".to_owned());
                    let publisher = Publisher { hub: self.clone(), stream, id, replaced };
                    publisher.stream.change(|state| state.switch.news.push(news));
                    return Ok(publisher);
                }
                Err(_) if now >= asked + OVERLAP => return Err(Busy),
                Err(_) => tokio::time::sleep(RECHECK).await,
            }
        }
    }

    /// A stream has one house input at most. `past` is as in [`Stream::take_past`].
    pub fn house(&self, name: &StreamName, mut past: Vec<(Slot, Arc<dyn Rerun>)>) -> House {
        let (stream, ()) = self.attach(name, |state| {
            state.switch.house = Some(HouseInput::default());
            if state.publishers == 0 {
                state.past = std::mem::take(&mut past);
            }
        });
        House { hub: self.clone(), stream }
    }

    /// A house input for a stream that exists, unless it has ended.
    pub fn stand_by(&self, stream: &Arc<Stream>) -> Option<House> {
        let mut state = stream.lock();
        (!state.ended).then(|| {
            state.switch.house = Some(HouseInput::default());
            House { hub: self.clone(), stream: stream.clone() }
        })
    }
}

impl Publisher {
    pub fn stream(&self) -> &Arc<Stream> {
        &self.stream
    }

    /// Cancelled when a newcomer has taken this publisher's place.
    pub fn replaced(&self) -> &CancellationToken {
        &self.replaced
    }

    pub fn push(&self, frame: Frame) {
        self.with_state(|state, now| {
            state.switch.live.iter_mut().for_each(|live| live.hear(&frame, now));
            state.switch.offer_live(frame, &mut state.ring, now);
        });
    }

    /// Takes `frame` only as a sign of life, for a source that is encoded anew and then offered.
    pub fn hear(&self, frame: &Frame) {
        self.with_state(|state, now| state.switch.live.iter_mut().for_each(|live| live.hear(frame, now)));
    }

    pub fn offer(&self, frame: Frame) {
        self.with_state(|state, now| state.switch.offer_live(frame, &mut state.ring, now));
    }

    /// Says that it is about to leave on purpose. A publisher that is merely dropped counts as cut off.
    pub fn say_goodbye(&self) {
        self.with_state(|state, _| state.switch.live.iter_mut().for_each(|live| live.said_goodbye = true));
    }

    fn with_state(&self, change: impl FnOnce(&mut State, Instant)) {
        self.stream.change(|state| {
            if state.switch.live.as_ref().is_some_and(|live| live.id == self.id) {
                change(state, Instant::now());
            }
        });
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        let mut grace = self.hub.0.settings.borrow().delivery.publisher_grace.0;
        self.with_state(|state, now| {
            if state.switch.timeline.last_arrival.is_none() {
                grace = Duration::ZERO;
            }
            let on_purpose = state.switch.live.take().is_some_and(|live| live.said_goodbye);
            state.switch.left_on_purpose = on_purpose;
            (state.left, state.grace_ends) = (Some(now), Some(now + grace));
            let how = if on_purpose { "publishing has ended" } else { "the publisher has gone" };
            state.switch.news.push((EventKind::PublishEnded, how.to_owned()));
        });
        // Without a runtime the process is ending.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            let (hub, stream) = (self.hub.clone(), self.stream.clone());
            runtime.spawn(async move {
                tokio::time::sleep(grace).await;
                hub.end_if_abandoned(&stream);
            });
        }
    }
}

impl House {
    /// Says what is played in `slot`. Its frames follow, from its keyframe on.
    pub fn cue(&self, slot: Slot, origin: Origin, rerun: Arc<dyn Rerun>) {
        self.stream.lock().switch.cue(Cue { origin, rerun, slot });
    }

    pub fn push(&self, frames: impl IntoIterator<Item = Frame>) {
        let now = Instant::now();
        self.stream.change(|state| {
            frames.into_iter().for_each(|frame| state.switch.offer_house(frame, &mut state.ring, now));
        });
    }

    /// Whether a live source is on air instead.
    pub fn is_covered(&self) -> bool {
        self.stream.lock().switch.is_live()
    }
}

impl Drop for House {
    fn drop(&mut self) {
        self.stream.lock().switch.house = None;
        self.hub.end_if_abandoned(&self.stream);
    }
}
