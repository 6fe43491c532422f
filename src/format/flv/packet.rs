//! Tells what an audio, video or data packet is: FLV 10.1 annex E.4, and Enhanced RTMP v2.

use bytes::Bytes;

use crate::format::cursor::Cursor;
use crate::media::{Codec, Frame, HeaderId, Role, Ticks, Track};

/// The AMF0 string with which a publisher asks a server to keep the data that follows.
pub const SET_DATA_FRAME: &[u8] = b"\x02\x00\x0d@setDataFrame";
const ON_METADATA: &[u8] = b"\x02\x00\x0aonMetaData";

/// The FLV tag type, which is also the RTMP message type.
pub fn tag_type(track: Track) -> u8 {
    match track {
        Track::Audio => 8,
        Track::Video => 9,
        Track::Data => 18,
    }
}

pub fn track_of(tag: u8) -> Option<Track> {
    [Track::Audio, Track::Video, Track::Data].into_iter().find(|track| tag_type(*track) == tag)
}

/// The timestamp to send `frame` with when it is due at `time`. It wraps after 2^32 ms, as RTMP's does.
pub fn wire_time(frame: &Frame, time: Ticks) -> u32 {
    // ffmpeg takes metadata with any other timestamp for the start of a subtitle track.
    let is_metadata = frame.track == Track::Data && matches!(frame.role, Role::Header(_));
    if is_metadata { 0 } else { time.millis().max(0) as u32 }
}

/// Carries a sender's 32-bit timestamps over their wrap.
#[derive(Debug, Default)]
pub struct Unwrapper(Option<i64>);

impl Unwrapper {
    pub fn frame(&mut self, track: Track, stamp: u32, body: Bytes) -> Option<Frame> {
        let millis = match self.0 {
            Some(last) => last + i64::from(stamp.wrapping_sub(last as u32) as i32),
            None => stamp.into(),
        };
        let frame = parse(track, Ticks::from_millis(millis), body)?;
        // Headers and data often carry zero, whatever the time is.
        if frame.is_sample() {
            // Bounded, so that no run of hostile jumps overflows the ticks.
            self.0 = Some(millis % (1 << 52));
        }
        Some(frame)
    }
}

/// `None` for an empty packet. One that makes no sense is an aside, and is passed on all the same.
pub fn parse(track: Track, time: Ticks, mut body: Bytes) -> Option<Frame> {
    if track == Track::Data && body.starts_with(SET_DATA_FRAME) {
        body = body.slice(SET_DATA_FRAME.len()..);
    }
    if body.is_empty() {
        return None;
    }
    let mut input = Cursor(&body);
    let facts = match track {
        Track::Video => video(&mut input),
        Track::Audio => audio(&mut input),
        Track::Data => (input.take(ON_METADATA.len()) == Some(ON_METADATA))
            .then_some(Facts::new(Codec::Other, Role::Header(HeaderId::MAIN))),
    };
    let Facts { codec, mut role, composition } = facts.unwrap_or(Facts::new(Codec::Other, Role::Aside));
    // ffmpeg sends an empty header when it does not know the real one yet.
    if input.0.is_empty() && codec != Codec::Opus {
        role = Role::Aside;
    }
    let payload_at = (body.len() - input.0.len()) as u32;
    Some(Frame { track, role, codec, time, composition, body, payload_at })
}

struct Facts {
    codec: Codec,
    role: Role,
    composition: Ticks,
}

impl Facts {
    fn new(codec: Codec, role: Role) -> Self {
        Self { codec, role, composition: Ticks::ZERO }
    }
}

const SEQUENCE_START: u8 = 0;
const CODED_FRAMES: u8 = 1;
const CODED_FRAMES_X: u8 = 3;
/// Colour information for video, the channel layout for audio.
const DESCRIPTION: u8 = 4;
const TS_SEQUENCE_START: u8 = 5;
const AUDIO_MULTITRACK: u8 = 5;
const VIDEO_MULTITRACK: u8 = 6;
const MOD_EX: u8 = 7;

fn video(input: &mut Cursor<'_>) -> Option<Facts> {
    let first = input.u8()?;
    let picture = match first >> 4 & 7 {
        1 | 4 => Role::Key,
        2 | 3 => Role::Delta,
        _ => Role::Aside,
    };
    if first & 0x80 == 0 {
        // 12 and 13 are in no specification, but encoders that came before Enhanced RTMP use them.
        let codec = match first & 15 {
            7 => Codec::H264,
            12 => Codec::Hevc,
            13 => Codec::Av1,
            _ => return Some(Facts::new(Codec::Other, picture)),
        };
        let role = match input.u8()? {
            SEQUENCE_START => Role::Header(HeaderId::MAIN),
            CODED_FRAMES => picture,
            _ => Role::Aside,
        };
        return Some(Facts { codec, role, composition: composition(input)? });
    }

    let packet = Enhanced::read(input, first & 15, VIDEO_MULTITRACK)?;
    let role = match packet.kind {
        SEQUENCE_START | DESCRIPTION | TS_SEQUENCE_START => packet.header(),
        CODED_FRAMES | CODED_FRAMES_X => packet.sample(picture),
        _ => Role::Aside,
    };
    let mut facts = Facts::new(packet.codec, role);
    if packet.kind == CODED_FRAMES && matches!(packet.codec, Codec::H264 | Codec::Hevc) {
        facts.composition = composition(input)?;
    }
    Some(facts)
}

fn audio(input: &mut Cursor<'_>) -> Option<Facts> {
    let first = input.u8()?;
    Some(match first >> 4 {
        9 => {
            let packet = Enhanced::read(input, first & 15, AUDIO_MULTITRACK)?;
            let role = match packet.kind {
                SEQUENCE_START | DESCRIPTION => packet.header(),
                CODED_FRAMES => packet.sample(Role::Key),
                _ => Role::Aside,
            };
            Facts::new(packet.codec, role)
        }
        10 if input.u8()? == SEQUENCE_START => Facts::new(Codec::Aac, Role::Header(HeaderId::MAIN)),
        10 => Facts::new(Codec::Aac, Role::Key),
        2 | 14 => Facts::new(Codec::Mp3, Role::Key),
        _ => Facts::new(Codec::Other, Role::Key),
    })
}

fn composition(input: &mut Cursor<'_>) -> Option<Ticks> {
    Some(Ticks::from_millis((((input.u24()? << 8) as i32) >> 8).into()))
}

/// The ExVideoTagHeader or ExAudioTagHeader of Enhanced RTMP.
struct Enhanced {
    kind: u8,
    codec: Codec,
    track_id: u8,
}

impl Enhanced {
    fn read(input: &mut Cursor<'_>, mut kind: u8, multitrack: u8) -> Option<Self> {
        while kind == MOD_EX {
            let length = match input.u8()? {
                255 => usize::from(input.u16()?),
                short => usize::from(short),
            };
            input.take(length + 1)?;
            kind = input.u8()? & 15;
        }
        let layout = if kind == multitrack { Some(input.u8()?) } else { None };
        let mut codec = match &input.array()? {
            b"avc1" => Codec::H264,
            b"hvc1" => Codec::Hevc,
            b"av01" => Codec::Av1,
            b"vp09" => Codec::Vp9,
            b"mp4a" => Codec::Aac,
            b"Opus" => Codec::Opus,
            b".mp3" => Codec::Mp3,
            _ => Codec::Other,
        };
        let Some(layout) = layout else { return Some(Self { kind, codec, track_id: 0 }) };
        // Several tracks in one packet have no single payload to package.
        if layout >> 4 != 0 {
            codec = Codec::Other;
        }
        Some(Self { kind: layout & 15, codec, track_id: input.u8()? })
    }

    fn header(&self) -> Role {
        Role::Header(HeaderId(u16::from_be_bytes([self.track_id, self.kind])))
    }

    fn sample(&self, role: Role) -> Role {
        if self.track_id == 0 { role } else { Role::Aside }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAIN: Role = Role::Header(HeaderId::MAIN);

    #[test]
    fn packets_are_recognised() {
        use {Codec::*, Track::*};
        let cases: &[(Track, &[u8], Codec, Role, i64)] = &[
            (Video, b"\x17\0\0\0\0P", H264, MAIN, 0),
            (Video, b"\x17\x01\0\0\x42P", H264, Role::Key, 66),
            (Video, b"\x27\x01\xff\xff\xdfP", H264, Role::Delta, -33),
            (Video, b"\x17\x02\0\0\0P", H264, Role::Aside, 0),
            (Video, b"\x1c\x01\0\0\0P", Hevc, Role::Key, 0),
            (Video, b"\x12P", Other, Role::Key, 0),
            (Video, b"\x90hvc1P", Hevc, MAIN, 0),
            (Video, b"\x91hvc1\0\0\x21P", Hevc, Role::Key, 33),
            (Video, b"\xa3hvc1P", Hevc, Role::Delta, 0),
            (Video, b"\xd4hvc1P", Hevc, Role::Header(HeaderId(4)), 0),
            (Video, b"\x91av01P", Av1, Role::Key, 0),
            (Video, b"\x97\x02nnn\x01av01P", Av1, Role::Key, 0),
            (Video, b"\x96\x03avc1\x01P", H264, Role::Aside, 0),
            (Video, b"\x96\x00avc1\x01P", H264, Role::Header(HeaderId(256)), 0),
            (Audio, b"\xaf\0P", Aac, MAIN, 0),
            (Audio, b"\xaf\x01P", Aac, Role::Key, 0),
            (Audio, b"\x2fP", Mp3, Role::Key, 0),
            (Audio, b"\x72P", Other, Role::Key, 0),
            (Audio, b"\x90OpusP", Opus, MAIN, 0),
            (Audio, b"\x91OpusP", Opus, Role::Key, 0),
            (Data, b"\x02\0\x0d@setDataFrame\x02\0\x0aonMetaDataP", Other, MAIN, 0),
        ];
        for &(track, body, codec, role, millis) in cases {
            let frame = parse(track, Ticks::ZERO, Bytes::from_static(body)).unwrap();
            let found = (frame.codec, frame.role, frame.composition.millis(), frame.payload());
            assert_eq!(found, (codec, role, millis, &b"P"[..]), "{body:?}");
        }
    }

    #[test]
    fn a_cut_or_empty_packet_is_no_sample_and_no_header() {
        assert_eq!(parse(Track::Audio, Ticks::ZERO, Bytes::new()), None);
        for (track, body) in [(Track::Video, &b"\x17\x01\0"[..]), (Track::Audio, b"\xaf\0")] {
            assert_eq!(parse(track, Ticks::ZERO, Bytes::from_static(body)).unwrap().role, Role::Aside);
        }
    }

    #[test]
    fn time_runs_on_over_the_wrap() {
        let mut unwrapper = Unwrapper::default();
        let times = [u32::MAX - 20, 2, u32::MAX - 5, 25].map(|stamp| {
            unwrapper.frame(Track::Audio, stamp, Bytes::from_static(b"\xaf\x01P")).unwrap().time.millis()
        });
        assert_eq!(times.map(|time| time - times[0]), [0, 23, 15, 46]);
    }
}
