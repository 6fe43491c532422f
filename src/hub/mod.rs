//! Streams by name. Inputs put frames in, readers take them out, and neither knows the other.
//!
//! A stream has up to two inputs: a live [`Publisher`], and a [`House`] input that plays prepared files.
//! One of them is on air, on one timeline that only rises.

mod entry;
mod input;
mod meter;
mod reader;
mod retime;
mod ring;
mod stream;
mod switch;
#[cfg(test)]
mod tests;
mod timeline;
mod uplink;

use std::sync::Arc;

use dashmap::DashMap;
use parking_lot::RwLock;
use tokio::sync::Notify;

pub use entry::{Captions, Entry, Origin, Rerun, Setup};
pub use input::{Busy, House, Publisher};
pub use meter::Meter;
pub use reader::Reader;
pub use retime::Retimer;
pub use stream::{Absence, Status, Stream};

use crate::clock::Clock;
use crate::config::LiveSettings;
use crate::events::Events;
use crate::media::StreamName;

type Observer = Box<dyn Fn(&Arc<Stream>) + Send + Sync>;

#[derive(Clone)]
pub struct Hub(Arc<Shared>);

struct Shared {
    settings: LiveSettings,
    clock: Clock,
    events: Events,
    streams: DashMap<StreamName, Arc<Stream>>,
    observers: RwLock<Vec<Observer>>,
    started: Notify,
}

impl Hub {
    pub fn new(settings: LiveSettings, clock: Clock, events: Events) -> Self {
        let (streams, observers, started) = Default::default();
        Self(Arc::new(Shared { settings, clock, events, streams, observers, started }))
    }

    /// Has `observer` called with each new stream, in time to read its first frame.
    pub fn observe(&self, observer: impl Fn(&Arc<Stream>) + Send + Sync + 'static) {
        self.0.observers.write().push(Box::new(observer));
    }

    pub fn get(&self, name: &StreamName) -> Option<Arc<Stream>> {
        self.0.streams.get(name).map(|stream| stream.clone())
    }

    /// In order of name.
    pub fn streams(&self) -> Vec<Arc<Stream>> {
        let mut streams: Vec<_> = self.0.streams.iter().map(|stream| stream.clone()).collect();
        streams.sort_by(|a, b| a.name().cmp(b.name()));
        streams
    }

    pub async fn wait_for(&self, name: &StreamName) -> Arc<Stream> {
        loop {
            let started = self.0.started.notified();
            if let Some(stream) = self.get(name) {
                return stream;
            }
            started.await;
        }
    }

    /// Calls `attach` on the stream of that name, which is made if there is none.
    fn attach<T>(
        &self,
        name: &StreamName,
        mut attach: impl FnMut(&mut stream::State) -> T,
    ) -> (Arc<Stream>, T) {
        let mut is_new = false;
        let entry = self.0.streams.entry(name.clone()).or_insert_with(|| {
            is_new = true;
            let caches = self.0.settings.borrow().delivery.gop_cache;
            Arc::new(Stream::new(name.clone(), caches, self.0.clock.clone(), self.0.events.clone()))
        });
        // While the entry is held the stream cannot end.
        let attached = attach(&mut entry.lock());
        let stream = entry.clone();
        drop(entry);
        if is_new {
            self.0.observers.read().iter().for_each(|observer| observer(&stream));
            self.0.started.notify_waiters();
        }
        (stream, attached)
    }

    /// Ends `stream` if it has no input and is not waiting for its publisher to return.
    fn end_if_abandoned(&self, stream: &Arc<Stream>) {
        self.0
            .streams
            .remove_if(stream.name(), |_, known| Arc::ptr_eq(known, stream) && stream.end_if_abandoned());
    }
}
