//! The chunk layer (5.3): messages cut into interleaved pieces, and put together again.

mod read;
#[cfg(test)]
mod tests;
mod write;

use bytes::Bytes;

pub use read::{ChunkError, ChunkReader, Limits};
pub use write::{ChunkHeader, write_message};

/// The chunk size that both sides begin with.
pub const INITIAL_CHUNK_SIZE: usize = 128;
/// In a timestamp field, this says that the real value follows in four bytes.
const EXTENDED: u32 = 0xff_ffff;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: u8,
    pub stream_id: u32,
    pub stamp: u32,
    pub body: Bytes,
}
