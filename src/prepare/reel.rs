//! A prepared file, opened and checked, from which playout reads one slot at a time.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::format::mp4::{self, BoxHead, Coding, Mp4Error, Sample, Track};
use crate::media::{HouseFormat, PictureSize, Slot};

const MAX_TOP_LEVEL_BOXES: usize = 64;
const MAX_SLOT_BYTES: u64 = 256 << 20;
/// How much that lies between a slot's samples is read with them, to save system calls.
const MAX_BYTES_READ_PAST: u64 = 1 << 20;
/// The first 13 bits of an AudioSpecificConfig: AAC-LC, 48 kHz, two channels.
const AAC_LC_STEREO_48K: [u8; 2] = [0x11, 0x90];
/// How many audio frames the sound may differ in length from the picture.
const AUDIO_TOLERANCE: u64 = 3;

#[derive(Debug, thiserror::Error)]
#[error("the prepared file {} cannot be used: {fault}", path.display())]
pub struct ReelError {
    pub path: PathBuf,
    pub fault: ReelFault,
}

#[derive(Debug, thiserror::Error)]
pub enum ReelFault {
    #[error("it is gone")]
    Gone,
    #[error("it is cut short")]
    CutShort,
    #[error("{0}")]
    Unreadable(io::Error),
    #[error(transparent)]
    Damaged(#[from] Mp4Error),
    #[error("it is not in the channel's format ({0})")]
    WrongFormat(String),
}

impl From<io::Error> for ReelFault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Gone,
            io::ErrorKind::UnexpectedEof => Self::CutShort,
            _ => Self::Unreadable(error),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Picture {
    /// NAL units, each after a four-byte length.
    pub data: Bytes,
    /// Its place in presentation order within the slot.
    pub shown_as: u32,
}

#[derive(Clone, Debug)]
pub struct ReelSlot {
    /// In decode order; the first is a keyframe.
    pub pictures: Vec<Picture>,
    pub audio: Vec<Bytes>,
}

/// Opening and reading block.
pub struct Reel {
    file: File,
    file_len: u64,
    frames_per_slot: usize,
    /// The channel's own picture, and then the rungs of its ladder.
    videos: Vec<Video>,
    audio_config: Bytes,
    /// From the frame that plays at time zero.
    audio: Vec<Sample>,
}

struct Video {
    size: PictureSize,
    config: Bytes,
    pictures: Vec<Sample>,
    shown_as: Vec<u16>,
}

impl Video {
    fn check(track: Track, size: PictureSize, house: &HouseFormat) -> Result<Self, ReelFault> {
        let (config, shown_as) = (video_config(&track, size)?, presentation_order(&track, house)?);
        Ok(Self { size, config, pictures: track.samples, shown_as })
    }
}

impl Reel {
    pub fn open(path: &Path, house: &HouseFormat) -> Result<Self, ReelError> {
        Self::check(path, house).map_err(|fault| ReelError { path: path.to_owned(), fault })
    }

    fn check(path: &Path, house: &HouseFormat) -> Result<Self, ReelFault> {
        let file = File::open(path)?;
        let file_len = file.metadata()?.len();
        let mut tracks = mp4::index(&read_moov(&file, file_len)?, file_len)?;
        if tracks.iter().flat_map(|track| &track.samples).any(|sample| sample.end() > file_len) {
            return Err(ReelFault::CutShort);
        }
        let rungs = tracks.split_off(tracks.len().min(2));
        let [video, audio] = <[Track; 2]>::try_from(tracks)
            .map_err(|tracks| wrong(format!("it has {} tracks, not two", tracks.len())))?;
        let mut videos = vec![Video::check(video, house.size, house)?];
        // A film that was prepared for another ladder can still go on air, with the rungs that it has.
        for track in rungs {
            let Coding::H264 { width, height, .. } = track.coding else { continue };
            let size = PictureSize { width, height };
            if house.ladder.rungs().any(|rung| rung.size == size) {
                videos.push(Video::check(track, size, house)?);
            }
        }
        if videos.iter().any(|video| video.pictures.len() != videos[0].pictures.len()) {
            return Err(wrong("its pictures differ in length"));
        }
        let audio_config = match &audio.coding {
            Coding::Aac { config } if is_house_sound(config) => config.clone(),
            _ => return Err(wrong("its sound is not AAC-LC stereo at 48 kHz")),
        };
        let frames_per_slot = house.frames_per_slot() as usize;
        let audio = audible_frames(audio, videos[0].pictures.len() / frames_per_slot)?;
        Ok(Self { file, file_len, frames_per_slot, videos, audio_config, audio })
    }

    pub fn slots(&self) -> u32 {
        (self.videos[0].pictures.len() / self.frames_per_slot) as u32
    }

    /// Whether the file has become shorter since it was opened.
    pub fn is_cut_short(&self) -> bool {
        self.file.metadata().is_ok_and(|file| file.len() < self.file_len)
    }

    /// The AVCDecoderConfigurationRecord.
    pub fn video_config(&self) -> &Bytes {
        &self.videos[0].config
    }

    /// The size and AVCDecoderConfigurationRecord of each picture: the channel's own, then its rungs.
    pub fn videos(&self) -> impl Iterator<Item = (PictureSize, &Bytes)> {
        self.videos.iter().map(|video| (video.size, &video.config))
    }

    /// The AudioSpecificConfig.
    pub fn audio_config(&self) -> &Bytes {
        &self.audio_config
    }

    /// The pictures of `slot` and the audio frames numbered `audio`, where frame 0 plays at the film's
    /// time zero. Audio frames past the end are left out.
    pub fn read(&self, slot: u32, audio: Range<u32>) -> io::Result<ReelSlot> {
        self.read_video(0, slot, audio)
    }

    /// As [`Self::read`], for the picture at `place` among [`Self::videos`].
    pub fn read_video(&self, place: usize, slot: u32, audio: Range<u32>) -> io::Result<ReelSlot> {
        let video = &self.videos[place];
        if slot >= self.slots() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the film has no such slot"));
        }
        let frames = slot as usize * self.frames_per_slot..(slot as usize + 1) * self.frames_per_slot;
        let audio_end = self.audio.len().min(audio.end as usize);
        let audio = &self.audio[audio_end.min(audio.start as usize)..audio_end];

        let mut data = self.read_samples(&[&video.pictures[frames.clone()], audio].concat())?;
        let audio = data.split_off(self.frames_per_slot);
        let picture = |(data, &shown_as): (Bytes, &u16)| Picture { data, shown_as: shown_as.into() };
        Ok(ReelSlot { pictures: data.into_iter().zip(&video.shown_as[frames]).map(picture).collect(), audio })
    }

    /// Reads samples that lie close together, as in any interleaved file, with one call.
    fn read_samples(&self, samples: &[Sample]) -> io::Result<Vec<Bytes>> {
        let wanted: u64 = samples.iter().map(|sample| u64::from(sample.size)).sum();
        if wanted > MAX_SLOT_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a slot of the film is too large"));
        }
        let start = samples.iter().map(|sample| sample.offset).min().unwrap_or(0);
        let end = samples.iter().map(Sample::end).max().unwrap_or(0);
        if end - start > wanted + MAX_BYTES_READ_PAST {
            let (first, second) = samples.split_at(samples.len() / 2);
            return Ok([self.read_samples(first)?, self.read_samples(second)?].concat());
        }
        let span = Bytes::from(read_at(&self.file, start, end - start)?);
        let within = |sample: &Sample| (sample.offset - start) as usize..(sample.end() - start) as usize;
        Ok(samples.iter().map(|sample| span.slice(within(sample))).collect())
    }
}

impl std::fmt::Debug for Reel {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Reel({} slots)", self.slots())
    }
}

fn wrong(why: impl Into<String>) -> ReelFault {
    ReelFault::WrongFormat(why.into())
}

fn read_at(file: &File, offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len as usize];
    file.read_exact_at(&mut bytes, offset)?;
    Ok(bytes)
}

fn read_moov(file: &File, file_len: u64) -> Result<Vec<u8>, ReelFault> {
    let mut offset = 0;
    for _ in 0..MAX_TOP_LEVEL_BOXES {
        let head = BoxHead::parse(&read_at(file, offset, BoxHead::LONGEST as u64)?)?;
        let body = offset + head.head_len;
        let left = file_len.saturating_sub(body);
        match head.body_len.unwrap_or(left) {
            len if len > left => return Err(ReelFault::CutShort),
            len if !head.is_moov => offset = body + len,
            len if len <= mp4::MAX_MOOV_BYTES => return Ok(read_at(file, body, len)?),
            _ => return Err(Mp4Error::index_over(mp4::MAX_MOOV_BYTES).into()),
        }
    }
    Err(Mp4Error::Unsupported("no index").into())
}

fn is_house_sound(config: &[u8]) -> bool {
    matches!(config, &[first, second, ..] if [first, second & 0xF8] == AAC_LC_STEREO_48K)
}

fn video_config(video: &Track, size: PictureSize) -> Result<Bytes, ReelFault> {
    let Coding::H264 { width, height, config } = &video.coding else {
        return Err(wrong("its picture is not H.264"));
    };
    if (*width, *height) != (size.width, size.height) {
        return Err(wrong(format!("its picture is {width}x{height}, not {size}")));
    }
    if config.get(4).is_none_or(|length_size| length_size & 3 != 3) {
        return Err(wrong("its NAL units do not have four-byte lengths"));
    }
    Ok(config.clone())
}

/// Each picture's place in its slot. Every place is taken once and by a picture of that slot, which
/// is what makes the rate constant and the GOPs closed.
fn presentation_order(video: &Track, house: &HouseFormat) -> Result<Vec<u16>, ReelFault> {
    let per_slot = house.frames_per_slot() as usize;
    if video.samples.is_empty() || !video.samples.len().is_multiple_of(per_slot) {
        return Err(wrong(format!("it is not whole {} s slots at {} fps", Slot::SECONDS, house.fps)));
    }
    let mut order = Vec::with_capacity(video.samples.len());
    let mut taken = vec![false; per_slot];
    for (index, time) in video.presentation_times().enumerate() {
        let decoded_as = index % per_slot;
        let frame = nearest(time, house.fps, video.timescale);
        let shown_as = usize::try_from(frame - (index - decoded_as) as i128).unwrap_or(usize::MAX);
        if decoded_as == 0 {
            taken.fill(false);
            if !video.is_keyframe(index) || shown_as != 0 {
                return Err(wrong(format!("slot {} does not open with a keyframe", index / per_slot)));
            }
        }
        if taken.get_mut(shown_as).is_none_or(|taken| std::mem::replace(taken, true)) {
            return Err(wrong(format!("it does not have closed GOPs at a constant {} fps", house.fps)));
        }
        if decoded_as > shown_as + HouseFormat::REORDER_FRAMES as usize {
            return Err(wrong("its pictures are reordered too deeply"));
        }
        order.push(shown_as as u16);
    }
    Ok(order)
}

/// The audio frames from time zero, which must follow each other without a gap to the picture's end.
fn audible_frames(audio: Track, slots: usize) -> Result<Vec<Sample>, ReelFault> {
    let frame_length = u64::from(HouseFormat::AUDIO_FRAME_SAMPLES) * u64::from(audio.timescale);
    let mut numbers =
        audio.presentation_times().map(|time| nearest(time, HouseFormat::SAMPLE_RATE, frame_length));
    let first = numbers.next().filter(|first| *first <= 0).ok_or_else(|| wrong("its sound begins late"))?;
    if !numbers.zip(first + 1..).all(|(number, expected)| number == expected) {
        return Err(wrong("its sound has gaps"));
    }
    let mut frames = audio.samples;
    frames.drain(..frames.len().min(first.unsigned_abs() as usize));
    let expected = (Slot::LENGTH.0 * slots as i64 / HouseFormat::AUDIO_FRAME.0) as u64;
    if expected.abs_diff(frames.len() as u64) > AUDIO_TOLERANCE {
        return Err(wrong("its sound and its picture differ in length"));
    }
    Ok(frames)
}

/// The whole number nearest to `time * rate / scale`.
fn nearest(time: i64, rate: u32, scale: impl Into<i128>) -> i128 {
    let scale = scale.into();
    (i128::from(time) * i128::from(rate) + scale / 2).div_euclid(scale)
}
