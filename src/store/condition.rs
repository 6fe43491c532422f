//! Whether the database is well. Damage has to be looked for, since SQLite goes on with the pages in its memory.

use std::fs::Metadata;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};
use tokio::time::Instant;

use super::{BUSY_TIMEOUT, Store, StoreError, off_the_runtime};

const INTERVAL: Duration = Duration::from_secs(2);
/// Reading a large database through may take one part in this many of the time.
const REST_FACTOR: u32 = 50;
const LONGEST_REST: Duration = Duration::from_secs(300);
/// Longer than it takes a channel to fail again, so that a fault that lasts is never forgotten.
const FAILURE_REMEMBERED: Duration = Duration::from_secs(10);
/// With fewer bytes free, the disk counts as full.
const LEAST_ROOM: u64 = 256 << 10;

#[derive(Default)]
pub(super) struct Condition {
    /// What was wrong with the file when it was last looked at.
    finding: Option<StoreError>,
    failure: Option<(Instant, StoreError)>,
}

/// Keeps `connection` from writing its log into a damaged file when it closes.
pub(super) fn spare_if_damaged(connection: &Connection, error: &StoreError) {
    if matches!(error, StoreError::Damaged(_)) {
        let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
    }
}

/// Reads every page.
pub(super) fn verify(connection: &Connection) -> Result<(), StoreError> {
    let verdict = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0));
    let error = match verdict.map_err(StoreError::from) {
        Ok(verdict) if verdict == "ok" => return Ok(()),
        Ok(verdict) => StoreError::Damaged(verdict.lines().next_back().unwrap_or_default().to_owned()),
        Err(error) => error,
    };
    spare_if_damaged(connection, &error);
    Err(error)
}

#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    inode: u64,
    len: u64,
    changed: (i64, i64),
}

impl From<Metadata> for Stamp {
    fn from(file: Metadata) -> Self {
        Self { inode: file.ino(), len: file.len(), changed: (file.ctime(), file.ctime_nsec()) }
    }
}

/// Looks at the file from outside. All of it blocks.
#[derive(Clone, Default)]
struct Inspector {
    /// The file as it was when it was last read through, and what was wrong with it.
    checked: Option<(Stamp, Option<StoreError>)>,
    rests_until: Option<Instant>,
}

impl Inspector {
    fn look(&mut self, path: &Path, suspects_damage: bool) -> Option<StoreError> {
        let stamp = match path.metadata() {
            Ok(file) => Stamp::from(file),
            Err(error) if error.kind() == ErrorKind::NotFound => return Some(StoreError::Replaced),
            Err(error) => return Some(StoreError::Sqlite(error.to_string())),
        };
        // At the first look, no file has this stamp.
        let (known, damage) = self.checked.get_or_insert((Stamp { len: u64::MAX, ..stamp }, None));
        if known.inode != stamp.inode {
            return Some(StoreError::Replaced);
        }
        let began = Instant::now();
        let is_due = *known != stamp || suspects_damage && damage.is_none();
        if is_due && self.rests_until.is_none_or(|until| until <= began) {
            if let outcome @ (Ok(()) | Err(StoreError::Damaged(_))) = read_through(path, stamp) {
                (*known, *damage) = (stamp, outcome.err());
            }
            self.rests_until = Some(began + LONGEST_REST.min(began.elapsed() * REST_FACTOR));
        }
        damage.clone().or_else(|| is_full(path).then_some(StoreError::Full))
    }
}

fn read_through(path: &Path, stamp: Stamp) -> Result<(), StoreError> {
    // SQLite would take it for a new database, and delete the log.
    if stamp.len == 0 {
        return Err(StoreError::Damaged("its file is empty".into()));
    }
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    verify(&connection)
}

fn is_full(path: &Path) -> bool {
    rustix::fs::statvfs(path).ok().and_then(crate::fault::free_bytes).is_some_and(|free| free < LEAST_ROOM)
}

impl Store {
    /// What is wrong with the database, as far as [`Self::watch`] and the latest calls tell.
    pub fn trouble(&self) -> Option<StoreError> {
        let finding = self.condition.lock().finding.clone();
        finding.or_else(|| self.recent_failure())
    }

    pub fn recent_failure(&self) -> Option<StoreError> {
        let failure = self.condition.lock().failure.clone();
        failure.filter(|(at, _)| at.elapsed() < FAILURE_REMEMBERED).map(|(_, error)| error)
    }

    pub fn note_failure(&self, error: &StoreError) {
        self.condition.lock().failure = Some((Instant::now(), error.clone()));
    }

    /// Looks at the file for as long as it is polled, and reads it through whenever it has been written to.
    pub async fn watch(self) {
        let mut inspector = Inspector::default();
        loop {
            let suspects_damage = matches!(self.recent_failure(), Some(StoreError::Damaged(_)));
            let (path, mut lent) = (self.path.clone(), inspector.clone());
            let look = move || (lent.look(&path, suspects_damage), lent);
            if let Ok((finding, returned)) = off_the_runtime(look).await {
                inspector = returned;
                let earlier = std::mem::replace(&mut self.condition.lock().finding, finding.clone());
                match finding {
                    same if same == earlier => {}
                    Some(fault) => tracing::error!("{}: {fault}", self.path.display()),
                    None => tracing::info!("{} is in order again", self.path.display()),
                }
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }
}
