//! The folder of prepared files, which several servers may share.
//!
//! A file's name holds a key made from its source's content and its recipe, so every server arrives at
//! the same name. Beside the files, `.matinee/` holds a record of each, and the locks and folders of
//! work in progress. Only a file that has a record is ever deleted. Everything but `claim` blocks.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::error::cannot;
use super::{PrepareError, blocking};
use crate::media::HouseFormat;

const OWN_FOLDER: &str = ".matinee";
const KEY_DIGITS: usize = 20;
const MAX_SLUG_BYTES: usize = 60;
/// A large file is known by its length and this many pieces, spread evenly from its first byte to its last.
const FINGERPRINT_PIECES: u64 = 256;
const FINGERPRINT_PIECE_BYTES: u64 = 64 << 10;
const LOCK_POLL: Duration = Duration::from_millis(100);
/// Left free for the database and the log.
const SPARE_BYTES: u64 = 32 << 20;

/// What a prepared film was made from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FilmRecord {
    /// The source's fingerprint.
    pub source: String,
    pub house: HouseFormat,
    /// Of the prepared file.
    pub len: u64,
    pub notes: Vec<String>,
    pub warning: Option<String>,
}

#[derive(Clone, Debug)]
pub(super) struct Shelf {
    folder: PathBuf,
}

/// The sole right to work on something, and an empty folder to do it in. The kernel ends the right
/// with the process, and the next holder clears what was left.
pub(super) struct Claim {
    pub folder: PathBuf,
    lock: Option<(PathBuf, File)>,
}

pub(super) fn key(parts: &impl Serialize) -> String {
    let json = serde_json::to_vec(parts).expect("keys are made of plain values");
    hex::encode(&Sha256::digest(json)[..KEY_DIGITS / 2])
}

pub(super) fn fingerprint(path: &Path) -> io::Result<String> {
    let file = File::open(path)?;
    let len = file.metadata()?.len();
    let mut hash = Sha256::new_with_prefix(len.to_be_bytes());
    let mut piece = vec![0; FINGERPRINT_PIECE_BYTES.min(len) as usize];
    let pieces = len.div_ceil(FINGERPRINT_PIECE_BYTES).min(FINGERPRINT_PIECES);
    for index in 0..pieces {
        file.read_exact_at(
            &mut piece,
            len.saturating_sub(FINGERPRINT_PIECE_BYTES) * index / (pieces - 1).max(1),
        )?;
        hash.update(&piece);
    }
    Ok(hex::encode(&hash.finalize()[..KEY_DIGITS / 2]))
}

pub(super) fn is_prepared_name(path: &Path) -> bool {
    let key = path.file_stem().map(Path::new).and_then(Path::extension).map(OsStr::as_encoded_bytes);
    key.is_some_and(|key| key.len() == KEY_DIGITS && key.iter().all(u8::is_ascii_hexdigit))
}

/// Writes a file so that it is never seen half-written.
pub(super) fn write_whole(path: &Path, bytes: &[u8], claim: &Claim) -> Result<(), PrepareError> {
    let draft = claim.folder.join("draft");
    let written = File::create(&draft).and_then(|mut file| file.write_all(bytes));
    written.and_then(|()| move_into_place(&draft, path)).map_err(cannot("write", path))
}

/// Renames a file so that, also after a power cut, it is there whole or not at all.
pub(super) fn move_into_place(from: &Path, to: &Path) -> io::Result<()> {
    File::open(from)?.sync_all()?;
    fs::rename(from, to)
}

pub(super) fn check_room(folder: &Path, needed: u64) -> Result<(), PrepareError> {
    let disk = rustix::fs::statvfs(folder).map_err(io::Error::from).map_err(cannot("measure", folder))?;
    let needed = needed.saturating_add(SPARE_BYTES);
    if let Some(free) = crate::fault::free_bytes(disk).filter(|free| *free < needed) {
        let folder = folder.display().to_string();
        return Err(PrepareError::NoRoom {
            folder,
            free_mb: free / 1_000_000,
            needed_mb: needed / 1_000_000,
        });
    }
    Ok(())
}

impl Shelf {
    pub fn new(folder: &Path) -> Self {
        Self { folder: std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned()) }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Where the file made from `source` under `key` belongs.
    pub fn path(&self, source: &Path, key: &str, extension: &str) -> PathBuf {
        let name = deunicode::deunicode(&source.file_stem().unwrap_or_default().to_string_lossy());
        let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let mut slug = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
        slug.truncate(MAX_SLUG_BYTES);
        self.folder.join(format!("{}.{key}.{extension}", if slug.is_empty() { "film" } else { &slug }))
    }

    /// Waits until nobody else, here or on another server, works on `subject`. Calls `waiting` if it must wait.
    pub async fn claim(&self, subject: &str, waiting: impl Fn()) -> Result<Claim, PrepareError> {
        loop {
            let (shelf, subject) = (self.clone(), subject.to_owned());
            let claimed = blocking(move || shelf.try_claim(&subject)).await;
            if let Some(claim) = claimed.map_err(cannot("work in", &self.folder))? {
                return Ok(claim);
            }
            waiting();
            tokio::time::sleep(LOCK_POLL).await;
        }
    }

    fn try_claim(&self, subject: &str) -> io::Result<Option<Claim>> {
        let own = self.folder.join(OWN_FOLDER);
        fs::create_dir_all(&own)?;
        let lock_path = own.join(format!("{subject}.lock"));
        let lock = match File::options().create(true).append(true).open(&lock_path) {
            // Another holder has just removed the empty folder.
            Err(error) if error.kind() == io::ErrorKind::NotFound && !own.exists() => return Ok(None),
            opened => opened?,
        };
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => return Err(error),
        }
        // The last holder may have deleted this lock file since it was opened.
        if fs::metadata(&lock_path).map(|meta| meta.ino()).ok() != Some(lock.metadata()?.ino()) {
            return Ok(None);
        }
        let folder = own.join(format!("{subject}.work"));
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder)?;
        Ok(Some(Claim { folder, lock: Some((lock_path, lock)) }))
    }

    pub fn record<T: DeserializeOwned>(file: &Path) -> Option<T> {
        serde_json::from_slice(&fs::read(record_path(file)).ok()?).ok()
    }

    pub fn write_record(file: &Path, record: &impl Serialize, claim: &Claim) -> Result<(), PrepareError> {
        write_whole(&record_path(file), &serde_json::to_vec(record).expect("records are plain values"), claim)
    }

    /// Tells every server that shares the folder that `file` is needed.
    pub fn mark_needed(file: &Path, now: Timestamp) {
        let record = File::options().append(true).open(record_path(file));
        let _ = record.and_then(|record| record.set_modified(system_time(now)));
    }

    /// Clears what crashes left, and deletes the films that are not `needed` and were last needed before
    /// `cutoff`. Subtitles stay, since they may hold a user's corrections. Returns the deleted films.
    pub fn clear(&self, needed: &HashSet<PathBuf>, cutoff: Option<Timestamp>) -> Vec<PathBuf> {
        let mut deleted = Vec::new();
        for entry in fs::read_dir(self.folder.join(OWN_FOLDER)).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if let Some(subject) = name.strip_suffix(".lock") {
                drop(self.try_claim(subject));
            } else if let Some(film) = name.strip_suffix(".json").filter(|film| film.ends_with(".mp4")) {
                let film = self.folder.join(film);
                let last_needed = entry.metadata().and_then(|meta| meta.modified()).ok();
                let is_old = last_needed.zip(cutoff).is_some_and(|(last, cutoff)| last < system_time(cutoff));
                if is_old && is_prepared_name(&film) && !needed.contains(&film) {
                    deleted.extend(fs::remove_file(&film).is_ok().then(|| film.clone()));
                    if !film.exists() {
                        let _ = fs::remove_file(entry.path());
                    }
                }
            }
        }
        deleted
    }
}

fn system_time(moment: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(moment.as_millisecond().max(0) as u64)
}

fn record_path(file: &Path) -> PathBuf {
    file.with_file_name(OWN_FOLDER).join(file.file_name().unwrap_or_default()).with_added_extension("json")
}

impl Drop for Claim {
    fn drop(&mut self) {
        let (folder, lock) = (std::mem::take(&mut self.folder), self.lock.take());
        let release = Release { folder, lock };
        // Deleting gigabytes can take seconds. A runtime that is shutting down drops the task, which also releases.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn_blocking(move || drop(release));
        }
    }
}

struct Release {
    folder: PathBuf,
    lock: Option<(PathBuf, File)>,
}

impl Drop for Release {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
        if let Some((path, _still_held)) = &self.lock {
            let _ = fs::remove_file(path);
            // Succeeds only if it is empty, as after a film was prepared into a folder of the user's.
            let _ = path.parent().map(fs::remove_dir);
        }
    }
}
