//! Packets that Matinee makes itself, from a prepared file or from nothing.

use bytes::Bytes;

use super::parse;
use crate::format::amf::{self, Value};
use crate::format::cursor::u24;
use crate::media::{Codec, Frame, HouseFormat, Ticks, Track, Tracks};

/// The AudioSpecificConfig of AAC-LC stereo at 48 kHz.
pub const HOUSE_AAC_CONFIG: &[u8] = &[0x11, 0x90];
/// One silent frame of that.
pub const SILENT_AAC: &[u8] = &[0x21, 0x10, 0x04, 0x60, 0x8c, 0x1c];

/// A packet's length has 24 bits, and its own header takes a little of that.
pub const MAX_PAYLOAD: usize = (1 << 24) - 16;

fn frame(track: Track, time: Ticks, parts: &[&[u8]]) -> Frame {
    parse(track, time, Bytes::from(parts.concat())).expect("every packet made here has a first byte")
}

pub fn h264_header(record: &[u8]) -> Frame {
    frame(Track::Video, Ticks::ZERO, &[&[0x17, 0, 0, 0, 0], record])
}

pub fn h264_picture(time: Ticks, composition: Ticks, key: bool, units: &[u8]) -> Frame {
    // Rounding the two ends, not the span, keeps the shown times as even as milliseconds allow.
    let offset = u24(((time + composition).millis() - time.millis()) as u32);
    Frame { composition, ..frame(Track::Video, time, &[&[if key { 0x17 } else { 0x27 }, 1], &offset, units]) }
}

pub fn aac_header(config: &[u8]) -> Frame {
    frame(Track::Audio, Ticks::ZERO, &[&[0xaf, 0], config])
}

pub fn aac_frame(time: Ticks, raw: &[u8]) -> Frame {
    frame(Track::Audio, time, &[&[0xaf, 1], raw])
}

/// The header of HEVC, AV1 or Opus, as Enhanced RTMP has it.
pub fn enhanced_header(codec: Codec, config: &[u8]) -> Frame {
    let (track, four_cc) = enhanced(codec);
    frame(track, Ticks::ZERO, &[&[0x90], four_cc, config])
}

pub fn enhanced_frame(codec: Codec, time: Ticks, composition: Ticks, key: bool, data: &[u8]) -> Frame {
    let (track, four_cc) = enhanced(codec);
    let first = if key || track == Track::Audio { 0x91 } else { 0xa1 };
    let offset = u24(((time + composition).millis() - time.millis()) as u32);
    frame(track, time, &[&[first], four_cc, if codec == Codec::Hevc { &offset } else { &[] }, data])
}

fn enhanced(codec: Codec) -> (Track, &'static [u8]) {
    match codec {
        Codec::Opus => (Track::Audio, b"Opus"),
        Codec::Av1 => (Track::Video, b"av01"),
        _ => (Track::Video, b"hvc1"),
    }
}

pub fn metadata(house: &HouseFormat) -> Frame {
    let fields = Value::object([
        ("width", house.size.width.into()),
        ("height", house.size.height.into()),
        ("framerate", house.fps.into()),
        ("videocodecid", 7.into()),
        ("videodatarate", house.video_kbps.into()),
        ("audiocodecid", 10.into()),
        ("audiodatarate", house.audio_kbps.into()),
        ("audiosamplerate", HouseFormat::SAMPLE_RATE.into()),
        ("audiosamplesize", 16.into()),
        ("audiochannels", 2.into()),
        ("stereo", true.into()),
        ("encoder", "Matinee".into()),
    ]);
    let values = ["onMetaData".into(), Value::EcmaArray(fields.fields().to_vec())];
    frame(Track::Data, Ticks::ZERO, &[&amf::encode(&values)])
}

/// Where the duration's eight bytes lie in an FLV file that begins with [`file_metadata`].
pub const DURATION_OFFSET: u64 = 53;

/// The metadata of `tracks` for a file of that `length`, without what described another file.
pub fn file_metadata(tracks: &Tracks, length: Ticks) -> Frame {
    const OF_A_FILE: [&str; 5] =
        ["duration", "filesize", "keyframes", "lasttimestamp", "lastkeyframetimestamp"];
    let given = tracks.config(Track::Data).and_then(|bytes| amf::decode(bytes).ok()).unwrap_or_default();
    let kept = given.iter().flat_map(Value::fields).filter(|(name, _)| !OF_A_FILE.contains(&name.as_str()));
    let fields = [("duration".to_owned(), length.secs_f64().into())].into_iter().chain(kept.cloned());
    frame(
        Track::Data,
        Ticks::ZERO,
        &[&amf::encode(&["onMetaData".into(), Value::EcmaArray(fields.collect())])],
    )
}
