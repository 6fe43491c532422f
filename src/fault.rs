//! Faults that pass: a panic that its task outlives, and a machine that is short of something for a while.

use std::fmt::Display;
use std::io;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use rustix::fs::StatVfs;
use rustix::io::Errno;

/// Keeps a panic that comes back at once from taking the processor.
const PAUSE_AFTER_PANIC: Duration = Duration::from_secs(1);

const NO_ROOM: [Errno; 2] = [Errno::NOSPC, Errno::DQUOT];
const NO_DESCRIPTORS: [Errno; 2] = [Errno::MFILE, Errno::NFILE];
const NO_MEMORY_OR_PROCESSES: [Errno; 2] = [Errno::NOMEM, Errno::AGAIN];

/// Runs `work`, and answers whether it panicked, in which case it is to be begun anew:
/// `while panics("the queue", queue.run()).await {}`.
pub async fn panics(name: impl Display, work: impl Future<Output = ()>) -> bool {
    let has_panicked = AssertUnwindSafe(work).catch_unwind().await.is_err();
    if has_panicked {
        tracing::error!("{name} is begun anew, after a fault in Matinee");
        tokio::time::sleep(PAUSE_AFTER_PANIC).await;
    }
    has_panicked
}

/// `None` for the network file systems that report no size at all.
pub fn free_bytes(disk: StatVfs) -> Option<u64> {
    (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub fn is_disk_full(error: &io::Error) -> bool {
    Errno::from_io_error(error).is_some_and(|number| NO_ROOM.contains(&number))
}

/// Whether `error` says that the machine has run out of something, and nothing about the work itself.
pub fn is_shortage(error: &io::Error) -> bool {
    let shortages = [NO_ROOM, NO_DESCRIPTORS, NO_MEMORY_OR_PROCESSES];
    Errno::from_io_error(error).is_some_and(|number| shortages.as_flattened().contains(&number))
}

/// The same for a line that a child has printed. Memory does not count: a bad file can ask for any amount.
pub fn tells_of_shortage(line: &str) -> bool {
    [NO_ROOM, NO_DESCRIPTORS].as_flattened().iter().any(|number| {
        let text = io::Error::from(*number).to_string();
        text.split(" (").next().is_some_and(|words| line.ends_with(words))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortage_is_told_from_a_fault_of_the_work() {
        assert!(is_shortage(&Errno::MFILE.into()) && is_shortage(&Errno::NOSPC.into()));
        assert!(!is_shortage(&Errno::IO.into()) && !is_shortage(&io::Error::other("no space")));
        assert!(tells_of_shortage("av_interleaved_write_frame(): No space left on device"));
        assert!(!tells_of_shortage("/films/No space left on device.mkv: Invalid data found"));
    }
}
