//! Three viewers that watch the channel with the takeovers from start to end, and check every frame.
//!
//! Between two cuts, frames are evenly spaced and a publisher's are numbered. A frame that is lost at a cut
//! leaves no such hole, so the viewers must also agree on how many frames lay between each two cuts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crate::chores::{message_of, pause};
use crate::encoder::{FPS, Stamp};
use crate::station::Station;
use crate::support::flv::{self, VIDEO};
use crate::support::{Client, HlsViewer, PATIENCE, Tag};

const PICTURE_MILLIS: i64 = 1000 / FPS as i64;
/// The longest that a track may pause at a cut.
const CUT_MILLIS: i64 = 300;
const TS_PACKET: usize = 188;

/// The frames of one track from one cut to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stint {
    /// `None` for the channel's own files.
    take: Option<u32>,
    frames: u64,
}

struct Frame<'a> {
    is_picture: bool,
    is_key: bool,
    /// In units of 90 kHz.
    time: i64,
    bytes: &'a [u8],
    /// In HLS: its segment has said that time begins anew.
    is_announced: bool,
}

#[derive(Default)]
struct Track {
    stints: Vec<Stint>,
    last_time: i64,
    last_number: Option<u32>,
}

impl Track {
    fn check(&mut self, frame: &Frame<'_>) -> Result<(), String> {
        let stamp = Stamp::of(frame.bytes);
        let (take, number) = (stamp.map(|stamp| stamp.take), stamp.map(|stamp| stamp.number));
        // Modulo 2^33, which is where the clock of a transport stream wraps.
        let step = ((frame.time - std::mem::replace(&mut self.last_time, frame.time)) << 31 >> 31) / 90;
        let is_next = number == std::mem::replace(&mut self.last_number, number).map(|last| last + 1);
        let Some(stint) = self.stints.last_mut().filter(|stint| stint.take == take) else {
            self.stints.push(Stint { take, frames: 1 });
            return match step {
                _ if !frame.is_key => Err("a cut to what is no keyframe".into()),
                _ if self.stints.len() == 1 || frame.is_announced => Ok(()),
                1..=CUT_MILLIS => Ok(()),
                _ => Err(format!("time moved by {step} ms at a cut")),
            };
        };
        stint.frames += 1;
        let spacing = match stint.frames {
            _ if !frame.is_picture => 21..=22,
            // FLV has a cut's keyframe decoded early.
            2 => PICTURE_MILLIS..=PICTURE_MILLIS + CUT_MILLIS,
            _ => PICTURE_MILLIS..=PICTURE_MILLIS,
        };
        match step {
            ..=0 => Err(format!("time went back by {} ms", -step)),
            _ if !is_next || !spacing.contains(&step) => {
                Err(format!("frames were lost in a step of {step} ms"))
            }
            _ => Ok(()),
        }
    }
}

/// What one viewer has seen.
#[derive(Default)]
pub struct Watched {
    tracks: [Track; 2],
    pub faults: Vec<String>,
}

impl Watched {
    pub fn pictures(&self) -> u64 {
        self.tracks[0].stints.iter().map(|stint| stint.frames).sum()
    }

    pub fn cuts(&self) -> usize {
        self.tracks[0].stints.len().saturating_sub(1)
    }

    fn see(&mut self, frame: Frame<'_>) {
        let (track, name) = if frame.is_picture { (0, "picture") } else { (1, "sound") };
        if let Err(fault) = self.tracks[track].check(&frame) {
            self.faults.push(format!("{name} at {:.0}: {fault}", jiff::Timestamp::now()));
        }
    }

    fn see_tag(&mut self, tag: &Tag) {
        if tag.is_frame() {
            let (is_picture, time) = (tag.kind == VIDEO, i64::from(tag.time) * 90);
            let is_key = !is_picture || tag.is_keyframe();
            self.see(Frame { is_picture, is_key, time, bytes: &tag.data, is_announced: false });
        }
    }

    fn see_segment(&mut self, segment: &[u8], is_announced: bool) {
        for (is_picture, pid) in [(true, 0x100), (false, 0x101)] {
            for (is_key, unit) in units(segment, pid) {
                let field = &unit[if unit[7] & 0x40 == 0 { 9 } else { 14 }..];
                let part = |at: usize| i64::from(u16::from_be_bytes([field[at], field[at + 1]]) >> 1);
                let time = i64::from(field[0] >> 1 & 7) << 30 | part(1) << 15 | part(3);
                self.see(Frame { is_picture, is_key, time, bytes: &unit, is_announced });
            }
        }
    }

    /// The first and last stints are left out, since each viewer joins and leaves at a moment of its own.
    fn compare(&mut self, reference: &[Vec<Stint>; 2]) {
        for (own, theirs) in self.tracks.iter().map(|track| &track.stints).zip(reference) {
            let mut pairs = own.iter().zip(theirs).enumerate().take(own.len().saturating_sub(1)).skip(1);
            if let Some((cut, (own, theirs))) = pairs.find(|(_, (own, theirs))| own != theirs) {
                self.faults.push(format!("after cut {cut} it got {own:?}, and RTMP {theirs:?}"));
            } else if own.len() != theirs.len() {
                self.faults.push(format!("it got {} stints, and RTMP {}", own.len(), theirs.len()));
            }
        }
    }
}

/// The PES packets of one track, each with whether a decoder can begin there.
fn units(segment: &[u8], pid: u16) -> Vec<(bool, Vec<u8>)> {
    let mut units: Vec<(bool, Vec<u8>)> = Vec::new();
    for packet in segment.chunks(TS_PACKET).filter(|it| u16::from_be_bytes([it[1] & 31, it[2]]) == pid) {
        let field = if packet[3] & 0x20 == 0 { 0 } else { 1 + usize::from(packet[4]) };
        if packet[1] & 0x40 != 0 {
            let marked = field > 1 && packet[5] & 0x40 != 0;
            units.push((marked || pid != 0x100, Vec::new()));
        }
        units.last_mut().expect("a segment begins with whole frames").1.extend(&packet[4 + field..]);
    }
    units
}

pub struct SteadyViewers {
    stop: Arc<AtomicBool>,
    threads: Vec<(&'static str, JoinHandle<Watched>)>,
}

impl SteadyViewers {
    pub fn start(station: &Station) -> Self {
        let mut viewers = Self { stop: Arc::default(), threads: Vec::new() };
        let mut rtmp = Client::player(station.server.rtmp_addr(), "live/main");
        viewers.spawn("RTMP", move |watched| watched.see_tag(&rtmp.next_tag().expect("the stream goes on")));

        let mut body = station.server.request("GET", "/live/main.flv").open().body;
        flv::read_header(&mut body).expect("an FLV header");
        viewers.spawn("HTTP-FLV", move |watched| {
            watched.see_tag(&Tag::read(&mut body).expect("the stream goes on"))
        });

        let mut hls = HlsViewer::new(station.server.http_addr(), "/live/main.m3u8");
        let (mut last, mut heard): (Option<(u64, u64)>, _) = (None, Instant::now());
        viewers.spawn("HLS", move |watched| {
            hls.poll();
            let unseen = last.map_or(0, |(sequence, _)| sequence + 1)..;
            for (&sequence, (segment, bytes)) in hls.segments.range_mut(unseen) {
                let (before, breaks) = last.unwrap_or((sequence - 1, segment.discontinuities));
                if sequence != before + 1 {
                    watched.faults.push(format!("segment {sequence} came after {before}"));
                }
                watched.see_segment(&std::mem::take(bytes), segment.discontinuities != breaks);
                (last, heard) = (Some((sequence, segment.discontinuities)), Instant::now());
            }
            assert!(heard.elapsed() < PATIENCE, "the playlist stands still");
            hls.playlists.drain(..hls.playlists.len().saturating_sub(1));
            pause(1000);
        });
        viewers
    }

    fn spawn(&mut self, name: &'static str, mut step: impl FnMut(&mut Watched) + Send + 'static) {
        let stop = self.stop.clone();
        let thread = thread::spawn(move || {
            let mut watched = Watched::default();
            while !stop.load(Ordering::Relaxed) {
                step(&mut watched);
            }
            watched
        });
        self.threads.push((name, thread));
    }

    pub fn finish(self) -> Vec<(&'static str, Watched)> {
        self.stop.store(true, Ordering::Relaxed);
        let broken = |panic| Watched { faults: vec![message_of(panic)], ..Watched::default() };
        let join = |(name, thread): (_, JoinHandle<_>)| (name, thread.join().unwrap_or_else(broken));
        let mut all: Vec<_> = self.threads.into_iter().map(join).collect();
        let reference = all[0].1.tracks.each_ref().map(|track| track.stints.clone());
        all[1..].iter_mut().for_each(|(_, watched)| watched.compare(&reference));
        all
    }
}
