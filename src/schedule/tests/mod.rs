//! The schedule on a simulated clock. Times are of 15 January 2027 in Warsaw, unless they have a date.

mod adoption;
mod by_hand;
mod editing;
mod planning;
mod scale;
mod showtime;

use jiff::Timestamp;

use super::*;
use crate::clock::Clock;
use crate::config::{Late, Settings};
use crate::events::{EventKind, Events};
use crate::media::Slot;
use crate::store::Store;

const HOUR: u32 = 1800;

pub(super) fn at(time: &str) -> Timestamp {
    let full = if time.contains('-') { time.to_owned() } else { format!("2027-01-15 {time}") };
    let local = || full.parse::<jiff::civil::DateTime>().unwrap().in_tz("Europe/Warsaw").unwrap().timestamp();
    full.parse().unwrap_or_else(|_| local())
}

fn slot(time: &str) -> Slot {
    Slot::containing(at(time))
}

fn settings(late: Late) -> Settings {
    let mut settings = Settings { timezone: Some("Europe/Warsaw".into()), ..Settings::default() };
    settings.channels.insert("other".into(), Default::default());
    settings.channels.get_mut("main").unwrap().late = late;
    settings
}

pub(super) struct Station {
    store: Store,
    clock: Clock,
    pub(super) jobs: Jobs,
    events: Events,
    marquee: Marquee,
}

impl Station {
    pub(super) fn new() -> Self {
        Self::with(Store::in_memory().unwrap(), settings(Late::FromStart))
    }

    fn with(store: Store, settings: Settings) -> Self {
        let (clock, settings) = (Clock::simulated(at("12:00")), settings.fixed());
        let jobs = Jobs::new(store.clone(), clock.clone(), settings.clone());
        let events = Events::new(clock.clone());
        let marquee = Marquee::new(jobs.clone(), "main", settings, events.clone());
        Self { store, clock, jobs, events, marquee }
    }

    fn go(&self, time: &str) {
        self.clock.step(at(time).duration_since(self.clock.now()));
    }

    async fn add(&self, title: &str, time: &str) -> String {
        self.jobs.add(NewJob::new(title, at(time), None, Origin::Cli)).await.unwrap().id
    }

    pub(super) async fn prepare(&self, id: &str, slots: u32) {
        let claim = self.jobs.claim(id).await.unwrap().expect("the job waits for preparation");
        let final_path = format!("/prepared/{}.mp4", claim.title).into();
        let prepared = Prepared { final_path, subtitles_path: None, slots, warning: None };
        assert!(self.jobs.prepared(&claim, prepared).await.unwrap());
    }

    async fn film(&self, title: &str, time: &str, slots: u32) -> String {
        let id = self.add(title, time).await;
        self.prepare(&id, slots).await;
        id
    }

    /// The title and position, in seconds, of what is on at `time`.
    pub(super) async fn on(&mut self, time: &str) -> Option<(String, i64)> {
        self.go(time);
        position(self.marquee.advance(slot(time)).await, time)
    }

    /// As `on`, for a server that starts at `time` after a crash.
    async fn restart(&mut self, time: &str) -> Option<(String, i64)> {
        self.go(time);
        self.replace_marquee();
        self.jobs.reset_running().await.unwrap();
        position(self.marquee.advance_midway(slot(time)).await, time)
    }

    fn replace_marquee(&mut self) -> Marquee {
        let fresh = Marquee::new(self.jobs.clone(), "main", self.jobs.settings.clone(), self.events.clone());
        std::mem::replace(&mut self.marquee, fresh)
    }

    async fn job(&self, id: &str) -> Job {
        self.jobs.get(id).await.unwrap()
    }

    /// Both statuses, like `done pending`.
    async fn status(&self, id: &str) -> String {
        let job = self.job(id).await;
        format!("{} {}", job.prep_status, job.play_status)
    }

    async fn due(&self) -> Vec<String> {
        self.jobs.due().await.unwrap().into_iter().map(|job| job.title).collect()
    }

    async fn sql(&self, sql: &str) {
        let sql = sql.to_owned();
        self.store.call(move |db| db.execute_batch(&sql)).await.unwrap();
    }

    pub(super) fn told(&self) -> Vec<EventKind> {
        self.events.recent().iter().map(|event| event.event).collect()
    }
}

fn position(showing: Option<Showing>, time: &str) -> Option<(String, i64)> {
    showing.map(|showing| (showing.title, (slot(time) - showing.start) * 2))
}

fn showing(title: &str, seconds: i64) -> Option<(String, i64)> {
    Some((title.to_owned(), seconds))
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
