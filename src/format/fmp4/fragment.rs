//! One fragment: a run of samples for each track, and their bytes.

use bytes::BufMut;

use super::boxes::{nest, put_words, words};
use super::{Coding, Movie};
use crate::format::codec::NalConfig;
use crate::media::{Codec, Frame, Role, Ticks, Track};

const VERSION_1: u32 = 1 << 24;
const BASE_IS_MOOF: u32 = 0x02_0000;
/// A data offset, and for each sample its duration and size.
const SOUND_RUN: u32 = 0x301;
/// As well as its flags and composition offset.
const PICTURE_RUN: u32 = 0xf01;
const INDEPENDENT: u32 = 0x0200_0000;
const DEPENDENT: u32 = 0x0101_0000;
/// For a picture with no neighbour to be measured by.
const USUAL_PICTURE: i64 = Ticks::PER_SECOND / 30;
/// RTMP's timestamps are whole milliseconds, so sound that is this close to its place counts as gapless.
const ROUNDING: Ticks = Ticks::from_millis(2);
/// MP4 leaves out AV1's temporal delimiters.
const TEMPORAL_DELIMITER: &[u8] = &[0x12, 0];

struct Sample<'a> {
    frame: &'a Frame,
    /// Parameter sets to go before the payload.
    prefix: Vec<u8>,
    payload: &'a [u8],
    duration: u32,
}

impl Sample<'_> {
    fn size(&self) -> usize {
        self.prefix.len() + self.payload.len()
    }
}

struct Run<'a> {
    id: u32,
    track: Track,
    /// In the track's own units.
    begins: i64,
    samples: Vec<Sample<'a>>,
}

pub fn write(
    movie: &Movie,
    number: u32,
    frames: &[Frame],
    shift: Ticks,
    next_picture: Option<Ticks>,
    out: &mut Vec<u8>,
) {
    let run = |(id, coding): (u32, &Coding)| {
        let is_own =
            |frame: &&Frame| frame.is_sample() && (frame.track, frame.codec) == (coding.track, coding.codec);
        let mut samples: Vec<_> =
            frames.iter().filter(is_own).map(|frame| sample(movie, coding, frame)).collect();
        let begins = measure(coding, &mut samples, shift, next_picture)?;
        Some(Run { id, track: coding.track, begins, samples })
    };
    let runs: Vec<Run<'_>> = (1..).zip(&movie.codings).filter_map(run).collect();
    let samples = || runs.iter().flat_map(|run| &run.samples);
    out.reserve(256 + samples().map(|sample| sample.size() + 16).sum::<usize>());

    let (moof_at, mut offsets_at) = (out.len(), Vec::new());
    nest(out, b"moof", |out| {
        words(out, b"mfhd", &[0, number]);
        runs.iter().for_each(|run| nest(out, b"traf", |out| offsets_at.push(run.write(out))));
    });
    nest(out, b"mdat", |out| {
        for (run, at) in runs.iter().zip(offsets_at) {
            let offset = (out.len() - moof_at) as u32;
            out[at..at + 4].copy_from_slice(&offset.to_be_bytes());
            for sample in &run.samples {
                out.put_slice(&sample.prefix);
                out.put_slice(sample.payload);
            }
        }
    });
}

fn sample<'a>(movie: &Movie, coding: &Coding, frame: &'a Frame) -> Sample<'a> {
    let (mut prefix, mut payload) = (Vec::new(), frame.payload());
    if coding.codec == Codec::Av1 {
        payload = payload.strip_prefix(TEMPORAL_DELIMITER).unwrap_or(payload);
    }
    if movie.repeats_parameter_sets
        && coding.codec == Codec::H264
        && frame.is_keyframe()
        && let Some(config) = NalConfig::parse(coding.codec, &coding.config)
        && !config.units(payload).any(|unit| config.is_sps(unit))
    {
        // A delimiter has to stay first.
        let delimiter = config.units(payload).next().filter(|unit| config.is_delimiter(unit));
        for unit in delimiter.iter().chain(&config.parameter_sets) {
            prefix.put_uint(unit.len() as u64, config.length_size);
            prefix.put_slice(unit);
        }
        payload = &payload[delimiter.map_or(0, |unit| config.length_size + unit.len())..];
    }
    Sample { frame, prefix, payload, duration: 0 }
}

/// Gives each sample its duration, and returns the time of the first.
fn measure(
    coding: &Coding,
    samples: &mut [Sample<'_>],
    shift: Ticks,
    next_picture: Option<Ticks>,
) -> Option<i64> {
    let units = |time: Ticks| {
        let second = i128::from(Ticks::PER_SECOND);
        ((i128::from(time.0.max(0)) * i128::from(coding.timescale) + second / 2) / second) as i64
    };
    let begins = units(samples.first()?.frame.time + shift);
    let (mut position, mut previous) = (begins, USUAL_PICTURE);
    for index in 0..samples.len() {
        let next = samples.get(index + 1).map(|next| next.frame.time);
        let next = next.or(next_picture.filter(|_| coding.track == Track::Video));
        let until_next = next.map(|time| units(time + shift) - position);
        let duration = match (coding.sound_length(samples[index].payload), until_next) {
            (Some(own), Some(until_next)) if (own - until_next).abs() <= units(ROUNDING) => own,
            (own, until_next) => until_next.or(own).unwrap_or(previous),
        };
        previous = duration.clamp(1, i32::MAX.into());
        samples[index].duration = previous as u32;
        position += previous;
    }
    Some(begins)
}

impl Run<'_> {
    /// Returns where the offset of the run's bytes is to be filled in.
    fn write(&self, out: &mut Vec<u8>) -> usize {
        let is_picture = self.track == Track::Video;
        words(out, b"tfhd", &[BASE_IS_MOOF, self.id]);
        words(out, b"tfdt", &[VERSION_1, (self.begins >> 32) as u32, self.begins as u32]);
        let mut offset_at = 0;
        nest(out, b"trun", |out| {
            let fields = if is_picture { PICTURE_RUN } else { SOUND_RUN };
            put_words(out, &[VERSION_1 | fields, self.samples.len() as u32, 0]);
            offset_at = out.len() - 4;
            for sample in &self.samples {
                put_words(out, &[sample.duration, sample.size() as u32]);
                if is_picture {
                    out.put_u32(if sample.frame.role == Role::Key { INDEPENDENT } else { DEPENDENT });
                    out.put_i32(sample.frame.composition.0 as i32);
                }
            }
        });
        offset_at
    }
}
