//! One packet of a stream.

use std::fmt;

use bytes::Bytes;

use super::Ticks;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Track {
    Data,
    Video,
    Audio,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Codec {
    H264,
    Hevc,
    Av1,
    Vp9,
    Aac,
    Opus,
    Mp3,
    /// Passed on over RTMP and FLV, and left out of everything that is packaged.
    Other,
}

impl fmt::Display for Codec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::H264 => "H264",
            Self::Hevc => "HEVC",
            Self::Av1 => "AV1",
            Self::Vp9 => "VP9",
            Self::Aac => "AAC",
            Self::Opus => "Opus",
            Self::Mp3 => "MP3",
            Self::Other => "other",
        })
    }
}

/// Which of a track's headers a frame is. A newer header replaces the one with the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HeaderId(pub u16);

impl HeaderId {
    /// The decoder's configuration, or on the data track the stream's metadata.
    pub const MAIN: Self = Self(0);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Holds until it is replaced, so every viewer needs it first.
    Header(HeaderId),
    /// A decoder can start here. Every audio frame is one.
    Key,
    /// Depends on the frames since the last key.
    Delta,
    /// Passed on without being looked into: cue points, end marks, further tracks.
    Aside,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub track: Track,
    pub role: Role,
    pub codec: Codec,
    /// When it is decoded.
    pub time: Ticks,
    /// How long after `time` it is shown.
    pub composition: Ticks,
    /// The packet as RTMP and FLV carry it, so that what Matinee does not know passes through whole.
    pub body: Bytes,
    /// Where the codec's own bytes begin in `body`.
    pub payload_at: u32,
}

impl Frame {
    pub fn payload(&self) -> &[u8] {
        &self.body[self.payload_at as usize..]
    }

    /// Whether this is picture or sound of a main track.
    pub fn is_sample(&self) -> bool {
        matches!(self.role, Role::Key | Role::Delta)
    }

    pub fn is_keyframe(&self) -> bool {
        self.track == Track::Video && self.role == Role::Key
    }
}
