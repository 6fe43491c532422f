//! The contents of one recording: entries go in, and pieces of a file come out.

use super::disk::Piece;
use crate::config::{RecordFormat, RecordingSettings, bytes_of_mb};
use crate::delivery::Rewriter;
use crate::format::flv::{self, synth};
use crate::format::fmp4::{Coding, Movie};
use crate::hub::Entry;
use crate::media::{Frame, Role, Ticks, Track, Tracks};

/// The head of a file names its tracks, and one of them may begin this much after the other.
const HEAD_DELAY: Ticks = Ticks::from_millis(500);
/// FLV's timestamps are signed, and end after 24.8 days.
const LONGEST_FLV: Ticks = Ticks::from_secs(24 * 24 * 3600);
const MEDIA: [Track; 2] = [Track::Video, Track::Audio];

pub struct Take {
    format: RecordFormat,
    rewriter: Rewriter,
    /// What the file's head says, or will say.
    tracks: Tracks,
    pending: Vec<Frame>,
    pieces: u32,
    fragments: u32,
    bytes: u64,
    length: Ticks,
}

impl Take {
    /// `wanted`, unless it cannot carry `tracks`.
    pub fn format_for(wanted: RecordFormat, tracks: &Tracks) -> RecordFormat {
        let suits_mp4 = |track| tracks.codec(track).is_none() || Coding::of(tracks, track).is_some();
        if MEDIA.into_iter().all(suits_mp4) { wanted } else { RecordFormat::Flv }
    }

    pub fn new(format: RecordFormat) -> Self {
        let (rewriter, tracks, pending) = Default::default();
        Self { format, rewriter, tracks, pending, pieces: 0, fragments: 0, bytes: 0, length: Ticks::ZERO }
    }

    fn may_learn(&self, track: Track) -> bool {
        self.pieces == 0 && self.tracks.config(track).is_none()
    }

    fn describes(&self, tracks: &Tracks, track: Track) -> bool {
        self.tracks.decodes_like(tracks, track) || self.may_learn(track)
    }

    /// Whether `entry` should begin another file.
    pub fn ends_before(&self, entry: &Entry, rules: &RecordingSettings) -> bool {
        let tracks = &entry.setup.tracks;
        let is_over = |zero: Ticks| {
            rules.split_after.is_some_and(|limit| (entry.frame.time - zero).duration() >= limit.0)
                || self.format == RecordFormat::Flv && entry.frame.time - zero >= LONGEST_FLV
                || rules.split_mb.is_some_and(|limit| self.bytes >= bytes_of_mb(limit))
                || !MEDIA.into_iter().all(|track| self.describes(tracks, track))
                || Self::format_for(self.format, tracks) != self.format
        };
        entry.tune_in && self.rewriter.zero().is_some_and(is_over)
    }

    pub fn add(&mut self, entry: Entry) {
        // FLV can take new headers on the way. MP4 goes without that track until the next file.
        if self.format == RecordFormat::Mp4
            && !self.describes(&entry.setup.tracks, entry.frame.track)
            && entry.frame.is_sample()
        {
            return;
        }
        for frame in self.rewriter.frames(entry) {
            if self.may_learn(frame.track) {
                self.tracks.learn(&frame);
            }
            let is_metadata = frame.track == Track::Data && matches!(frame.role, Role::Header(_));
            if !is_metadata {
                self.bytes += frame.body.len() as u64;
                self.length = self.length.max(frame.time);
                self.pending.push(frame);
            }
        }
    }

    pub fn next_piece(&mut self, is_last: bool) -> Piece {
        if self.pending.is_empty() || self.pieces == 0 && !is_last && self.length < HEAD_DELAY {
            return Piece::default();
        }
        self.pieces += 1;
        match self.format {
            RecordFormat::Flv => self.flv_piece(),
            RecordFormat::Mp4 => Piece { bytes: self.mp4_fragment(is_last), patch: None },
        }
    }

    fn flv_piece(&mut self) -> Piece {
        let mut bytes = Vec::new();
        if self.pieces == 1 {
            bytes.extend(flv::file_header(&self.tracks));
            flv::write_tag(&synth::file_metadata(&self.tracks, Ticks::ZERO), Ticks::ZERO, &mut bytes);
        }
        self.pending.drain(..).for_each(|frame| flv::write_tag(&frame, frame.time, &mut bytes));
        Piece { bytes, patch: Some((synth::DURATION_OFFSET, self.length.secs_f64().to_be_bytes().into())) }
    }

    fn mp4_fragment(&mut self, is_last: bool) -> Vec<u8> {
        let mut frames = std::mem::take(&mut self.pending);
        let Some(movie) = Movie::new(&self.tracks) else { return Vec::new() };
        let mut bytes = if self.pieces == 1 { movie.init() } else { Vec::new() };
        // The last picture waits for the next, which tells how long it lasts.
        let last_picture = frames.iter().rposition(|frame| frame.track == Track::Video && frame.is_sample());
        self.pending.extend(last_picture.filter(|_| !is_last).map(|at| frames.remove(at)));
        // Players seek to fragments, so each keyframe begins one.
        let mut runs = frames.chunk_by(|_, next| !next.is_keyframe()).peekable();
        while let Some(run) = runs.next() {
            let next_picture =
                runs.peek().map_or(self.pending.first(), |run| run.first()).map(|frame| frame.time);
            if run.iter().any(Frame::is_sample) {
                self.fragments += 1;
                movie.fragment(self.fragments, run, Ticks::ZERO, next_picture, &mut bytes);
            }
        }
        bytes
    }
}
