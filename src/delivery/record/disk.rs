//! Writes one file behind the recorder's back, so that a slow disk holds up nothing.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinHandle;

use super::catalog;
use crate::config::RecordFormat;
use crate::media::StreamName;

/// How long the disk may take over one step.
const PATIENCE: Duration = Duration::from_secs(30);
/// What may wait to be written to one file.
const MAX_BACKLOG: usize = 96 << 20;

#[derive(Debug, thiserror::Error)]
pub enum DiskError {
    #[error("{0}; mend that, or set the app's recording.dir")]
    Io(#[from] io::Error),
    #[error("the disk is nearly full, with {} MB free: make room, or lower recording.min_free_mb", .0 / 1_000_000)]
    Full(u64),
    #[error("the disk is too slow for the stream: record to a faster one")]
    Slow,
}

/// Bytes for the file's end, and bytes that replace some at an offset. A file is whole after each piece.
#[derive(Default)]
pub struct Piece {
    pub bytes: Vec<u8>,
    pub patch: Option<(u64, Vec<u8>)>,
}

pub struct Disk {
    pub path: PathBuf,
    queue: mpsc::UnboundedSender<(Piece, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
    writer: JoinHandle<Result<(), DiskError>>,
}

pub(super) async fn patiently<T: Send + 'static>(
    step: impl FnOnce() -> Result<T, DiskError> + Send + 'static,
) -> Result<T, DiskError> {
    let outcome = tokio::time::timeout(PATIENCE, tokio::task::spawn_blocking(step)).await;
    outcome.map_err(|_| DiskError::Slow)?.map_err(io::Error::from)?
}

fn ensure_room(space: rustix::fs::StatVfs, min_free: u64) -> Result<(), DiskError> {
    crate::fault::free_bytes(space)
        .filter(|free| *free < min_free)
        .map_or(Ok(()), |free| Err(DiskError::Full(free)))
}

impl Disk {
    pub async fn create(
        folder: PathBuf,
        stream: StreamName,
        now: Timestamp,
        format: RecordFormat,
        min_free: u64,
    ) -> Result<Self, DiskError> {
        let (file, path) = patiently(move || {
            fs::create_dir_all(&folder)?;
            ensure_room(rustix::fs::statvfs(&folder).map_err(io::Error::from)?, min_free)?;
            Ok(catalog::create(&folder, &stream, now, format)?)
        })
        .await?;
        Ok(Self::over(file, path, min_free))
    }

    fn over(file: File, path: PathBuf, min_free: u64) -> Self {
        let (queue, pieces) = mpsc::unbounded_channel();
        let writer = tokio::spawn(write_all(Arc::new(file), pieces, min_free));
        Self { path, queue, room: Arc::new(Semaphore::new(MAX_BACKLOG)), writer }
    }

    /// After `false`, [`Self::close`] tells why.
    pub fn write(&mut self, piece: Piece) -> bool {
        match self.room.clone().try_acquire_many_owned(piece.bytes.len() as u32) {
            Ok(room) => self.queue.send((piece, room)).is_ok(),
            Err(_) => {
                self.room.close();
                false
            }
        }
    }

    /// Waits until all is written. Says whether anything was, and what went wrong. An empty file is removed.
    pub async fn close(self) -> (bool, Result<(), DiskError>) {
        let Self { path, queue, room, writer } = self;
        drop(queue);
        let written = writer.await.unwrap_or_else(|panic| Err(io::Error::from(panic).into()));
        let is_kept = patiently(move || match fs::metadata(&path)?.len() {
            0 => Ok(fs::remove_file(&path).map(|()| false)?),
            _ => Ok(true),
        });
        (is_kept.await.unwrap_or(false), if room.is_closed() { Err(DiskError::Slow) } else { written })
    }
}

async fn write_all(
    file: Arc<File>,
    mut pieces: mpsc::UnboundedReceiver<(Piece, OwnedSemaphorePermit)>,
    min_free: u64,
) -> Result<(), DiskError> {
    let mut length = 0;
    while let Some((piece, _room)) = pieces.recv().await {
        let file = file.clone();
        length = patiently(move || {
            ensure_room(rustix::fs::fstatvfs(&*file).map_err(io::Error::from)?, min_free)?;
            // Half a piece would leave a file that ends in mid-frame.
            file.write_all_at(&piece.bytes, length).inspect_err(|_| drop(file.set_len(length)))?;
            piece.patch.map(|(offset, bytes)| file.write_all_at(&bytes, offset)).transpose()?;
            Ok(length + piece.bytes.len() as u64)
        })
        .await?;
    }
    patiently(move || Ok(file.sync_data()?)).await
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piece(length: usize) -> Piece {
        Piece { bytes: vec![0; length], patch: None }
    }

    #[tokio::test]
    async fn a_disk_that_falls_behind_keeps_what_it_took_and_says_so() {
        let (file, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
        let mut disk = Disk::over(file, path.to_path_buf(), 0);
        // Nothing is written before this task yields.
        assert!(disk.write(piece(10)) && !disk.write(piece(MAX_BACKLOG)) && !disk.write(piece(10)));
        assert!(matches!(disk.close().await, (true, Err(DiskError::Slow))));
        assert_eq!(path.metadata().unwrap().len(), 10);
    }

    #[tokio::test]
    async fn a_failed_write_is_told_and_leaves_no_empty_file() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let mut disk = Disk::over(File::open(&path).unwrap(), path.to_path_buf(), 0);
        disk.write(piece(10));
        assert!(matches!(disk.close().await, (false, Err(DiskError::Io(_)))));
        assert!(!path.exists());
    }
}
