//! A flat index of the samples in a plain MP4 file (ISO/IEC 14496-12), made from its `moov` box.

mod fragments;
mod prune;
#[cfg(test)]
mod tests;

use std::iter::repeat_n;

use bytes::Bytes;
use mp4_atom::{Atom, Decode, Header, Moof, Moov, Stbl, StszSamples, Trak};

pub use fragments::Index;

use crate::media::Codec;

/// A two-hour film needs about 6 MB.
pub const MAX_MOOV_BYTES: u64 = 256 << 20;
/// A fragment of an hour needs about 5 MB.
pub const MAX_MOOF_BYTES: u64 = 32 << 20;
/// Over all tracks: two days at 60 frames a second, with sound.
const MAX_SAMPLES: usize = 20_000_000;
const MAX_SAMPLE_BYTES: u32 = 64 << 20;
/// In a track's own units. Keeps every sum of times far from overflow.
const MAX_EDIT_TIME: u64 = 1 << 56;

#[derive(Debug, thiserror::Error)]
pub enum Mp4Error {
    #[error("its MP4 boxes are damaged ({0})")]
    Boxes(#[from] mp4_atom::Error),
    #[error("its MP4 index is damaged ({0})")]
    Index(&'static str),
    #[error("it is an MP4 file with {0}")]
    Unsupported(&'static str),
    #[error("it is an MP4 file with more than {0} {1}: split it, or write it anew with ffmpeg")]
    TooMany(usize, &'static str),
}

impl Mp4Error {
    pub fn index_over(bytes: u64) -> Self {
        Self::TooMany((bytes >> 20) as usize, "MiB in one index")
    }
}

/// The beginning of a box (§4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BoxHead {
    pub is_moov: bool,
    pub is_moof: bool,
    pub head_len: u64,
    /// `None` if the box runs to the end of the file.
    pub body_len: Option<u64>,
}

impl BoxHead {
    pub const LONGEST: usize = 16;

    pub fn parse(bytes: &[u8]) -> Result<Self, Mp4Error> {
        let mut rest = bytes;
        let header = Header::decode(&mut rest)?;
        Ok(Self {
            is_moov: header.kind == Moov::KIND,
            is_moof: header.kind == Moof::KIND,
            head_len: (bytes.len() - rest.len()) as u64,
            body_len: header.size.map(|size| size as u64),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Coding {
    /// `config` is the AVCDecoderConfigurationRecord.
    H264 {
        width: u32,
        height: u32,
        config: Bytes,
    },
    /// `config` is the AudioSpecificConfig.
    Aac {
        config: Bytes,
    },
    /// HEVC, AV1 or Opus. `config` is as Enhanced RTMP has it.
    Enhanced {
        codec: Codec,
        config: Bytes,
    },
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    /// From the beginning of the file.
    pub offset: u64,
    pub size: u32,
    /// How long after it is decoded the sample is shown.
    pub composition_offset: i32,
}

impl Sample {
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.size.into())
    }
}

#[derive(Debug)]
pub struct Track {
    pub coding: Coding,
    /// Units of time in a second; never zero.
    pub timescale: u32,
    /// In decode order.
    pub samples: Vec<Sample>,
    /// Runs of a count and a duration.
    durations: Vec<(u32, u32)>,
    /// Sample numbers from 1, rising; `None` if every sample is a keyframe.
    keyframes: Option<Vec<u32>>,
    /// The media time that the edit list puts at the film's time zero.
    origin: i64,
}

/// The tracks described by the body of a `moov` box.
pub fn index(moov_body: &[u8], file_len: u64) -> Result<Vec<Track>, Mp4Error> {
    let moov: Moov = decode(moov_body)?;
    if moov.mvex.is_some() {
        return Err(Mp4Error::Unsupported("fragments"));
    }
    tracks_of(moov, file_len)
}

fn decode<T: Atom>(body: &[u8]) -> Result<T, Mp4Error> {
    Ok(T::decode_body(&mut &prune::pruned(&T::KIND.into(), body)?[..])?)
}

/// A few bytes can claim any number of like samples, so this comes before room is made for them.
fn check_count(samples: usize, file_len: u64) -> Result<(), Mp4Error> {
    match samples {
        _ if samples > MAX_SAMPLES => Err(Mp4Error::TooMany(MAX_SAMPLES, "samples")),
        _ if samples as u64 > file_len => Err(Mp4Error::Index("it has more samples than the file has bytes")),
        _ => Ok(()),
    }
}

fn tracks_of(moov: Moov, file_len: u64) -> Result<Vec<Track>, Mp4Error> {
    check_count(moov.trak.iter().map(|trak| sample_count(&trak.mdia.minf.stbl)).sum(), file_len)?;
    moov.trak.into_iter().map(|trak| Track::new(trak, moov.mvhd.timescale)).collect()
}

impl Track {
    fn new(trak: Trak, movie_timescale: u32) -> Result<Self, Mp4Error> {
        let timescale = trak.mdia.mdhd.timescale;
        if timescale == 0 || movie_timescale == 0 {
            return Err(Mp4Error::Index("a timescale is zero"));
        }
        let origin = origin(&trak, movie_timescale)?;
        let table = trak.mdia.minf.stbl;
        let durations: Vec<_> =
            table.stts.entries.iter().map(|run| (run.sample_count, run.sample_delta)).collect();
        if durations.iter().map(|&(count, _)| count as usize).sum::<usize>() != sample_count(&table) {
            return Err(Mp4Error::Index("samples and their times differ in number"));
        }
        let (coding, samples) = (coding(&table)?, samples(&table)?);
        let keyframes = table.stss.map(|stss| stss.entries);
        if keyframes.as_ref().is_some_and(|numbers| !numbers.is_sorted()) {
            return Err(Mp4Error::Index("keyframes are out of order"));
        }
        Ok(Self { coding, timescale, samples, durations, keyframes, origin })
    }

    /// When each sample is shown, counted from the film's time zero; priming is shown before it.
    pub fn presentation_times(&self) -> impl Iterator<Item = i64> {
        let durations = self.durations.iter().flat_map(|&(count, length)| repeat_n(length, count as usize));
        self.samples.iter().zip(durations).scan(-self.origin, |decoded, (sample, length)| {
            let shown = *decoded + i64::from(sample.composition_offset);
            *decoded += i64::from(length);
            Some(shown)
        })
    }

    pub fn is_keyframe(&self, index: usize) -> bool {
        self.keyframes.as_ref().is_none_or(|numbers| numbers.binary_search(&(index as u32 + 1)).is_ok())
    }
}

fn sample_count(table: &Stbl) -> usize {
    match &table.stsz.samples {
        StszSamples::Identical { count, .. } => *count as usize,
        StszSamples::Different { sizes } => sizes.len(),
    }
}

/// Reads an edit list (§8.6.6) of one piece of media, with or without a pause before it.
fn origin(trak: &Trak, movie_timescale: u32) -> Result<i64, Mp4Error> {
    let edits = trak.edts.as_ref().and_then(|edts| edts.elst.as_ref()).map_or(&[][..], |elst| &elst.entries);
    let (pause, media_time) = match edits {
        [] => (0, Some(0)),
        [only] => (0, only.media_time),
        [pause, media] if pause.media_time.is_none() => (pause.segment_duration, media.media_time),
        _ => (0, None),
    };
    let media_time = media_time.ok_or(Mp4Error::Unsupported("cuts in its edit list"))?;
    let pause = u128::from(pause) * u128::from(trak.mdia.mdhd.timescale) / u128::from(movie_timescale);
    if pause.max(media_time.into()) > MAX_EDIT_TIME.into() {
        return Err(Mp4Error::Index("an edit is out of range"));
    }
    Ok(media_time as i64 - pause as i64)
}

fn coding(table: &Stbl) -> Result<Coding, Mp4Error> {
    Ok(match table.stsd.codecs.as_slice() {
        [mp4_atom::Codec::Avc1(avc)] => {
            let mut config = Vec::new();
            avc.avcc.encode_body(&mut config)?;
            let (width, height) = (avc.visual.width.into(), avc.visual.height.into());
            Coding::H264 { width, height, config: config.into() }
        }
        [mp4_atom::Codec::Mp4a(aac)] => match &aac.esds.es_desc.dec_config.dec_specific {
            Some(specific) => Coding::Aac { config: specific.raw.clone().into() },
            None => Coding::Other,
        },
        [mp4_atom::Codec::Hvc1(hevc)] => enhanced(Codec::Hevc, &hevc.hvcc)?,
        [mp4_atom::Codec::Hev1(hevc)] => enhanced(Codec::Hevc, &hevc.hvcc)?,
        [mp4_atom::Codec::Av01(av1)] => enhanced(Codec::Av1, &av1.av1c)?,
        [mp4_atom::Codec::Opus(opus)] => {
            // The identification header of RFC 7845, 5.1, has the box's fields, but little-endian.
            let mut fields = Vec::new();
            opus.dops.encode_body(&mut fields)?;
            [2..4, 4..8, 8..10].into_iter().for_each(|field| fields[field].reverse());
            Coding::Enhanced { codec: Codec::Opus, config: [b"OpusHead\x01", &fields[1..]].concat().into() }
        }
        _ => Coding::Other,
    })
}

fn enhanced(codec: Codec, record: &impl Atom) -> Result<Coding, Mp4Error> {
    let mut config = Vec::new();
    record.encode_body(&mut config)?;
    Ok(Coding::Enhanced { codec, config: config.into() })
}

/// Joins the tables of chunks, sizes and composition offsets (§8.7.3 to §8.7.5, §8.6.1.3).
fn samples(table: &Stbl) -> Result<Vec<Sample>, Mp4Error> {
    let chunks: Vec<u64> = match (&table.co64, &table.stco) {
        (Some(wide), _) => wide.entries.clone(),
        (None, Some(narrow)) => narrow.entries.iter().map(|&offset| offset.into()).collect(),
        (None, None) => Vec::new(),
    };
    let size_of = |index: usize| match &table.stsz.samples {
        StszSamples::Identical { size, .. } => *size,
        StszSamples::Different { sizes } => sizes[index],
    };
    // Version 0 is unsigned by the standard, but muxers write negative offsets into it too.
    let mut composition_offsets = (table.ctts.iter().flat_map(|ctts| &ctts.entries))
        .flat_map(|run| repeat_n(run.sample_offset as i32, run.sample_count as usize));

    let count = sample_count(table);
    let mut samples = Vec::with_capacity(count);
    let mut runs = table.stsc.entries.iter().peekable();
    let mut per_chunk = 0;
    for (number, mut offset) in (1..).zip(chunks) {
        while let Some(run) = runs.next_if(|run| run.first_chunk <= number) {
            per_chunk = run.samples_per_chunk as usize;
        }
        for _ in 0..per_chunk.min(count - samples.len()) {
            let size = size_of(samples.len());
            if size > MAX_SAMPLE_BYTES {
                return Err(Mp4Error::Index("a sample is too large"));
            }
            let sample = Sample { offset, size, composition_offset: composition_offsets.next().unwrap_or(0) };
            offset = sample.end();
            samples.push(sample);
        }
    }
    if samples.len() < count {
        return Err(Mp4Error::Index("its chunks do not hold every sample"));
    }
    Ok(samples)
}
