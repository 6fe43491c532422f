//! The stretch of a stream between two discontinuities, and how a channel's is carried over a restart.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::media::Ticks;

/// In the folder of prepared films, so that a twin which missed a takeover agrees again after a restart.
const FOLDER: &str = ".channels";
/// A gap this short between two periods is closed.
const SEAM: Ticks = Ticks::from_secs(3);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Period {
    /// How many discontinuities lie before it.
    pub number: u64,
    /// Where it begins on the timeline of DASH, which only rises and stays close to the clock.
    pub start: Ticks,
    /// The frames' own time at `start`.
    pub offset: Ticks,
    /// Whether it is anything but a channel's prepared files.
    pub is_live: bool,
}

impl Period {
    /// A channel's files count as having played since the epoch, so that every server agrees on them.
    pub fn first(begins: Ticks, is_live: bool) -> Self {
        let start = if is_live { begins } else { Ticks::ZERO };
        Self { number: 0, start, offset: start, is_live }
    }

    /// The period that `begins` after this one, which `ended` at a known time unless in an earlier run.
    pub fn next(self, ended: Option<Ticks>, begins: Ticks, is_live: bool) -> Self {
        let seamless = ended.map(|ended| self.place(ended)).filter(|end| begins - *end <= SEAM);
        let start = seamless.unwrap_or(begins.max(self.start + SEAM));
        Self { number: self.number + 1, start, offset: begins, is_live }
    }

    /// Where a frame's `time` lies on the timeline of DASH.
    pub fn place(self, time: Ticks) -> Ticks {
        self.start + time - self.offset
    }
}

/// Where a channel's segments stood after its last discontinuity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    pub period: Period,
    /// Segments before this one cannot be made again from the schedule.
    pub next_sequence: u64,
    /// What is added to a slot's number, since the clock has been set back.
    #[serde(default)]
    pub bias: i64,
}

#[derive(Clone)]
pub struct Bookmarks(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    by_channel: Mutex<HashMap<String, Bookmark>>,
    /// Held while one is written, so that the newest is written last.
    writing: Mutex<()>,
}

impl Bookmarks {
    pub async fn load(final_dir: &Path) -> Self {
        let folder = final_dir.join(FOLDER);
        let read = |file: fs::DirEntry| {
            let channel = file.file_name().to_str()?.strip_suffix(".json")?.to_owned();
            Some((channel, serde_json::from_slice(&fs::read(file.path()).ok()?).ok()?))
        };
        let listed = folder.clone();
        let read_all =
            move || fs::read_dir(listed).into_iter().flatten().flatten().filter_map(read).collect();
        let by_channel = Mutex::new(tokio::task::spawn_blocking(read_all).await.unwrap_or_default());
        Self(Arc::new(Shared { folder, by_channel, writing: Mutex::default() }))
    }

    pub fn get(&self, channel: &str) -> Option<Bookmark> {
        self.0.by_channel.lock().get(channel).copied()
    }

    pub fn set(&self, channel: &str, bookmark: Bookmark) {
        self.0.by_channel.lock().insert(channel.to_owned(), bookmark);
        let (bookmarks, channel) = (self.clone(), channel.to_owned());
        tokio::task::spawn_blocking(move || {
            if let Err(error) = bookmarks.write(&channel) {
                let folder = bookmarks.0.folder.display();
                tracing::warn!(
                    "cannot write in {folder}, so HLS players may reload after a restart: {error}"
                );
            }
        });
    }

    fn write(&self, channel: &str) -> io::Result<()> {
        let _turn = self.0.writing.lock();
        fs::create_dir_all(&self.0.folder)?;
        let readable = fs::Permissions::from_mode(0o644);
        let mut draft = tempfile::Builder::new().permissions(readable).tempfile_in(&self.0.folder)?;
        draft.write_all(&serde_json::to_vec(&self.get(channel))?)?;
        draft.as_file().sync_all()?;
        Ok(draft.persist(self.0.folder.join(format!("{channel}.json"))).map(drop)?)
    }
}
