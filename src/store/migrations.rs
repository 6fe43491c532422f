//! The schema, as the steps that build it. `PRAGMA user_version` counts the steps taken.

use std::path::Path;

use rusqlite::{Connection, TransactionBehavior};

use super::{StoreError, adopt};

/// Append only: a released step is never edited.
#[rustfmt::skip]
pub(super) const STEPS: &[&str] = &[
    include_str!("sql/jobs.sql"),
    include_str!("sql/relays.sql"),
    include_str!("sql/access.sql"),
    include_str!("sql/skipped.sql"),
];

pub(super) fn apply(connection: &mut Connection, path: &Path) -> Result<(), StoreError> {
    let known = STEPS.len() as u32;
    let version = |connection: &Connection| -> Result<u32, StoreError> {
        match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
            found if found > known => Err(StoreError::Newer { path: path.to_owned(), found, known }),
            found => Ok(found),
        }
    };
    if version(connection)? == known {
        return Ok(());
    }

    // Adoption replaces a table, which must not cascade into tables that refer to it.
    connection.pragma_update(None, "foreign_keys", false)?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    // Another process may have done it while this one waited for the lock.
    let taken = version(&transaction)?;
    let inherited = if taken == 0 { adopt::set_aside(&transaction, path)? } else { None };
    for step in &STEPS[taken as usize..] {
        transaction.execute_batch(step)?;
    }
    if let Some(inherited) = inherited {
        inherited.move_in(&transaction)?;
    }
    transaction.pragma_update(None, "user_version", known)?;
    transaction.commit()?;
    Ok(connection.pragma_update(None, "foreign_keys", true)?)
}
