//! An FLV file. It has no index, so one is made as far as a seek needs it.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{Video, read_at};
use crate::format::amf;
use crate::format::cursor::Cursor;
use crate::format::flv::{self, TAG_FOOTER, TAG_HEADER};
use crate::media::{Frame, Role, Ticks, Track, Tracks};

/// Enough of a tag's body to tell what it is.
const GLIMPSE: usize = 32;
/// Places to begin at are kept no closer than this.
const SPACING: Ticks = Ticks::from_millis(500);

struct Place {
    offset: u64,
    time: Ticks,
    tracks: Arc<Tracks>,
}

pub struct FlvFile {
    file: File,
    position: u64,
    /// The stamp of the first sample, which a dump of a live stream has far from zero.
    zero: Option<Ticks>,
    length: Ticks,
    places: Vec<Place>,
    /// How far the index has come.
    scanned: Place,
}

impl FlvFile {
    pub fn open(file: File) -> io::Result<Self> {
        let head = read_at(&file, 5, 4)?;
        let position =
            u64::from(Cursor(&head).u32().ok_or(io::ErrorKind::UnexpectedEof)?) + TAG_FOOTER as u64;
        let scanned = Place { offset: position, time: Ticks::ZERO, tracks: Arc::default() };
        let mut video = Self { file, position, zero: None, length: Ticks::ZERO, places: Vec::new(), scanned };
        video.scan_past(Ticks::ZERO)?;
        video.length = video.stated_length().or(video.last_time()).unwrap_or_default();
        Ok(video)
    }

    fn stated_length(&self) -> Option<Ticks> {
        let metadata = amf::decode(self.scanned.tracks.config(Track::Data)?).ok()?;
        let seconds = metadata.first()?.get("duration")?.as_number()?;
        (0.001..1e9).contains(&seconds).then(|| Ticks::from_millis((seconds * 1000.0) as i64))
    }

    fn last_time(&self) -> Option<Ticks> {
        let footer = self.file.metadata().ok()?.len().checked_sub(TAG_FOOTER as u64)?;
        let size = Cursor(&read_at(&self.file, footer, TAG_FOOTER).ok()?).u32()?;
        Some(self.tag_at(footer.checked_sub(size.into())?, GLIMPSE).ok()??.0?.time)
    }

    /// The tag's frame with up to `most` bytes of its body, and the next tag's offset. `None` at the end.
    fn tag_at(&self, offset: u64, most: usize) -> io::Result<Option<(Option<Frame>, u64)>> {
        let head = read_at(&self.file, offset, TAG_HEADER + GLIMPSE)?;
        let Some((kind, length, stamp)) = flv::parse_tag_header(&head) else { return Ok(None) };
        let wanted = length.min(most);
        let body = match head.get(TAG_HEADER..TAG_HEADER + wanted) {
            Some(body) => body.to_vec(),
            None => read_at(&self.file, offset + TAG_HEADER as u64, wanted)?,
        };
        // A crash can leave half a tag, or zeros.
        if body.len() < wanted || kind == 0 {
            return Ok(None);
        }
        let time = (Ticks::from_millis(stamp.into()) - self.zero.unwrap_or_default()).max(Ticks::ZERO);
        let frame = flv::track_of(kind).and_then(|track| flv::parse(track, time, body.into()));
        Ok(Some((frame, offset + (TAG_HEADER + length + TAG_FOOTER) as u64)))
    }

    fn scan_past(&mut self, time: Ticks) -> io::Result<()> {
        while self.scanned.time <= time
            && let Some((frame, next)) = self.tag_at(self.scanned.offset, GLIMPSE)?
        {
            let offset = std::mem::replace(&mut self.scanned.offset, next);
            let Some(mut frame) = frame else { continue };
            if matches!(frame.role, Role::Header(_)) || frame.track == Track::Data {
                frame = self.tag_at(offset, usize::MAX)?.and_then(|(whole, _)| whole).unwrap_or(frame);
            }
            if !frame.is_sample() || self.scanned.tracks.codec(frame.track).is_none() {
                Arc::make_mut(&mut self.scanned.tracks).learn(&frame);
            }
            if !frame.is_sample() {
                continue;
            }
            if self.zero.is_none() {
                self.zero = Some(std::mem::take(&mut frame.time));
            }
            self.scanned.time = frame.time;
            let may_begin = frame.is_keyframe() || self.scanned.tracks.video.is_none();
            if self.places.last().is_none_or(|last| may_begin && frame.time - last.time >= SPACING) {
                self.places.push(Place { offset, time: frame.time, tracks: self.scanned.tracks.clone() });
            }
        }
        Ok(())
    }
}

impl Video for FlvFile {
    fn length(&self) -> Ticks {
        self.length
    }

    fn seek(&mut self, time: Ticks) -> io::Result<Tracks> {
        self.scan_past(time)?;
        let after = self.places.partition_point(|place| place.time <= time);
        let place = self.places.get(after.saturating_sub(1)).unwrap_or(&self.scanned);
        self.position = place.offset;
        Ok((*place.tracks).clone())
    }

    fn read(&mut self, budget: usize) -> io::Result<Vec<Frame>> {
        let (mut frames, mut bytes) = (Vec::new(), 0);
        while bytes < budget
            && let Some((frame, next)) = self.tag_at(self.position, usize::MAX)?
        {
            self.position = next;
            bytes += frame.as_ref().map_or(0, |frame| frame.body.len() + size_of::<Frame>());
            frames.extend(frame);
        }
        Ok(frames)
    }
}
