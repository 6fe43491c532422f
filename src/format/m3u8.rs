//! Writes HLS playlists (RFC 8216, section 4, and for low latency its second edition).

use std::fmt;

use crate::media::{PictureSize, Ticks};

/// How many target durations at the end of a playlist are never skipped.
const UNSKIPPED_TARGETS: u32 = 6;
/// How many parts behind the end a player is asked to stay.
const HELD_BACK_PARTS: i64 = 3;

pub struct MediaPlaylist {
    pub target_seconds: u32,
    pub media_sequence: u64,
    pub discontinuity_sequence: u64,
    /// How many segments before `segments` are left out, for a player that has them already.
    pub skipped: usize,
    pub segments: Vec<Segment>,
    pub low_latency: Option<LowLatency>,
    pub ended: bool,
}

pub struct Segment {
    /// `None` while it has only parts.
    pub uri: Option<String>,
    /// The URI of its init segment.
    pub map: Option<String>,
    /// Counted from the Unix epoch.
    pub begins: Ticks,
    pub duration: Ticks,
    pub discontinuity: bool,
    /// It has nothing of this playlist's track.
    pub is_gap: bool,
    pub parts: Vec<Part>,
}

pub struct Part {
    pub uri: String,
    pub duration: Ticks,
    pub is_independent: bool,
}

pub struct LowLatency {
    pub part_target: Ticks,
    /// The URI of the next part.
    pub hint: Option<String>,
    /// The URIs of the other renditions' playlists, which are just as far as this one.
    pub siblings: Vec<String>,
}

impl MediaPlaylist {
    /// How many of the newest segments, of these `durations`, may not be skipped.
    pub fn unskippable(target_seconds: u32, durations: impl Iterator<Item = Ticks>) -> usize {
        let mut left = Ticks::from_secs((UNSKIPPED_TARGETS * target_seconds).into());
        let is_recent = |duration: &Ticks| {
            let is_recent = left >= Ticks::ZERO;
            left = left - *duration;
            is_recent
        };
        durations.take_while(is_recent).count()
    }

    fn write_tail(&self, low: &LowLatency, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(uri) = &low.hint {
            writeln!(out, "#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{uri}\"")?;
        }
        let Some(last) = self.segments.last() else { return Ok(()) };
        let (sequence, part) =
            (self.media_sequence + (self.skipped + self.segments.len()) as u64 - 1, last.parts.len());
        let part = part.checked_sub(1).map_or(String::new(), |part| format!(",LAST-PART={part}"));
        let report = |uri| writeln!(out, "#EXT-X-RENDITION-REPORT:URI=\"{uri}\",LAST-MSN={sequence}{part}");
        low.siblings.iter().try_for_each(report)
    }
}

impl fmt::Display for MediaPlaylist {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_maps = self.segments.iter().any(|segment| segment.map.is_some());
        let version = if self.low_latency.is_some() { 9 } else { 3 + 3 * u8::from(has_maps) };
        writeln!(out, "#EXTM3U\n#EXT-X-VERSION:{version}")?;
        writeln!(out, "#EXT-X-TARGETDURATION:{}", self.target_seconds)?;
        if let Some(LowLatency { part_target, .. }) = self.low_latency {
            let (hold_back, skip) = (part_target * HELD_BACK_PARTS, UNSKIPPED_TARGETS * self.target_seconds);
            write!(out, "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL={skip}.0,")?;
            writeln!(out, "PART-HOLD-BACK={:.3}", (hold_back + Ticks::from_millis(1)).secs_f64())?;
            writeln!(out, "#EXT-X-PART-INF:PART-TARGET={:.3}", part_target.secs_f64())?;
        }
        writeln!(out, "#EXT-X-MEDIA-SEQUENCE:{}", self.media_sequence)?;
        writeln!(out, "#EXT-X-DISCONTINUITY-SEQUENCE:{}", self.discontinuity_sequence)?;
        let (skipped, mut map) = (self.skipped, None);
        if skipped > 0 {
            writeln!(out, "#EXT-X-SKIP:SKIPPED-SEGMENTS={skipped}")?;
        }
        for segment in &self.segments {
            if segment.discontinuity {
                writeln!(out, "#EXT-X-DISCONTINUITY")?;
            }
            if let Some(uri) = segment.map.as_ref().filter(|uri| map.replace(*uri) != Some(*uri)) {
                writeln!(out, "#EXT-X-MAP:URI=\"{uri}\"")?;
            }
            write!(out, "{segment}")?;
        }
        match &self.low_latency {
            _ if self.ended => writeln!(out, "#EXT-X-ENDLIST"),
            Some(low) => self.write_tail(low, out),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "#EXT-X-PROGRAM-DATE-TIME:{:.3}", self.begins.timestamp())?;
        for Part { uri, duration, is_independent } in &self.parts {
            let independent = if *is_independent { ",INDEPENDENT=YES" } else { "" };
            let gap = if self.is_gap { ",GAP=YES" } else { "" };
            writeln!(out, "#EXT-X-PART:DURATION={:.5},URI=\"{uri}\"{independent}{gap}", duration.secs_f64())?;
        }
        let Some(uri) = &self.uri else { return Ok(()) };
        let gap = if self.is_gap { "#EXT-X-GAP\n" } else { "" };
        writeln!(out, "{gap}#EXTINF:{:.3},\n{uri}", self.duration.secs_f64())
    }
}

pub struct MasterPlaylist {
    pub variants: Vec<Variant>,
    /// Sound that the variants do not hold themselves: its playlist's URI, and its number of channels.
    pub audio: Option<(String, u8)>,
    /// Their playlist's URI, and their language.
    pub subtitles: Option<(String, Option<&'static str>)>,
}

pub struct Variant {
    pub uri: String,
    /// In bits a second, with the sound.
    pub peak: u64,
    pub average: u64,
    pub codecs: Vec<String>,
    pub size: Option<PictureSize>,
    pub fps: Option<f64>,
}

impl fmt::Display for MasterPlaylist {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CHOSEN: &str = "DEFAULT=YES,AUTOSELECT=YES";
        // Apple's players want a language on every rendition.
        const UNDETERMINED: &str = "und";
        writeln!(out, "#EXTM3U")?;
        let mut groups = String::new();
        if let Some((uri, channels)) = &self.audio {
            write!(out, "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"audio\",NAME=\"Sound\",{CHOSEN},")?;
            writeln!(out, "LANGUAGE=\"{UNDETERMINED}\",CHANNELS=\"{channels}\",URI=\"{uri}\"")?;
            groups += ",AUDIO=\"audio\"";
        }
        if let Some((uri, language)) = &self.subtitles {
            let language = language.unwrap_or(UNDETERMINED);
            write!(out, "#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID=\"subtitles\",NAME=\"Subtitles\",{CHOSEN},")?;
            writeln!(out, "LANGUAGE=\"{language}\",URI=\"{uri}\"")?;
            groups += ",SUBTITLES=\"subtitles\"";
        }
        for Variant { uri, peak, average, codecs, size, fps } in &self.variants {
            write!(out, "#EXT-X-STREAM-INF:BANDWIDTH={peak},AVERAGE-BANDWIDTH={average}")?;
            if !codecs.is_empty() {
                write!(out, ",CODECS=\"{}\"", codecs.join(","))?;
            }
            if let Some(size) = size {
                write!(out, ",RESOLUTION={size}")?;
            }
            if let Some(fps) = fps {
                write!(out, ",FRAME-RATE={fps:.3}")?;
            }
            writeln!(out, "{groups}\n{uri}")?;
        }
        Ok(())
    }
}
