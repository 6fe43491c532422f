//! Keeps the process's memory near what it uses. Left alone, glibc's allocator holds on to every peak.

use std::time::Duration;

const TRIM_INTERVAL: Duration = Duration::from_secs(5);

/// Call it before there are other threads.
pub fn tune() {
    #[cfg(target_env = "gnu")]
    {
        let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as i32);
        // Fixed thresholds: they would rise with the largest block ever freed. Segments stay below them.
        let options = [
            (libc::M_ARENA_MAX, cores),
            (libc::M_MMAP_THRESHOLD, 1 << 20),
            (libc::M_TRIM_THRESHOLD, 1 << 20),
        ];
        for (option, value) in options {
            #[allow(unsafe_code, reason = "it takes two numbers, and refuses those it does not know")]
            let _ = unsafe { libc::mallopt(option, value) };
        }
    }
}

/// Gives free pages back to the system, for as long as it is polled.
pub(super) async fn trim() {
    loop {
        tokio::time::sleep(TRIM_INTERVAL).await;
        #[cfg(target_env = "gnu")]
        #[allow(unsafe_code, reason = "it touches only memory that is free")]
        let _ = tokio::task::spawn_blocking(|| unsafe { libc::malloc_trim(0) }).await;
    }
}
