//! FLV tags, which are also RTMP's messages.

use std::fmt;
use std::io::{self, Read};

use super::amf::{self, Amf};

pub const AUDIO: u8 = 8;
pub const VIDEO: u8 = 9;
pub const DATA: u8 = 18;

/// The bits of an FLV header that name its tracks.
pub const HAS_AUDIO: u8 = 4;
pub const HAS_VIDEO: u8 = 1;

#[derive(Clone, PartialEq, Eq)]
pub struct Tag {
    pub kind: u8,
    /// Milliseconds.
    pub time: u32,
    pub data: Vec<u8>,
}

impl Tag {
    pub fn new(kind: u8, time: u32, data: impl Into<Vec<u8>>) -> Self {
        Self { kind, time, data: data.into() }
    }

    /// Metadata as an encoder sends it.
    pub fn set_data_frame(fields: Amf) -> Self {
        Self::new(DATA, 0, amf::encode(&["@setDataFrame".into(), "onMetaData".into(), fields]))
    }

    /// The same tag, `millis` later on a clock that wraps.
    pub fn later(&self, millis: u32) -> Self {
        Self { time: self.time.wrapping_add(millis), ..self.clone() }
    }

    /// The packet type of Enhanced RTMP, if it is in that form.
    fn enhanced_type(&self) -> Option<u8> {
        let first = *self.data.first()?;
        let enhanced = (self.kind == VIDEO && first & 0x80 != 0) || (self.kind == AUDIO && first >> 4 == 9);
        enhanced.then_some(first & 0x0F)
    }

    /// The packet type of AVC or AAC.
    fn legacy_type(&self) -> Option<u8> {
        let first = *self.data.first()?;
        let typed = (self.kind == VIDEO && first & 0x0F == 7) || (self.kind == AUDIO && first >> 4 == 10);
        self.data.get(1).copied().filter(|_| typed)
    }

    pub fn is_sequence_header(&self) -> bool {
        self.enhanced_type().or(self.legacy_type()) == Some(0)
    }

    /// Whether it holds a picture or sound.
    pub fn is_frame(&self) -> bool {
        let coded = matches!(self.enhanced_type().or(self.legacy_type()), None | Some(1 | 3));
        matches!(self.kind, AUDIO | VIDEO) && !self.data.is_empty() && coded
    }

    pub fn is_keyframe(&self) -> bool {
        self.kind == VIDEO && self.is_frame() && (self.data[0] >> 4) & 7 == 1
    }

    /// The fields of `onMetaData`, if it is that.
    pub fn metadata(&self) -> Option<Amf> {
        let values = (self.kind == DATA).then(|| amf::decode(&self.data))?;
        values.into_iter().skip_while(|value| value.text() != "onMetaData").nth(1)
    }

    /// As it stands in a file or an aggregate message.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (length, time) = ((self.data.len() as u32).to_be_bytes(), self.time.to_be_bytes());
        let total = (self.data.len() as u32 + 11).to_be_bytes();
        [&[self.kind], &length[1..], &time[1..], &[time[0], 0, 0, 0], &self.data, &total].concat()
    }

    pub fn read(input: &mut impl Read) -> io::Result<Self> {
        let kind = read_number(input, 1)? as u8;
        let mut data = vec![0; read_number(input, 3)? as usize];
        let time = read_number(input, 3)? | read_number(input, 1)? << 24;
        read_number(input, 3)?;
        input.read_exact(&mut data)?;
        assert_eq!(read_number(input, 4)? as usize, data.len() + 11, "the size that follows an FLV tag");
        Ok(Self { kind, time, data })
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = hex::encode(&self.data[..self.data.len().min(12)]);
        write!(out, "type {} at {} ms, {} bytes: {start}", self.kind, self.time, self.data.len())
    }
}

/// A big-endian number of up to four bytes.
pub fn read_number(input: &mut impl Read, bytes: usize) -> io::Result<u32> {
    let mut number = [0; 4];
    input.read_exact(&mut number[4 - bytes..])?;
    Ok(u32::from_be_bytes(number))
}

/// Reads an FLV header, and gives the bits that name its tracks.
pub fn read_header(input: &mut impl Read) -> io::Result<u8> {
    let mut header = [0; 13];
    input.read_exact(&mut header)?;
    assert_eq!(&header[..4], b"FLV\x01");
    Ok(header[4])
}

/// The whole tags of an FLV file.
pub fn parse(mut file: &[u8]) -> Vec<Tag> {
    if read_header(&mut file).is_err() {
        return Vec::new();
    }
    std::iter::from_fn(|| Tag::read(&mut file).ok()).collect()
}

pub fn to_file(tags: &[Tag]) -> Vec<u8> {
    let flag = |kind, bit| if tags.iter().any(|tag| tag.kind == kind) { bit } else { 0 };
    let mut file = b"FLV\x01\0\0\0\0\x09\0\0\0\0".to_vec();
    file[4] = flag(AUDIO, HAS_AUDIO) | flag(VIDEO, HAS_VIDEO);
    file.extend(tags.iter().flat_map(Tag::to_bytes));
    file
}

/// The frames of one `kind`, without headers.
pub fn frames(tags: &[Tag], kind: u8) -> Vec<&Tag> {
    tags.iter().filter(|tag| tag.kind == kind && tag.is_frame()).collect()
}

/// The frames among `tags`, without headers and metadata.
pub fn without_headers(tags: &[Tag]) -> Vec<Tag> {
    tags.iter().filter(|tag| tag.is_frame()).cloned().collect()
}

/// `tags`, all `millis` later.
pub fn later(tags: &[Tag], millis: u32) -> Vec<Tag> {
    tags.iter().map(|tag| tag.later(millis)).collect()
}

/// The time from each frame of one `kind` to the next.
pub fn steps(tags: &[Tag], kind: u8) -> Vec<i64> {
    frames(tags, kind).windows(2).map(|pair| i64::from(pair[1].time) - i64::from(pair[0].time)).collect()
}

/// Fails unless `got` has the very frames of `sent`, each track in its order.
#[track_caller]
pub fn assert_same_frames(got: &[Tag], sent: &[Tag]) {
    for kind in [VIDEO, AUDIO] {
        let (got, sent) = (frames(got, kind), frames(sent, kind));
        let differing = got.iter().zip(&sent).enumerate().find(|(_, (got, sent))| got.data != sent.data);
        assert_eq!(differing, None, "a frame as received and as sent");
        assert_eq!(got.len(), sent.len(), "frames of type {kind}");
    }
}
