//! HLS, served from memory. Streams are always cut into segments, but a segment becomes bytes only when
//! someone asks for it, and one that is a whole slot of a file is not even kept: it is read again.

mod cutter;
mod packager;
mod segment;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;

pub use packager::Packager;
pub use segment::{Segment, SegmentId};

use crate::config::{Hls, LiveSettings};
use crate::hub::{Hub, Stream};
use crate::media::StreamName;

/// How often an unwatched stream is cut. A request brings it up to date by itself.
const TICK: Duration = Duration::from_secs(1);
/// How long an ended stream's last playlist and segments are still served.
const LINGER: Duration = Duration::from_secs(30);

#[derive(Clone, Default)]
pub struct Packagers(Arc<DashMap<StreamName, Arc<Packager>>>);

impl Packagers {
    /// Packages every stream of `hub` whose app has HLS on.
    pub fn start(hub: &Hub, settings: LiveSettings) -> Self {
        let packagers = Self::default();
        let observer = packagers.clone();
        hub.observe(move |stream| {
            let settings = settings.borrow();
            if settings.apps.get(stream.name().app()).is_some_and(|app| app.hls != Hls::Off) {
                observer.package(stream, settings.channel_on(stream.name()).is_some());
            }
        });
        packagers
    }

    pub fn get(&self, name: &StreamName) -> Option<Arc<Packager>> {
        self.0.get(name).map(|packager| packager.clone())
    }

    fn package(&self, stream: &Arc<Stream>, is_channel: bool) {
        let name = stream.name().clone();
        let earliest_sequence = self.get(&name).map_or(0, |earlier| earlier.next_sequence());
        let packager = Arc::new(Packager::new(stream, is_channel, earliest_sequence));
        self.0.insert(name.clone(), packager.clone());
        let packagers = self.clone();
        tokio::spawn(async move {
            while packager.catch_up() {
                tokio::time::sleep(TICK).await;
            }
            tokio::time::sleep(LINGER).await;
            packagers.0.remove_if(&name, |_, known| Arc::ptr_eq(known, &packager));
        });
    }
}
