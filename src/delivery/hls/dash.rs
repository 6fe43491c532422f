//! A stream's DASH manifest. It lists the same CMAF segments as HLS does, by their numbers.

use std::sync::Arc;

use super::state::State;
use super::variants::{Choice, Choices};
use super::{File, Rendition, Segment, make};
use crate::format::mpd::{Kind, Manifest, Period, Representation};
use crate::media::{Language, Ticks};

/// A few lines of text in each segment.
const SUBTITLES_BITS_PER_SECOND: u64 = 1000;

impl State {
    /// `None` until there is a segment.
    pub fn manifest(&mut self) -> Option<Manifest> {
        let target = Ticks::from_secs(self.target()?.into());
        let listed: Vec<_> = self.window.listed().collect();
        let (first, last) = (listed.first()?, listed.last()?);
        let edge = last.period.place(last.time().end);
        let longest = listed.iter().map(|segment| segment.duration).max()?;
        Some(Manifest {
            periods: listed
                .chunk_by(|one, next| one.period == next.period)
                .map(|it| self.period(it))
                .collect(),
            longest_segment: longest.max(target),
            depth: edge - first.period.place(first.begins),
            edge,
            ended: self.reader.is_none(),
        })
    }

    fn period(&self, segments: &[&Arc<Segment>]) -> Period {
        let Segment { id, period, tags, .. } = &**segments[0];
        let fps = self.offer.house.filter(|_| !period.is_live).map(|house| house.fps);
        let representation = |rendition: Rendition, kind, bits_per_second| Representation {
            fps: fps.filter(|_| matches!(rendition, Rendition::Video | Rendition::Rung(_))),
            id: rendition.to_string(),
            init: matches!(kind, Kind::Coded(_)).then(|| self.links.to(File::Init(rendition, tags.period))),
            media: self.links.to_numbered(rendition, tags.period),
            kind,
            bits_per_second,
        };
        let coded = |Choice { rendition, coding, rate }| {
            let any = coding.size.filter(|_| !period.is_live).map(make::any_h264);
            representation(rendition, Kind::Coded(any.unwrap_or(coding)), rate.packed(false)[0])
        };
        let Choices { pictures, sound } = self.choices(segments[0]);
        let text = Kind::Text(self.offer.language.map(Language::code));
        let subtitles = || representation(Rendition::Subtitles, text, SUBTITLES_BITS_PER_SECOND);
        let subtitles = self.offer.has_subtitles.then(subtitles);
        Period {
            id: period.number,
            start: period.start,
            offset: period.offset,
            first_number: id.sequence,
            segments: segments.iter().map(|segment| segment.time()).collect(),
            representations: pictures.into_iter().chain(sound).map(coded).chain(subtitles).collect(),
        }
    }
}
