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

use dashmap::{DashMap, Entry};

pub use file::{File, Listing, Rendition};
pub use offer::Offer;
pub use packager::{Miss, Packager, Reload, Reply};
pub use segment::{Segment, SegmentId};

use self::period::Bookmarks;
use crate::config::{Hls, LiveSettings};
use crate::fault::panics;
use crate::hub::{Hub, Stream};
use crate::media::StreamName;

/// How long an ended stream's last playlist and segments are still served.
const LINGER: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Packagers {
    by_name: Arc<DashMap<StreamName, Arc<Packager>>>,
    settings: LiveSettings,
    bookmarks: Bookmarks,
}

impl Packagers {
    /// Packages every stream of `hub` whose app has HLS on.
    pub async fn start(hub: &Hub, settings: LiveSettings) -> Self {
        let folder = settings.borrow().library.final_dir.clone();
        let packagers = Self { by_name: Arc::default(), settings, bookmarks: Bookmarks::load(&folder).await };
        let observer = packagers.clone();
        hub.observe(move |stream| drop(observer.package(stream)));
        packagers
    }

    pub fn get(&self, name: &StreamName) -> Option<Arc<Packager>> {
        self.by_name.get(name).map(|packager| packager.clone())
    }

    /// The stream's packager, which is begun if need be, as when HLS has only now been turned on.
    pub fn package(&self, stream: &Arc<Stream>) -> Option<Arc<Packager>> {
        let name = stream.name().clone();
        self.settings.borrow().apps.get(name.app()).filter(|app| app.hls != Hls::Off)?;
        let entry = self.by_name.entry(name.clone());
        let earliest_sequence = match &entry {
            Entry::Occupied(known) if Arc::ptr_eq(known.get().stream(), stream) => {
                return Some(known.get().clone());
            }
            Entry::Occupied(earlier) => earlier.get().next_sequence(),
            Entry::Vacant(_) => 0,
        };
        let packager =
            Packager::new(stream, self.settings.clone(), self.bookmarks.clone(), earliest_sequence);
        let packager = entry.insert(Arc::new(packager)).clone();
        let (by_name, own) = (self.by_name.clone(), packager.clone());
        tokio::spawn(async move {
            while panics(format!("the HLS of {name}"), own.follow()).await {}
            tokio::time::sleep(LINGER).await;
            by_name.remove_if(&name, |_, known| Arc::ptr_eq(known, &own));
        });
        Some(packager)
    }
}
