//! Gives each word its time. Whisper times only whole phrases, and roughly; the voice detector knows the pauses.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::pieces::{Piece, length};
use crate::prepare::writing::{Stop, is_wide, stop_of, width};

/// Nobody says more, in letters a second.
const FASTEST_SPEECH: f64 = 45.0;
const USUAL_SPEECH: f64 = 14.0;
const SLOWEST_SPEECH: f64 = 8.0;
/// A word or a phrase that comes more often in a row is Whisper going round in circles.
const MOST_REPEATS: usize = 3;
const LONGEST_LOOP_WORDS: usize = 24;
/// Thai and its neighbours have spaces only between clauses.
const LONGEST_WORD_CHARS: usize = 30;
/// How many seconds a word's estimated time may be bent, so that a pause falls after punctuation.
const SENTENCE_PULL: f64 = 1.0;
const CLAUSE_PULL: f64 = 0.6;
/// How far a phrase's stated times may reach into its neighbour's voice.
const SLACK: f64 = 0.7;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Word {
    /// With the space before it, if it has one.
    pub text: String,
    /// In seconds of the film.
    pub start: f64,
    pub end: f64,
}

#[derive(Debug)]
pub(super) struct Phrase {
    words: Vec<String>,
    during: Range<f64>,
}

impl Phrase {
    /// What is said in Whisper's `text`, without remarks such as `[BLANK_AUDIO]` or `(music)`.
    pub fn spoken(text: &str, during: Range<f64>) -> Option<Self> {
        let mut closer = None;
        let is_said = |c: &char| {
            let was_outside = closer.is_none();
            closer = match (closer, *c) {
                (Some(closer), c) => Some(closer).filter(|closer| *closer != c),
                (None, '[') => Some(']'),
                (None, '(') => Some(')'),
                (None, '（') => Some('）'),
                (None, '【') => Some('】'),
                (None, '*') if text.matches('*').count() == 2 && !text.contains("**") => Some('*'),
                (None, _) => None,
            };
            was_outside && closer.is_none() && !matches!(c, '♪' | '♫' | '¶' | '\u{FFFD}')
        };
        let said: String = text.chars().filter(is_said).collect();
        let words = without_loops(split(said.trim().trim_start_matches(">>")));
        said.contains(char::is_alphanumeric).then_some(Self { words, during })
    }

    fn width(&self) -> f64 {
        self.words.iter().map(|word| width(word) as f64).sum()
    }
}

fn split(text: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for spaced in text.split_whitespace() {
        // French sets a space before `?` and `!`.
        let is_trailing_mark = spaced.chars().all(|c| "?!:;»".contains(c));
        match words.last_mut() {
            Some(last) if is_trailing_mark => last.push(' '),
            None if spaced.starts_with(is_wide) => words.push(String::new()),
            _ => words.push(" ".into()),
        }
        for c in spaced.chars() {
            let last = words.last().map_or("", |word| word.trim());
            let is_apart =
                is_wide(c) || last.ends_with(is_wide) || last.chars().count() >= LONGEST_WORD_CHARS;
            if is_apart && !last.is_empty() && c.is_alphanumeric() && width(c.encode_utf8(&mut [0; 4])) > 0 {
                words.push(String::new());
            }
            words.last_mut().into_iter().for_each(|word| word.push(c));
        }
    }
    words
}

fn without_loops(words: Vec<String>) -> Vec<String> {
    let mut kept = Vec::new();
    for word in words {
        kept.push(word);
        let loops = |period: &usize| {
            let tail = kept.len().checked_sub(period * (MOST_REPEATS + 1)).map(|from| &kept[from..]);
            tail.is_some_and(|tail| tail[*period..] == tail[..tail.len() - period])
        };
        if let Some(period) = (1..=LONGEST_LOOP_WORDS).find(loops) {
            kept.truncate(kept.len() - period);
        }
    }
    kept
}

/// The words of `phrases`, in order, each at a time when there is a voice in `piece`.
pub(super) fn place(phrases: &[Phrase], piece: &Piece) -> Vec<Word> {
    // From here on time is counted in seconds of voice, with the pauses left out.
    let on_voice =
        |time: f64| piece.voiced.iter().map(|span| time.clamp(span.start, span.end) - span.start).sum();
    let pauses: Vec<_> = (1..piece.voiced.len()).map(|count| length(&piece.voiced[..count])).collect();
    let snapped = |at: f64| {
        let borders = pauses.iter().copied().chain([0.0, piece.voiced_seconds()]);
        let nearest = borders.min_by(|one, other| (one - at).abs().total_cmp(&(other - at).abs()));
        nearest.filter(|border| (border - at).abs() < SLACK).unwrap_or(at)
    };

    let (mut words, mut reached) = (Vec::new(), 0.0_f64);
    for run in phrases.chunk_by(|one, next| one.words == next.words) {
        let times_said = if run.len() > MOST_REPEATS { 1 } else { run.len() };
        for phrase in &run[..times_said] {
            let stated = reached.max(on_voice(phrase.during.start))..on_voice(phrase.during.end);
            let tidy = reached.max(snapped(stated.start))..snapped(stated.end);
            // By the clock, since the detector misses much of a voice that has noise behind it.
            let seconds = phrase.during.end.min(piece.whole.end) - phrase.during.start;
            let is_sayable = phrase.width() <= (seconds + 0.3) * FASTEST_SPEECH;
            let during = [tidy, stated].into_iter().find(|during| is_sayable && !during.is_empty());
            let Some(mut during) = during else { continue };
            // Music passes for a voice, and Whisper counts it as part of the phrase that follows.
            if during.end - during.start > phrase.width() / SLOWEST_SPEECH + 1.5 {
                during.start = during.end - phrase.width() / USUAL_SPEECH - 0.5;
            }
            reached = during.end;
            let borders = borders(&phrase.words, during, &pauses);
            words.extend(phrase.words.iter().zip(borders.windows(2)).map(|(text, pair)| Word {
                text: text.clone(),
                start: in_film(piece, pair[0] + 1e-6),
                end: in_film(piece, pair[1] - 1e-6),
            }));
        }
    }
    words
}

/// Where each word begins, and the last one ends: by their lengths, but with every pause between two words.
fn borders(words: &[String], during: Range<f64>, pauses: &[f64]) -> Vec<f64> {
    let mut widths = vec![0.0];
    widths.extend(words.iter().scan(0.0, |sum, word| {
        *sum += width(word) as f64 + 1.0;
        Some(*sum)
    }));
    let between = |from: (usize, f64), to: (usize, f64), at: usize| {
        from.1 + (to.1 - from.1) * (widths[at] - widths[from.0]) / (widths[to.0] - widths[from.0])
    };
    let (mut borders, mut from, last) = (vec![during.start], (0, during.start), (words.len(), during.end));
    let mut settle = |from: (usize, f64), to: (usize, f64)| {
        borders.extend((from.0 + 1..=to.0).map(|at| between(from, to, at)));
        to
    };
    for &pause in pauses.iter().filter(|pause| **pause > during.start && **pause < during.end) {
        let misfit = |at: &usize| {
            let pull = match stop_of(&words[at - 1]) {
                Stop::Sentence => SENTENCE_PULL,
                Stop::Clause => CLAUSE_PULL,
                Stop::None => 0.0,
            };
            (between(from, last, *at) - pause).abs() - pull
        };
        let best = (from.0 + 1..words.len()).min_by(|one, other| misfit(one).total_cmp(&misfit(other)));
        if let Some(at) = best.filter(|at| misfit(at) < SLACK) {
            from = settle(from, (at, pause));
        }
    }
    settle(from, last);
    borders
}

fn in_film(piece: &Piece, mut voice_seconds: f64) -> f64 {
    for span in &piece.voiced {
        if voice_seconds <= span.end - span.start {
            return span.start + voice_seconds;
        }
        voice_seconds -= span.end - span.start;
    }
    piece.whole.end
}

#[cfg(test)]
mod tests {
    use super::*;

    fn said(text: &str) -> String {
        Phrase::spoken(text, 0.0..1.0).map(|phrase| phrase.words.join("|")).unwrap_or_default()
    }

    #[test]
    fn remarks_and_loops_are_not_speech() {
        assert_eq!([" [BLANK_AUDIO]", "(upbeat music)", " ♪♪", "*Musik*", " ..."].map(said), [""; 5]);
        assert_eq!(said(" [door] Who is it ? (laughs)"), " Who| is| it ?");
        assert_eq!(said(&" go on,".repeat(40)), " go| on,| go| on,| go| on,");
        assert_eq!(said("你好，OK吗？"), "你|好，|OK|吗？");
    }

    #[test]
    fn a_phrase_is_not_stretched_over_the_music_before_it() {
        let piece = Piece { whole: 0.0..20.0, voiced: vec![0.0..9.0, 9.5..20.0] };
        let words =
            place(&[Phrase::spoken("Good evening, and welcome to the cinema.", 0.0..13.0).unwrap()], &piece);
        assert!((9.0..10.5).contains(&words[0].start) && (words[6].end - 13.0).abs() < 0.01, "{words:?}");
    }

    #[test]
    fn words_keep_to_the_voice_and_pauses_fall_at_punctuation() {
        let piece = Piece { whole: 19.8..28.2, voiced: vec![20.0..21.0, 22.5..24.5, 26.0..28.0] };
        let phrases = [
            Phrase::spoken("Good evening to you. Come in and sit.", 19.8..26.3),
            Phrase::spoken("The film begins.", 26.3..29.0),
            Phrase::spoken("Thanks for watching!", 29.0..49.0),
        ];
        let words = place(&phrases.map(Option::unwrap), &piece);
        let tenths = |index: usize| ((words[index].start * 10.0).round(), (words[index].end * 10.0).round());
        assert_eq!(words.len(), 11);
        assert_eq!([tenths(0).0, tenths(3).1, tenths(4).0, tenths(7).1], [200.0, 210.0, 225.0, 245.0]);
        assert_eq!([tenths(8).0, tenths(10).1], [260.0, 280.0]);
    }
}
