//! Reads for the channels, off the runtime's threads.
//!
//! A channel gives up on a slow read and asks again for the next slot, but the read keeps its thread. So each
//! file and each folder has only so many, and one that hangs leaves the rest to the slate and the database.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::{JoinError, spawn_blocking};

const READS_OF_A_FILE: usize = 2;
const READS_IN_A_FOLDER: usize = 32;

fn turns_of(path: &Path, most: usize) -> Arc<Semaphore> {
    static IN_USE: Mutex<BTreeMap<PathBuf, Weak<Semaphore>>> = Mutex::new(BTreeMap::new());
    let mut in_use = IN_USE.lock();
    in_use.get(path).and_then(Weak::upgrade).unwrap_or_else(|| {
        let turns = Arc::new(Semaphore::new(most));
        in_use.retain(|_, turns| turns.strong_count() > 0);
        in_use.insert(path.to_owned(), Arc::downgrade(&turns));
        turns
    })
}

/// Runs `work`, which reads `file`, once there is a thread to spare for it.
pub async fn read<T: Send + 'static>(
    file: &Path,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, JoinError> {
    let of_file = turns_of(file, READS_OF_A_FILE).acquire_owned().await;
    let of_folder = turns_of(file.parent().unwrap_or(file), READS_IN_A_FOLDER).acquire_owned().await;
    spawn_blocking(move || (work(), of_file, of_folder).0).await
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_file_or_a_disk_that_hangs_leaves_threads_for_the_others() {
        for (files, threads, other) in
            [(1, READS_OF_A_FILE, "/hung/slate"), (99, READS_IN_A_FOLDER, "/sound/slate")]
        {
            let runtime =
                tokio::runtime::Builder::new_current_thread().max_blocking_threads(threads + 1).build();
            runtime.unwrap().block_on(async {
                let give_up = |number| {
                    let ((answer, hung), file) = (channel::<()>(), format!("/hung/{}", number % files));
                    assert!(read(file.as_ref(), move || hung.recv()).now_or_never().is_none());
                    answer
                };
                let answers: Vec<_> = (0..100).map(give_up).collect();
                assert_eq!(read(other.as_ref(), || 7).await.unwrap(), 7);
                assert_eq!(answers.iter().filter(|answer| answer.send(()).is_ok()).count(), threads);
            });
        }
    }
}
