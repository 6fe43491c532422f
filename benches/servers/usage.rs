//! What processes cost, from `/proc`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::Instant;

/// Times the processor use of some processes, without their children.
pub struct CpuMeter {
    processes: Vec<u32>,
    began: Instant,
    nanos: u64,
}

impl CpuMeter {
    pub fn start(processes: &[u32]) -> Self {
        Self { processes: processes.to_vec(), began: Instant::now(), nanos: run_nanos(processes) }
    }

    /// In percent of one core, since the start.
    pub fn percent(&self) -> f64 {
        100.0 * run_nanos(&self.processes).saturating_sub(self.nanos) as f64
            / self.began.elapsed().as_nanos() as f64
    }
}

/// Counts in ticks of 10 ms, since the finer figures of `schedstat` vanish with a thread that ends.
fn run_nanos(processes: &[u32]) -> u64 {
    let ticks = |id: &u32| {
        let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
        let user_and_system = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
        Some(user_and_system.flat_map(str::parse::<u64>).sum::<u64>())
    };
    processes.iter().filter_map(ticks).sum::<u64>() * 10_000_000
}

/// Proportional set size, so that pages that processes share count once, and any shared-memory files.
pub fn memory_kib(processes: &[u32]) -> u64 {
    let of_one = |id: &u32| {
        let rollup = fs::read_to_string(format!("/proc/{id}/smaps_rollup")).ok()?;
        let field = |name| {
            rollup.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
        };
        let (all, mapped_shared): (u64, u64) = (field("Pss:")?, field("Pss_Shmem:").unwrap_or(0));
        let descriptors = fs::read_dir(format!("/proc/{id}/fd")).ok()?.flatten().map(|entry| entry.path());
        let in_memory = descriptors.filter(|path| {
            fs::read_link(path).is_ok_and(|file| {
                file.starts_with("/dev/shm") || file.to_string_lossy().starts_with("/memfd:")
            })
        });
        let files: u64 = in_memory.flat_map(fs::metadata).map(|file| file.blocks() / 2).sum();
        Some(all + files.saturating_sub(mapped_shared))
    };
    processes.iter().filter_map(of_one).sum()
}
