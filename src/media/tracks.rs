//! What a decoder has to be told before the frames of a stream make sense.

use bytes::Bytes;

use super::{Codec, Frame, HeaderId, Role, Ticks, Track};

/// Room for Enhanced RTMP's further tracks, each with a few kinds of header.
const MAX_HEADERS: usize = 48;
/// Room for a file's metadata with an index of all its keyframes. A longer header is passed over.
const MAX_HEADER_BYTES: usize = 1 << 20;

/// The tracks that have really been seen, and their newest headers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tracks {
    pub video: Option<Codec>,
    pub audio: Option<Codec>,
    /// In the order that players expect: metadata, video, audio.
    headers: Vec<Frame>,
}

fn place(header: &Frame) -> (Track, Option<HeaderId>) {
    (header.track, if let Role::Header(id) = header.role { Some(id) } else { None })
}

impl Tracks {
    pub fn headers(&self) -> &[Frame] {
        &self.headers
    }

    /// The headers that someone who has `earlier` still needs.
    pub fn headers_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = &'a Frame> {
        self.headers.iter().filter(|header| !earlier.headers.contains(header))
    }

    /// The decoder configuration of a track, or the metadata.
    pub fn config(&self, track: Track) -> Option<&[u8]> {
        self.headers.iter().find(|header| place(header) == (track, Some(HeaderId::MAIN))).map(Frame::payload)
    }

    pub fn codec(&self, track: Track) -> Option<Codec> {
        match track {
            Track::Video => self.video,
            Track::Audio => self.audio,
            Track::Data => None,
        }
    }

    /// Whether a track is decoded in the same way here as in `other`.
    pub fn decodes_like(&self, other: &Self, track: Track) -> bool {
        self.codec(track) == other.codec(track) && self.config(track) == other.config(track)
    }

    /// Learns from `frame`, and says whether that changed anything.
    pub fn learn(&mut self, frame: &Frame) -> bool {
        let names_codec = frame.is_sample() || frame.role == Role::Header(HeaderId::MAIN);
        let codec = match frame.track {
            Track::Video => Some(&mut self.video),
            Track::Audio => Some(&mut self.audio),
            Track::Data => None,
        };
        let mut changed = false;
        if let Some(codec) = codec.filter(|codec| names_codec && **codec != Some(frame.codec)) {
            if codec.replace(frame.codec).is_some() {
                self.headers.retain(|header| header.track != frame.track);
            }
            changed = true;
        }
        if matches!(frame.role, Role::Header(_)) && frame.body.len() <= MAX_HEADER_BYTES {
            // A copy, so that a header does not keep alive the buffer that it came in.
            let timeless = || Frame {
                time: Ticks::ZERO,
                composition: Ticks::ZERO,
                body: Bytes::copy_from_slice(&frame.body),
                ..*frame
            };
            match self.headers.binary_search_by_key(&place(frame), place) {
                Ok(at) if self.headers[at].body != frame.body => self.headers[at] = timeless(),
                Err(at) if self.headers.len() < MAX_HEADERS => self.headers.insert(at, timeless()),
                _ => return changed,
            }
            changed = true;
        }
        changed
    }
}

impl<'a> FromIterator<&'a Frame> for Tracks {
    fn from_iter<I: IntoIterator<Item = &'a Frame>>(frames: I) -> Self {
        let mut tracks = Self::default();
        for frame in frames {
            tracks.learn(frame);
        }
        tracks
    }
}
