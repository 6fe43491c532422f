//! Why the database cannot be used.

use std::path::PathBuf;

use rusqlite::{ErrorCode, ffi};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("cannot open the database {}: {cause}", path.display())]
    Open { path: PathBuf, cause: String },
    #[error(
        "the database {} was written by a newer Matinee (schema {found}; this one knows up to {known}): upgrade",
        path.display()
    )]
    Newer { path: PathBuf, found: u32, known: u32 },
    #[error("the database is locked by another program: end its transaction and try again")]
    Locked,
    #[error("the database cannot be written, because its disk is full: make room")]
    Full,
    #[error(
        "the database is damaged ({0}): with Matinee stopped, restore a backup, or move the file away to \
         begin anew"
    )]
    Damaged(String),
    #[error(
        "the database's file has been deleted or replaced, so what is changed now will be lost: restart Matinee"
    )]
    Replaced,
    #[error("the database failed: {0}")]
    Sqlite(String),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        let extended = error.sqlite_error().map(|error| error.extended_code.get());
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::Locked,
            Some(ErrorCode::DiskFull) => Self::Full,
            // There is no room for the index of the log.
            _ if extended == Some(ffi::SQLITE_IOERR_SHMSIZE) => Self::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(error.to_string()),
            _ => Self::Sqlite(error.to_string()),
        }
    }
}
