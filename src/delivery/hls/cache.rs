//! The bytes that have been asked for lately, so that each file is made once however many want it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::File;
use crate::net::Popular;

/// Viewers at the live edge are all within this of each other.
const UNWANTED_AFTER: Duration = Duration::from_secs(12);
/// Viewers who rewind may ask for any number of files in that time.
const MAX_BYTES: usize = 64 << 20;
/// From so many requests for so many bytes on, a [`Popular`] copy pays.
const POPULAR_FROM_REQUESTS: u32 = 8;
const POPULAR_FROM_BYTES: usize = 64 << 10;
/// Such copies are few, so one makes way once its viewers have moved on.
const UNPOPULAR_AFTER: Duration = Duration::from_secs(2);

struct Entry {
    asked: Instant,
    bytes: Arc<OnceCell<Bytes>>,
    demand: Demand,
}

#[derive(Default)]
struct Demand {
    requests: u32,
    popular: Arc<OnceCell<Arc<Popular>>>,
}

#[derive(Default)]
pub struct Cache(Mutex<HashMap<File, Entry>>);

impl Cache {
    pub async fn get<E>(
        &self,
        file: File,
        make: impl Future<Output = Result<Bytes, E>>,
    ) -> Result<(Bytes, Option<Arc<Popular>>), E> {
        let (cell, popular) = {
            let (mut entries, asked) = (self.0.lock(), Instant::now());
            let entry = entries.entry(file).or_insert_with(|| Entry {
                asked,
                bytes: Arc::default(),
                demand: Demand::default(),
            });
            entry.asked = asked;
            let Demand { requests, popular } = &mut entry.demand;
            *requests = requests.saturating_add(1);
            (entry.bytes.clone(), (*requests >= POPULAR_FROM_REQUESTS).then(|| popular.clone()))
        };
        let is_new = !cell.initialized();
        let bytes = cell.get_or_try_init(|| make).await?.clone();
        if is_new {
            self.trim();
        }
        let Some(popular) = popular.filter(|_| bytes.len() >= POPULAR_FROM_BYTES) else {
            return Ok((bytes, None));
        };
        let copy = popular.get_or_try_init(async || Popular::new(bytes.clone()).await.ok_or(())).await;
        Ok((bytes, copy.ok().cloned()))
    }

    pub fn trim(&self) {
        let mut entries = self.0.lock();
        entries.retain(|_, entry| entry.asked.elapsed() < UNWANTED_AFTER);
        for entry in entries.values_mut().filter(|entry| entry.asked.elapsed() >= UNPOPULAR_AFTER) {
            entry.demand = Demand::default();
        }
        let size = |entry: &Entry| entry.bytes.get().map_or(0, Bytes::len);
        let mut total: usize = entries.values().map(size).sum();
        while total > MAX_BYTES
            && let Some((&oldest, _)) = entries.iter().min_by_key(|(_, entry)| entry.asked)
        {
            total = total.saturating_sub(entries.remove(&oldest).as_ref().map_or(0, size));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delivery::hls::{Rendition, SegmentId};

    #[tokio::test(start_paused = true)]
    async fn a_large_file_is_popular_only_while_many_ask_for_it() {
        let cache = Cache::default();
        let is_popular = async |sequence, length| {
            let file = File::Ts(Rendition::Video, SegmentId { sequence, tag: 0 });
            cache.get(file, async { Ok::<_, ()>(vec![0; length].into()) }).await.unwrap().1.is_some()
        };
        for request in 1..=2 * POPULAR_FROM_REQUESTS {
            assert_eq!(is_popular(1, POPULAR_FROM_BYTES).await, request >= POPULAR_FROM_REQUESTS);
            assert!(!is_popular(2, POPULAR_FROM_BYTES - 1).await);
        }
        tokio::time::sleep(UNPOPULAR_AFTER).await;
        cache.trim();
        assert!(!is_popular(1, POPULAR_FROM_BYTES).await);
    }
}
