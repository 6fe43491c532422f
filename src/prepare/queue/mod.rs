//! Takes jobs from the schedule when they are due, and sees each through its preparation.

mod audit;
mod task;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use self::task::{LazyLibrary, Task};
use super::{Studio, Ticket, Urgency};
use crate::events::{EventKind, Events, Subject};
use crate::fault::panics;
use crate::media::{HouseFormat, StreamName};
use crate::schedule::{Job, JobError, Jobs};

/// Other processes add jobs too, so the database is polled.
const POLL: Duration = Duration::from_millis(300);
/// Only one of these works at a time. The others find their films, and wait.
const MOST_IN_HAND: usize = 16;
/// A forecast of lateness is withdrawn only when the work would fit this many times over.
const SAFE_MARGIN: f64 = 1.5;

#[derive(Clone)]
pub struct Queue {
    studio: Studio,
    jobs: Jobs,
    events: Events,
}

struct InHand {
    job: Job,
    ticket: Arc<Ticket>,
    task: AbortOnDropHandle<()>,
    is_late: bool,
    told_late: bool,
}

impl Queue {
    pub fn new(studio: Studio, jobs: Jobs, events: Events) -> Self {
        Self { studio, jobs, events }
    }

    /// Prepares films until `stop`; then ends its children and puts their jobs back.
    pub async fn run(self, stop: CancellationToken) {
        let dispatch = async { while panics("the queue of preparations", self.dispatch(&stop)).await {} };
        let audit = async { while panics("the check of coming jobs", audit::run(&self)).await {} };
        tokio::join!(dispatch, stop.run_until_cancelled(audit));
    }

    async fn dispatch(&self, stop: &CancellationToken) {
        let mut in_hand = HashMap::new();
        let (mut is_reset, mut was_failing) = (false, false);
        while !stop.is_cancelled() {
            in_hand.retain(|_, held: &mut InHand| !held.task.is_finished());
            let round = async {
                if !is_reset {
                    self.jobs.reset_running().await?;
                    is_reset = true;
                }
                self.take_due(&mut in_hand, stop).await.and(self.forecast(&mut in_hand).await)
            };
            let outcome = round.await;
            if let (Err(error), false) = (&outcome, was_failing) {
                tracing::error!("no preparation can begin: {error}");
            }
            was_failing = outcome.is_err();
            stop.run_until_cancelled(tokio::time::sleep(POLL)).await;
        }
        for held in in_hand.into_values() {
            let _ = held.task.await;
        }
    }

    async fn take_due(
        &self,
        in_hand: &mut HashMap<String, InHand>,
        stop: &CancellationToken,
    ) -> Result<(), JobError> {
        let library = Arc::new(LazyLibrary::default());
        for due in self.jobs.due().await? {
            let urgency = Urgency::Showtime(due.run_at);
            if in_hand.values().filter(|held| held.ticket.urgency() <= urgency).count() >= MOST_IN_HAND {
                break;
            }
            // A job that was reset by hand is claimed anew once its old task has let go.
            if in_hand.contains_key(&due.id) {
                continue;
            }
            let Some(job) = self.jobs.claim(&due.id).await? else { continue };
            let ticket = Arc::new(self.studio.ticket(urgency));
            let task = Task { queue: self.clone(), claim: job.clone(), ticket: ticket.clone() };
            let task = AbortOnDropHandle::new(tokio::spawn(task.run(library.clone(), stop.clone())));
            let (is_late, told_late) = (job.will_be_late, job.will_be_late);
            in_hand.insert(due.id, InHand { job, ticket, task, is_late, told_late });
        }
        Ok(())
    }

    /// Adds up the work ahead of each job, and warns of those that it would make late.
    async fn forecast(&self, in_hand: &mut HashMap<String, InHand>) -> Result<(), JobError> {
        let mut line: Vec<_> = in_hand.values_mut().filter(|held| !held.task.is_finished()).collect();
        line.sort_by_key(|held| held.ticket.urgency());
        let (now, mut work_ahead) = (self.now(), Duration::ZERO);
        for held in line {
            let Urgency::Showtime(showtime) = held.ticket.urgency() else { continue };
            work_ahead = work_ahead.saturating_add(held.ticket.expected_work());
            // A film that was asked for now has no time to be late for.
            if work_ahead.is_zero() || held.job.when_ready {
                continue;
            }
            let needed = work_ahead.as_secs_f64() * if held.is_late { SAFE_MARGIN } else { 1.0 };
            let overrun = needed - showtime.duration_since(now).as_secs_f64();
            if (overrun > 0.0) != held.is_late {
                self.jobs.set_will_be_late(&held.job.id, !held.is_late).await?;
                held.is_late = !held.is_late;
            }
            if held.is_late && !std::mem::replace(&mut held.told_late, true) {
                let overrun = jiff::SignedDuration::from_secs(overrun.ceil() as i64);
                let news = format!("will not be ready in time: it is expected about {overrun:#} late");
                self.tell(EventKind::PreparationLate, &held.job, &news);
            }
        }
        Ok(())
    }

    fn house_of(&self, job: &Job) -> Option<HouseFormat> {
        self.studio.settings().channels.get(&job.channel).map(|channel| channel.house_format())
    }

    fn now(&self) -> Timestamp {
        self.studio.clock().now()
    }

    fn tell(&self, kind: EventKind, job: &Job, news: &str) {
        let stream = Subject::stream(format_args!("{}/{}", StreamName::CHANNEL_APP, job.channel));
        self.events.tell(
            kind,
            Subject { job: Some(job.id.clone()), ..stream },
            format!("{:?} {news}", job.title),
        );
    }
}
