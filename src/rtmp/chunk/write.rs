//! Cuts messages into chunks.
//!
//! Every message opens with a full header, so its bytes do not depend on what was sent before, and one
//! copy serves every viewer wherever they joined.

use std::ops::Deref;

use super::EXTENDED;
use crate::format::cursor::u24;
use crate::format::flv;
use crate::media::{Frame, Ticks};
use crate::rtmp::message::kind;

/// A type 0 chunk header.
#[derive(Clone, Copy)]
pub struct ChunkHeader {
    bytes: [u8; 16],
    extended: bool,
}

impl ChunkHeader {
    pub fn new(kind: u8, stream_id: u32, stamp: u32, length: usize) -> Self {
        let mut bytes = [0; 16];
        bytes[0] = match kind {
            kind::SET_CHUNK_SIZE..=kind::SET_PEER_BANDWIDTH => 2,
            kind::COMMAND if stream_id == 0 => 3,
            kind::AUDIO => 4,
            kind::VIDEO => 6,
            _ => 5,
        };
        bytes[1..4].copy_from_slice(&u24(stamp.min(EXTENDED)));
        bytes[4..7].copy_from_slice(&u24(length as u32));
        bytes[7] = kind;
        bytes[8..12].copy_from_slice(&stream_id.to_le_bytes());
        bytes[12..].copy_from_slice(&stamp.to_be_bytes());
        Self { bytes, extended: stamp >= EXTENDED }
    }

    pub fn of_frame(frame: &Frame, stream_id: u32, time: Ticks) -> Self {
        Self::new(flv::tag_type(frame.track), stream_id, flv::wire_time(frame, time), frame.body.len())
    }
}

impl Deref for ChunkHeader {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..if self.extended { 16 } else { 12 }]
    }
}

/// `header` must have been made for the length of `body`.
pub fn write_message(header: ChunkHeader, body: &[u8], chunk_size: usize, out: &mut Vec<u8>) {
    out.reserve(header.len() + body.len() + body.len() / chunk_size * 5);
    out.extend_from_slice(&header);
    for (index, chunk) in body.chunks(chunk_size).enumerate() {
        if index > 0 {
            out.push(0xc0 | header[0]);
            out.extend_from_slice(&header[12..]);
        }
        out.extend_from_slice(chunk);
    }
}
