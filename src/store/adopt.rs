//! Takes over autobroadcaster's `scheduler.db`.
//!
//! Its `jobs` table may have constraints that forbid our statuses, so it is rebuilt. Values are copied
//! as they are; the schedule then reads them as it reads any row that was written by hand.

use std::path::{Path, PathBuf};

use rusqlite::{Connection, MAIN_DB};

use super::StoreError;

const OLD_TABLE: &str = "jobs_of_autobroadcaster";

pub(super) struct Inherited {
    /// The file that has been copied to its draft of a backup. `None` if it is itself a temporary copy.
    backed_up: Option<PathBuf>,
    /// The statements that made the old table's indexes and triggers.
    attachments: Vec<String>,
}

/// If there is a `jobs` table, copies the database beside itself and moves that table out of the way.
/// The caller holds the write lock, so the copy misses nothing.
pub(super) fn set_aside(connection: &Connection, path: &Path) -> Result<Option<Inherited>, StoreError> {
    let old = columns(connection, "jobs")?;
    if old.is_empty() {
        return Ok(None);
    }
    let refusal = |cause: String| StoreError::Open { path: path.to_owned(), cause };
    for needed in ["nocodb_id", "title", "run_at"] {
        if !old.iter().any(|(name, _)| name == needed) {
            return Err(refusal(format!(
                "its jobs table has no column {needed}, so it is not a schedule: move the file away"
            )));
        }
    }
    let is_trial = connection.path().is_none_or(str::is_empty);
    let backed_up = (!is_trial).then(|| path.to_owned());
    backed_up.as_deref().map(back_up).transpose().map_err(refusal)?;

    let attachments = connection
        .prepare(
            "SELECT sql FROM sqlite_schema WHERE tbl_name = 'jobs' COLLATE NOCASE
             AND type IN ('index', 'trigger') AND sql NOT LIKE 'CREATE UNIQUE%'",
        )?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    // The legacy rename leaves the user's views pointing at the name `jobs`.
    connection.execute_batch(&format!(
        "PRAGMA legacy_alter_table = ON; ALTER TABLE jobs RENAME TO {OLD_TABLE}; PRAGMA legacy_alter_table = OFF"
    ))?;
    let indexes: Vec<String> = connection
        .prepare("SELECT name FROM sqlite_schema WHERE tbl_name = ? AND type = 'index' AND sql IS NOT NULL")?
        .query_map([OLD_TABLE], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    for index in indexes {
        connection.execute_batch(&format!("DROP INDEX {}", quoted(&index)))?;
    }
    Ok(Some(Inherited { backed_up, attachments }))
}

/// Half a copy must not pass for a backup, so it has this name until the adoption is all but done.
fn draft_of_backup(path: &Path) -> PathBuf {
    path.with_added_extension("autobroadcaster.part")
}

fn back_up(path: &Path) -> Result<(), String> {
    let draft = draft_of_backup(path);
    let _ = std::fs::remove_file(&draft);
    if let Err(error) =
        Connection::open(path).and_then(|reader| reader.backup(MAIN_DB, &draft, None::<fn(_)>))
    {
        let _ = std::fs::remove_file(&draft);
        return Err(format!("cannot make a backup beside it: {error}"));
    }
    if let Ok(original) = path.metadata() {
        std::fs::set_permissions(&draft, original.permissions()).map_err(|error| error.to_string())?;
    }
    Ok(())
}

impl Inherited {
    /// Copies every row and column into the new `jobs` table.
    pub(super) fn move_in(self, connection: &Connection) -> Result<(), StoreError> {
        let (old, new) = (columns(connection, OLD_TABLE)?, columns(connection, "jobs")?);
        for (name, kind) in old.iter().filter(|(name, _)| new.iter().all(|(ours, _)| ours != name)) {
            let kind = if kind.is_empty() { String::new() } else { quoted(kind) };
            connection.execute_batch(&format!("ALTER TABLE jobs ADD COLUMN {} {kind}", quoted(name)))?;
        }
        let names = old.iter().map(|(name, _)| quoted(name)).collect::<Vec<_>>().join(", ");
        let rows =
            connection.execute(&format!("INSERT INTO jobs ({names}) SELECT {names} FROM {OLD_TABLE}"), [])?;
        // A row with an id of another kind was put there by hand, and NocoDB has no say over it.
        connection.execute_batch(&format!(
            "UPDATE jobs SET origin = 'nocodb' WHERE nocodb_id NOT GLOB '*[^0-9]*'; DROP TABLE {OLD_TABLE}"
        ))?;
        for statement in &self.attachments {
            if let Err(error) = connection.execute_batch(statement) {
                tracing::warn!("an index or trigger of the old jobs table is only in the backup: {error}");
            }
        }
        if let Some(path) = self.backed_up {
            let backup = unused_backup_name(&path);
            if let Err(error) = std::fs::rename(draft_of_backup(&path), &backup) {
                let cause = format!("cannot make the backup {}: {error}", backup.display());
                return Err(StoreError::Open { path, cause });
            }
            tracing::info!(
                "adopted autobroadcaster's {rows} jobs; the database as it was is {}",
                backup.display()
            );
        }
        Ok(())
    }
}

/// The lower-case names and the declared types of a table's columns.
fn columns(connection: &Connection, table: &str) -> rusqlite::Result<Vec<(String, String)>> {
    connection
        .prepare("SELECT lower(name), type FROM pragma_table_info(?)")?
        .query_map([table], |row| Ok((row.get(0)?, row.get(1)?)))?
        .collect()
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn unused_backup_name(path: &Path) -> PathBuf {
    let mut name = path.with_added_extension("autobroadcaster.bak");
    let mut copy = 1;
    while name.exists() {
        copy += 1;
        name = path.with_added_extension(format!("autobroadcaster-{copy}.bak"));
    }
    name
}
