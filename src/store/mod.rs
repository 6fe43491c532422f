//! The SQLite database: one connection, used off the runtime's threads, and its migrations.

mod adopt;
mod migrations;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use tokio::sync::Mutex;

/// How long a write waits for another program's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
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
    #[error("the database failed: {0}")]
    Sqlite(String),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::Locked,
            _ => Self::Sqlite(error.to_string()),
        }
    }
}

#[derive(Clone)]
pub struct Store {
    connection: Arc<Mutex<Connection>>,
    folder: Arc<Path>,
    syncs: bool,
}

impl Store {
    /// Opens the database at `path`, making it and its folder if need be, and brings it up to date.
    pub async fn open(path: &Path) -> Result<Self, StoreError> {
        Self::connected(path, connect).await
    }

    /// A private copy of the database at `path`, or an empty one if there is none. The file is only read,
    /// so a trial run neither adopts nor upgrades it.
    pub async fn copy_of(path: &Path) -> Result<Self, StoreError> {
        Self::connected(path, copy).await
    }

    async fn connected(
        path: &Path,
        connect: fn(&Path) -> Result<Connection, StoreError>,
    ) -> Result<Self, StoreError> {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let folder = path.parent().unwrap_or(&path).into();
        let connection = off_the_runtime(move || {
            connect(&path).map_err(|error| match error {
                StoreError::Sqlite(cause) => StoreError::Open { path, cause },
                other => other,
            })
        })
        .await??;
        Ok(Self { connection: Arc::new(Mutex::new(connection)), folder, syncs: true })
    }

    /// An empty database that lasts as long as this value and its clones.
    pub fn in_memory() -> Result<Self, StoreError> {
        let mut connection = Connection::open_in_memory()?;
        migrations::apply(&mut connection, Path::new(":memory:"))?;
        Ok(Self { connection: Arc::new(Mutex::new(connection)), folder: Path::new("/").into(), syncs: true })
    }

    /// The folder that holds the database. Relative paths in it count from here.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Runs `work` on a blocking thread, after the calls made before it. Work that has begun runs to
    /// its end even if this future is dropped.
    pub async fn call<T, F>(&self, work: F) -> Result<T, StoreError>
    where
        T: Send + 'static,
        F: FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    {
        let mut connection = self.connection.clone().lock_owned().await;
        let level = if self.syncs { "FULL" } else { "NORMAL" };
        let call =
            move || connection.pragma_update(None, "synchronous", level).and_then(|()| work(&mut connection));
        Ok(off_the_runtime(call).await??)
    }

    /// For frequent writes that a power cut may lose. They do not wait for the disk while they hold the
    /// write lock, which the `sqlite3` shell would not wait for.
    pub fn without_syncing(&self) -> Self {
        Self { syncs: false, ..self.clone() }
    }

    /// Moves the log into the database's own file, so that a copy of that file alone is whole.
    pub async fn checkpoint(&self) -> Result<(), StoreError> {
        self.call(|db| db.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))).await
    }
}

async fn off_the_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, StoreError> {
    tokio::task::spawn_blocking(work).await.map_err(|error| StoreError::Sqlite(error.to_string()))
}

fn copy(path: &Path) -> Result<Connection, StoreError> {
    // With no name, it is a temporary file that SQLite deletes.
    let mut copy = Connection::open("")?;
    if path.try_exists().map_err(|error| StoreError::Sqlite(error.to_string()))? {
        // Opened for writing where that is allowed, since a reader would leave its log files behind.
        let original = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        original.busy_timeout(BUSY_TIMEOUT)?;
        let verdict: String = original.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(StoreError::Sqlite(format!("it is damaged ({})", verdict.replace('\n', " "))));
        }
        if Backup::new(&original, &mut copy)?.step(-1)? != StepResult::Done {
            return Err(StoreError::Locked);
        }
    }
    migrations::apply(&mut copy, path)?;
    Ok(copy)
}

fn connect(path: &Path) -> Result<Connection, StoreError> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)
            .map_err(|error| StoreError::Open { path: path.to_owned(), cause: error.to_string() })?;
    }
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);
    migrations::apply(&mut connection, path)?;

    // SQLite does not wait for its lock when it changes the journal mode.
    let began = Instant::now();
    loop {
        match connection.pragma_update(None, "journal_mode", "wal").map_err(StoreError::from) {
            Err(StoreError::Locked) if began.elapsed() < BUSY_TIMEOUT => {
                std::thread::sleep(Duration::from_millis(20));
            }
            result => return result.map(|()| connection),
        }
    }
}
