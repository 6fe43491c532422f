//! One stream's pull: it tries the origins in order, carries the first that sends, and begins again.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::inlet::{Failure, Inlet};
use super::{Miss, Phase, Pull, Pulls};
use crate::config::PullSource;
use crate::events::{EventKind, Subject};
use crate::hub::Publisher;
use crate::media::Frame;
use crate::playout::Intake;

const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// After an origin that lasted this long, the waits begin again from the first.
const STEADY: Duration = Duration::from_secs(5);
/// What is kept of the headers and data that come before the first picture or sound.
const MAX_PREAMBLE: usize = 64;

pub(super) struct Task {
    pulls: Pulls,
    pull: Arc<Pull>,
    /// What was wrong when an outage was last told, while it lasts.
    outage: Option<String>,
}

impl Task {
    pub fn new(pulls: Pulls, pull: Arc<Pull>) -> Self {
        Self { pulls, pull, outage: None }
    }

    /// Returns when there is nothing more to try.
    pub async fn run(mut self) {
        let (mut wait, mut was_up) = (FIRST_WAIT, false);
        loop {
            let began = Instant::now();
            match self.find().await {
                Ok((source, inlet, preamble)) => {
                    was_up = true;
                    let Some(()) = self.carry(&source, inlet, preamble).await else { return };
                    self.pull.phase.send_replace(Phase::Trying);
                    if began.elapsed() > STEADY {
                        wait = FIRST_WAIT;
                    }
                }
                Err((miss, causes)) => {
                    self.pull.phase.send_replace(Phase::Down(miss));
                    if !was_up && !self.pulls.is_static(&self.pull.name) {
                        // Anyone can ask for a name that does not exist.
                        match miss {
                            Miss::NotFound => tracing::debug!("cannot pull {}: {causes}", self.pull.name),
                            _ => tracing::warn!("cannot pull {}: {causes}", self.pull.name),
                        }
                        return;
                    }
                    self.tell_down(causes);
                }
            }
            let _ = tokio::time::timeout(wait, self.pull.asked.notified()).await;
            sleep(FIRST_WAIT).await;
            wait = LONGEST_WAIT.min(wait * 2);
            self.pull.phase.send_replace(Phase::Trying);
        }
    }

    /// The first origin that sends media, with what it has sent.
    async fn find(&self) -> Result<(PullSource, Inlet, Vec<Frame>), (Miss, String)> {
        let (mut miss, mut causes) = (Miss::Unreachable, Vec::new());
        for source in self.pulls.origins(&self.pull) {
            match self.begin(&source).await {
                Ok((inlet, preamble)) => return Ok((source, inlet, preamble)),
                Err(failure) => {
                    miss = miss.max(failure.miss);
                    causes.push(format!("{}: {failure}", source.shown()));
                }
            }
        }
        Err((miss, causes.join("; ")))
    }

    async fn begin(&self, source: &PullSource) -> Result<(Inlet, Vec<Frame>), Failure> {
        let location = self.pulls.locate(source, &self.pull.name).map_err(Failure::unreachable)?;
        let deadline = Instant::now() + source.timeout.0;
        let silent = |miss| Failure::new(miss, format_args!("it sent no media within {}", source.timeout));
        let opened = timeout_at(deadline, Inlet::open(source, location, &self.pull.via())).await;
        let (mut inlet, mut preamble) = (opened.map_err(|_| silent(Miss::Unreachable))??, Vec::new());
        loop {
            let Ok(frame) = timeout_at(deadline, inlet.next_frame()).await else {
                return Err(silent(if inlet.was_accepted() { Miss::NotFound } else { Miss::Unreachable }));
            };
            match frame?.ok_or_else(|| Failure::new(Miss::NotFound, "its stream is over"))? {
                frame if frame.is_sample() => {
                    preamble.push(frame);
                    return Ok((inlet, preamble));
                }
                frame if preamble.len() < MAX_PREAMBLE => preamble.push(frame),
                _ => {}
            }
        }
    }

    /// `None` if someone publishes under the name, and so no pull is needed.
    async fn carry(&mut self, source: &PullSource, mut inlet: Inlet, preamble: Vec<Frame>) -> Option<()> {
        let (pulls, pull) = (self.pulls.clone(), self.pull.clone());
        let publisher = pulls.0.hub.publish(&pull.name).await.ok()?;
        let intake = Intake::new(publisher, &pulls.0.settings.borrow());
        preamble.into_iter().for_each(|frame| intake.push(frame));
        pull.phase.send_replace(Phase::Up);
        let message = format!("{} is pulled from {}", pull.name, source.shown());
        match self.outage.take() {
            Some(_) => pulls.0.events.tell(EventKind::PullUp, Subject::stream(&pull.name), message),
            None => tracing::info!("{message}"),
        }

        let relay = async {
            let mut heard = Instant::now();
            while let Ok(frame) = timeout_at(heard + source.timeout.0, inlet.next_frame()).await {
                let Some(frame) = frame? else { return Ok(()) };
                if frame.is_sample() {
                    heard = Instant::now();
                }
                intake.push(frame);
            }
            Err(Failure::unreachable(format_args!("it has sent no media for {}", source.timeout)))
        };
        let mut settings = pulls.0.settings.clone();
        let withdrawn = async {
            while pulls.origins(&pull).contains(source) {
                if settings.changed().await.is_err() {
                    std::future::pending::<()>().await;
                }
            }
        };
        // A pull that is dropped was not cut off, and calls for no fallback.
        let goodbye = Goodbye(Some(intake.publisher()));
        tokio::select! {
            () = intake.publisher().replaced().cancelled() => return None,
            () = withdrawn => {}
            outcome = relay => if let Err(failure) = outcome {
                goodbye.forget();
                self.tell_down(format!("{}: {failure}", source.shown()));
            },
        }
        Some(())
    }

    /// An outage is told once, and logged again only when its cause changes.
    fn tell_down(&mut self, causes: String) {
        let name = &self.pull.name;
        match self.outage.replace(causes.clone()) {
            None => {
                let message = format!("the pull of {name} is down, and will be tried again: {causes}");
                self.pulls.0.events.tell(EventKind::PullDown, Subject::stream(name), message);
            }
            Some(earlier) if earlier != causes => {
                tracing::warn!("the pull of {name} is still down: {causes}")
            }
            Some(_) => {}
        }
    }
}

struct Goodbye<'a>(Option<&'a Publisher>);

impl Goodbye<'_> {
    fn forget(mut self) {
        self.0 = None;
    }
}

impl Drop for Goodbye<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|publisher| publisher.say_goodbye());
    }
}
