//! The rules of showtime: a pure function from a channel's jobs and a slot to what happens to them.

use std::path::PathBuf;
use std::time::Duration;

use jiff::{SignedDuration, ZonedDateTime};

use super::{Job, PlayStatus, PrepStatus};
use crate::config::{Late, Period, Settings};
use crate::media::Slot;

/// A film fails once it has been resumed this often in a row with no progress.
const MOST_STALLS: u32 = 10;
/// How long a film of unknown length may still be running: twelve hours.
pub(super) const LONGEST_FILM: i64 = 12 * 1800;

/// How a channel treats lateness.
#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub late: Late,
    pub grace: Duration,
}

impl Policy {
    pub fn of(channel: &str, settings: &Settings) -> Self {
        let late = settings.channels.get(channel).map_or(Late::FromStart, |channel| channel.late);
        Self { late, grace: settings.schedule.grace.0 }
    }

    /// This policy as it applies to `job`.
    pub fn for_job(self, job: &Job) -> Self {
        if job.when_ready && job.prep_status != PrepStatus::Failed {
            return Self { late: Late::FromStart, grace: self.grace.max(span(LONGEST_FILM).unsigned_abs()) };
        }
        self
    }

    /// Whether a job that has not begun can no longer begin in `slot`.
    pub fn is_too_late(self, job: &Job, slot: Slot) -> bool {
        let Self { late, grace } = self.for_job(job);
        if late == Late::Join && job.prep_status != PrepStatus::Failed {
            return slot >= job.end().unwrap_or(job.start() + LONGEST_FILM);
        }
        slot > job.start() && slot.begins_at().duration_since(job.run_at).unsigned_abs() > grace
    }

    /// The step that skips a job for which it is too late.
    pub fn skip(self, job: &Job, slot: Slot) -> Step {
        let Self { late, grace } = self.for_job(job);
        let grace = Period(grace);
        let why = match (job.prep_status, &job.error, late) {
            (PrepStatus::Failed, Some(error), _) => format!("its preparation failed: {error}"),
            (PrepStatus::Done, _, Late::Join) => "the film would be over by now".to_owned(),
            (PrepStatus::Done, ..) => {
                format!("it is {:#} late, and the grace period is {grace}", span(slot - job.start()))
            }
            (_, Some(error), _) => format!("it was not prepared in time: {error}"),
            (_, None, Late::Join) => "it was not prepared before the film would be over".to_owned(),
            (_, None, Late::FromStart) => format!("it was not prepared within the grace period of {grace}"),
        };
        Step::Skip { why, is_late: true }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub slot: Slot,
    /// The slot is already in progress, so no film can begin with its first frame.
    pub midway: bool,
    /// This is the first look at the jobs since the server started.
    pub restarted: bool,
}

/// Something that happens to a job. It is applied to the channel's copy at once and to the database
/// when that can be done, so each checks that the job is still as it was.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Step {
    Begin {
        start: Slot,
    },
    /// The film was to begin, and the machine could not open it just then.
    Postpone {
        why: String,
    },
    /// The wall clock has been set, and the film keeps its place by counting from another slot.
    Shift {
        start: Slot,
    },
    Resume,
    /// A resumed film has been on air for a while.
    Steady,
    Pause,
    End {
        status: PlayStatus,
        why: String,
    },
    Skip {
        why: String,
        /// Then it comes back if the clock turns out to have been ahead.
        is_late: bool,
    },
    Break {
        file: PathBuf,
        why: String,
        began: bool,
        for_good: bool,
    },
    Note(String),
}

#[derive(Clone, Debug)]
pub(super) struct Decision {
    pub job: String,
    /// The job's `run_at` when this was decided.
    run_at: jiff::Timestamp,
    pub step: Step,
    slot: Slot,
    now: ZonedDateTime,
}

impl Decision {
    pub fn new(job: &Job, step: Step, slot: Slot, now: &ZonedDateTime) -> Self {
        Self { job: job.id.clone(), run_at: job.run_at, step, slot, now: now.clone() }
    }

    pub fn apply(&self, job: &mut Job) {
        let Self { slot, ref now, .. } = *self;
        let waiting = job.play_status == PlayStatus::Pending && job.run_at == self.run_at;
        let streaming = job.play_status == PlayStatus::Streaming;
        // While the database could not be told that the film had begun, its time seemed to pass.
        let seemed_missed =
            job.play_status == PlayStatus::Skipped && job.skipped_at.is_some() && job.run_at == self.run_at;
        match &self.step {
            Step::Begin { start } if waiting || seemed_missed => {
                if seemed_missed {
                    job.reopen();
                }
                let line = match span(slot - job.start()) {
                    SignedDuration::ZERO => "On air".to_owned(),
                    delay if *start == slot => format!("On air {delay:#} late, from its beginning"),
                    delay => format!("On air {delay:#} late, joined where it would be by now"),
                };
                job.note(now, &line);
                job.play_status = PlayStatus::Streaming;
                (job.stream_start_time, job.stream_end_time) = (Some(start.begins_at()), None);
            }
            Step::Postpone { why } if streaming => {
                job.reopen();
                job.note(now, &format!("The start is put off: {why}"));
            }
            Step::Shift { start } if streaming => {
                let step = span(*start - job.start());
                job.note(now, &format!("The clock was set by {step:#}, and the film goes on where it was"));
                job.stream_start_time = Some(start.begins_at());
            }
            Step::Resume if streaming => {
                let position = span((slot - job.start()).max(0));
                if std::mem::take(&mut job.stream_paused) {
                    job.note(now, &format!("Resumed at {position:#}, after the server was stopped"));
                } else {
                    job.stream_retry_count = job.stream_retry_count.saturating_add(1);
                    job.stream_stalls = job.stream_stalls.saturating_add(1);
                    let restart = job.stream_retry_count;
                    job.note(now, &format!("Resumed at {position:#}, after a crash (restart {restart})"));
                }
            }
            Step::Steady if streaming => job.stream_stalls = 0,
            Step::Pause if streaming => job.stream_paused = true,
            Step::End { status, why } if streaming => {
                job.finish(*status, slot);
                job.note(now, why);
                if *status == PlayStatus::Failed {
                    job.error = Some(why.clone());
                }
            }
            Step::Skip { why, is_late } if waiting => {
                job.finish(PlayStatus::Skipped, slot);
                job.skipped_at = is_late.then(|| slot.begins_at());
                job.note(now, &format!("Skipped: {why}"));
                if job.prep_status != PrepStatus::Failed {
                    job.error = Some(format!("skipped: {why}"));
                }
            }
            Step::Break { file, why, began, for_good }
                if job.is_open()
                    && job.prep_status == PrepStatus::Done
                    && job.final_path.as_ref() == Some(file) =>
            {
                if !began {
                    job.reopen();
                }
                job.prepare_again();
                job.error = Some(format!("the prepared film cannot be played: {why}"));
                let next =
                    if *for_good { "Preparing it again has not helped" } else { "It is prepared again" };
                job.note(now, &format!("The prepared film cannot be played: {why}. {next}"));
                if *for_good {
                    job.prep_status = PrepStatus::Failed;
                }
            }
            Step::Note(text) => job.note(now, text),
            _ => {}
        }
        job.settle();
    }
}

/// What happens to `jobs`, which are all of one channel, in a slot. Afterwards at most one is on.
pub(super) fn decide(jobs: &[Job], policy: Policy, moment: Moment) -> Vec<(&Job, Step)> {
    let Moment { slot, midway, restarted } = moment;
    let mut steps = Vec::new();
    let mut contenders = Vec::new();
    for job in jobs {
        match job.play_status {
            PlayStatus::Streaming => match ending(job, moment) {
                Some(step) => steps.push((job, step)),
                // The server has started with its clock behind, and the film waits for that to be set.
                None if job.start() > slot + 1 => {}
                None => contenders.push(job),
            },
            PlayStatus::Pending if job.start() > slot || waits_for_leader(job, jobs, slot) => {}
            PlayStatus::Pending if policy.is_too_late(job, slot) => steps.push((job, policy.skip(job, slot))),
            PlayStatus::Pending if job.prep_status == PrepStatus::Done => contenders.push(job),
            _ => {}
        }
    }

    // A film starts before its time only where the clock has been set back under it.
    contenders.sort_by_key(|job| (Slot::at_or_after(job.run_at).min(job.start()), job.rank));
    let Some(winner) = contenders.pop() else { return steps };
    let name = format!("{:?} (job {})", winner.title, winner.id);
    // A film that was asked for now, and lost to a later one, waits for the channel.
    contenders.retain(|job| !job.when_ready || job.play_status == PlayStatus::Streaming);
    steps.extend(contenders.into_iter().map(|job| match job.play_status {
        PlayStatus::Streaming => {
            let why = format!("Cut short after {:#} by {name}", span((slot - job.start()).max(0)));
            (job, Step::End { status: PlayStatus::Done, why })
        }
        _ => (job, Step::Skip { why: format!("{name} has the channel"), is_late: false }),
    }));
    let step = match (winner.play_status, policy.for_job(winner).late) {
        (PlayStatus::Streaming, _) => restarted.then_some(Step::Resume),
        (_, Late::Join) => Some(Step::Begin { start: winner.start() }),
        (_, Late::FromStart) => (!midway).then_some(Step::Begin { start: slot }),
    };
    steps.extend(step.map(|step| (winner, step)));
    steps
}

/// The step that ends a streaming job, if it cannot go on.
pub(super) fn ending(job: &Job, Moment { slot, restarted, .. }: Moment) -> Option<Step> {
    let (status, why) = if slot >= job.end().unwrap_or(job.start() + LONGEST_FILM) {
        let why = if restarted { "Ended while the server was down" } else { "Ended" };
        (PlayStatus::Done, why.to_owned())
    } else if job.prep_status == PrepStatus::Failed {
        (
            PlayStatus::Failed,
            format!("Cannot go on: {}", job.error.as_deref().unwrap_or("its preparation failed")),
        )
    } else if restarted && !job.stream_paused && job.stream_stalls >= MOST_STALLS {
        (PlayStatus::Failed, format!("Given up after {MOST_STALLS} restarts in a row that made no progress"))
    } else {
        return None;
    };
    Some(Step::End { status, why })
}

/// Whether the job that `job` comes straight after is yet to end.
pub(super) fn waits_for_leader(job: &Job, jobs: &[Job], slot: Slot) -> bool {
    let leader = jobs.iter().find(|other| job.after.as_ref() == Some(&other.id) && other.run_at < job.run_at);
    leader.is_some_and(|leader| {
        leader.prep_status != PrepStatus::Failed
            && match leader.play_status {
                PlayStatus::Pending => true,
                PlayStatus::Streaming => leader.end().is_none_or(|end| slot < end),
                _ => false,
            }
    })
}

pub(super) fn span(slots: i64) -> SignedDuration {
    SignedDuration::from_secs(slots * i64::from(Slot::SECONDS))
}
