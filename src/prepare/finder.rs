//! Finds a film by its title: whole words match, and the closest name wins.

mod shortlists;

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use self::shortlists::Shortlists;
use super::library;
use super::shelf;
use crate::config::LibrarySettings;

const MAX_CANDIDATES_NAMED: usize = 8;
/// Guessing what a missing title meant compares it with every film. One list of titles gets so many comparisons.
const MAX_LIKENESSES: usize = 100_000;

/// Words that describe a copy of a film, not the film. What follows one is not part of the title.
const RELEASE_WORDS: &[&str] = &[
    "4k",
    "uhd",
    "hdr",
    "bluray",
    "bdrip",
    "brrip",
    "dvd",
    "dvdrip",
    "hdrip",
    "hdtv",
    "webrip",
    "webdl",
    "remux",
    "x264",
    "x265",
    "h264",
    "h265",
    "hevc",
    "xvid",
    "divx",
    "remastered",
    "unrated",
];
/// Words that mark a file as something that comes with a film.
const EXTRA_WORDS: &[&str] =
    &["sample", "trailer", "trailers", "teaser", "featurette", "featurettes", "extras"];
/// A later number is part of a title, as in "Blade Runner 2049".
const RELEASE_YEARS: Range<u32> = 1880..2045;
const ARTICLES: &[&str] = &["the", "a", "an"];

#[derive(Debug, thiserror::Error)]
pub enum FindError {
    #[error("cannot read the film folder {}: {cause}; create it, or set library.raw_dir", folder.display())]
    Folder { folder: PathBuf, cause: io::Error },
    #[error(
        "no film in {} has {title:?} in its name{}",
        folder.display(),
        nearest.as_ref().map_or(": add the file, or correct the title".into(), |name| format!("; did you mean {name:?}?"))
    )]
    Missing { title: String, folder: PathBuf, nearest: Option<String> },
    #[error(
        "{title:?} fits several films equally: {}; add the year to the title, or give the file's whole name",
        candidates.join(", ")
    )]
    Tie { title: String, candidates: Vec<String> },
}

/// The film folder as it was when scanned. Scan once to look up many titles.
pub struct Library {
    folder: PathBuf,
    films: Vec<Entry>,
}

struct Entry {
    /// From the library's folder.
    path: PathBuf,
    name: Name,
    /// The name of the folder that it is in, unless that is the library's own.
    folder: Name,
}

/// How far a name is from a title; the least wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Distance {
    is_extra: bool,
    other_title_words: usize,
    lacks_the_year: bool,
    by_folder: bool,
    spelt_otherwise: bool,
}

impl Library {
    /// Blocks.
    pub fn scan(settings: &LibrarySettings) -> Result<Self, FindError> {
        let (folder, paths) = Self::paths(settings)?;
        Ok(Self { folder, films: paths.iter().map(|path| Entry::new(path)).collect() })
    }

    /// The library's folder, and from it the path of each film, in order. Blocks.
    pub(super) fn paths(settings: &LibrarySettings) -> Result<(PathBuf, Vec<PathBuf>), FindError> {
        let unreadable = |cause| FindError::Folder { folder: settings.raw_dir.clone(), cause };
        let folder = std::path::absolute(&settings.raw_dir).map_err(unreadable)?;
        let paths = library::videos(&folder, &settings.final_dir).map_err(unreadable)?;
        let relative = paths.iter().filter_map(|path| path.strip_prefix(&folder).ok());
        let films = relative.filter(|path| !shelf::is_prepared_name(path)).map(Path::to_owned).collect();
        Ok((folder, films))
    }

    pub fn film_count(&self) -> usize {
        self.films.len()
    }

    /// The absolute path of the film called `title`. A file's name, or its path in the library, is a title too.
    pub fn find(&self, title: &str) -> Result<PathBuf, FindError> {
        self.find_among(&Vec::from_iter(&self.films), title.trim(), &mut 1)
    }

    /// As [`Self::find`] for each title, in one pass over the library.
    pub fn find_all(&self, titles: &[&str]) -> Vec<Result<PathBuf, FindError>> {
        let shortlists = Shortlists::new(&self.films, titles);
        let mut guesses = (MAX_LIKENESSES / self.films.len().max(1)).max(1);
        titles
            .iter()
            .map(|title| self.find_among(&shortlists.of(title), title.trim(), &mut guesses))
            .collect()
    }

    /// `guesses` counts down how many missing titles may still be told a name that is nearly theirs.
    fn find_among(&self, films: &[&Entry], title: &str, guesses: &mut usize) -> Result<PathBuf, FindError> {
        let mut best = self.by_file_name(films, title);
        if best.is_empty() {
            best = closest(films, &Name::new(title));
        }
        match best.as_slice() {
            [only] => Ok(self.folder.join(&only.path)),
            [] => {
                let nearest = (*guesses > 0).then(|| self.nearest(title)).flatten();
                *guesses = guesses.saturating_sub(1);
                Err(FindError::Missing { title: title.to_owned(), folder: self.folder.clone(), nearest })
            }
            several => {
                let named = several.iter().take(MAX_CANDIDATES_NAMED);
                let mut candidates: Vec<_> = named.map(|film| film.path.display().to_string()).collect();
                if several.len() > MAX_CANDIDATES_NAMED {
                    candidates.push(format!("and {} more", several.len() - MAX_CANDIDATES_NAMED));
                }
                Err(FindError::Tie { title: title.to_owned(), candidates })
            }
        }
    }

    fn by_file_name<'a>(&self, films: &[&'a Entry], title: &str) -> Vec<&'a Entry> {
        if !library::is_video(Path::new(title)) {
            return Vec::new();
        }
        let given = Path::new(title).strip_prefix(&self.folder).unwrap_or(Path::new(title));
        if let Some(exact) = films.iter().find(|film| film.path == given) {
            return vec![exact];
        }
        let wanted = fold(given);
        films.iter().copied().filter(|film| fold(&film.path).ends_with(&wanted)).collect()
    }

    /// A name that the title may be a misspelling of.
    fn nearest(&self, title: &str) -> Option<String> {
        let title = Name::new(title).title();
        let likeness = |film: &Entry| strsim::jaro_winkler(&title, &film.name.title());
        let (likeness, film) =
            self.films.iter().map(|film| (likeness(film), film)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness > 0.85).then(|| film.path.display().to_string())
    }
}

fn fold(path: &Path) -> PathBuf {
    path.to_string_lossy().to_lowercase().nfc().collect::<String>().into()
}

fn closest<'a>(films: &[&'a Entry], title: &Name) -> Vec<&'a Entry> {
    let scored: Vec<_> = films.iter().filter_map(|film| Some((film.distance(title)?, *film))).collect();
    let least = scored.iter().map(|(distance, _)| *distance).min();
    scored.into_iter().filter(|(distance, _)| Some(*distance) == least).map(|(_, film)| film).collect()
}

impl Entry {
    fn new(path: &Path) -> Self {
        let name = |part: Option<&std::ffi::OsStr>| Name::new(&part.unwrap_or_default().to_string_lossy());
        let folder = name(path.parent().and_then(Path::file_name));
        Self { path: path.to_owned(), name: name(path.file_stem()), folder }
    }

    fn distance(&self, title: &Name) -> Option<Distance> {
        let by_name = self.name.distance(title);
        // A folder called "Alien" may hold "Aliens.mkv", which is still another film.
        let by_folder = (self.folder.distance(title))
            .filter(|folder| folder.other_title_words == 0 && (by_name.is_some() || self.name.says_nothing()))
            .map(|folder| Distance {
                by_folder: true,
                other_title_words: by_name.map_or(0, |name| name.other_title_words),
                ..folder
            });
        let other_year = title.year().zip(self.folder.year()).is_some_and(|(wanted, found)| wanted != found);
        let by_name = by_name.filter(|name| !(name.lacks_the_year && other_year));
        let mut words = self.name.words.iter().chain(&self.folder.words);
        let is_extra =
            words.any(|word| EXTRA_WORDS.contains(&word.plain.as_str()) && !title.has(&word.plain));
        by_name.into_iter().chain(by_folder).min().map(|distance| Distance { is_extra, ..distance })
    }
}

struct Name {
    words: Vec<Word>,
}

struct Word {
    /// In lower-case ASCII.
    plain: String,
    /// In lower case with its accents, where that differs.
    accented: Option<String>,
    in_brackets: bool,
}

impl Name {
    fn new(text: &str) -> Self {
        let mut name = Self { words: Vec::new() };
        let (mut word, mut depth) = (String::new(), 0_u32);
        for character in text.nfc().flat_map(char::to_lowercase).chain([' ']) {
            if matches!(character, '\'' | '’' | 'ʼ' | '`') {
                continue;
            }
            if character.is_alphanumeric() || is_combining_mark(character) {
                word.push(character);
                continue;
            }
            name.push(std::mem::take(&mut word), depth > 0);
            match character {
                '&' => name.push("and".into(), depth > 0),
                '(' | '[' | '{' => depth += 1,
                ')' | ']' | '}' => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        // Catalogues write "Matrix, The".
        let article = ARTICLES.iter().filter(|_| text.contains(',')).find(|article| {
            let lower = text.to_lowercase();
            let after =
                lower.split_once(&format!(", {article}")).map(|(_, after)| after.trim_start().to_owned());
            after.is_some_and(|after| after.is_empty() || after.starts_with(['(', '[']))
        });
        if let Some(at) =
            article.and_then(|article| name.words.iter().rposition(|word| word.plain == *article))
        {
            name.words[..=at].rotate_right(1);
        }
        name
    }

    fn push(&mut self, word: String, in_brackets: bool) {
        if word.is_ascii() {
            self.words.extend((!word.is_empty()).then_some(Word {
                plain: word,
                accented: None,
                in_brackets,
            }));
            return;
        }
        let mut plain = deunicode::deunicode(&word).to_ascii_lowercase();
        plain.retain(|character| character.is_ascii_alphanumeric());
        let plain = if plain.is_empty() { word.clone() } else { plain };
        self.words.push(Word { plain, accented: Some(word), in_brackets });
    }

    fn has(&self, plain: &str) -> bool {
        self.words.iter().any(|word| word.plain == plain)
    }

    /// The last word that reads as a year, unless it is the first word: "1917" is a title.
    fn year(&self) -> Option<&str> {
        self.words.iter().skip(1).rfind(|word| word.is_year()).map(|word| word.plain.as_str())
    }

    /// Whether the word at `index` belongs to the film's title rather than describing the copy.
    fn is_title_word(&self, index: usize) -> bool {
        let mut so_far = self.words[..=index].iter().skip_while(|word| word.in_brackets).skip(1);
        let year = self.year();
        let word = &self.words[index];
        !word.in_brackets
            && !word.is_release_word()
            && !so_far.any(|word| word.is_release_word() || Some(word.plain.as_str()) == year)
    }

    fn title(&self) -> String {
        let words = (0..self.words.len()).filter(|&index| self.is_title_word(index));
        words.map(|index| self.words[index].plain.as_str()).collect::<Vec<_>>().join(" ")
    }

    /// Whether this is a name like `movie` or `title_t00`, which leaves naming the film to its folder.
    fn says_nothing(&self) -> bool {
        const NAMELESS: &[&str] = &["", "t", "movie", "film", "video", "main", "feature", "title", "vts"];
        let without_digits = |word: &Word| word.plain.trim_matches(|c: char| c.is_ascii_digit()).to_owned();
        self.words
            .iter()
            .all(|word| word.is_release_word() || NAMELESS.contains(&without_digits(word).as_str()))
    }

    fn distance(&self, title: &Self) -> Option<Distance> {
        self.distance_to_words(&title.words).or_else(|| {
            // "Dune (1984)" also finds a file with no year, or with the year elsewhere, but no other year.
            let (year, words) = title.words.split_last().filter(|(last, _)| last.is_year())?;
            let lacks_the_year = !self.has(&year.plain);
            if lacks_the_year && self.year().is_some() {
                return None;
            }
            self.distance_to_words(words).map(|distance| Distance { lacks_the_year, ..distance })
        })
    }

    /// Looks for a run of whole words with the same letters, so that "Spider-Man" finds "spiderman".
    fn distance_to_words(&self, title: &[Word]) -> Option<Distance> {
        let first_letter = title.first()?.plain.as_bytes()[0];
        let starts =
            (0..self.words.len()).filter(|&start| self.words[start].plain.as_bytes()[0] == first_letter);
        let runs = starts.filter_map(|start| Some(start..start + run_spelling(&self.words[start..], title)?));
        runs.map(|run| {
            let others = (0..self.words.len()).filter(|index| !run.contains(index));
            let found = self.words[run.clone()].iter().map(Word::spelling);
            Distance {
                is_extra: false,
                other_title_words: others.filter(|&index| self.is_title_word(index)).count(),
                lacks_the_year: false,
                by_folder: false,
                spelt_otherwise: !found.eq(title.iter().map(Word::spelling)),
            }
        })
        .min()
    }
}

/// How many of the first `words` together have exactly the letters of `title`.
fn run_spelling(words: &[Word], title: &[Word]) -> Option<usize> {
    let mut wanted = title.iter().flat_map(|word| word.plain.bytes()).peekable();
    for (index, word) in words.iter().enumerate() {
        if !word.plain.bytes().all(|letter| wanted.next() == Some(letter)) {
            return None;
        }
        if wanted.peek().is_none() {
            // Numbers do not run together: "11" is not "1 1".
            let numbers = |words: &[Word]| {
                words.iter().filter(|word| word.plain.ends_with(|c: char| c.is_ascii_digit())).count()
            };
            return (numbers(&words[..=index]) == numbers(title)).then_some(index + 1);
        }
    }
    None
}

impl Word {
    fn spelling(&self) -> &str {
        self.accented.as_deref().unwrap_or(&self.plain)
    }

    fn is_year(&self) -> bool {
        self.plain.len() == 4 && self.plain.parse().is_ok_and(|year: u32| RELEASE_YEARS.contains(&year))
    }

    fn is_release_word(&self) -> bool {
        let lines = self.plain.strip_suffix(['p', 'i']).and_then(|lines| lines.parse::<u32>().ok());
        lines.is_some_and(|lines| lines >= 240) || RELEASE_WORDS.contains(&self.plain.as_str())
    }
}

#[cfg(test)]
mod tests;
