//! Sets timed words as cues that are easy to read. Of all ways to divide them, it takes the least awkward.

use std::time::Duration;

use crate::format::subtitles::Cue;
use crate::prepare::speech::Word;
use crate::prepare::writing::{Stop, is_one_of, stop_of, width};

const LINE_WIDTH: usize = 42;

// In seconds.
const SHORTEST: f64 = 1.0;
const LONGEST: f64 = 7.0;
/// No cue is held across a pause this long.
const PAUSE: f64 = 1.0;
/// A cue stays a little after its last word.
const LINGER: f64 = 0.4;

/// Words that open a clause, and words that lean on the next one, in the most subtitled languages.
const OPENERS: &str = "and but or because so that which who when where while if until before after although \
    with from into for on in at about und aber oder weil dass wenn et mais ou que qui quand pero porque cuando ma che perché \
    mas ale że bo który która które gdy и но что когда";
const LEANERS: &str = "a an the my your his our their its of to in on at by for from with into and but or very i \
    mr mrs ms dr der die das den dem ein eine le la les un une de du des el los las una il o w z na do в на с к";

pub(super) fn cues(words: &[Word]) -> Vec<Cue> {
    let groups: Vec<_> = words.chunk_by(|one, next| next.start - one.end < PAUSE).flat_map(divide).collect();
    let mut cues = Vec::new();
    let mut free_from = 0.0_f64;
    for (index, group) in groups.iter().enumerate() {
        let next = groups.get(index + 1).map_or(f64::INFINITY, |next| next[0].start);
        let end = (group[group.len() - 1].end + LINGER).min(next);
        // A cue that is too short begins early, if it cannot stay longer.
        let start = group[0].start.min(next - SHORTEST).max(free_from);
        free_from = end.clamp(start + SHORTEST, start + LONGEST);
        let text = match layout(group) {
            Some((Some(at), _)) => format!("{}\n{}", line(&group[..at]), line(&group[at..])),
            _ => line(group),
        };
        let time = |seconds: f64| Duration::from_millis((seconds * 1000.0).round() as u64);
        cues.push(Cue { start: time(start), end: time(free_from), text, at_top: false });
    }
    cues
}

fn divide(words: &[Word]) -> Vec<&[Word]> {
    // For every count of words: the least cost of setting them, and where the last cue then begins.
    let mut best = vec![(0.0, 0)];
    for end in 1..=words.len() {
        let ending = words.get(end).map_or(0.0, |next| 2.0 * awkwardness(&words[end - 1], next));
        let options =
            (0..end).rev().map_while(|start| Some((best[start].0 + cost(&words[start..end])?, start)));
        let (cost, start) =
            options.min_by(|one, other| one.0.total_cmp(&other.0)).unwrap_or((best[end - 1].0, end - 1));
        best.push((cost + ending, start));
    }
    let (mut groups, mut end) = (Vec::new(), words.len());
    while end > 0 {
        groups.push(&words[best[end].1..end]);
        end = best[end].1;
    }
    groups.reverse();
    groups
}

/// How bad `words` are as one cue; `None` if they do not fit.
fn cost(words: &[Word]) -> Option<f64> {
    let (last, others) = words.split_last()?;
    let seconds = last.end - words[0].start;
    let (_, breaking) = layout(words).filter(|_| seconds <= LONGEST)?;
    let sentences_within = others.iter().filter(|word| stop_of(&word.text) == Stop::Sentence).count() as f64;
    let dangling = if stop_of(&last.text) == Stop::Sentence { 0.0 } else { 6.0 };
    let haste = (SHORTEST - seconds).max(0.0) * 25.0;
    Some(3.0 + breaking + sentences_within * (4.0 + dangling) + haste)
}

/// Where the second line begins, if one is needed, and how bad that is; `None` if two are too few.
fn layout(words: &[Word]) -> Option<(Option<usize>, f64)> {
    let widths: Vec<_> = words.iter().map(|word| width(&word.text)).collect();
    let span = |from: usize, to: usize| {
        widths[from..to].iter().sum::<usize>() - usize::from(words[from].text.starts_with(' '))
    };
    if span(0, words.len()) <= LINE_WIDTH {
        return Some((None, 0.0));
    }
    let breaks = (1..words.len()).filter_map(|at| {
        let (upper, lower) = (span(0, at), span(at, words.len()));
        let cost = || awkwardness(&words[at - 1], &words[at]) + (upper.abs_diff(lower) as f64 / 12.0).powi(2);
        (upper.max(lower) <= LINE_WIDTH).then(|| (Some(at), cost()))
    });
    breaks.min_by(|one, other| one.1.total_cmp(&other.1))
}

/// How much a break between two words hurts the sense.
fn awkwardness(before: &Word, after: &Word) -> f64 {
    match stop_of(&before.text) {
        Stop::Sentence => 0.0,
        Stop::Clause => 1.0,
        Stop::None if is_one_of(&before.text, LEANERS) => 10.0,
        Stop::None if after.start - before.end > 0.3 || is_one_of(&after.text, OPENERS) => 3.0,
        Stop::None => 6.0,
    }
}

fn line(words: &[Word]) -> String {
    words.iter().map(|word| word.text.as_str()).collect::<String>().trim().to_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// Each word with how long it takes and the pause after it.
    fn timed(words: impl IntoIterator<Item = (String, f64, f64)>) -> Vec<Word> {
        let mut now = 5.0;
        let word = |(text, length, pause): (String, f64, f64)| {
            now += length + pause;
            Word { text: format!(" {text}"), start: now - length - pause, end: now - pause }
        };
        words.into_iter().map(word).collect()
    }

    #[test]
    fn cues_and_lines_break_where_the_sense_does() {
        let text = "No. Wait. Mr. Brown walked down to the harbour before the sun had risen, and he waited there \
                    for the boat that would take him to the island. It never came.";
        let words = timed(text.split(' ').map(|word| (word.to_owned(), 0.33, 0.0)));
        let texts: Vec<_> = cues(&words).into_iter().map(|cue| cue.text).collect();
        let expected = [
            "No. Wait.",
            "Mr. Brown walked down to the harbour\nbefore the sun had risen,",
            "and he waited there for the boat\nthat would take him to the island.",
            "It never came.",
        ];
        assert_eq!(texts, expected);
    }

    proptest! {
        #![proptest_config(Config { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn every_word_is_shown_once_in_cues_of_two_lines_and_one_to_seven_seconds(
            words in proptest::collection::vec(
                ("[a-z]{1,12}[.,]?", 0.15..0.9, prop_oneof![8 => Just(0.0), 1 => 0.0..5.0]), 1..80
            )
        ) {
            let words = timed(words);
            let cues = cues(&words);
            let mut unseen = &words[..];
            for cue in &cues {
                prop_assert!((999..=7001).contains(&(cue.end - cue.start).as_millis()), "{cue:?}");
                prop_assert!(cue.text.lines().count() <= 2 && cue.text.lines().all(|line| line.len() <= 42));
                let shown = unseen.split_off(..cue.text.split_whitespace().count()).unwrap();
                prop_assert_eq!(cue.text.replace('\n', " "), line(shown));
                prop_assert!((cue.start.as_secs_f64() - shown[0].start).abs() < 1.0);
                prop_assert!(shown.windows(2).all(|pair| pair[1].start - pair[0].end < PAUSE));
            }
            prop_assert!(unseen.is_empty() && cues.windows(2).all(|pair| pair[0].end <= pair[1].start));
        }
    }
}
