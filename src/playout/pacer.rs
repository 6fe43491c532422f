//! Sends frames at their time. It runs on the monotonic clock, and follows the wall clock by slewing.

use std::sync::Arc;

use tokio::time::{Instant, sleep_until};

use super::grid;
use super::item::Item;
use crate::clock::Clock;
use crate::hub::{House, Origin};
use crate::media::{Frame, Slot, Ticks, Track};

/// The most that a slot is stretched or shrunk by: half a percent.
const MAX_SLEW: Ticks = Ticks::from_millis(10);
/// A wall clock further off than this has been set, and is followed with a cut.
const STEP: Ticks = Ticks::from_secs(1);
/// After a hold-up no longer than this, what is overdue is sent at once; after a longer one it is cut.
const MAX_CATCH_UP: Ticks = Ticks::from_secs(6);
/// How long before its start a slot is chosen and read.
const LOOK_AHEAD: Ticks = Ticks::from_millis(300);
/// Sound may go this much early, to go with a picture and spare a wake-up.
const SOUND_EARLY: Ticks = Ticks::from_millis(34);

/// One slot of an item, read and ready to be sent.
pub struct Take {
    pub origin: Origin,
    pub item: Arc<Item>,
    pub frames: Vec<Frame>,
}

/// A jump to a slot that is in progress.
pub struct Cut {
    pub slot: Slot,
    /// Otherwise the process has been held up.
    pub clock_was_set: bool,
}

pub struct Pacer {
    clock: Clock,
    /// At this instant, it was `time` since the epoch.
    anchor: Instant,
    time: Ticks,
}

impl Pacer {
    pub fn new(clock: Clock) -> Self {
        Self { anchor: Instant::now(), time: Ticks::since_epoch(clock.now()), clock }
    }

    fn now(&self) -> Ticks {
        self.time + Ticks::from_duration(self.anchor.elapsed())
    }

    pub fn current_slot(&self) -> Slot {
        Slot::at(self.now())
    }

    pub fn instant_of(&self, time: Ticks) -> Instant {
        self.anchor + (time - self.time).duration()
    }

    pub fn time_to_choose(&self, slot: Slot) -> Instant {
        self.instant_of(slot.start() - LOOK_AHEAD)
    }

    /// Compares with the wall clock before `next` is sent. Returns where to go, if it cannot be `next`.
    pub fn follow_clock(&mut self, next: Slot) -> Option<Cut> {
        let (own, wall) = (self.now(), Ticks::since_epoch(self.clock.now()));
        let clock_was_set = (wall - own).abs() > STEP;
        let must_cut = clock_was_set || wall - next.start() > MAX_CATCH_UP;
        let correction =
            if must_cut { wall - own } else { (wall - own).clamp(Ticks::ZERO - MAX_SLEW, MAX_SLEW) };
        (self.anchor, self.time) = (Instant::now(), own + correction);
        must_cut.then(|| Cut { slot: self.current_slot(), clock_was_set }).filter(|cut| cut.slot != next)
    }

    pub async fn send(&self, house: &House, slot: Slot, take: Take) {
        let format = take.item.print.house;
        house.cue(slot, take.origin, take.item);
        let mut frames = take.frames.into_iter().peekable();
        while let Some(next) = frames.peek() {
            let due = grid::due(&format, next);
            if due > self.now() {
                sleep_until(self.instant_of(due)).await;
            }
            let now = self.now().max(due);
            let is_due = |frame: &Frame| {
                grid::due(&format, frame)
                    <= now + if frame.track == Track::Audio { SOUND_EARLY } else { Ticks::ZERO }
            };
            house.push(std::iter::from_fn(|| frames.next_if(is_due)));
        }
    }
}
