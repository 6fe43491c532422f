//! For many titles at once, the few films that each could mean.

use std::collections::HashMap;
use std::path::Path;

use super::{Entry, Name, Word, fold, library};

/// By a title's letters or by a file's name: the places of the films that have them.
pub(super) struct Shortlists<'a> {
    films: &'a [Entry],
    places: HashMap<String, Vec<usize>>,
}

fn letters(words: &[Word]) -> String {
    words.iter().map(|word| word.plain.as_str()).collect()
}

fn file_name(path: &Path) -> Option<String> {
    Some(fold(path).file_name()?.to_string_lossy().into_owned())
}

/// A film that `title` finds has one of these: as a run of whole words, or as its file's name.
fn keys(title: &str) -> impl Iterator<Item = String> {
    let (path, words) = (Path::new(title.trim()), Name::new(title.trim()).words);
    let without_year = words.split_last().filter(|(last, _)| last.is_year()).map(|(_, rest)| letters(rest));
    [Some(letters(&words)), without_year, file_name(path).filter(|_| library::is_video(path))]
        .into_iter()
        .flatten()
}

impl<'a> Shortlists<'a> {
    pub fn new(films: &'a [Entry], titles: &[&str]) -> Self {
        let mut places: HashMap<_, _> =
            titles.iter().flat_map(|title| keys(title)).map(|key| (key, Vec::new())).collect();
        let longest = places.keys().map(String::len).max().unwrap_or(0);
        let wants_files = places.keys().any(|key| key.contains('.'));
        let mut run = String::new();
        for (place, film) in films.iter().enumerate() {
            let mut note = |key: &str| places.get_mut(key).map(|places| places.push(place));
            wants_files.then(|| note(&file_name(&film.path)?));
            for words in [&film.name.words, &film.folder.words] {
                for start in 0..words.len() {
                    run.clear();
                    for word in &words[start..] {
                        run += &word.plain;
                        if run.len() > longest {
                            break;
                        }
                        note(&run);
                    }
                }
            }
        }
        Self { films, places }
    }

    /// In the library's order.
    pub fn of(&self, title: &str) -> Vec<&'a Entry> {
        let mut places: Vec<_> = keys(title).filter_map(|key| self.places.get(&key)).flatten().collect();
        places.sort_unstable();
        places.dedup();
        places.into_iter().map(|place| &self.films[*place]).collect()
    }
}
