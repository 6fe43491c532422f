//! A prepared file at its place on a channel's timeline.

use std::collections::HashMap;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::{disk, grid};
use crate::fault::is_shortage;
use crate::format::flv::synth;
use crate::format::subtitles::Cue;
use crate::hub::{Captions, Rerun};
use crate::media::{Frame, HouseFormat, PictureSize, Slot, Tracks};
use crate::prepare::{Reel, ReelError, ReelFault};

/// Why a prepared file cannot be played.
#[derive(Debug, thiserror::Error)]
pub enum Unplayable {
    #[error("{0}")]
    Broken(String),
    /// The file is not at fault: the machine is short of descriptors or memory.
    #[error("{0}")]
    ForNow(String),
}

impl From<ReelError> for Unplayable {
    fn from(error: ReelError) -> Self {
        match &error.fault {
            ReelFault::Unreadable(cause) if is_shortage(cause) => Self::ForNow(error.to_string()),
            _ => Self::Broken(error.to_string()),
        }
    }
}

/// An open file, with the headers that go before its frames.
pub struct Print {
    pub path: PathBuf,
    pub house: HouseFormat,
    reel: Reel,
    /// With each of the reel's pictures.
    tracks: Vec<Tracks>,
    /// Of its name, length, headers and first slot. A prepared file's name comes from all that went into it.
    digest: Sha256,
}

impl Print {
    pub fn slots(&self) -> u32 {
        self.reel.slots()
    }

    pub async fn is_cut_short(self: Arc<Self>) -> bool {
        disk::read(&self.path.clone(), move || self.reel.is_cut_short()).await.unwrap_or(false)
    }

    /// As it would be if it had been playing in a loop since the epoch.
    pub fn looped_at(self: &Arc<Self>, slot: Slot) -> Item {
        Item::new(self.clone(), slot - slot.0.rem_euclid(self.slots().into()), None)
    }
}

/// With the inode, length and time that tell a file from an earlier one of the same name.
type Key = (PathBuf, HouseFormat, (u64, u64, i64, i64));

/// The files that are open, so that channels which show the same one share its index.
#[derive(Clone, Default)]
pub struct Reels(Arc<Mutex<HashMap<Key, Weak<Print>>>>);

impl Reels {
    pub async fn open(&self, path: &Path, house: HouseFormat) -> Result<Arc<Print>, Unplayable> {
        let (reels, own) = (self.clone(), path.to_owned());
        let opened = disk::read(path, move || reels.open_now(own, house)).await;
        Ok(opened.map_err(|panic| Unplayable::Broken(panic.to_string()))??)
    }

    fn open_now(&self, path: PathBuf, house: HouseFormat) -> Result<Arc<Print>, ReelError> {
        let file = path.metadata().map_err(|error| ReelError { path: path.clone(), fault: error.into() })?;
        let key = (path.clone(), house, (file.ino(), file.len(), file.mtime(), file.mtime_nsec()));
        if let Some(print) = self.0.lock().get(&key).and_then(Weak::upgrade) {
            return Ok(print);
        }
        let reel = Reel::open(&path, &house)?;
        let tracks_with = |(_, video): (_, &Bytes)| {
            [synth::metadata(&house), synth::h264_header(video), synth::aac_header(reel.audio_config())]
                .iter()
                .collect()
        };
        let tracks = reel.videos().map(tracks_with).collect();
        let mut digest = Sha256::new()
            .chain_update(path.file_name().unwrap_or_default().as_encoded_bytes())
            .chain_update(file.len().to_be_bytes())
            .chain_update(reel.video_config());
        // Each server encodes the built-in slate itself, and two versions of x264 give it different bytes.
        let first =
            reel.read(0, 0..0).map_err(|error| ReelError { path: path.clone(), fault: error.into() })?;
        first.pictures.iter().for_each(|picture| digest.update(&picture.data));
        let print = Arc::new(Print { path, house, reel, tracks, digest });
        let mut open = self.0.lock();
        open.retain(|_, print| print.strong_count() > 0);
        Ok(open.entry(key).or_insert_with(|| Arc::downgrade(&print)).upgrade().unwrap_or(print))
    }
}

#[derive(Clone)]
pub struct Item {
    pub print: Arc<Print>,
    /// The slot of its first frame.
    pub start: Slot,
    cues: Option<Arc<[Cue]>>,
    /// Which of the reel's pictures it plays.
    video: usize,
}

impl Item {
    pub fn new(print: Arc<Print>, start: Slot, cues: Option<Arc<[Cue]>>) -> Self {
        Self { print, start, cues, video: 0 }
    }

    pub fn covers(&self, slot: Slot) -> bool {
        (0..self.print.slots().into()).contains(&(slot - self.start))
    }

    pub async fn read(&self, slot: Slot) -> Result<Vec<Frame>, Unplayable> {
        let item = self.clone();
        let read = disk::read(&self.print.path, move || item.frames(slot)).await;
        let cannot = |error: io::Error| ReelError { path: self.print.path.clone(), fault: error.into() };
        Ok(read.map_err(|panic| Unplayable::Broken(panic.to_string()))?.map_err(cannot)?)
    }
}

impl Rerun for Item {
    fn tracks(&self) -> &Tracks {
        &self.print.tracks[self.video]
    }

    fn frames(&self, slot: Slot) -> io::Result<Vec<Frame>> {
        let position = u32::try_from(slot - self.start).map_err(io::Error::other)?;
        let samples =
            self.print.reel.read_video(self.video, position, grid::audio_frames(self.start, slot))?;
        Ok(grid::frames(&self.print.house, slot, &samples))
    }

    fn fingerprint(&self, slot: Slot) -> u64 {
        let digest = self.print.digest.clone().chain_update((slot - self.start).to_be_bytes()).finalize();
        u64::from_be_bytes(*digest.first_chunk().expect("a digest has 32 bytes"))
    }

    fn rung(&self, size: PictureSize) -> Option<Arc<dyn Rerun>> {
        let video = self.print.reel.videos().position(|(own, _)| own == size)?;
        Some(Arc::new(Self { video, ..self.clone() }))
    }

    fn captions(&self) -> Option<Captions> {
        let delay = grid::delay(&self.print.house);
        Some(Captions { cues: self.cues.clone()?, zero: self.start.start() + delay, delay })
    }
}
