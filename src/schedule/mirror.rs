//! Jobs that mirror rows of a NocoDB table, under the rows' Ids.

use super::{Change, Job, JobError, Jobs, NewJob, Origin, PlayStatus};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mirrored {
    Added,
    Changed,
    Unchanged,
}

impl Jobs {
    /// Makes job `id` say what `row` says. A job that is over or on air gets another showing only if
    /// its time changes; its title and channel are otherwise left as they were shown.
    pub async fn upsert(&self, id: &str, row: NewJob) -> Result<Mirrored, JobError> {
        let id = id.to_owned();
        self.write(move |table| {
            let wanted = Job { id, ..table.draft(row)? };
            let Some(mut job) = table.find(&wanted.id)? else {
                table.db.execute("DELETE FROM jobs WHERE nocodb_id = ? AND run_ms IS NULL", [&wanted.id])?;
                table.insert(&mut { wanted })?;
                return Ok(Mirrored::Added);
            };
            let before = job.clone();
            if job.play_status == PlayStatus::Pending || job.run_at != wanted.run_at {
                let Job { title, run_at, channel, .. } = wanted;
                table.change(
                    &mut job,
                    Change { title: Some(title), run_at: Some(run_at), channel: Some(channel), after: None },
                )?;
            }
            job.origin = Origin::Nocodb;
            if job == before {
                return Ok(Mirrored::Unchanged);
            }
            table.save(&mut job)?;
            Ok(Mirrored::Changed)
        })
        .await
    }

    /// Frees `id` for a new row: its job is kept as `ID-1`, `ID-2` and so on. If it was still waiting
    /// it is cancelled; if it is on air it plays to its end.
    pub async fn retire(&self, id: &str, why: &str) -> Result<Job, JobError> {
        let why = why.to_owned();
        self.update(id, move |job, table| {
            let mut copy = 1;
            while table.is_taken(&format!("{}-{copy}", job.id))? {
                copy += 1;
            }
            let new_id = format!("{}-{copy}", job.id);
            table.db.execute("UPDATE jobs SET after_job = ? WHERE after_job = ?", [&new_id, &job.id])?;
            job.id = new_id;
            if job.play_status == PlayStatus::Pending {
                job.finish(PlayStatus::Cancelled, table.next_slot());
            }
            job.note(&table.now, &why);
            Ok(())
        })
        .await
    }
}
