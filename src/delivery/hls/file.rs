//! The names of what is served for a stream. All but `NAME.m3u8` and `NAME.mpd` are `NAME~RENDITION.…`.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::SegmentId;
use super::segment::parse_tag;
use crate::media::{PictureSize, StreamName};

const SEPARATOR: char = '~';
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rendition {
    /// The stream's own picture. In TS every picture has the sound with it.
    Video,
    Rung(PictureSize),
    Audio,
    Subtitles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Listing {
    /// The master playlist, or the only media playlist.
    Entry,
    Playlist(Rendition),
    Manifest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum File {
    Listing(Listing),
    Init(Rendition, u64),
    Ts(Rendition, SegmentId),
    /// CMAF or WebVTT: a segment, or one of its parts.
    Piece(Rendition, SegmentId, Option<usize>),
}

impl File {
    /// Splits a decoded path into the stream's name and the file.
    pub fn parse(path: &str) -> Option<(&str, Self)> {
        let further = path.rsplit_once(SEPARATOR).and_then(|(name, rest)| Some((name, Self::further(rest)?)));
        further.or_else(|| match path.rsplit_once('.')? {
            (name, "m3u8") => Some((name, Self::Listing(Listing::Entry))),
            (name, "mpd") => Some((name, Self::Listing(Listing::Manifest))),
            _ => None,
        })
    }

    fn further(text: &str) -> Option<Self> {
        let (rendition, rest) = text.split_once('.')?;
        let rendition = rendition.parse().ok()?;
        let file = match rest.split('.').collect::<Vec<_>>()[..] {
            ["index", _] => Self::Listing(Listing::Playlist(rendition)),
            ["init", tag, _] => Self::Init(rendition, parse_tag(tag)?),
            [id, "ts"] => Self::Ts(rendition, id.parse().ok()?),
            [id, _] => Self::Piece(rendition, id.parse().ok()?, None),
            [id, part, _] => Self::Piece(rendition, id.parse().ok()?, Some(part.parse().ok()?)),
            _ => return None,
        };
        // One spelling for each file, or a cache would have to fetch and keep them all.
        (file.to_string().strip_prefix(SEPARATOR) == Some(text)).then_some(file)
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Listing(Listing::Manifest) => "application/dash+xml",
            Self::Listing(_) => "application/vnd.apple.mpegurl",
            Self::Ts(..) => "video/mp2t",
            Self::Piece(Rendition::Subtitles, ..) => "text/vtt; charset=utf-8",
            Self::Init(Rendition::Audio, _) | Self::Piece(Rendition::Audio, ..) => "audio/mp4",
            Self::Init(..) | Self::Piece(..) => "video/mp4",
        }
    }
}

/// What follows the stream's name.
impl fmt::Display for File {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Listing(Listing::Entry) => write!(out, ".m3u8"),
            Self::Listing(Listing::Manifest) => write!(out, ".mpd"),
            Self::Listing(Listing::Playlist(rendition)) => write!(out, "{SEPARATOR}{rendition}.index.m3u8"),
            Self::Init(rendition, tag) => write!(out, "{SEPARATOR}{rendition}.init.{tag:016x}.mp4"),
            Self::Ts(rendition, id) => write!(out, "{SEPARATOR}{rendition}.{id}.ts"),
            Self::Piece(rendition, id, part) => {
                let part = part.map_or(String::new(), |part| format!(".{part}"));
                let extension = if rendition == Rendition::Subtitles { "vtt" } else { "m4s" };
                write!(out, "{SEPARATOR}{rendition}.{id}{part}.{extension}")
            }
        }
    }
}

impl fmt::Display for Rendition {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Video => out.write_str("video"),
            Self::Rung(size) => size.fmt(out),
            Self::Audio => out.write_str("audio"),
            Self::Subtitles => out.write_str("subtitles"),
        }
    }
}

impl FromStr for Rendition {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = [Self::Video, Self::Audio, Self::Subtitles].into_iter().find(|it| it.to_string() == text);
        named.map_or_else(|| text.parse().map(Self::Rung), Ok)
    }
}

/// Writes the relative URLs of one stream's files.
pub struct Links(String);

impl Links {
    /// Ends every URL, and stands for the query of whoever is given the listing.
    pub const QUERY: char = '\0';

    pub fn new(stream: &StreamName) -> Self {
        Self(utf8_percent_encode(stream.name().rsplit('/').next().unwrap_or_default(), ESCAPED).to_string())
    }

    pub fn to(&self, file: File) -> String {
        format!("{}{file}{}", self.0, Self::QUERY)
    }

    pub fn to_playlist(&self, rendition: Rendition) -> String {
        self.to(File::Listing(Listing::Playlist(rendition)))
    }

    /// A DASH template for the segments that have `tag`.
    pub fn to_numbered(&self, rendition: Rendition, tag: u64) -> String {
        let zeroth = File::Piece(rendition, SegmentId { sequence: 0, tag }, None).to_string();
        format!("{}{}{}", self.0, zeroth.replacen(".0-", ".$Number$-", 1), Self::QUERY)
    }
}
