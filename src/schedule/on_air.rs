//! Stopping and skipping the film that is on.

use super::table::Table;
use super::{Job, JobError, Jobs, PlayStatus};

impl Jobs {
    /// Cancels the film that is on. Every other job keeps its time.
    pub async fn stop(&self, channel: Option<String>) -> Result<Job, JobError> {
        self.write(move |table| table.take_off_air(channel, PlayStatus::Cancelled, "Stopped by the operator"))
            .await
    }

    /// Skips the rest of the film that is on. The jobs that were put straight after it move up, and
    /// the first of them is given second; jobs with a time of their own keep it.
    pub async fn skip(&self, channel: Option<String>) -> Result<(Job, Option<Job>), JobError> {
        self.write(move |table| {
            let skipped = table.take_off_air(channel, PlayStatus::Skipped, "Skipped by the operator")?;
            let mut followers = table
                .select("WHERE after_job = ? AND +play_status = 'pending' ORDER BY rowid", [&skipped.id])?;
            for follower in &mut followers {
                table.set_time(follower, table.next_slot().begins_at());
                follower.when_ready = true;
                follower.note(&table.now, &format!("Moved up, because job {} was skipped", skipped.id));
                table.save(follower)?;
            }
            Ok((skipped, followers.pop()))
        })
        .await
    }
}

impl Table<'_> {
    fn take_off_air(&self, channel: Option<String>, status: PlayStatus, why: &str) -> Result<Job, JobError> {
        let channel = self.checked_channel(channel)?;
        let on = self.select("WHERE play_status = 'streaming' AND channel = ?", [&channel])?.pop();
        let mut job = on.ok_or_else(|| JobError::Conflict(format!("no film is on channel {channel}")))?;
        job.finish(status, self.next_slot());
        job.note(&self.now, why);
        self.save(&mut job)?;
        Ok(job)
    }
}
