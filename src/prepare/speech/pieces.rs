//! Finds where somebody speaks. Whisper invents words for silence, and loses its sense of time in it.

use std::io::{self, Read};
use std::ops::Range;

use super::SAMPLE_RATE;

const FRAME_SAMPLES: usize = 256;
const FRAME: f64 = FRAME_SAMPLES as f64 / SAMPLE_RATE as f64;
/// The detector's scores at which speech begins, and below which it ends.
const BEGINS: f32 = 0.5;
const ENDS: f32 = 0.35;
/// Of 32,768: fainter than this is silence, whatever the detector says.
const FAINTEST_PEAK: u16 = 64;

// In seconds.
const SHORTEST_PAUSE: f64 = 0.2;
const SHORTEST_SOUND: f64 = 0.1;
const SHORTEST_SPEECH: f64 = 0.25;
const LONGEST_PAUSE: f64 = 2.0;
/// With its padding, a piece fits the 30 s that Whisper hears at once.
const LONGEST_PIECE: f64 = 28.0;
const PADDING: f64 = 0.25;
/// How far back a quiet moment is sought to cut sound that has no pause.
const CUT_SEARCH: f64 = 8.0;

/// A stretch of the film that is transcribed by itself.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Piece {
    pub whole: Range<f64>,
    /// Where there is a voice; never empty.
    pub voiced: Vec<Range<f64>>,
}

#[derive(Clone, Copy)]
struct Frame {
    is_voiced: bool,
    peak: u16,
}

impl Piece {
    pub fn voiced_seconds(&self) -> f64 {
        length(&self.voiced)
    }
}

pub(super) fn length(spans: &[Range<f64>]) -> f64 {
    spans.iter().map(|span| span.end - span.start).sum()
}

pub(super) fn find(mut sound: impl Read) -> io::Result<Vec<Piece>> {
    let mut detector = earshot::Detector::default();
    let (mut frames, mut is_voiced, mut bytes) = (Vec::new(), false, [0; FRAME_SAMPLES * 2]);
    loop {
        match sound.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(pieces(&frames)),
            read => read?,
        }
        let samples: Vec<_> = bytes.as_chunks().0.iter().map(|pair| i16::from_le_bytes(*pair)).collect();
        let peak = samples.iter().map(|sample| sample.unsigned_abs()).max().unwrap_or(0);
        let score = detector.predict_i16(&samples);
        is_voiced = peak >= FAINTEST_PEAK && score >= if is_voiced { ENDS } else { BEGINS };
        frames.push(Frame { is_voiced, peak });
    }
}

fn pieces(frames: &[Frame]) -> Vec<Piece> {
    let spans = voiced_spans(frames);
    let mut groups = Vec::new();
    for mut rest in spans.chunk_by(|one, next| next.start - one.end < LONGEST_PAUSE) {
        while !rest.is_empty() {
            let group = rest.split_off(..first_piece(rest)).unwrap_or_default();
            groups.extend((length(group) >= SHORTEST_SPEECH).then_some(group));
        }
    }
    // Padding never reaches into a neighbour, or a word would be heard twice.
    let border =
        |before: &[Range<f64>], after: &[Range<f64>]| before[before.len() - 1].end.midpoint(after[0].start);
    let piece = |(index, &group): (usize, &&[Range<f64>])| {
        let earliest = index.checked_sub(1).map_or(0.0, |before| border(groups[before], group));
        let latest = groups.get(index + 1).map_or(frames.len() as f64 * FRAME, |after| border(group, after));
        let whole =
            (group[0].start - PADDING).max(earliest)..(group[group.len() - 1].end + PADDING).min(latest);
        Piece { whole, voiced: group.to_vec() }
    };
    groups.iter().enumerate().map(piece).collect()
}

/// How many of `spans` go into the first piece: all if they fit, or else those before a long and late pause.
fn first_piece(spans: &[Range<f64>]) -> usize {
    let length = |count: usize| spans[count - 1].end - spans[0].start;
    if length(spans.len()) <= LONGEST_PIECE {
        return spans.len();
    }
    let merit =
        |count: &usize| (spans[*count].start - spans[count - 1].end + SHORTEST_PAUSE) * length(*count);
    let fitting = (1..spans.len()).take_while(|count| length(*count) <= LONGEST_PIECE);
    fitting.max_by(|one, other| merit(one).total_cmp(&merit(other))).unwrap_or(1)
}

/// Runs of voice, none longer than a piece.
fn voiced_spans(frames: &[Frame]) -> Vec<Range<f64>> {
    let count = |seconds: f64| (seconds / FRAME) as usize;
    let mut runs: Vec<Range<usize>> = Vec::new();
    for at in (0..frames.len()).filter(|at| frames[*at].is_voiced) {
        match runs.last_mut() {
            Some(run) if at - run.end < count(SHORTEST_PAUSE) => run.end = at + 1,
            _ => runs.push(at..at + 1),
        }
    }
    let loudness = |at: &usize| frames[at - 4..at + 4].iter().map(|frame| u32::from(frame.peak)).sum::<u32>();
    let mut spans = Vec::new();
    for mut run in runs.into_iter().filter(|run| run.len() >= count(SHORTEST_SOUND)) {
        while run.len() > count(LONGEST_PIECE) {
            let latest = (run.start + count(LONGEST_PIECE)).min(run.end - count(LONGEST_PAUSE));
            let cut = (latest - count(CUT_SEARCH)..latest).rev().min_by_key(loudness).unwrap_or(latest);
            spans.push(std::mem::replace(&mut run.start, cut)..cut);
        }
        spans.push(run);
    }
    spans.into_iter().map(|run| run.start as f64 * FRAME..run.end as f64 * FRAME).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pieces of 200 s with a voice from and to these times, in tenths of a second.
    fn pieces_of(voiced: &[(f64, f64)], quiet_at: f64) -> Vec<(i64, i64)> {
        let frame = |index| {
            let time = f64::from(index) * FRAME;
            let is_voiced = voiced.iter().any(|(from, to)| (*from..*to).contains(&time));
            Frame { is_voiced, peak: if (time - quiet_at).abs() < 0.06 { 100 } else { 9000 } }
        };
        let tenths = |seconds: f64| (seconds * 10.0).round() as i64;
        let found = pieces(&(0..12_500).map(frame).collect::<Vec<_>>());
        found.into_iter().map(|piece| (tenths(piece.whole.start), tenths(piece.whole.end))).collect()
    }

    #[test]
    fn short_pauses_are_joined_and_clicks_and_silence_left_out() {
        let voiced = [(20.05, 22.0), (23.0, 25.05), (40.0, 40.15), (60.05, 61.05)];
        assert_eq!(pieces_of(&voiced, 0.0), [(198, 253), (598, 613)]);
        assert_eq!(find(&[0; 64_000][..]).unwrap(), []);
    }

    #[test]
    fn long_speech_is_cut_in_a_pause_or_else_where_it_is_quietest() {
        let voiced = [(0.0, 10.0), (10.3, 20.05), (21.05, 26.0), (26.3, 40.05)];
        assert_eq!(pieces_of(&voiced, 0.0), [(0, 203), (208, 403)]);
        let endless = pieces_of(&[(0.0, 200.0)], 24.0);
        assert_eq!((endless[0], endless[endless.len() - 1].1), ((0, 240), 2000));
        assert!(endless.windows(2).all(|pair| pair[0].1 == pair[1].0 && pair[1].1 - pair[1].0 <= 285));
    }
}
