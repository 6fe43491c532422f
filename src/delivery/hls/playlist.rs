//! A stream's HLS playlists.

use std::sync::Arc;

use super::state::State;
use super::variants::{Choice, Choices};
use super::{File, Rendition, Segment, SegmentId, parts};
use crate::config::Hls;
use crate::format::fmp4::Coding;
use crate::format::m3u8::{self, LowLatency, MasterPlaylist, MediaPlaylist, Variant};
use crate::media::{Codec, Language, Ticks, Track};

/// How many of the newest complete segments have their parts listed.
const IN_PARTS: usize = 3;
const MP3: &str = "mp4a.40.34";

impl State {
    /// `None` until there is a segment.
    pub fn master_playlist(&self) -> Option<MasterPlaylist> {
        let (newest, is_ts) = (self.window.last()?, self.offer.style == Hls::Ts);
        let Choices { pictures, mut sound } = self.choices(newest);
        sound.take_if(|sound| is_ts && sound.coding.codec != Codec::Aac);
        let sound_codec = match newest.setup.tracks.audio {
            Some(Codec::Mp3) if is_ts => Some(MP3.to_owned()),
            _ => sound.as_ref().map(|sound| sound.coding.name.clone()),
        };
        let [sound_peak, sound_average] = sound.as_ref().map_or([0; 2], |sound| sound.rate.packed(is_ts));
        let variant = |picture: Option<&Choice>| {
            let [peak, average] = picture.map_or([0; 2], |picture| picture.rate.packed(is_ts));
            let alone = if is_ts { Rendition::Video } else { Rendition::Audio };
            // Players take two names of one codec for two, and would not switch between them.
            let codec = picture.map(|picture| picture.coding.name.replace("avc3", "avc1"));
            Variant {
                uri: self.links.to_playlist(picture.map_or(alone, |picture| picture.rendition)),
                peak: peak + sound_peak,
                average: average + sound_average,
                codecs: codec.into_iter().chain(sound_codec.clone()).collect(),
                size: picture.and_then(|picture| picture.coding.size),
                fps: picture.map(|picture| (picture.rate.frames * 100.0).round() / 100.0),
            }
        };
        let mut variants: Vec<_> = pictures.iter().map(Some).map(variant).collect();
        variants.extend(pictures.is_empty().then(|| variant(None)));
        let apart = sound.as_ref().filter(|_| !is_ts && !pictures.is_empty());
        let subtitles =
            (self.links.to_playlist(Rendition::Subtitles), self.offer.language.map(Language::code));
        Some(MasterPlaylist {
            variants,
            audio: apart.map(|sound| (self.links.to_playlist(Rendition::Audio), sound.coding.channels)),
            subtitles: self.offer.has_subtitles.then_some(subtitles),
        })
    }

    /// `None` until there is a segment.
    pub fn media_playlist(&mut self, rendition: Rendition, skips: bool) -> Option<MediaPlaylist> {
        let target_seconds = self.target()?;
        let part_target = (self.offer.style == Hls::LowLatency).then(|| self.part_target());
        let (listed, first) = (self.window.listed(), self.window.listed().next()?);
        let durations = listed.clone().rev().map(|segment| segment.duration);
        let skipped =
            if skips { listed.len() - MediaPlaylist::unskippable(target_seconds, durations) } else { 0 };
        let in_parts_from = listed.len().saturating_sub(IN_PARTS);
        let line = |(index, segment): (usize, &_)| {
            self.line(Arc::as_ref(segment), rendition, part_target.filter(|_| index >= in_parts_from))
        };
        let mut segments: Vec<_> = listed.enumerate().skip(skipped).map(line).collect();
        let growing = self.growing.as_ref().filter(|segment| !segment.parts.is_empty());
        segments
            .extend(growing.map(|it| m3u8::Segment { uri: None, ..self.line(it, rendition, part_target) }));

        let Choices { pictures, sound } = self.choices(self.window.last()?);
        let others = pictures.iter().chain(&sound).map(|choice| choice.rendition);
        let others = others.chain(self.offer.has_subtitles.then_some(Rendition::Subtitles));
        let low_latency = part_target.map(|part_target| LowLatency {
            part_target,
            hint: self.growing.as_ref().map(|segment| self.part_uri(segment, rendition, segment.parts.len())),
            siblings: others
                .filter(|other| *other != rendition)
                .map(|it| self.links.to_playlist(it))
                .collect(),
        });
        Some(MediaPlaylist {
            target_seconds,
            media_sequence: first.id.sequence,
            discontinuity_sequence: first.period.number - u64::from(first.is_discontinuous),
            skipped,
            segments,
            low_latency,
            ended: self.reader.is_none(),
        })
    }

    /// The first call fixes it for good. It is longer than usual only where a single picture is.
    fn part_target(&mut self) -> Ticks {
        *self.part_target.get_or_insert_with(|| match self.offer.house {
            Some(house) => parts::TARGET.max(Ticks(Ticks::PER_SECOND / i64::from(house.fps))),
            None => {
                let firsts = self.window.listed().filter_map(|segment| segment.parts.first());
                firsts.map(parts::Part::duration).min().unwrap_or_default().max(parts::TARGET)
            }
        })
    }

    fn part_uri(&self, segment: &Segment, rendition: Rendition, index: usize) -> String {
        self.links.to(File::Piece(
            rendition,
            SegmentId { tag: segment.tags.parts, ..segment.id },
            Some(index),
        ))
    }

    /// With its parts, if there is a `part_target`.
    fn line(&self, segment: &Segment, rendition: Rendition, part_target: Option<Ticks>) -> m3u8::Segment {
        let (track, init) = match rendition {
            Rendition::Subtitles => (Track::Data, None),
            Rendition::Audio => (Track::Audio, Some(segment.tags.audio_init)),
            Rendition::Video | Rendition::Rung(_) => (Track::Video, Some(segment.tags.video_init)),
        };
        let is_ts = self.offer.style == Hls::Ts && track == Track::Video;
        let init = init.filter(|_| !is_ts);
        let file =
            if is_ts { File::Ts(rendition, segment.id) } else { File::Piece(rendition, segment.id, None) };
        let is_filled_in = || track == Track::Audio && Coding::of(&segment.setup.tracks, track).is_none();
        let part = |(index, part): (usize, &parts::Part)| {
            Some(m3u8::Part {
                // A stalled source can make a part longer than players accept.
                duration: part.duration().min(part_target?),
                uri: self.part_uri(segment, rendition, index),
                is_independent: part.is_independent || track != Track::Video,
            })
        };
        m3u8::Segment {
            uri: Some(self.links.to(file)),
            map: init.map(|tag| self.links.to(File::Init(rendition, tag))),
            begins: segment.begins,
            duration: segment.duration,
            discontinuity: segment.is_discontinuous,
            is_gap: init.is_some()
                && segment.load(track).is_some_and(|load| load.frames == 0)
                && !is_filled_in(),
            parts: segment.parts.iter().enumerate().map_while(part).collect(),
        }
    }
}
