//! An HLS viewer that keeps every playlist and segment it sees.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use quick_m3u8::config::ParsingOptions;
use quick_m3u8::{HlsLine, Reader};
use url::Url;

use super::http::{Request, Response};

#[derive(Clone, Debug, Default)]
pub struct Playlist {
    pub target_duration: u64,
    pub discontinuity_sequence: u64,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Segment {
    pub sequence: u64,
    /// The number of discontinuities before it, since the stream began.
    pub discontinuities: u64,
    pub seconds: f64,
    pub date: Option<jiff::Timestamp>,
    pub uri: String,
    /// The URI of its init segment.
    pub map: Option<String>,
}

/// Fails unless a parser of someone else's knows every tag, and finds all that each must have.
#[track_caller]
pub fn validate(text: &str) {
    let mut reader = Reader::from_str(text, ParsingOptions::default());
    while let Some(line) = reader.read_line().unwrap_or_else(|error| panic!("{error} in {text}")) {
        assert!(!matches!(line, HlsLine::UnknownTag(_) | HlsLine::Comment(_)), "{line:?} in {text}");
    }
}

/// The value of `name` in a tag's line.
#[track_caller]
pub fn attribute<'a>(line: &'a str, name: &str) -> &'a str {
    let after = |mark| line.split_once(&format!("{mark}{name}="));
    let (_, rest) = after(':').or_else(|| after(',')).unwrap_or_else(|| panic!("no {name} in {line}"));
    rest.strip_prefix('"').map_or(rest.split(',').next(), |quoted| quoted.split('"').next()).unwrap()
}

impl Playlist {
    pub fn parse(text: &str) -> Self {
        assert!(text.starts_with("#EXTM3U\n"), "{text}");
        validate(text);
        let (mut playlist, mut next) = (Self::default(), Segment::default());
        for line in text.lines().filter(|line| !line.is_empty()) {
            match line.split_once(':').unwrap_or((line, "")) {
                ("#EXT-X-TARGETDURATION", value) => playlist.target_duration = value.parse().unwrap(),
                ("#EXT-X-MEDIA-SEQUENCE", value) => next.sequence = value.parse().unwrap(),
                ("#EXT-X-DISCONTINUITY-SEQUENCE", value) => {
                    playlist.discontinuity_sequence = value.parse().unwrap();
                    next.discontinuities += playlist.discontinuity_sequence;
                }
                ("#EXT-X-DISCONTINUITY", _) => next.discontinuities += 1,
                ("#EXT-X-PROGRAM-DATE-TIME", value) => next.date = Some(value.parse().unwrap()),
                ("#EXT-X-MAP", _) => next.map = Some(attribute(line, "URI").into()),
                ("#EXTINF", value) => next.seconds = value.split(',').next().unwrap().parse().unwrap(),
                _ if line.starts_with('#') => {}
                _ => {
                    playlist.segments.push(Segment {
                        uri: line.into(),
                        date: next.date.take(),
                        ..next.clone()
                    });
                    next.sequence += 1;
                }
            }
        }
        playlist
    }
}

pub struct HlsViewer {
    addr: SocketAddr,
    url: Url,
    init: Vec<u8>,
    /// Every playlist so far.
    pub playlists: Vec<Playlist>,
    /// Every segment so far with its bytes, by sequence number.
    pub segments: BTreeMap<u64, (Segment, Vec<u8>)>,
}

impl HlsViewer {
    /// For a `path` such as `/live/main.m3u8`. It fetches only when polled.
    pub fn new(addr: SocketAddr, path: &str) -> Self {
        let url = format!("http://{addr}{path}").parse().unwrap();
        Self { addr, url, init: Vec::new(), playlists: Vec::new(), segments: BTreeMap::new() }
    }

    /// Fetches the playlist, if there is one yet, and its new segments. Fails if the playlist breaks a
    /// rule that holds all its life.
    #[track_caller]
    pub fn poll(&mut self) -> &Self {
        let reply = self.get(&self.url);
        if matches!(reply.status, 404 | 503) {
            return self;
        }
        let text = reply.expect(200).text();
        if text.contains("#EXT-X-STREAM-INF") {
            validate(&text);
            self.url = self.url.join(text.lines().rfind(|line| !line.is_empty()).unwrap()).unwrap();
            return self.poll();
        }
        let playlist = Playlist::parse(&text);
        assert!(playlist.segments.first().is_none_or(|first| first.date.is_some()), "no date in {text}");
        if let Some(last) = self.playlists.last() {
            assert_eq!(playlist.target_duration, last.target_duration, "{text}");
            let start = |playlist: &Playlist| playlist.segments.first().map(|first| first.sequence);
            assert!(start(&playlist) >= start(last), "the sequence fell from {last:?} to {text}");
        }
        for segment in &playlist.segments {
            assert!(segment.seconds.round() as u64 <= playlist.target_duration, "too long in {text}");
            if let Some((known, _)) = self.segments.get(&segment.sequence) {
                assert_eq!(
                    (&known.uri, known.discontinuities),
                    (&segment.uri, segment.discontinuities),
                    "{text}"
                );
                continue;
            }
            assert!(
                self.segments.values().all(|(known, _)| known.uri != segment.uri),
                "a URL recurs: {text}"
            );
            if let Some(map) = segment.map.as_ref().filter(|_| self.init.is_empty()) {
                self.init = self.get(&self.url.join(map).unwrap()).expect(200).body;
            }
            let bytes = self.get(&self.url.join(&segment.uri).unwrap()).expect(200).body;
            self.segments.insert(segment.sequence, (segment.clone(), bytes));
        }
        self.playlists.push(playlist);
        self
    }

    /// The length of all segments so far.
    pub fn seconds(&self) -> f64 {
        self.segments.values().map(|(segment, _)| segment.seconds).sum()
    }

    pub fn newest_segment_path(&self) -> String {
        let (newest, _) = self.segments.values().last().expect("a segment");
        self.url.join(&newest.uri).unwrap()[url::Position::BeforePath..].to_owned()
    }

    /// All segments so far, joined, after the first one's init segment.
    pub fn bytes(&self) -> Vec<u8> {
        self.init.iter().chain(self.segments.values().flat_map(|(_, bytes)| bytes)).copied().collect()
    }

    #[track_caller]
    fn get(&self, url: &Url) -> Response {
        Request::new("GET", self.addr, &url[url::Position::BeforePath..]).send()
    }
}
