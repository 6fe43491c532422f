//! Writes HLS media playlists (RFC 8216, section 4).

use std::fmt;

use crate::media::Ticks;

pub struct MediaPlaylist {
    pub target_seconds: u32,
    pub media_sequence: u64,
    pub discontinuity_sequence: u64,
    pub segments: Vec<Segment>,
    pub ended: bool,
}

pub struct Segment {
    pub uri: String,
    /// Counted from the Unix epoch.
    pub begins: Ticks,
    pub duration: Ticks,
    pub discontinuity: bool,
}

impl fmt::Display for MediaPlaylist {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "#EXTM3U\n#EXT-X-VERSION:3")?;
        writeln!(out, "#EXT-X-TARGETDURATION:{}", self.target_seconds)?;
        writeln!(out, "#EXT-X-MEDIA-SEQUENCE:{}", self.media_sequence)?;
        writeln!(out, "#EXT-X-DISCONTINUITY-SEQUENCE:{}", self.discontinuity_sequence)?;
        for segment in &self.segments {
            if segment.discontinuity {
                writeln!(out, "#EXT-X-DISCONTINUITY")?;
            }
            writeln!(out, "#EXT-X-PROGRAM-DATE-TIME:{:.3}", segment.begins.timestamp())?;
            writeln!(out, "#EXTINF:{:.3},\n{}", segment.duration.secs_f64(), segment.uri)?;
        }
        if self.ended {
            writeln!(out, "#EXT-X-ENDLIST")?;
        }
        Ok(())
    }
}
