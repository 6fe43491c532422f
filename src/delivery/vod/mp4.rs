//! An MP4 file, plain or in fragments. Its viewers share one index.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{Video, VodError, read_at};
use crate::format::flv::synth;
use crate::format::mp4::{self, BoxHead, Coding, Index, Mp4Error};
use crate::media::{Codec, Frame, Ticks, Track, Tracks};

/// A file's device, inode, length and time of change.
type Identity = (u64, u64, u64, i64, i64);

static OPEN: Mutex<Vec<(Identity, Weak<Contents>)>> = Mutex::new(Vec::new());

struct Contents {
    tracks: Tracks,
    /// Of the first picture and sound tracks, in order of time.
    samples: Vec<Sample>,
}

struct Sample {
    offset: u64,
    size: u32,
    time: Ticks,
    composition: i32,
    track: Track,
    codec: Codec,
    is_key: bool,
}

pub struct Mp4File {
    file: File,
    contents: Arc<Contents>,
    next: usize,
}

impl Mp4File {
    pub fn open(file: File) -> Result<Self, VodError> {
        let facts = file.metadata()?;
        let identity = (facts.dev(), facts.ino(), facts.len(), facts.ctime(), facts.ctime_nsec());
        let shared =
            OPEN.lock().iter().find(|(known, _)| *known == identity).and_then(|(_, open)| open.upgrade());
        let contents = match shared {
            Some(contents) => contents,
            None => {
                let contents = Arc::new(Contents::of(&index(&file, facts.len())?, facts.len())?);
                let mut open = OPEN.lock();
                open.retain(|(_, open)| open.strong_count() > 0);
                open.push((identity, Arc::downgrade(&contents)));
                contents
            }
        };
        Ok(Self { file, contents, next: 0 })
    }
}

/// A file that is cut short counts up to its last whole box.
fn index(file: &File, length: u64) -> Result<Index, VodError> {
    let (mut offset, mut index) = (0, None::<Index>);
    while let Ok(head) = BoxHead::parse(&read_at(file, offset, BoxHead::LONGEST)?)
        && let Some(size) =
            head.body_len.filter(|size| *size <= length.saturating_sub(offset + head.head_len))
    {
        let body = |most| match size <= most {
            true => Ok(read_at(file, offset + head.head_len, size as usize)?),
            false => Err(VodError::from(Mp4Error::index_over(most))),
        };
        match &mut index {
            None if head.is_moov => index = Some(Index::new(&body(mp4::MAX_MOOV_BYTES)?, length)?),
            Some(index) if head.is_moof => index.add_fragment(&body(mp4::MAX_MOOF_BYTES)?, offset)?,
            _ => {}
        }
        offset += head.head_len + size;
    }
    Ok(index.ok_or(Mp4Error::Index("it has none, or is neither MP4 nor FLV"))?)
}

impl Contents {
    fn of(index: &Index, file_length: u64) -> Result<Self, Mp4Error> {
        let (mut tracks, mut samples) = (Tracks::default(), Vec::new());
        for source in &index.tracks {
            let header = match &source.coding {
                Coding::H264 { config, .. } => synth::h264_header(config),
                Coding::Aac { config } => synth::aac_header(config),
                Coding::Enhanced { codec, config } => synth::enhanced_header(*codec, config),
                Coding::Other => continue,
            };
            if tracks.codec(header.track).is_some() {
                continue;
            }
            tracks.learn(&header);
            let ticks = |units: i64| {
                let exact = i128::from(units) * i128::from(Ticks::PER_SECOND) / i128::from(source.timescale);
                exact.clamp(-(1 << 50), 1 << 50) as i64
            };
            let timed = source.samples.iter().zip(source.presentation_times()).enumerate();
            samples.extend(timed.filter(|(_, (sample, _))| sample.end() <= file_length).map(
                |(number, (sample, shown))| Sample {
                    offset: sample.offset,
                    size: sample.size,
                    time: Ticks(ticks(shown - i64::from(sample.composition_offset))),
                    composition: ticks(sample.composition_offset.into()) as i32,
                    track: header.track,
                    codec: header.codec,
                    is_key: source.is_keyframe(number),
                },
            ));
        }
        samples.sort_by_key(|sample| sample.time);
        let zero = samples.first().ok_or(Mp4Error::Unsupported("no H.264, HEVC, AV1, AAC or Opus"))?.time;
        samples.iter_mut().for_each(|sample| sample.time = sample.time - zero);
        Ok(Self { tracks, samples })
    }
}

impl Video for Mp4File {
    fn length(&self) -> Ticks {
        self.contents.samples.last().map_or(Ticks::ZERO, |last| last.time)
    }

    fn seek(&mut self, time: Ticks) -> io::Result<Tracks> {
        let Contents { tracks, samples } = &*self.contents;
        let reached = &samples[..samples.partition_point(|sample| sample.time <= time)];
        let may_begin =
            |sample: &Sample| sample.is_key && (sample.track == Track::Video || tracks.video.is_none());
        self.next = reached.iter().rposition(may_begin).filter(|_| time > Ticks::ZERO).unwrap_or(0);
        Ok(tracks.clone())
    }

    fn read(&mut self, budget: usize) -> io::Result<Vec<Frame>> {
        let (mut frames, mut bytes) = (Vec::new(), 0);
        while bytes < budget
            && let Some(sample) = self.contents.samples.get(self.next)
        {
            if sample.size as usize > synth::MAX_PAYLOAD {
                return Err(io::Error::other("a frame is too large for RTMP"));
            }
            let data = read_at(&self.file, sample.offset, sample.size as usize)?;
            let (time, composition) = (sample.time, Ticks(sample.composition.into()));
            frames.push(match sample.codec {
                Codec::H264 => synth::h264_picture(time, composition, sample.is_key, &data),
                Codec::Aac => synth::aac_frame(time, &data),
                codec => synth::enhanced_frame(codec, time, composition, sample.is_key, &data),
            });
            bytes += data.len() + size_of::<Frame>();
            self.next += 1;
        }
        Ok(frames)
    }
}
