//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::format::flv::synth;
use crate::media::{Frame, Ticks};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1935), failure_persistence: None, ..Config::default() }
}

/// An H.264 configuration whose parameter sets are told apart by `variant`.
pub fn video_header(variant: u8) -> Frame {
    synth::h264_header(&[1, 100, 0, 31, 0xff, 0xe1, 0, 2, 0x67, variant, 1, 0, 2, 0x68, variant])
}

pub fn audio_header() -> Frame {
    synth::aac_header(synth::HOUSE_AAC_CONFIG)
}

/// One slice that holds its own time, so that it can be recognised after being retimed.
pub fn picture(millis: i64, key: bool) -> Frame {
    let unit = [&[0, 0, 0, 9, if key { 0x65 } else { 0x41 }][..], &millis.to_be_bytes()].concat();
    synth::h264_picture(Ticks::from_millis(millis), Ticks::ZERO, key, &unit)
}

pub fn sound(millis: i64) -> Frame {
    synth::aac_frame(Ticks::from_millis(millis), &millis.to_be_bytes())
}

/// The time that `picture` or `sound` was made with.
pub fn mark(frame: &Frame) -> i64 {
    i64::from_be_bytes(*frame.body.last_chunk().unwrap())
}

/// 25 pictures and 50 sounds a second, with a keyframe whenever the time is a multiple of `gop`.
pub fn footage(millis: std::ops::Range<i64>, gop: i64) -> impl Iterator<Item = Frame> {
    millis.step_by(40).flat_map(move |at| [picture(at, at % gop == 0), sound(at), sound(at + 20)])
}
