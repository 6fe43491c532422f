//! Tells a channel, slot by slot, which film is on.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;

use super::playbill::Playbill;
use super::rules::{self, Decision, Moment, Policy, Step, span};
use super::{Job, Jobs, PlayStatus, PrepStatus};
use crate::config::{Late, LiveSettings};
use crate::events::{EventKind, Events};
use crate::media::Slot;

/// How long a slot waits for the database.
const PATIENCE: Duration = Duration::from_millis(150);
/// How long the first slot, and a clean stop, wait for it.
const LONG_PATIENCE: Duration = Duration::from_secs(2);
/// A resumed film has made progress once it is asked for this many slots later: one has gone out whole.
const STEADY_SLOTS: i64 = 2;
/// How often a film that cannot be played is prepared again.
const MOST_BREAKS: u32 = 3;

/// A film on a channel's timeline.
#[derive(Clone, Debug, PartialEq)]
pub struct Showing {
    pub job: String,
    pub title: String,
    pub file: PathBuf,
    pub subtitles: Option<PathBuf>,
    /// Where the film's first frame is or would have been, so slot `n` shows position `n - start`.
    pub start: Slot,
    pub slots: u32,
}

impl Showing {
    fn of(job: &Job) -> Option<Self> {
        (job.prep_status == PrepStatus::Done).then_some(())?;
        let (file, slots) = (job.final_path.clone()?, job.slots?);
        Some(Self {
            job: job.id.clone(),
            title: job.title.clone(),
            file,
            subtitles: job.subtitles_path.clone(),
            start: job.start(),
            slots,
        })
    }
}

struct OnAir {
    job: Job,
    since: Slot,
    /// The job went from pending to streaming in `since`.
    is_new: bool,
}

pub struct Marquee {
    jobs: Jobs,
    channel: String,
    settings: LiveSettings,
    events: Events,
    playbill: Playbill,
    /// The slot that was last asked for.
    slot: Option<Slot>,
    restarted: bool,
    on_air: Option<OnAir>,
    breaks: HashMap<String, u32>,
}

impl Marquee {
    pub fn new(jobs: Jobs, channel: &str, settings: LiveSettings, events: Events) -> Self {
        Self {
            playbill: Playbill::new(jobs.clone(), channel),
            jobs,
            channel: channel.to_owned(),
            settings,
            events,
            slot: None,
            restarted: true,
            on_air: None,
            breaks: HashMap::new(),
        }
    }

    /// What is on in `slot`, which is about to begin.
    pub async fn advance(&mut self, slot: Slot) -> Option<Showing> {
        self.turn(slot, false).await
    }

    /// What is on in `slot`, which cannot be shown from its start. A film that must show its first frame waits.
    pub async fn advance_midway(&mut self, slot: Slot) -> Option<Showing> {
        self.turn(slot, true).await
    }

    async fn turn(&mut self, slot: Slot, midway: bool) -> Option<Showing> {
        let first = self.slot.replace(slot).is_none();
        let began = Instant::now();
        self.playbill.refresh(slot, began + if first { LONG_PATIENCE } else { PATIENCE }).await;
        if !self.playbill.is_loaded() {
            return None;
        }

        let moment = Moment { slot, midway, restarted: std::mem::take(&mut self.restarted) };
        let mut begun = false;
        let policy = self.policy();
        let steps = rules::decide(self.playbill.jobs(), policy, moment);
        for (job, step) in steps.into_iter().map(|(job, step)| (job.clone(), step)).collect::<Vec<_>>() {
            begun |= matches!(step, Step::Begin { .. });
            if !self.is_on_air(&job) || !matches!(step, Step::End { status: PlayStatus::Done, .. }) {
                announce(&self.events, &job, &step, slot);
            }
            self.record(&job, step);
        }

        let current = self.playbill.jobs().iter().find(|job| {
            job.play_status == PlayStatus::Streaming
                && job.prep_status == PrepStatus::Done
                && job.start() <= slot
        });
        let showing = current.and_then(Showing::of);
        self.follow(current.cloned(), slot, begun);
        if self.playbill.has_unsaved() {
            let deadline = if first { Instant::now() } else { began } + PATIENCE;
            self.playbill.refresh(slot, deadline).await;
        }
        showing
    }

    /// Tells of a change of film, and notes when a resumed one has made progress.
    fn follow(&mut self, current: Option<Job>, slot: Slot, is_new: bool) {
        let unchanged = !is_new && current.as_ref().is_some_and(|job| self.is_on_air(job));
        if let Some(OnAir { job, .. }) = self.on_air.take_if(|_| !unchanged) {
            self.breaks.remove(&job.id);
            self.events.tell(EventKind::Ended, job.subject(), format!("{:?} has ended", job.title));
        }
        let Some(job) = current else { return };
        let Some(on_air) = &self.on_air else {
            let position = match slot - job.start() {
                0 => String::new(),
                slots => format!(", {:#} into the film", span(slots)),
            };
            self.events.tell(EventKind::OnAir, job.subject(), format!("{:?} is on air{position}", job.title));
            self.on_air = Some(OnAir { job, since: slot, is_new });
            return;
        };
        if job.stream_stalls > 0 && slot - on_air.since >= STEADY_SLOTS {
            self.record(&job, Step::Steady);
        }
    }

    /// Compares no ids, because a job may get another while it is on air.
    fn is_on_air(&self, job: &Job) -> bool {
        self.on_air
            .as_ref()
            .is_some_and(|on| on.job.start() == job.start() && on.job.final_path == job.final_path)
    }

    fn policy(&self) -> Policy {
        Policy::of(&self.channel, &self.settings.borrow())
    }

    fn slot(&self) -> Slot {
        self.slot.unwrap_or_else(|| Slot::containing(self.jobs.now().timestamp()))
    }

    fn find(&self, id: &str) -> Option<Job> {
        self.playbill.jobs().iter().find(|job| job.id == id).cloned()
    }

    fn record(&mut self, job: &Job, step: Step) {
        self.playbill.record(Decision::new(job, step, self.slot(), &self.jobs.now()));
    }

    /// The next prepared film, as planned.
    pub fn upcoming(&self) -> Option<Showing> {
        let mut waiting = self.playbill.jobs().iter().filter(|job| job.play_status == PlayStatus::Pending);
        let (job, showing) = waiting.find_map(|job| Some((job, Showing::of(job)?)))?;
        Some(match self.policy().for_job(job).late {
            Late::FromStart => Showing { start: showing.start.max(self.slot() + 1), ..showing },
            Late::Join => showing,
        })
    }

    /// What the schedule had in a slot of the recent past.
    pub fn earlier(&self, slot: Slot) -> Option<Showing> {
        let policy = self.policy();
        let counts = |job: &&Job| match job.play_status {
            _ if job.stream_start_time.is_some() => true,
            PlayStatus::Pending | PlayStatus::Skipped => {
                policy.for_job(job).late == Late::Join && job.prep_status == PrepStatus::Done
            }
            status => status == PlayStatus::Streaming,
        };
        let begun = self.playbill.jobs().iter().filter(counts).filter(|job| job.start() <= slot);
        let latest = begun.max_by_key(|job| (job.start(), job.rank))?;
        Showing::of(latest).filter(|_| latest.end().is_some_and(|end| slot < end))
    }

    /// Reports that a job's prepared file cannot be played. It is prepared again, and then rejoins at
    /// the clock's position, or starts late if it never began.
    pub fn broke(&mut self, job: &str, reason: &str) {
        let Some(job) = self.find(job).filter(Job::is_open) else { return };
        let Some(Showing { file, .. }) = Showing::of(&job) else { return };
        let slot = self.slot();
        let on_air = self.on_air.take_if(|on_air| on_air.job.rank == job.rank);
        let began = job.play_status == PlayStatus::Streaming
            && !on_air.is_some_and(|on| on.is_new && on.since == slot);
        let breaks = self.breaks.entry(job.id.clone()).or_default();
        *breaks += 1;
        let for_good = *breaks > MOST_BREAKS;
        let (kind, next) = if for_good {
            self.breaks.remove(&job.id);
            (EventKind::PreparationFailed, "however often it is prepared")
        } else {
            (EventKind::PreparationLate, "and is prepared again")
        };
        self.events.tell(kind, job.subject(), format!("{:?} cannot be played, {next}: {reason}", job.title));
        self.record(&job, Step::Break { file, why: reason.to_owned(), began, for_good });
        self.playbill.send(slot);
    }

    /// Reports that a job's file is sound, but cannot be opened just now. A film that was to show its first
    /// frame waits for its start again; any other goes on by the clock.
    pub fn put_off(&mut self, job: &str, reason: &str) {
        let slot = self.slot();
        let Some(job) = self.find(job).filter(|job| self.policy().for_job(job).late == Late::FromStart)
        else {
            return;
        };
        if self.on_air.take_if(|on| on.job.rank == job.rank && on.is_new && on.since == slot).is_some() {
            self.record(&job, Step::Postpone { why: reason.to_owned() });
            self.playbill.send(slot);
        }
    }

    /// Reports that the wall clock has been set, so that `slot` takes the place of the one last asked for.
    /// The film that is on keeps its place, unless the channel goes by the clock alone and can do so.
    pub fn clock_was_set(&mut self, slot: Slot) {
        let Some(last) = self.slot.replace(slot) else { return };
        let is_on = |job: &&Job| job.play_status == PlayStatus::Streaming && job.start() <= last;
        let Some(job) = self.playbill.jobs().iter().find(is_on).cloned() else { return };
        if self.policy().late == Late::Join && slot >= job.start() {
            return;
        }
        let start = job.start() + (slot - last);
        if let Some(on_air) = &mut self.on_air {
            on_air.job.stream_start_time = Some(start.begins_at());
            on_air.since = on_air.since + (slot - last);
        }
        self.record(&job, Step::Shift { start });
    }

    /// Reports that a live source was on air instead of a job, from `from` up to `until`.
    pub fn covered(&mut self, job: &str, from: Slot, until: Slot) {
        let Some(job) = self.find(job) else { return };
        let from = from.max(job.start());
        let until = job.end().map_or(until, |end| end.min(until));
        if from < until {
            let (from, until) = (span(from - job.start()), span(until - job.start()));
            self.record(
                &job,
                Step::Note(format!("Covered by a live source from {from:#} to {until:#} of the film")),
            );
        }
    }

    /// Stops cleanly: a film that is on stays resumable, and its next start counts as no crash.
    pub async fn close(mut self) {
        let streaming = self.playbill.jobs().iter().find(|job| job.play_status == PlayStatus::Streaming);
        if let Some(job) = streaming.cloned() {
            self.record(&job, Step::Pause);
        }
        if self.playbill.has_unsaved() {
            self.playbill.refresh(self.slot(), Instant::now() + LONG_PATIENCE).await;
        }
    }
}

/// Tells of a step that ends a job.
pub(super) fn announce(events: &Events, job: &Job, step: &Step, slot: Slot) {
    let title = &job.title;
    let (kind, message) = match step {
        // Old rows of a table that is read for the first time are no news.
        _ if slot - job.start() > 2 * rules::LONGEST_FILM => return,
        Step::Skip { why, .. } => (EventKind::NotShown, format!("{title:?} is skipped: {why}")),
        Step::End { status: PlayStatus::Failed, why } => {
            (EventKind::NotShown, format!("{title:?} has failed. {why}"))
        }
        Step::End { .. } => (EventKind::Ended, format!("{title:?} has ended")),
        _ => return,
    };
    events.tell(kind, job.subject(), message);
}
