//! The video files in a folder. Everything here blocks.

use std::collections::HashSet;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::fault::is_shortage;

/// A download in progress ends in something else (`.part`, `.crdownload`, `.!qB`), so it is never listed.
const VIDEO_EXTENSIONS: &[&str] = &[
    "3g2", "3gp", "asf", "avi", "divx", "dv", "f4v", "flv", "gif", "h264", "hevc", "m2t", "m2ts", "m2v",
    "m4v", "mkv", "mov", "mp4", "mpeg", "mpg", "mts", "mxf", "nut", "ogm", "ogv", "qt", "rm", "rmvb", "ts",
    "vob", "webm", "wmv", "wtv", "y4m",
];
/// Where file servers keep thumbnails and deleted files.
const SKIPPED_FOLDERS: &[&str] = &["@eaDir", "#recycle", "$RECYCLE.BIN", "lost+found"];

/// What changes when a file is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
pub(super) struct Stamp {
    pub len: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub fn of(path: &Path) -> io::Result<Self> {
        let meta: Metadata = fs::metadata(path)?;
        let (modified, changed) = ((meta.mtime(), meta.mtime_nsec()), (meta.ctime(), meta.ctime_nsec()));
        Ok(Self { len: meta.len(), modified, changed })
    }

    /// How long ago the file was last written. Copying tools set the time of modification as they
    /// like, so this goes by the time of change. A time in the future says nothing, and gives zero.
    pub fn quiet_for(&self, now: jiff::Timestamp) -> Duration {
        now.duration_since(self.changed_at().unwrap_or(now)).try_into().unwrap_or_default()
    }

    pub fn changed_at(&self) -> Option<jiff::Timestamp> {
        jiff::Timestamp::new(self.changed.0, self.changed.1 as i32).ok()
    }
}

/// Every video file in and below `folder`, in order of path, but for hidden ones and those in `except`.
pub(super) fn videos(folder: &Path, except: &Path) -> io::Result<Vec<PathBuf>> {
    let identity = |path: &Path| fs::metadata(path).map(|meta| (meta.dev(), meta.ino()));
    // Remembering folders also ends loops of symbolic links.
    let mut seen: HashSet<_> = identity(except).into_iter().chain([identity(folder)?]).collect();
    let mut found = Vec::new();
    let mut folders = vec![folder.to_owned()];
    while let Some(current) = folders.pop() {
        let entries = match fs::read_dir(&current) {
            Ok(entries) => entries,
            Err(error) if current == folder || is_shortage(&error) => return Err(error),
            Err(_) => continue,
        };
        for entry in entries.flatten() {
            let name = entry.file_name();
            if name.as_encoded_bytes().starts_with(b".") && !name.as_encoded_bytes().starts_with(b"..")
                || SKIPPED_FOLDERS.iter().any(|skipped| name == *skipped)
            {
                continue;
            }
            let path = entry.path();
            let kind = match entry.file_type() {
                Ok(kind) if kind.is_symlink() => fs::metadata(&path).map(|meta| meta.file_type()),
                kind => kind,
            };
            match kind {
                Ok(kind) if kind.is_dir() && identity(&path).is_ok_and(|id| seen.insert(id)) => {
                    folders.push(path)
                }
                Ok(kind) if kind.is_file() && is_video(&path) => found.push(path),
                _ => {}
            }
        }
    }
    found.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(found)
}

pub(super) fn is_video(path: &Path) -> bool {
    path.extension()
        .is_some_and(|found| VIDEO_EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known)))
}
