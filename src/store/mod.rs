//! The SQLite database: one connection, used off the runtime's threads, and its migrations.

mod adopt;
mod condition;
mod error;
mod migrations;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, OpenFlags, Transaction, TransactionBehavior};
use tokio::sync::Mutex;

use self::condition::{Condition, spare_if_damaged, verify};
pub use self::error::StoreError;

/// How long a write waits for another program's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const BUSY_POLL: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub struct Store {
    connection: Arc<Mutex<Connection>>,
    path: Arc<Path>,
    condition: Arc<parking_lot::Mutex<Condition>>,
    syncs: bool,
}

impl Store {
    /// Opens the database at `path`, making it and its folder if need be, and brings it up to date.
    /// A file that is too damaged for that is refused, and left as it is. [`Self::watch`] finds lesser damage.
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
        let own = path.clone();
        match off_the_runtime(move || connect(&own)).await? {
            Ok(connection) => Ok(Self::over(connection, &path)),
            Err(StoreError::Sqlite(cause)) => Err(StoreError::Open { path, cause }),
            Err(error @ (StoreError::Full | StoreError::Damaged(_))) => {
                Err(StoreError::Open { path, cause: error.to_string() })
            }
            Err(other) => Err(other),
        }
    }

    /// An empty database that lasts as long as this value and its clones.
    pub fn in_memory() -> Result<Self, StoreError> {
        let (mut connection, path) = (Connection::open_in_memory()?, Path::new("/:memory:"));
        migrations::apply(&mut connection, path)?;
        Ok(Self::over(connection, path))
    }

    fn over(connection: Connection, path: &Path) -> Self {
        let connection = Arc::new(Mutex::new(connection));
        Self { connection, path: path.into(), condition: Arc::default(), syncs: true }
    }

    /// The folder that holds the database. Relative paths in it count from here.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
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
        let call = move || {
            connection.pragma_update(None, "synchronous", level)?;
            work(&mut connection).map_err(StoreError::from).inspect_err(|error| {
                spare_if_damaged(&connection, error);
                // After a checkpoint the log is written over from its start, which takes no more room.
                if *error == StoreError::Full {
                    let _ = connection.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()));
                }
            })
        };
        off_the_runtime(call).await.flatten().inspect_err(|error| self.note_failure(error))
    }

    /// As [`Self::call`], for work that writes. It is one transaction, which is undone if it fails.
    pub async fn write<T, F>(&self, work: F) -> Result<T, StoreError>
    where
        T: Send + 'static,
        F: FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    {
        self.transact(|db| work(db).map_err(StoreError::from)).await
    }

    /// As [`Self::write`], with any kind of error. While another program has the write lock, this waits for
    /// it without the connection, so that reading goes on.
    pub async fn transact<T, E, F>(&self, mut work: F) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<StoreError> + Send + 'static,
        F: FnOnce(&Connection) -> Result<T, E> + Send + 'static,
    {
        let mut locked_since = None;
        loop {
            let attempt = self.call(move |db| {
                let Some(transaction) = try_to_begin(db)? else { return Ok(Err(work)) };
                let outcome = work(&transaction);
                if outcome.is_ok() {
                    transaction.commit()?;
                }
                Ok(Ok(outcome))
            });
            work = match attempt.await? {
                Ok(outcome) => return outcome,
                Err(not_begun) => not_begun,
            };
            if locked_since.get_or_insert_with(tokio::time::Instant::now).elapsed() >= BUSY_TIMEOUT {
                self.note_failure(&StoreError::Locked);
                return Err(StoreError::Locked.into());
            }
            tokio::time::sleep(BUSY_POLL).await;
        }
    }

    /// For frequent writes that a power cut may lose. They do not wait for the disk while they hold the
    /// write lock, which the `sqlite3` shell would not wait for.
    pub fn without_syncing(&self) -> Self {
        Self { syncs: false, ..self.clone() }
    }

    /// Moves the log into the database's own file and empties it, as far as other programs allow. Then a copy
    /// of that file alone is whole, and a backup that is put in its place meets no stale log.
    pub async fn checkpoint(&self) -> Result<(), StoreError> {
        if let Some(damage @ StoreError::Damaged(_)) = self.trouble() {
            return Err(damage);
        }
        self.call(|db| {
            without_waiting(db, || db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(())))
        })
        .await
    }
}

/// A transaction that has the write lock, or at once `None` if another program has it.
pub fn try_to_begin(db: &Connection) -> rusqlite::Result<Option<Transaction<'_>>> {
    match without_waiting(db, || Transaction::new_unchecked(db, TransactionBehavior::Immediate)) {
        Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy) => Ok(None),
        begun => begun.map(Some),
    }
}

fn without_waiting<T>(db: &Connection, work: impl FnOnce() -> rusqlite::Result<T>) -> rusqlite::Result<T> {
    db.busy_timeout(Duration::ZERO)?;
    let outcome = work();
    db.busy_timeout(BUSY_TIMEOUT)?;
    outcome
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
        verify(&original)?;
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
    // It holds the keys of relays. Should this fail, opening tells why.
    drop(File::options().write(true).create_new(true).mode(0o660).open(path));
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);
    migrations::apply(&mut connection, path).inspect_err(|error| spare_if_damaged(&connection, error))?;
    // A temporary file would need a descriptor, and room on another disk.
    connection.pragma_update(None, "temp_store", "memory")?;

    // SQLite does not wait for its lock when it changes the journal mode.
    let began = Instant::now();
    loop {
        match connection.pragma_update(None, "journal_mode", "wal").map_err(StoreError::from) {
            Err(StoreError::Locked) if began.elapsed() < BUSY_TIMEOUT => {
                std::thread::sleep(BUSY_POLL);
            }
            result => return result.map(|()| connection),
        }
    }
}
