//! The bytes that have been asked for lately, so that each file is made once however many want it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::File;

/// Viewers at the live edge are all within this of each other.
const UNWANTED_AFTER: Duration = Duration::from_secs(12);
/// Viewers who rewind may ask for any number of files in that time.
const MAX_BYTES: usize = 64 << 20;

struct Entry {
    asked: Instant,
    bytes: Arc<OnceCell<Bytes>>,
}

#[derive(Default)]
pub struct Cache(Mutex<HashMap<File, Entry>>);

impl Cache {
    pub async fn get<E>(&self, file: File, make: impl Future<Output = Result<Bytes, E>>) -> Result<Bytes, E> {
        let cell = {
            let (mut entries, asked) = (self.0.lock(), Instant::now());
            let entry = entries.entry(file).or_insert_with(|| Entry { asked, bytes: Arc::default() });
            entry.asked = asked;
            entry.bytes.clone()
        };
        let is_new = !cell.initialized();
        let bytes = cell.get_or_try_init(|| make).await?.clone();
        if is_new {
            self.trim();
        }
        Ok(bytes)
    }

    pub fn trim(&self) {
        let mut entries = self.0.lock();
        entries.retain(|_, entry| entry.asked.elapsed() < UNWANTED_AFTER);
        let size = |entry: &Entry| entry.bytes.get().map_or(0, Bytes::len);
        let mut total: usize = entries.values().map(size).sum();
        while total > MAX_BYTES
            && let Some((&oldest, _)) = entries.iter().min_by_key(|(_, entry)| entry.asked)
        {
            total = total.saturating_sub(entries.remove(&oldest).as_ref().map_or(0, size));
        }
    }
}
