//! What subtitling needs to know of written language.

use unicode_normalization::char::is_combining_mark;

const CLOSERS: [char; 9] = ['"', '\'', '”', '’', '»', ')', '」', '』', ' '];
const ABBREVIATIONS: [&str; 8] = ["Mr.", "Mrs.", "Ms.", "Dr.", "St.", "Prof.", "Sr.", "Sra."];

/// The punctuation that a word ends with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    None,
    Clause,
    Sentence,
}

pub(super) fn stop_of(word: &str) -> Stop {
    let word = word.trim().trim_end_matches(CLOSERS);
    match word.chars().next_back() {
        _ if ABBREVIATIONS.contains(&word) => Stop::None,
        Some('.' | '?' | '!' | '…' | '。' | '？' | '！' | '؟' | '।') => Stop::Sentence,
        Some(',' | ';' | ':' | '—' | '–' | '，' | '、' | '；' | '：' | '،') => Stop::Clause,
        _ => Stop::None,
    }
}

/// Chinese and Japanese, which have no spaces, and whose characters are twice as wide as letters.
pub(super) fn is_wide(c: char) -> bool {
    matches!(c, '\u{2E80}'..='\u{9FFF}' | '\u{F900}'..='\u{FAFF}' | '\u{FF01}'..='\u{FF60}' | '\u{20000}'..='\u{3FFFF}')
}

/// In the widths of letters.
pub(super) fn width(text: &str) -> usize {
    let is_hangul = |c| ('\u{AC00}'..='\u{D7A3}').contains(&c);
    text.chars().filter(|c| !is_combining_mark(*c)).map(|c| 1 + usize::from(is_wide(c) || is_hangul(c))).sum()
}

pub(super) fn is_one_of(word: &str, list: &str) -> bool {
    let word = word.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase();
    list.split(' ').any(|listed| listed == word)
}

/// Whether `text` is English; `None` if there is too little to tell.
pub(super) fn is_english<'a>(text: impl Iterator<Item = &'a str>) -> Option<bool> {
    const COMMONEST: &str =
        "the you and that it what this with have your are not of be my but don't i'm it's";
    let words: Vec<_> = text.flat_map(str::split_whitespace).take(2000).collect();
    let percent = words.iter().filter(|word| is_one_of(word, COMMONEST)).count() * 100 / words.len().max(1);
    (words.len() >= 60 && !(3..10).contains(&percent)).then_some(percent >= 10)
}
