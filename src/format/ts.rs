//! Writes MPEG-2 transport streams (ISO 13818-1), for HLS segments and for IPTV players.

use super::codec::{AacConfig, NalConfig};
use crate::media::{Codec, Frame, Ticks, Track, Tracks};

pub const PACKET: usize = 188;
const PAYLOAD: usize = PACKET - 4;
const PAT_PID: u16 = 0;
const PMT_PID: u16 = 0x1000;
const VIDEO_PID: u16 = 0x100;
const AUDIO_PID: u16 = 0x101;
/// How far the programme clock runs behind the frames, which is the time a decoder has to buffer them.
const CLOCK_LAG: Ticks = Ticks::from_millis(700);
/// The adaptation field that opens a frame: its length, its flags and the clock.
const CLOCK_FIELD: usize = 8;
const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// The stream type of a codec that players take in a transport stream.
fn stream_type(codec: Codec) -> Option<u8> {
    match codec {
        Codec::H264 => Some(0x1b),
        Codec::Hevc => Some(0x24),
        Codec::Aac => Some(0x0f),
        Codec::Mp3 => Some(0x03),
        _ => None,
    }
}

/// The codec that keeps a stream out of TS, if any. Beside a picture, the sound is merely left out.
pub fn obstacle(tracks: &Tracks) -> Option<Codec> {
    tracks.video.or(tracks.audio).filter(|codec| stream_type(*codec).is_none())
}

/// A segment that plays alone and also follows segment `number - 1` without a break in any continuity
/// counter. It depends on nothing but the arguments, so it can be made at any time, on any machine.
pub fn segment(tracks: &Tracks, frames: &[Frame], shift: Ticks, number: u64) -> Vec<u8> {
    let programme = Programme::new(tracks);
    let mut packets: Vec<Pes> =
        frames.iter().filter_map(|frame| programme.pes(frame, frame.time + shift)).collect();
    for pid in [VIDEO_PID, AUDIO_PID] {
        // Spreading the last bytes over further packets brings the counter back to zero.
        let total: usize = packets.iter().filter(|pes| pes.pid == pid).map(|pes| pes.packets).sum();
        let mut missing = total.next_multiple_of(16) - total;
        for pes in packets.iter_mut().rev().filter(|pes| pes.pid == pid) {
            let more = missing.min((pes.bytes.len() - Pes::LONGEST_HEADER.min(pes.bytes.len())) / 2);
            pes.packets += more;
            missing -= more;
        }
    }
    let mut out = Vec::with_capacity(PACKET * (2 + packets.iter().map(|pes| pes.packets).sum::<usize>()));
    let mut muxer = Muxer { tables: number as u8, ..Muxer::default() };
    muxer.write_tables(&programme, &mut out);
    packets.iter().for_each(|pes| muxer.write_pes(pes, &mut out));
    out
}

/// Writes one endless transport stream. It holds the continuity counters.
#[derive(Clone, Debug, Default)]
pub struct Muxer {
    tables: u8,
    video: u8,
    audio: u8,
}

impl Muxer {
    /// Writes `frame`, after the tables if a player may tune in here.
    pub fn write(&mut self, tracks: &Tracks, frame: &Frame, time: Ticks, tune_in: bool, out: &mut Vec<u8>) {
        let programme = Programme::new(tracks);
        if tune_in {
            self.write_tables(&programme, out);
        }
        if let Some(pes) = programme.pes(frame, time) {
            self.write_pes(&pes, out);
        }
    }

    fn write_tables(&mut self, programme: &Programme<'_>, out: &mut Vec<u8>) {
        let pid_field = |pid: u16| (0xe000 | pid).to_be_bytes();
        let mut map = [pid_field(programme.clock_pid()), [0xf0, 0]].concat();
        let mut version = 0;
        for (kind, pid) in [(programme.video_type, VIDEO_PID), (programme.audio_type, AUDIO_PID)] {
            if let Some(kind) = kind {
                map.push(kind);
                map.extend([pid_field(pid), [0xf0, 0]].concat());
                version += kind;
            }
        }
        let association = [[0, 1], pid_field(PMT_PID)].concat();
        for (pid, table, version, body) in [(PAT_PID, 0, 0, association), (PMT_PID, 2, version % 32, map)] {
            let mut section = vec![table, 0xb0, body.len() as u8 + 9, 0, 1, 0xc1 | version << 1, 0, 0];
            section.extend(body);
            section.extend(crc32(&section).to_be_bytes());
            let end = out.len() + PACKET;
            out.extend(packet_header(pid, true, false, self.tables));
            out.push(0);
            out.extend(section);
            out.resize(end, 0xff);
        }
        self.tables = self.tables.wrapping_add(1);
    }

    fn write_pes(&mut self, pes: &Pes, out: &mut Vec<u8>) {
        let counter = if pes.pid == VIDEO_PID { &mut self.video } else { &mut self.audio };
        let mut rest = &pes.bytes[..];
        for index in 0..pes.packets {
            let clock = pes.clock.filter(|_| index == 0);
            let room = PAYLOAD - if clock.is_some() { CLOCK_FIELD } else { 0 };
            let payload;
            (payload, rest) = rest.split_at(room.min(rest.len() - (pes.packets - index - 1)));
            let field = PAYLOAD - payload.len();
            out.extend(packet_header(pes.pid, index == 0, field > 0, *counter));
            *counter = counter.wrapping_add(1);

            let field_end = out.len() + field;
            if field > 0 {
                out.push(field as u8 - 1);
            }
            if let Some(clock) = clock {
                out.push(0x10 | u8::from(pes.random_access) << 6);
                out.extend(&((clock.0 as u64) << 15 | 0x7e00).to_be_bytes()[2..]);
            } else if field > 1 {
                out.push(0);
            }
            out.resize(field_end, 0xff);
            out.extend_from_slice(payload);
        }
    }
}

fn packet_header(pid: u16, starts_unit: bool, adapted: bool, counter: u8) -> [u8; 4] {
    let [high, low] = pid.to_be_bytes();
    [0x47, u8::from(starts_unit) << 6 | high, low, 0x10 | u8::from(adapted) << 5 | counter & 15]
}

/// Annex A.
fn crc32(bytes: &[u8]) -> u32 {
    bytes.iter().fold(u32::MAX, |crc, byte| {
        (0..8).fold(crc ^ u32::from(*byte) << 24, |crc, _| crc << 1 ^ ((crc >> 31) * 0x04c1_1db7))
    })
}

/// The tracks as a transport stream carries them.
struct Programme<'a> {
    video_type: Option<u8>,
    audio_type: Option<u8>,
    video: Option<NalConfig<'a>>,
    aac: Option<AacConfig>,
}

struct Pes {
    pid: u16,
    bytes: Vec<u8>,
    clock: Option<Ticks>,
    random_access: bool,
    packets: usize,
}

impl Pes {
    const LONGEST_HEADER: usize = 19;
}

impl<'a> Programme<'a> {
    fn new(tracks: &'a Tracks) -> Self {
        let video = tracks.video.and_then(|codec| NalConfig::parse(codec, tracks.config(Track::Video)?));
        let aac = tracks.config(Track::Audio).and_then(AacConfig::parse);
        Self {
            video_type: tracks.video.filter(|_| video.is_some()).and_then(stream_type),
            audio_type: tracks
                .audio
                .filter(|codec| *codec != Codec::Aac || aac.is_some())
                .and_then(stream_type),
            video,
            aac,
        }
    }

    fn clock_pid(&self) -> u16 {
        if self.video_type.is_some() { VIDEO_PID } else { AUDIO_PID }
    }

    /// Section 2.4.3.6. Timestamps keep their low 33 bits, so they wrap as players expect.
    fn pes(&self, frame: &Frame, time: Ticks) -> Option<Pes> {
        let (pid, stream_id, kind) = match frame.track {
            Track::Video => (VIDEO_PID, 0xe0, self.video_type),
            _ => (AUDIO_PID, 0xc0, self.audio_type),
        };
        if !frame.is_sample() || kind? != stream_type(frame.codec)? {
            return None;
        }
        let mut bytes = Vec::with_capacity(frame.body.len() + 128);
        bytes.extend([0, 0, 1, stream_id, 0, 0, 0x84]);
        if frame.composition == Ticks::ZERO {
            bytes.extend([0x80, 5]);
            bytes.extend(timestamp(2, time));
        } else {
            bytes.extend([0xc0, 10]);
            bytes.extend(timestamp(3, time + frame.composition));
            bytes.extend(timestamp(1, time));
        }
        if frame.track == Track::Video {
            write_access_unit(self.video.as_ref()?, frame, &mut bytes);
        } else {
            if frame.codec == Codec::Aac {
                bytes.extend(self.aac?.adts_header(frame.payload().len())?);
            }
            bytes.extend_from_slice(frame.payload());
        }
        // Zero stands for any length, but only in video.
        let length = u16::try_from(bytes.len() - 6).ok().or((pid == VIDEO_PID).then_some(0))?;
        bytes[4..6].copy_from_slice(&length.to_be_bytes());

        let clock = (pid == self.clock_pid()).then(|| time - CLOCK_LAG);
        let packets = (bytes.len() + if clock.is_some() { CLOCK_FIELD } else { 0 }).div_ceil(PAYLOAD);
        let random_access = frame.is_keyframe() || frame.track == Track::Audio;
        Some(Pes { pid, bytes, clock, random_access, packets })
    }
}

fn write_access_unit(config: &NalConfig<'_>, frame: &Frame, out: &mut Vec<u8>) {
    let units = || config.units(frame.payload());
    let needs_sets = frame.is_keyframe() && !units().any(|unit| config.is_sps(unit));
    let sets = config.parameter_sets.iter().copied().filter(|_| needs_sets);
    let slices = units().filter(|unit| !config.is_delimiter(unit));
    for unit in [config.delimiter()].into_iter().chain(sets).chain(slices) {
        out.extend(START_CODE);
        out.extend_from_slice(unit);
    }
}

fn timestamp(prefix: u8, time: Ticks) -> [u8; 5] {
    let time = time.0 as u64;
    let marked = |shift: u32| (time >> shift) as u8 | 1;
    [prefix << 4 | marked(29) & 15, (time >> 22) as u8, marked(14), (time >> 7) as u8, (time << 1) as u8 | 1]
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::testing::{audio_header, footage, picture, video_header};

    fn tracks() -> Tracks {
        [video_header(1), audio_header()].iter().collect()
    }

    /// The PES packets of one PID.
    fn units(stream: &[u8], pid: u16) -> Vec<Vec<u8>> {
        let mut units: Vec<Vec<u8>> = Vec::new();
        for packet in stream.chunks(PACKET).filter(|p| u16::from_be_bytes([p[1] & 31, p[2]]) == pid) {
            if packet[1] & 0x40 != 0 {
                units.push(Vec::new());
            }
            let start = if packet[3] & 0x20 != 0 { 5 + usize::from(packet[4]) } else { 4 };
            units.last_mut().unwrap().extend(&packet[start..]);
        }
        units
    }

    #[test]
    fn segments_made_apart_keep_every_counter_running() {
        let mut stream = Vec::new();
        for number in 0..20 {
            let frames: Vec<_> = footage(number * 2000..number * 2000 + 200 + number * 40, 2000).collect();
            stream.extend(segment(&tracks(), &frames, Ticks::ZERO, number as u64));
        }
        let mut counters = HashMap::new();
        for packet in stream.chunks(PACKET) {
            assert_eq!((packet.len(), packet[0]), (PACKET, 0x47));
            if let Some(last) = counters.insert([packet[1] & 31, packet[2]], packet[3] & 15) {
                assert_eq!(packet[3] & 15, (last + 1) % 16);
            }
        }
        for unit in [units(&stream, VIDEO_PID), units(&stream, AUDIO_PID)].concat() {
            assert_eq!(usize::from(u16::from_be_bytes([unit[4], unit[5]])), unit.len() - 6);
        }
    }

    #[test]
    fn a_keyframe_gets_a_delimiter_and_its_parameter_sets() {
        let stream = segment(&tracks(), &[picture(0, true)], Ticks::ZERO, 0);
        let expected =
            b"\0\0\0\x01\x09\xf0\0\0\0\x01\x67\x01\0\0\0\x01\x68\x01\0\0\0\x01\x65\0\0\0\0\0\0\0\0";
        assert_eq!(&units(&stream, VIDEO_PID)[0][14..], expected);
        assert_eq!(
            units(&stream, PAT_PID)[0][..17],
            *b"\0\0\xb0\x0d\0\x01\xc1\0\0\0\x01\xf0\0\x2a\xb1\x04\xb2"
        );
    }

    #[test]
    fn timestamps_wrap_at_33_bits() {
        assert_eq!(timestamp(2, Ticks((1 << 33) - 1)), [0x2f, 0xff, 0xff, 0xff, 0xff]);
        assert_eq!(timestamp(2, Ticks((1 << 33) + 1)), [0x21, 0, 1, 0, 3]);
    }
}
