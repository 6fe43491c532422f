//! A cursor into a stream's ring.

use std::sync::Arc;

use super::{Entry, Stream};
use crate::media::Role;

/// It begins at the cached keyframe. If it falls too far behind, it goes on from a later one.
pub struct Reader {
    stream: Arc<Stream>,
    next: u64,
    /// Pictures that depend on one that was not read are left out.
    awaits_keyframe: bool,
    skipped: u64,
}

impl Reader {
    pub fn new(stream: &Arc<Stream>) -> Self {
        let ring = &mut stream.lock().ring;
        let next = ring.way_in();
        ring.pin(next);
        Self { stream: stream.clone(), next, awaits_keyframe: true, skipped: 0 }
    }

    /// Passes over all that has come, and goes on from the next keyframe.
    pub fn skip_to_end(&mut self) {
        let ring = &mut self.stream.lock().ring;
        ring.unpin(std::mem::replace(&mut self.next, ring.end()));
        ring.pin(self.next);
        self.awaits_keyframe = true;
    }

    pub fn stream(&self) -> &Arc<Stream> {
        &self.stream
    }

    /// The index of the entry that is read next.
    pub fn position(&self) -> u64 {
        self.next
    }

    pub fn awaits_keyframe(&self) -> bool {
        self.awaits_keyframe
    }

    /// How many frames were lost by falling behind, since this was last asked.
    pub fn take_skipped(&mut self) -> u64 {
        std::mem::take(&mut self.skipped)
    }

    /// The entries that have come, up to the first that passes `budget` bytes.
    pub fn read(&mut self, budget: usize) -> Vec<Entry> {
        let ring = &mut self.stream.lock().ring;
        ring.unpin(self.next);
        if self.next < ring.first() {
            self.skipped += ring.way_in() - self.next;
            (self.next, self.awaits_keyframe) = (ring.way_in(), true);
        }
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for (entry, weight) in ring.from(self.next) {
            self.next += 1;
            self.awaits_keyframe &= !entry.tune_in;
            if self.awaits_keyframe && entry.frame.role == Role::Delta {
                continue;
            }
            entries.push(entry.clone());
            bytes += weight;
            if bytes >= budget {
                break;
            }
        }
        ring.pin(self.next);
        entries
    }

    /// Waits until there is more to read. `false` means that the stream has ended, and all of it is read.
    pub async fn more(&self) -> bool {
        self.stream.passes(self.next).await
    }
}

impl Clone for Reader {
    fn clone(&self) -> Self {
        self.stream.lock().ring.pin(self.next);
        Self { stream: self.stream.clone(), skipped: 0, ..*self }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.stream.lock().ring.unpin(self.next);
    }
}
