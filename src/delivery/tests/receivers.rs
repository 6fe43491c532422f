//! Reads the times out of each format as they stand on the wire, with nothing unwrapped.

use mp4_atom::{Any, Decode};

use crate::format::{flv, ts};
use crate::media::{Frame, Ticks, Track};
use crate::rtmp::chunk::{ChunkReader, Limits};

/// A sample, with its times in the units of its format.
#[derive(Clone, Copy, Debug)]
pub struct Seen {
    pub track: Track,
    /// The time that it was made with, which it carries in its last bytes.
    pub mark: Ticks,
    pub decoded: i64,
    pub shown: i64,
}

fn mark(bytes: &[u8]) -> Ticks {
    Ticks(i64::from_be_bytes(*bytes.last_chunk().unwrap()))
}

fn of_packet(kind: u8, stamp: u32, body: &[u8]) -> Option<Seen> {
    let frame =
        flv::parse(flv::track_of(kind)?, Ticks::ZERO, body.to_vec().into()).filter(Frame::is_sample)?;
    let (decoded, shown) = (stamp.into(), i64::from(stamp) + frame.composition.millis());
    Some(Seen { track: frame.track, mark: mark(body), decoded, shown })
}

pub fn flv(file: &[u8]) -> Vec<Seen> {
    let (mut rest, mut seen) = (&file[13..], Vec::new());
    while let Some((tag, after)) = flv::split_tag(rest) {
        seen.extend(of_packet(tag.kind, tag.stamp, tag.body));
        rest = after;
    }
    assert!(rest.is_empty());
    seen
}

pub fn rtmp(mut chunks: &[u8]) -> Vec<Seen> {
    let mut reader = ChunkReader::new(Limits::MEDIA);
    let messages = std::iter::from_fn(|| reader.read(&mut chunks).unwrap());
    messages.filter_map(|message| of_packet(message.kind, message.stamp, &message.body)).collect()
}

/// It also holds the programme clock to 0.7 s before each picture.
pub fn ts(stream: &[u8]) -> Vec<Seen> {
    let mut units: Vec<(Track, Option<i64>, Vec<u8>)> = Vec::new();
    for packet in stream.chunks(ts::PACKET).filter(|packet| packet[1] & 31 == 1) {
        let field = if packet[3] & 0x20 == 0 { 0 } else { 1 + usize::from(packet[4]) };
        if packet[1] & 0x40 != 0 {
            let clock = (u64::from_be_bytes(*packet[6..].first_chunk().unwrap()) >> 31) as i64;
            let track = if packet[2] == 0 { Track::Video } else { Track::Audio };
            units.push((track, (field > 1 && packet[5] & 0x10 != 0).then_some(clock), Vec::new()));
        }
        units.last_mut().unwrap().2.extend_from_slice(&packet[4 + field..]);
    }
    let seen = |(track, clock, unit): (Track, Option<i64>, Vec<u8>)| {
        let half = |at: usize| i64::from(u16::from_be_bytes([unit[at], unit[at + 1]]) >> 1);
        let time = |at: usize| i64::from(unit[at] >> 1 & 7) << 30 | half(at + 1) << 15 | half(at + 3);
        let (shown, decoded) = (time(9), time(if unit[7] & 0x40 == 0 { 9 } else { 14 }));
        let lag = clock.map(|clock| (decoded - clock).rem_euclid(1 << 33));
        assert_eq!(lag, (track == Track::Video).then_some(63_000));
        Seen { track, mark: mark(&unit), decoded, shown }
    };
    units.into_iter().map(seen).collect()
}

/// The samples in ticks, and the numbers of their fragments. `tracks` are in the order of their ids.
pub fn fmp4(file: &[u8], tracks: &[Track]) -> (Vec<Seen>, Vec<u32>) {
    let (mut rest, mut seen, mut numbers) = (file, Vec::new(), Vec::new());
    while !rest.is_empty() {
        let whole = rest;
        rest = &rest[u32::from_be_bytes(*rest.first_chunk().unwrap()) as usize..];
        if &whole[4..8] != b"moof" {
            continue;
        }
        let Any::Moof(moof) = Any::decode(&mut &whole[..]).unwrap() else { panic!("no moof") };
        numbers.push(moof.mfhd.sequence_number);
        for traf in moof.traf {
            let track = tracks[traf.tfhd.track_id as usize - 1];
            let mut time = traf.tfdt.unwrap().base_media_decode_time as i64;
            let mut data = &whole[traf.trun[0].data_offset.unwrap() as usize..];
            for sample in &traf.trun[0].samples {
                let mark = mark(data.split_off(..sample.size.unwrap() as usize).unwrap());
                let decoded = if track == Track::Audio { time * 15 / 8 } else { time };
                seen.push(Seen { track, mark, decoded, shown: decoded + sample.cts.unwrap_or(0) });
                time += i64::from(sample.duration.unwrap());
            }
        }
    }
    (seen, numbers)
}
