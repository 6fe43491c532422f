//! The framing of an FLV file or response (FLV 10.1, annex E.2 to E.4.1).

use bytes::{Buf, Bytes, BytesMut};

use super::{Unwrapper, tag_type, track_of, wire_time};
use crate::format::cursor::{Cursor, u24};
use crate::media::{Frame, Ticks, Tracks};

pub const TAG_HEADER: usize = 11;
pub const TAG_FOOTER: usize = 4;
/// Version 1 has 9 bytes; the field that says so could claim gigabytes.
const MAX_FILE_HEADER: usize = 1024;

/// flv.js waits for every track that this names, so it names only those that were seen.
pub fn file_header(tracks: &Tracks) -> [u8; 13] {
    let flags = u8::from(tracks.audio.is_some()) << 2 | u8::from(tracks.video.is_some());
    [b'F', b'L', b'V', 1, flags, 0, 0, 0, 9, 0, 0, 0, 0]
}

pub fn tag_header(frame: &Frame, time: Ticks) -> [u8; TAG_HEADER] {
    let [a, b, c] = u24(frame.body.len() as u32);
    let [high, t1, t2, t3] = wire_time(frame, time).to_be_bytes();
    [tag_type(frame.track), a, b, c, t1, t2, t3, high, 0, 0, 0]
}

pub fn tag_footer(frame: &Frame) -> [u8; 4] {
    ((TAG_HEADER + frame.body.len()) as u32).to_be_bytes()
}

pub fn write_tag(frame: &Frame, time: Ticks, out: &mut Vec<u8>) {
    out.extend(tag_header(frame, time));
    out.extend_from_slice(&frame.body);
    out.extend(tag_footer(frame));
}

pub struct Tag<'a> {
    pub kind: u8,
    pub stamp: u32,
    pub body: &'a [u8],
}

/// The kind, the length of the body and the stamp of the tag that `bytes` begin with.
pub fn parse_tag_header(bytes: &[u8]) -> Option<(u8, usize, u32)> {
    let mut input = Cursor(bytes.get(..TAG_HEADER)?);
    let (kind, length, low) = (input.u8()?, input.u24()?, input.u24()?);
    Some((kind, length as usize, u32::from(input.u8()?) << 24 | low))
}

/// The first tag of `bytes` and what follows its footer, if it is all there.
pub fn split_tag(bytes: &[u8]) -> Option<(Tag<'_>, &[u8])> {
    let (kind, length, stamp) = parse_tag_header(bytes)?;
    let mut input = Cursor(&bytes[TAG_HEADER..]);
    let body = input.take(length)?;
    let _footer = input.u32()?;
    Some((Tag { kind, stamp, body }, input.0))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the data is not FLV")]
pub struct FlvError;

/// Reads frames from FLV that arrives in pieces of any size.
#[derive(Default)]
pub struct FlvReader {
    buffer: BytesMut,
    past_header: bool,
    unwrapper: Unwrapper,
}

impl FlvReader {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame>, FlvError> {
        if !self.past_header {
            let mut input = Cursor(&self.buffer);
            let (Some(start), Some(length)) = (input.take(5), input.u32()) else { return Ok(None) };
            if !start.starts_with(b"FLV") || !(9..=MAX_FILE_HEADER).contains(&(length as usize)) {
                return Err(FlvError);
            }
            if self.buffer.len() < length as usize + 4 {
                return Ok(None);
            }
            self.buffer.advance(length as usize + 4);
            self.past_header = true;
        }
        while let Some((tag, rest)) = split_tag(&self.buffer) {
            let frame = track_of(tag.kind)
                .and_then(|track| self.unwrapper.frame(track, tag.stamp, Bytes::copy_from_slice(tag.body)));
            self.buffer.advance(self.buffer.len() - rest.len());
            if frame.is_some() {
                return Ok(frame);
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{picture, sound};

    #[test]
    fn frames_survive_a_round_trip_at_every_split() {
        let frames = [picture(0x0100_0000, true), sound(0x0100_0010), picture(0x0100_0021, false)];
        let mut bytes = file_header(&frames.iter().collect()).to_vec();
        frames.iter().for_each(|frame| write_tag(frame, frame.time, &mut bytes));
        assert_eq!(bytes[4], 5);
        for split in 0..bytes.len() {
            let (mut reader, mut read) = (FlvReader::default(), Vec::new());
            for piece in [&bytes[..split], &bytes[split..]] {
                reader.feed(piece);
                read.extend(std::iter::from_fn(|| reader.next_frame().unwrap()));
            }
            assert_eq!(read, frames);
        }
    }

    #[test]
    fn a_web_page_is_not_flv() {
        let mut reader = FlvReader::default();
        reader.feed(b"<!doctype html>");
        assert_eq!(reader.next_frame(), Err(FlvError));
    }
}
