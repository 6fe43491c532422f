//! Sends a stream to the viewers that keep a connection open.
//!
//! A viewer that has caught up hands its socket to a group. One task writes each batch of frames once, and
//! sends it to all the group's sockets, so that no viewer has a queue, a timer or a wake-up. A viewer whose
//! socket is full gets it back, and is served by its own task until it has caught up again.

mod feed;
mod group;
mod outlet;
mod spray;
#[cfg(test)]
mod tests;

use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub use feed::{Feed, Format};
pub use outlet::{End, MAX_REPLIES, Outlet};

use self::group::Groups;
use crate::config::{Batch, LiveSettings};

/// Viewers per core, and the batch window in milliseconds for so many. Up to 64 KB, a send costs the kernel about
/// the same whatever its size, so the window widens to keep the sends few. Between the points it is linear.
const WINDOWS: [(usize, usize); 4] = [(50, 0), (1000, 105), (8000, 300), (16_000, 500)];

#[derive(Clone)]
pub struct Fanout(Arc<Shared>);

struct Shared {
    settings: LiveSettings,
    cores: usize,
    viewers: AtomicUsize,
    groups: Groups,
}

impl Fanout {
    pub fn new(settings: LiveSettings) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self(Arc::new(Shared { settings, cores, viewers: AtomicUsize::new(0), groups: Groups::default() }))
    }

    /// How long frames are gathered before they are sent.
    pub fn window(&self) -> Duration {
        match self.0.settings.borrow().delivery.batch {
            Batch::Fixed(period) => period.0,
            Batch::Auto => window_for(self.0.viewers.load(Ordering::Relaxed) / self.0.cores),
        }
    }
}

fn window_for(viewers_per_core: usize) -> Duration {
    let steps = WINDOWS.array_windows().map(|[(few, narrow), (many, wide)]| {
        (viewers_per_core.clamp(*few, *many) - few) * (wide - narrow) / (many - few)
    });
    Duration::from_millis(steps.sum::<usize>() as u64)
}
