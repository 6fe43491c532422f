//! Turns a stream's entries into the bytes of one wire format.

use std::sync::Arc;

use bytes::Bytes;

use crate::delivery::Follower;
use crate::format::flv::synth;
use crate::format::{flv, ts, websocket};
use crate::hub::{Entry, Reader, Stream};
use crate::media::{Codec, Frame, Ticks, Track};
use crate::rtmp::SERVER_CHUNK_SIZE;
use crate::rtmp::chunk::{ChunkHeader, write_message};

/// Viewers who join within one era share their timestamps. Each era begins again at zero, because flv.js
/// cannot begin at 2^31 ms or later.
const ERA: Ticks = Ticks::from_millis(1 << 30);
/// A longer gap at a cut is a skip, or a picture that had stopped.
const MAX_BRIDGE: Ticks = Ticks::from_secs(1);
/// Enough for any format's framing of one frame, but that of TS.
const FRAMING: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Rtmp {
        stream_id: u32,
    },
    Flv,
    /// Each entry is a message, since a viewer can join a group between any two.
    WebSocketFlv,
    Ts,
}

#[derive(Clone)]
pub struct Feed {
    pub(super) reader: Reader,
    /// The viewer has had FLV's file header, with another stream.
    is_sequel: bool,
    format: Format,
    follower: Follower,
    /// Where the viewer's time begins.
    era: Ticks,
    last_picture: Ticks,
    muxer: ts::Muxer,
}

pub struct Batch {
    pub bytes: Bytes,
    /// Each entry's index, and where its bytes begin.
    starts: Vec<(u64, usize)>,
    /// Of the last frame, as it was sent.
    pub timestamp: u32,
    pub skipped: u64,
    /// It may have been cut short by its budget.
    pub is_full: bool,
}

impl Batch {
    /// Where the bytes begin for a viewer who needs the entries from `position` on.
    pub fn offset_of(&self, position: u64) -> usize {
        let first = self.starts.partition_point(|(index, _)| *index < position);
        self.starts.get(first).map_or(self.bytes.len(), |(_, offset)| *offset)
    }
}

/// Feeds with the same kind make the same bytes of the same entries.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Kind {
    stream: usize,
    format: Format,
    era: Ticks,
}

impl Feed {
    pub fn new(stream: &Arc<Stream>, format: Format) -> Self {
        let (follower, era, last_picture, muxer) = Default::default();
        Self { reader: Reader::new(stream), is_sequel: false, format, follower, era, last_picture, muxer }
    }

    /// For a viewer who comes from another stream on the same connection.
    pub fn sequel(stream: &Arc<Stream>, format: Format) -> Self {
        Self { is_sequel: true, ..Self::new(stream, format) }
    }

    /// For a viewer who has paused, and so may have seen the cached GOP already.
    pub fn resumed(stream: &Arc<Stream>, format: Format) -> Self {
        let mut feed = Self::new(stream, format);
        feed.reader.skip_to_end();
        feed
    }

    /// `None` while its bytes are its own: at its start, after a skip, and always in TS, which has counters.
    pub fn kind(&self) -> Option<Kind> {
        let is_shared =
            self.format != Format::Ts && self.follower.has_begun() && !self.reader.awaits_keyframe();
        let stream = Arc::as_ptr(self.reader.stream()).addr();
        is_shared.then_some(Kind { stream, format: self.format, era: self.era })
    }

    pub fn next_batch(&mut self, budget: usize) -> Option<Batch> {
        let entries = self.reader.read(budget);
        let last = entries.last()?;
        let payload: usize = entries.iter().map(|entry| entry.frame.body.len()).sum();
        let mut bytes = Vec::with_capacity(payload + entries.len() * FRAMING);
        let mut starts = Vec::with_capacity(entries.len());
        for entry in &entries {
            let start = bytes.len();
            starts.push((entry.index, start));
            self.write_entry(entry, &mut bytes);
            if self.format == Format::WebSocketFlv {
                websocket::enclose(websocket::BINARY, &mut bytes, start);
            }
        }
        Some(Batch {
            bytes: bytes.into(),
            starts,
            timestamp: (last.frame.time - self.era).millis() as u32,
            skipped: self.reader.take_skipped(),
            is_full: payload >= budget / 2,
        })
    }

    fn write_entry(&mut self, entry: &Entry, out: &mut Vec<u8>) {
        let is_first = !self.follower.has_begun();
        if is_first {
            // A second's slack, for a track that runs behind this one.
            self.era = ERA * ((entry.frame.time - Ticks::from_secs(1)).0 / ERA.0);
        }
        if is_first && matches!(self.format, Format::Flv | Format::WebSocketFlv) && !self.is_sequel {
            // The newest setup, since it knows a track that began after the cached keyframe.
            let newest = self.reader.stream().setup().unwrap_or_else(|| entry.setup.clone());
            out.extend(flv::file_header(&newest.tracks));
        }
        let bridged = self.bridged(entry);
        let entry = bridged.as_ref().unwrap_or(entry);
        if entry.frame.track == Track::Video && entry.frame.is_sample() {
            self.last_picture = entry.frame.time;
        }
        let headers = self.follower.headers_for(entry);
        if self.format == Format::Ts {
            let (time, tables) = (entry.frame.time, entry.tune_in || is_first || !headers.is_empty());
            return self.muxer.write(&entry.setup.tracks, &entry.frame, time, tables, out);
        }
        headers.iter().chain([&entry.frame]).for_each(|frame| self.write_frame(frame, out));
    }

    /// mpegts.js loses the picture before a new header. Chromium stalls at the hole that this leaves, unless
    /// it has met a picture half as long. So a cut's keyframe is decoded early, and is shown when it would be.
    fn bridged(&self, entry: &Entry) -> Option<Entry> {
        let is_for_browsers = matches!(self.format, Format::Flv | Format::WebSocketFlv);
        let Entry { frame, .. } = entry;
        let is_cut = is_for_browsers
            && frame.is_keyframe()
            && frame.codec == Codec::H264
            && self.follower.is_cut_to_unlike(entry);
        let early = frame.time - self.last_picture - Ticks::from_millis(1);
        (is_cut && (Ticks::ZERO..MAX_BRIDGE).contains(&early)).then(|| Entry {
            frame: synth::h264_picture(frame.time - early, frame.composition + early, true, frame.payload()),
            ..entry.clone()
        })
    }

    fn write_frame(&self, frame: &Frame, out: &mut Vec<u8>) {
        let time = frame.time - self.era;
        match self.format {
            Format::Rtmp { stream_id } => {
                write_message(
                    ChunkHeader::of_frame(frame, stream_id, time),
                    &frame.body,
                    SERVER_CHUNK_SIZE,
                    out,
                );
            }
            _ => flv::write_tag(frame, time, out),
        }
    }
}
