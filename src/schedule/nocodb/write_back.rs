//! Writes each job's state into its row.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::client::{Client, NocodbError};
use super::record::{Reading, Record, Wish};
use crate::config::NocodbSettings;
use crate::schedule::{Job, PlayStatus, PrepStatus};

/// What one pass writes at most, so that a long table does not delay the next reading.
const MAX_ROWS_A_PASS: usize = 200;
const MAX_CELL_CHARACTERS: usize = 250;

type Cells = Map<String, Value>;

#[derive(Default)]
pub(super) struct WriteBack {
    /// What has been sent but not yet read back. A column that alters or refuses our text would
    /// otherwise be written to for ever.
    sent: HashMap<String, (Wish, Cells)>,
}

impl WriteBack {
    pub async fn run(
        &mut self,
        client: &mut Client,
        settings: &NocodbSettings,
        rows: &[(&Record, Reading)],
        jobs: &HashMap<String, Job>,
    ) -> Result<(), NocodbError> {
        let mut earlier = std::mem::take(&mut self.sent);
        let (mut wishes, mut changes) = (Vec::new(), Vec::new());
        for (record, reading) in rows {
            let cells = stale_cells(record, settings, report(reading, jobs.get(&record.id)));
            match earlier.remove(&record.id) {
                _ if cells.is_empty() => {}
                Some(sent) if (&sent.0, &sent.1) == (&reading.wish, &cells) => {
                    self.sent.insert(record.id.clone(), sent);
                }
                _ if changes.len() < MAX_ROWS_A_PASS => {
                    wishes.push(&reading.wish);
                    changes.push((*record, cells));
                }
                _ => {}
            }
        }

        let mut refusal = None;
        for (batch, wishes) in changes.chunks(Client::BATCH).zip(wishes.chunks(Client::BATCH)) {
            // One bad row fails its whole batch, so then each is sent alone.
            let sent_together = batch.len() > 1 && fault_of_a_row(client.update(batch).await)?.is_none();
            for (change, wish) in batch.iter().zip(wishes) {
                if !sent_together {
                    let fault = fault_of_a_row(client.update(std::slice::from_ref(change)).await)?;
                    refusal = refusal.or(fault.filter(|fault| fault.status() != Some(404)));
                }
                self.sent.insert(change.0.id.clone(), ((*wish).clone(), change.1.clone()));
            }
        }
        refusal.map_or(Ok(()), Err)
    }
}

/// Tells a deleted row, or a value that its column refuses, from a fault that would stop every row.
fn fault_of_a_row(outcome: Result<(), NocodbError>) -> Result<Option<NocodbError>, NocodbError> {
    match outcome {
        Err(error) if matches!(error.status(), Some(400 | 404 | 422)) => Ok(Some(error)),
        outcome => outcome.map(|()| None),
    }
}

/// The status and the error that a row should show.
fn report<'a>(reading: &'a Reading, job: Option<&'a Job>) -> (&'static str, &'a str) {
    let complaint = reading.complaint.as_deref().unwrap_or_default();
    let Some(job) = job.filter(|_| matches!(reading.wish, Wish::Show(_))) else {
        return (if complaint.is_empty() { "" } else { "invalid" }, complaint);
    };
    let status = match (job.play_status, job.prep_status) {
        (PlayStatus::Pending, PrepStatus::Running) => "preparing",
        (PlayStatus::Pending, PrepStatus::Done) => "ready",
        (PlayStatus::Pending, PrepStatus::Failed) => "failed",
        (status, _) => status.as_str(),
    };
    (status, job.error.as_deref().unwrap_or(complaint))
}

fn stale_cells(record: &Record, settings: &NocodbSettings, (status, error): (&str, &str)) -> Cells {
    let stale = |(column, text): (&Option<String>, &str)| {
        let column = record.spelling_of(column.as_ref()?)?;
        let text: String = text.replace(char::is_control, " ").chars().take(MAX_CELL_CHARACTERS).collect();
        // The table may be exported to a spreadsheet, which would take these for a formula.
        let text = text.trim_start_matches(['=', '+', '-', '@', ' ']).trim_end();
        let value = if text.is_empty() { Value::Null } else { text.into() };
        (record.text(column).as_deref() != Some(text)).then(|| (column.to_owned(), value))
    };
    [(&settings.status_column, status), (&settings.error_column, error)]
        .into_iter()
        .filter_map(stale)
        .collect()
}
