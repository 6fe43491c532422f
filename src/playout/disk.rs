//! Reads for the channels, off the runtime's threads.
//!
//! A channel gives up on a slow read and asks again for the next slot, but the read keeps its thread. So each
//! folder has only so many, and a disk that hangs leaves the rest to the slate and the database.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::{JoinError, spawn_blocking};

const READS_AT_ONCE: usize = 16;

fn turns_of(folder: &Path) -> Arc<Semaphore> {
    static IN_USE: Mutex<BTreeMap<PathBuf, Weak<Semaphore>>> = Mutex::new(BTreeMap::new());
    let mut in_use = IN_USE.lock();
    in_use.get(folder).and_then(Weak::upgrade).unwrap_or_else(|| {
        let turns = Arc::new(Semaphore::new(READS_AT_ONCE));
        in_use.retain(|_, turns| turns.strong_count() > 0);
        in_use.insert(folder.to_owned(), Arc::downgrade(&turns));
        turns
    })
}

/// Runs `work`, which reads `file`, once the file's folder has a thread to spare.
pub async fn read<T: Send + 'static>(
    file: &Path,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, JoinError> {
    let turn = turns_of(file.parent().unwrap_or(file)).acquire_owned().await;
    spawn_blocking(move || (work(), turn).0).await
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_disk_that_hangs_leaves_threads_for_the_others() {
        let runtime =
            tokio::runtime::Builder::new_current_thread().max_blocking_threads(READS_AT_ONCE + 1).build();
        runtime.unwrap().block_on(async {
            let give_up = |_| {
                let (answer, hung) = channel::<()>();
                assert!(read(Path::new("/hung/film.mp4"), move || hung.recv()).now_or_never().is_none());
                answer
            };
            let answers: Vec<_> = (0..100).map(give_up).collect();
            assert_eq!(read(Path::new("/sound/slate.mp4"), || 7).await.unwrap(), 7);
            let still_waiting = answers.iter().filter(|answer| answer.send(()).is_ok()).count();
            assert_eq!(still_waiting, READS_AT_ONCE);
            assert_eq!(read(Path::new("/hung/film.mp4"), || 7).await.unwrap(), 7);
        });
    }
}
