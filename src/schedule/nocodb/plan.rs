//! What a row means for the job that has its Id. `decide` is pure; `Jobs::follow` carries it out.

use jiff::Timestamp;

use super::record::{Booking, Wish};
use crate::schedule::table::Table;
use crate::schedule::{Change, Job, JobError, Jobs, NewJob, Origin, PlayStatus};

/// The `error` of a job that NocoDB cancelled. It tells such a job from one that a person cancelled.
pub(super) const WITHDRAWN: &str = "its row in NocoDB was deleted or emptied";
/// How many rows one transaction takes, so that a long table never holds up a channel.
const BATCH: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Add,
    /// Change the job to match, and have it wait for its time again.
    Update,
    /// Keep the job under another id, and add a new one.
    Replace,
    Cancel,
}

pub(super) fn decide(job: Option<&Job>, wish: &Wish, now: Timestamp) -> Option<Action> {
    let (job, row) = match (job, wish) {
        (Some(job), Wish::Show(row)) => (job, row),
        (None, Wish::Show(_)) => return Some(Action::Add),
        // A film that is on air plays to its end.
        (Some(job), Wish::Nothing) => {
            return (job.play_status == PlayStatus::Pending && job.origin == Origin::Nocodb)
                .then_some(Action::Cancel);
        }
        _ => return None,
    };
    let (moved, renamed) = (row.run_at != job.run_at, row.title != job.title.trim());
    let has_aired = matches!(job.play_status, PlayStatus::Streaming | PlayStatus::Done)
        || job.stream_start_time.is_some();
    if job.play_status == PlayStatus::Pending {
        (moved || renamed || row.channel != job.channel).then_some(Action::Update)
    } else if has_aired {
        // Correcting the title or time of what was shown must not show it again.
        let is_new_row = row.row_made.is_some_and(|made| made > job.stream_start_time.unwrap_or(job.run_at));
        let is_later = row.run_at > job.stream_end_time.unwrap_or(now);
        let is_new_showing = (moved && is_later) || (renamed && (moved || is_new_row));
        is_new_showing.then_some(Action::Replace)
    } else if job.play_status == PlayStatus::Cancelled && renamed {
        Some(Action::Replace)
    } else {
        (moved || renamed || job.error.as_deref() == Some(WITHDRAWN)).then_some(Action::Update)
    }
}

impl Jobs {
    /// Makes each job what its row wishes, and gives what was done. Each is decided on afresh inside the
    /// transaction, since a film may have gone on air meanwhile.
    pub(super) async fn follow(&self, wishes: Vec<(String, Wish)>) -> Result<Vec<(Action, Job)>, JobError> {
        let mut done = Vec::new();
        for batch in wishes.chunks(BATCH).map(<[_]>::to_vec) {
            let follow = move |table: &Table<'_>| -> Result<Vec<_>, _> {
                batch.into_iter().filter_map(|(id, wish)| table.follow(id, wish).transpose()).collect()
            };
            done.extend(self.write(follow).await?);
        }
        Ok(done)
    }
}

impl Table<'_> {
    fn follow(&self, id: String, wish: Wish) -> Result<Option<(Action, Job)>, JobError> {
        let job = self.find(&id)?;
        let Some(action) = decide(job.as_ref(), &wish, self.now.timestamp()) else { return Ok(None) };
        let job = match (action, job, wish) {
            (Action::Cancel, Some(mut job), _) => {
                job.finish(PlayStatus::Cancelled, self.next_slot());
                job.note(&self.now, &format!("Cancelled: {WITHDRAWN}"));
                job.error = Some(WITHDRAWN.to_owned());
                self.save(&mut job)?;
                job
            }
            (Action::Update, Some(job), Wish::Show(row)) => self.update_from(job, row)?,
            (_, old, Wish::Show(Booking { title, run_at, channel, .. })) => {
                if let Some(old) = old {
                    self.retire(old)?;
                }
                // An edit by hand may have left a row with this id that makes no sense.
                self.db.execute("DELETE FROM jobs WHERE nocodb_id = ? AND run_ms IS NULL", [&id])?;
                let mut job =
                    Job { id, ..self.draft(NewJob::new(title, run_at, Some(channel), Origin::Nocodb))? };
                self.insert(&mut job)?;
                job
            }
            _ => return Ok(None),
        };
        Ok(Some((action, job)))
    }

    fn update_from(
        &self,
        mut job: Job,
        Booking { title, run_at, channel, .. }: Booking,
    ) -> Result<Job, JobError> {
        if !job.is_open() {
            job.note(&self.now, "Scheduled again by NocoDB");
            job.prepare_again();
            job.reopen();
        }
        // An adopted title may have spaces around it, which is no reason to forget its film.
        job.title = job.title.trim().to_owned();
        job.origin = Origin::Nocodb;
        let change = Change { title: Some(title), run_at: Some(run_at), channel: Some(channel), after: None };
        self.change(&mut job, change)?;
        self.save(&mut job)?;
        Ok(job)
    }

    /// Frees a job's id: the job is kept as `ID-1`, `ID-2` and so on.
    fn retire(&self, mut job: Job) -> Result<(), JobError> {
        let mut copy = 1;
        while self.is_taken(&format!("{}-{copy}", job.id))? {
            copy += 1;
        }
        let new_id = format!("{}-{copy}", job.id);
        self.db.execute("UPDATE jobs SET after_job = ? WHERE after_job = ?", [&new_id, &job.id])?;
        job.note(&self.now, &format!("Row {} of NocoDB now stands for another showing", job.id));
        job.id = new_id;
        self.save(&mut job)
    }
}

#[cfg(test)]
mod tests {
    use super::Action::*;
    use super::*;
    use crate::events::EventKind;
    use crate::schedule::PlayStatus::{Cancelled, Done, Pending, Skipped, Streaming};
    use crate::schedule::tests::Station;

    fn at(hour: i64) -> Timestamp {
        Timestamp::from_second(1_800_000_000 + hour * 3600).unwrap()
    }

    /// "Film", for hour 10.
    fn job(play_status: PlayStatus) -> Job {
        Job { play_status, ..Job::new("1".into(), "Film ".into(), "main".into(), at(10), Origin::Nocodb) }
    }

    fn row(title: &str, hour: i64, made: i64) -> Wish {
        let (title, channel) = (title.to_owned(), "main".to_owned());
        Wish::Show(Booking { title, run_at: at(hour), channel, row_made: Some(at(made)) })
    }

    #[test]
    fn what_each_edit_does_to_a_job_in_each_state() {
        for (status, wish, expected) in [
            (Pending, row("Film", 10, 0), None),
            (Pending, row("Film", 20, 0), Some(Update)),
            (Pending, row("Other", 10, 0), Some(Update)),
            (Pending, Wish::Nothing, Some(Cancel)),
            (Pending, Wish::Unknown, None),
            (Streaming, Wish::Nothing, None),
            (Streaming, row("Film!", 10, 0), None),
            (Streaming, row("Film", 11, 0), None),
            (Streaming, row("Other", 20, 11), Some(Replace)),
            (Done, row("Film", 10, 11), None),
            (Done, row("Film", 20, 0), Some(Replace)),
            (Done, row("Other", 10, 11), Some(Replace)),
            (Done, Wish::Nothing, None),
            (Skipped, row("Film", 10, 0), None),
            (Skipped, row("Film", 20, 0), Some(Update)),
            (Skipped, row("Film!", 10, 0), Some(Update)),
            (Cancelled, row("Film", 10, 0), None),
            (Cancelled, row("Film", 20, 0), Some(Update)),
            (Cancelled, row("Other", 20, 11), Some(Replace)),
        ] {
            assert_eq!(decide(Some(&job(status)), &wish, at(12)), expected, "{status} {wish:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_id_can_be_reused_while_its_film_is_on_air() {
        let mut station = Station::new();
        let jobs = station.jobs.clone();
        let follow = async |title: &str, time| {
            let (title, run_at) = (title.to_owned(), crate::schedule::tests::at(time));
            let wish = Wish::Show(Booking { title, run_at, channel: "main".into(), row_made: None });
            jobs.follow(vec![("7".into(), wish)]).await.unwrap().pop().map(|(action, _)| action)
        };
        assert_eq!((follow("Film", "20:00").await, follow("Film", "20:00").await), (Some(Add), None));
        station.prepare("7", 1800).await;
        assert_eq!(follow("Film", "21:00").await, Some(Update));
        let refusal = jobs.change("7", Change::default()).await.unwrap_err();
        assert!(refusal.to_string().contains("edit it there"));

        station.on("21:00").await;
        assert_eq!(follow("Next", "23:00").await, Some(Replace));
        assert_eq!(jobs.get("7-1").await.unwrap().play_status, Streaming);
        assert_eq!(station.on("21:01").await, Some(("Film".to_owned(), 60)));
        assert_eq!(station.told(), [EventKind::OnAir]);
    }

    #[test]
    fn a_row_that_comes_back_undoes_only_its_own_cancellation() {
        let withdrawn = Job { error: Some(WITHDRAWN.into()), ..job(Cancelled) };
        assert_eq!(decide(Some(&withdrawn), &row("Film", 10, 0), at(5)), Some(Update));
        assert_eq!(decide(Some(&withdrawn), &Wish::Nothing, at(5)), None);
    }
}
