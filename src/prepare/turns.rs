//! Who may use the processor: one preparation at a time, the most urgent first.
//!
//! A preparation that loses its turn is suspended where it is, so no work is thrown away.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::watch;

/// Before a step has run this long, its pace says little.
const SHORTEST_MEASURED: Duration = Duration::from_secs(2);

/// The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Somebody is waiting for it: runs at once, beside whatever else runs.
    Now,
    Showtime(Timestamp),
    Filler,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// What is being done or waited for; empty before the work begins.
    pub step: &'static str,
    /// Of the whole preparation, from 0 to 1.
    pub fraction: f64,
    /// Of work, not counting time spent waiting for a turn.
    pub left: Option<Duration>,
}

#[derive(Clone, Default)]
pub(super) struct Turns {
    places: Arc<watch::Sender<BTreeMap<u64, Place>>>,
    issued: Arc<AtomicU64>,
    /// Seconds of work for a second of film, as last measured.
    pace: Arc<Mutex<f64>>,
}

struct Place {
    urgency: Urgency,
    /// What it works on. Whoever has that in hand is as urgent as the most urgent one waiting for it.
    subject: Option<String>,
    wants_turn: bool,
}

/// A place in the line, and the progress of the work that is done with it.
pub struct Ticket {
    turns: Turns,
    id: u64,
    meter: Mutex<Meter>,
}

#[derive(Default)]
struct Meter {
    progress: Progress,
    step_begins: f64,
    step_share: f64,
    film_length: Duration,
}

impl Turns {
    pub fn ticket(&self, urgency: Urgency) -> Ticket {
        let id = self.issued.fetch_add(1, Ordering::Relaxed);
        let place = Place { urgency, subject: None, wants_turn: false };
        self.places.send_modify(|places| drop(places.insert(id, place)));
        Ticket { turns: self.clone(), id, meter: Mutex::default() }
    }
}

fn has_turn(places: &BTreeMap<u64, Place>, id: u64) -> bool {
    let inherited = |place: &Place| {
        let same = places.values().filter(|other| other.subject.is_some() && other.subject == place.subject);
        same.map(|other| other.urgency).fold(place.urgency, Urgency::min)
    };
    let in_line = places.iter().filter(|(_, place)| place.wants_turn && place.urgency != Urgency::Now);
    places[&id].urgency == Urgency::Now
        || in_line.min_by_key(|(_, place)| inherited(place)).is_some_and(|(first, _)| *first == id)
}

impl Ticket {
    pub fn progress(&self) -> Progress {
        let places = self.turns.places.borrow();
        let is_in_line = places[&self.id].wants_turn && !has_turn(&places, self.id);
        let progress = self.meter.lock().progress.clone();
        Progress { step: if is_in_line { "waiting for an earlier film" } else { progress.step }, ..progress }
    }

    pub(super) fn urgency(&self) -> Urgency {
        self.turns.places.borrow()[&self.id].urgency
    }

    pub(super) fn set_urgency(&self, urgency: Urgency) {
        if self.urgency() != urgency {
            self.change(|place| place.urgency = urgency);
        }
    }

    pub(super) fn set_subject(&self, subject: &str) {
        self.change(|place| place.subject = Some(subject.to_owned()));
    }

    /// Joins the line, if it is not in it, and waits to be first.
    pub(super) async fn turn(&self) {
        self.change(|place| place.wants_turn = true);
        self.until_turn_is(true).await;
    }

    pub(super) async fn turn_lost(&self) {
        self.until_turn_is(false).await;
    }

    /// Lets others work while this one waits for something else.
    pub(super) fn stand_aside(&self, waiting_for: &'static str) {
        self.change(|place| place.wants_turn = false);
        let progress = &mut self.meter.lock().progress;
        (progress.step, progress.left) = (waiting_for, None);
    }

    /// Begins a step that is expected to take `share` of the work that is left.
    pub(super) fn begin(&self, step: &'static str, share: f64) {
        let mut meter = self.meter.lock();
        meter.step_begins = meter.progress.fraction;
        meter.step_share = (1.0 - meter.step_begins) * share;
        meter.progress.step = step;
    }

    /// Notes that `done` of the current step took `worked`.
    pub(super) fn advance(&self, done: f64, worked: Duration) {
        let mut meter = self.meter.lock();
        let gained = meter.step_share * if done.is_nan() { 0.0 } else { done.clamp(0.0, 1.0) };
        meter.progress.fraction = meter.progress.fraction.max(meter.step_begins + gained);
        if worked >= SHORTEST_MEASURED && gained > 0.0 {
            let left = worked.as_secs_f64() * (1.0 - meter.progress.fraction) / gained;
            meter.progress.left = Duration::try_from_secs_f64(left).ok();
            if !meter.film_length.is_zero() {
                *self.turns.pace.lock() = worked.as_secs_f64() / gained / meter.film_length.as_secs_f64();
            }
        }
    }

    pub(super) fn start_over(&self) {
        let mut meter = self.meter.lock();
        *meter = Meter { film_length: meter.film_length, ..Meter::default() };
    }

    pub(super) fn set_film_length(&self, length: Duration) {
        self.meter.lock().film_length = length;
    }

    /// The work that is left: as measured, or else judged by the pace of other films.
    pub(super) fn expected_work(&self) -> Duration {
        let meter = self.meter.lock();
        let judged =
            meter.film_length.as_secs_f64() * *self.turns.pace.lock() * (1.0 - meter.progress.fraction);
        meter.progress.left.unwrap_or_else(|| Duration::try_from_secs_f64(judged).unwrap_or_default())
    }

    fn change(&self, change: impl FnOnce(&mut Place)) {
        self.turns.places.send_modify(|places| places.get_mut(&self.id).map_or((), change));
    }

    async fn until_turn_is(&self, wanted: bool) {
        // The sender lives as long as this ticket, so this cannot fail.
        let _ = self.turns.places.subscribe().wait_for(|places| has_turn(places, self.id) == wanted).await;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.turns.places.send_modify(|places| drop(places.remove(&self.id)));
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn at(second: i64) -> Urgency {
        Urgency::Showtime(Timestamp::from_second(second).unwrap())
    }

    fn is_first(ticket: &Ticket) -> bool {
        ticket.turn().now_or_never().is_some()
    }

    #[test]
    fn the_earliest_showtime_takes_the_turn_and_gives_it_back() {
        let turns = Turns::default();
        let [filler, late, early, slate] =
            [Urgency::Filler, at(20), at(10), Urgency::Now].map(|u| turns.ticket(u));
        assert!(is_first(&filler) && is_first(&late) && is_first(&early) && is_first(&slate));
        assert!(is_first(&early) && !is_first(&late) && !is_first(&filler));
        early.stand_aside("a download");
        assert!(is_first(&late));
        drop(late);
        assert!(is_first(&filler));
    }

    #[test]
    fn work_that_an_urgent_job_waits_for_is_urgent() {
        let turns = Turns::default();
        let [holder, other, waiter] = [at(30), at(20), at(10)].map(|urgency| turns.ticket(urgency));
        holder.set_subject("film");
        assert!(is_first(&other) && !is_first(&holder));
        waiter.set_subject("film");
        assert!(is_first(&holder) && !is_first(&other));
    }

    #[test]
    fn time_left_follows_the_pace_of_the_step() {
        let ticket = Turns::default().ticket(Urgency::Now);
        ticket.begin("transcribing", 0.5);
        ticket.advance(0.5, Duration::from_secs(10));
        let expected = Progress { step: "transcribing", fraction: 0.25, left: Some(Duration::from_secs(30)) };
        assert_eq!(ticket.progress(), expected);
    }
}
