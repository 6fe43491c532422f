//! HLS, Low-Latency HLS and DASH, from one set of segments. Streams are always cut into segments, but a
//! segment becomes bytes only when someone asks for it, and one that is a whole slot of a file is not even
//! kept: it is read again.

mod cache;
mod cutter;
mod dash;
mod file;
mod live_rung;
mod make;
mod offer;
mod packager;
mod parts;
mod period;
mod playlist;
mod segment;
mod state;
#[cfg(test)]
mod tests;
mod variants;
mod window;

use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;

pub use file::{File, Listing, Rendition};
pub use offer::Offer;
pub use packager::{Miss, Packager, Reload, Reply};
pub use segment::{Segment, SegmentId};

use self::period::Bookmarks;
use crate::config::{Hls, LiveSettings};
use crate::hub::{Hub, Stream};
use crate::media::StreamName;

/// How long an ended stream's last playlist and segments are still served.
const LINGER: Duration = Duration::from_secs(30);

#[derive(Clone, Default)]
pub struct Packagers(Arc<DashMap<StreamName, Arc<Packager>>>);

impl Packagers {
    /// Packages every stream of `hub` whose app has HLS on.
    pub async fn start(hub: &Hub, settings: LiveSettings) -> Self {
        let packagers = Self::default();
        let folder = settings.borrow().library.final_dir.clone();
        let (observer, bookmarks) = (packagers.clone(), Bookmarks::load(&folder).await);
        hub.observe(move |stream| {
            let is_on =
                settings.borrow().apps.get(stream.name().app()).is_some_and(|app| app.hls != Hls::Off);
            if is_on {
                observer.package(stream, settings.clone(), bookmarks.clone());
            }
        });
        packagers
    }

    pub fn get(&self, name: &StreamName) -> Option<Arc<Packager>> {
        self.0.get(name).map(|packager| packager.clone())
    }

    fn package(&self, stream: &Arc<Stream>, settings: LiveSettings, bookmarks: Bookmarks) {
        let name = stream.name().clone();
        let earliest_sequence = self.get(&name).map_or(0, |earlier| earlier.next_sequence());
        let packager = Arc::new(Packager::new(stream, settings, bookmarks, earliest_sequence));
        self.0.insert(name.clone(), packager.clone());
        let packagers = self.clone();
        tokio::spawn(async move {
            packager.follow().await;
            tokio::time::sleep(LINGER).await;
            packagers.0.remove_if(&name, |_, known| Arc::ptr_eq(known, &packager));
        });
    }
}
