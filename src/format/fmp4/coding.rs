//! How a track is coded: its sample entry, and its name in a `codecs` parameter (RFC 6381).

use bytes::BufMut;

use super::boxes::{nest, put_words};
use super::picture;
use crate::format::codec::{AacConfig, NalConfig};
use crate::format::cursor::Cursor;
use crate::media::{Codec, PictureSize, Ticks, Track, Tracks};

const OPUS_RATE: u32 = 48_000;
/// Enhanced RTMP lets mono and stereo go without a header.
const PLAIN_OPUS: &[u8] = b"OpusHead\x01\x02\0\0\x80\xbb\0\0\0\0\0";
/// No true configuration comes near this, and an `esds` could not hold a much longer one.
const MAX_AAC_CONFIG: usize = 64;
const H264_HIGH: u8 = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coding {
    pub track: Track,
    pub codec: Codec,
    /// Like `avc1.64001f`.
    pub name: String,
    /// Of a picture whose header tells it.
    pub size: Option<PictureSize>,
    /// The sample rate of sound, and 90 kHz for a picture.
    pub timescale: u32,
    pub channels: u8,
    /// The body of the codec's own box.
    pub(super) config: Vec<u8>,
}

impl Coding {
    /// `None` unless the track is H.264, HEVC, AV1, AAC or Opus, and has a header that makes sense.
    pub fn of(tracks: &Tracks, track: Track) -> Option<Self> {
        let config = tracks.config(track);
        match (track, tracks.codec(track)?) {
            (Track::Video, codec) => Self::picture(codec, config?),
            (_, Codec::Aac) => Self::aac(config?),
            (_, Codec::Opus) => Self::opus(config.filter(|head| !head.is_empty()).unwrap_or(PLAIN_OPUS)),
            _ => None,
        }
    }

    /// High-profile H.264 whose parameter sets come only with its keyframes, so that they may change.
    pub fn any_h264(size: PictureSize, level: u8) -> Self {
        let config = vec![1, H264_HIGH, 0, level, 0xff, 0xe0, 0, 0xfd, 0xf8, 0xf8, 0];
        Self::visual(Codec::H264, format!("avc3.{H264_HIGH:02x}00{level:02x}"), Some(size), config)
    }

    fn visual(codec: Codec, name: String, size: Option<PictureSize>, config: Vec<u8>) -> Self {
        let timescale = Ticks::PER_SECOND as u32;
        Self { track: Track::Video, codec, name, size, timescale, channels: 0, config }
    }

    fn picture(codec: Codec, record: &[u8]) -> Option<Self> {
        let (name, size) = match codec {
            Codec::H264 => {
                let size = NalConfig::parse(codec, record)?.picture_size();
                (format!("avc1.{}", hex::encode(&record[1..4])), size)
            }
            Codec::Hevc => {
                let config = NalConfig::parse(codec, record)?;
                let sps = config.parameter_sets.iter().find(|unit| config.is_sps(unit));
                (hevc_name(record)?, sps.and_then(|sps| picture::hevc_size(sps)))
            }
            Codec::Av1 => (av1_name(record)?, picture::av1_size(record.get(4..)?)),
            _ => return None,
        };
        Some(Self::visual(codec, name, size, record.to_vec()))
    }

    /// The box is an ES descriptor (ISO 14496-1, 7.2.6.5).
    fn aac(specific: &[u8]) -> Option<Self> {
        let aac = AacConfig::parse(specific).filter(|_| specific.len() <= MAX_AAC_CONFIG)?;
        let descriptor = |tag: u8, body: &[&[u8]]| {
            let body = body.concat();
            [&[tag, body.len() as u8], &body[..]].concat()
        };
        let decoder = descriptor(4, &[&[0x40, 0x15], &[0; 11], &descriptor(5, &[specific])]);
        let stream = descriptor(3, &[&[0; 3], &decoder, &descriptor(6, &[&[2]])]);
        Some(Self {
            track: Track::Audio,
            codec: Codec::Aac,
            name: format!("mp4a.40.{}", aac.object_type),
            size: None,
            timescale: aac.sample_rate(),
            channels: match aac.channel_layout {
                count @ 1..=6 => count,
                7 => 8,
                _ => 2,
            },
            config: [&[0; 4], &stream[..]].concat(),
        })
    }

    /// `dOps` has the fields of the identification header (RFC 7845, 5.1), but big-endian.
    fn opus(head: &[u8]) -> Option<Self> {
        let mut input = Cursor(head.strip_prefix(b"OpusHead")?);
        let [_version, channels] = input.array()?;
        let mut config = vec![0, channels];
        for width in [2, 4, 2] {
            config.extend(input.take(width)?.iter().rev());
        }
        let family = input.u8()?;
        config.push(family);
        config.extend(input.take(if family == 0 { 0 } else { 2 + usize::from(channels) })?);
        let (track, codec, name) = (Track::Audio, Codec::Opus, "opus".to_owned());
        Some(Self { track, codec, name, size: None, timescale: OPUS_RATE, channels, config })
    }

    /// How long a frame of sound lasts, in the track's own units.
    pub(super) fn sound_length(&self, payload: &[u8]) -> Option<i64> {
        match self.codec {
            Codec::Aac => Some(1024),
            Codec::Opus => opus_length(payload),
            _ => None,
        }
    }

    /// Width and height as boxes hold them: zero if unknown.
    pub(super) fn sides(&self) -> [u16; 2] {
        self.size.map_or([0; 2], |size| [size.width, size.height].map(|side| side.try_into().unwrap_or(0)))
    }

    /// Sections 12.1.3 and 12.2.3.
    pub(super) fn write_sample_entry(&self, out: &mut Vec<u8>) {
        let (entry, config) = match self.codec {
            Codec::H264 if self.name.starts_with("avc3") => (b"avc3", b"avcC"),
            Codec::H264 => (b"avc1", b"avcC"),
            Codec::Hevc => (b"hvc1", b"hvcC"),
            Codec::Av1 => (b"av01", b"av1C"),
            Codec::Opus => (b"Opus", b"dOps"),
            _ => (b"mp4a", b"esds"),
        };
        nest(out, entry, |out| {
            put_words(out, &[0, 1, 0, 0]);
            if self.track == Track::Video {
                put_words(out, &[0, 0]);
                self.sides().into_iter().for_each(|side| out.put_u16(side));
                put_words(out, &[72 << 16, 72 << 16, 0]);
                out.put_u16(1);
                out.put_bytes(0, 32);
                out.put_u32(24 << 16 | 0xffff);
            } else {
                let rate = u16::try_from(self.timescale).map_or(0, u32::from);
                put_words(out, &[u32::from(self.channels) << 16 | 16, 0, rate << 16]);
            }
            nest(out, config, |out| out.put_slice(&self.config));
        });
    }
}

/// ISO 14496-15, E.3.
fn hevc_name(record: &[u8]) -> Option<String> {
    let mut input = Cursor(record.get(1..)?);
    let (first, compatible, constraints, level) =
        (input.u8()?, input.u32()?.reverse_bits(), input.take(6)?, input.u8()?);
    let space = ["", "A", "B", "C"][usize::from(first >> 6)];
    let tier = if first & 0x20 == 0 { 'L' } else { 'H' };
    let used = constraints.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    let constraints: String = constraints[..used].iter().map(|byte| format!(".{byte:02X}")).collect();
    Some(format!("hvc1.{space}{}.{compatible:X}.{tier}{level}{constraints}", first & 31))
}

/// AV1 Codec ISO Media File Format Binding, section 5.
fn av1_name(record: &[u8]) -> Option<String> {
    let [0x81, first, second] = *record.first_chunk()? else { return None };
    let tier = if second & 0x80 == 0 { 'M' } else { 'H' };
    let depth = [8, 8, 10, 12][usize::from(second >> 5 & 3)];
    Some(format!("av01.{}.{:02}{tier}.{depth:02}", first >> 5, first & 31))
}

/// RFC 6716, 3.1.
fn opus_length(packet: &[u8]) -> Option<i64> {
    let config = usize::from(packet.first()? >> 3);
    let frame = match config {
        ..12 => [480, 960, 1920, 2880][config % 4],
        12..16 => 480 << (config % 2),
        _ => 120 << (config % 4),
    };
    let count = match packet[0] & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => packet.get(1)? & 63,
    };
    Some(frame * i64::from(count))
}
