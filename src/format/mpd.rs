//! Writes live DASH manifests (ISO 23009-1), whose segments are numbered and listed on a timeline.

use std::fmt;
use std::ops::Range;

use super::fmp4::Coding;
use crate::media::{Codec, Ticks, Track};

/// Its timeline counts from the Unix epoch. All text in it must be fit for an XML attribute.
pub struct Manifest {
    pub periods: Vec<Period>,
    pub longest_segment: Ticks,
    /// How far back a viewer may go.
    pub depth: Ticks,
    /// Where the newest segment ends.
    pub edge: Ticks,
    pub ended: bool,
}

pub struct Period {
    pub id: u64,
    pub start: Ticks,
    /// The media's own time at `start`.
    pub offset: Ticks,
    pub first_number: u64,
    /// In the media's own time.
    pub segments: Vec<Range<Ticks>>,
    pub representations: Vec<Representation>,
}

pub struct Representation {
    pub id: String,
    pub kind: Kind,
    pub bits_per_second: u64,
    pub fps: Option<u32>,
    pub init: Option<String>,
    /// With `$Number$` in it.
    pub media: String,
}

pub enum Kind {
    Coded(Coding),
    /// WebVTT, perhaps of a known language.
    Text(Option<&'static str>),
}

impl Kind {
    fn track(&self) -> Track {
        if let Self::Coded(coding) = self { coding.track } else { Track::Data }
    }

    fn codec(&self) -> Option<Codec> {
        if let Self::Coded(coding) = self { Some(coding.codec) } else { None }
    }
}

fn span(time: Ticks) -> String {
    let micros = time.duration();
    format!("PT{}.{:06}S", micros.as_secs(), micros.subsec_micros())
}

impl fmt::Display for Manifest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (edge, segment) = (self.edge.timestamp(), span(self.longest_segment));
        let life = if self.ended {
            format!(r#"mediaPresentationDuration="{}""#, span(self.edge))
        } else {
            r#"minimumUpdatePeriod="PT2S""#.to_owned()
        };
        writeln!(
            out,
            r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="dynamic"
  availabilityStartTime="1970-01-01T00:00:00Z" publishTime="{edge:.3}" {life}
  minBufferTime="{segment}" maxSegmentDuration="{segment}" suggestedPresentationDelay="{}" timeShiftBufferDepth="{}">"#,
            span(self.longest_segment * 3),
            // Never less than the suggested delay, even while the stream is young.
            span(self.depth.max(self.longest_segment * 4)),
        )?;
        self.periods.iter().try_for_each(|period| write!(out, "{period}"))?;
        // Players then go by the stream's own clock, however far their own or the publisher's has drifted.
        writeln!(out, r#"  <UTCTiming schemeIdUri="urn:mpeg:dash:utc:direct:2014" value="{edge:.3}"/>"#)?;
        writeln!(out, "</MPD>")
    }
}

impl Period {
    fn timeline(&self) -> String {
        let length = |segment: &Range<Ticks>| (segment.end - segment.start).0;
        let runs = self.segments.chunk_by(|one, next| one.end == next.start && length(one) == length(next));
        runs.map(|run| {
            format!(r#"<S t="{}" d="{}" r="{}"/>"#, run[0].start.0, length(&run[0]), run.len() - 1)
        })
        .collect()
    }

    fn write(&self, one: &Representation, timeline: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, r#"      <Representation id="{}" bandwidth="{}""#, one.id, one.bits_per_second)?;
        if let Some(fps) = one.fps {
            write!(out, r#" frameRate="{fps}""#)?;
        }
        match &one.kind {
            Kind::Coded(Coding { track: Track::Audio, name, timescale, channels, .. }) => {
                writeln!(out, r#" codecs="{name}" audioSamplingRate="{timescale}">"#)?;
                let scheme = "urn:mpeg:dash:23003:3:audio_channel_configuration:2011";
                writeln!(
                    out,
                    r#"        <AudioChannelConfiguration schemeIdUri="{scheme}" value="{channels}"/>"#
                )?;
            }
            Kind::Coded(Coding { name, size: Some(size), .. }) => {
                writeln!(out, r#" codecs="{name}" width="{}" height="{}">"#, size.width, size.height)?;
            }
            Kind::Coded(Coding { name, .. }) => writeln!(out, r#" codecs="{name}">"#)?,
            Kind::Text(_) => writeln!(out, ">")?,
        }
        let init = one.init.as_ref().map_or(String::new(), |uri| format!(r#" initialization="{uri}""#));
        writeln!(
            out,
            r#"        <SegmentTemplate timescale="{}" presentationTimeOffset="{}" startNumber="{}"{init} media="{}">
          <SegmentTimeline>{timeline}</SegmentTimeline>
        </SegmentTemplate>
      </Representation>"#,
            Ticks::PER_SECOND,
            self.offset.0,
            self.first_number,
            one.media,
        )
    }
}

impl fmt::Display for Period {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, r#"  <Period id="{}" start="{}">"#, self.id, span(self.start))?;
        let timeline = self.timeline();
        // A player may switch freely within a set, so H.264 rungs are apart from a source in another codec.
        let sets = self.representations.chunk_by(|one, next| one.kind.codec() == next.kind.codec());
        for (place, set) in sets.enumerate() {
            let (id, kind, mime) = match set[0].kind.track() {
                Track::Video if place > 0 => (3, "video", "video/mp4"),
                Track::Video => (0, "video", "video/mp4"),
                Track::Audio => (1, "audio", "audio/mp4"),
                Track::Data => (2, "text", "text/vtt"),
            };
            write!(out, r#"    <AdaptationSet id="{id}" contentType="{kind}" mimeType="{mime}""#)?;
            if let Kind::Text(Some(language)) = set[0].kind {
                write!(out, r#" lang="{language}""#)?;
            }
            writeln!(out, r#" segmentAlignment="true" startWithSAP="1">"#)?;
            set.iter().try_for_each(|one| self.write(one, &timeline, out))?;
            writeln!(out, "    </AdaptationSet>")?;
        }
        writeln!(out, "  </Period>")
    }
}
