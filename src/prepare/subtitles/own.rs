//! The subtitles that a film comes with, beside it or inside it, best first.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};

use unicode_normalization::UnicodeNormalization;

use crate::media::Language;
use crate::prepare::library::is_video;
use crate::prepare::probe::{Probe, Stream};

const EXTENSIONS: [&str; 4] = ["srt", "vtt", "ass", "ssa"];
const FOLDERS: [&str; 3] = ["subs", "subtitles", "sub"];
const TEXT_CODECS: [&str; 7] = ["subrip", "srt", "ass", "ssa", "webvtt", "mov_text", "text"];
/// Words in a name that mark a part of the dialogue only, or talk about the film.
const PARTIAL: [&str; 4] = ["forced", "foreign", "signs", "commentary"];
/// Those that mark descriptions of sounds. `hi` is Hindi only where no other language is named.
const FOR_THE_DEAF: [&str; 3] = ["sdh", "cc", "hi"];
const NEUTRAL: [&str; 6] = ["default", "full", "sub", "subs", "subtitles", "und"];

#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub place: Place,
    pub language: Option<Language>,
    is_for_the_deaf: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Place {
    Beside(PathBuf),
    Inside(Box<Stream>),
}

/// The files named after `film` in its folder or in `Subs`, and any in a folder that is the film's alone. Blocks.
pub(super) fn beside(film: &Path) -> Vec<Candidate> {
    let (name, neighbours) = (stem(film), film.parent().map(entries).unwrap_or_default());
    let others: Vec<_> = neighbours.iter().filter(|path| is_video(path)).map(|path| stem(path)).collect();
    let is_alone = others.iter().all(|other| *other == name);

    let mut files: Vec<_> = neighbours.iter().map(|path| (path.clone(), false)).collect();
    let folders = neighbours.iter().filter(|path| FOLDERS.contains(&stem(path).as_str()));
    for path in folders.flat_map(|folder| entries(folder)) {
        if folded(path.file_name().unwrap_or_default()) == name {
            files.extend(entries(&path).into_iter().map(|path| (path, true)));
        }
        files.push((path, is_alone));
    }
    let candidate = |(path, is_in_own_folder): (PathBuf, bool)| {
        path.extension().filter(|found| EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known)))?;
        let stem = stem(&path);
        // `It.Follows.srt` is not for `It.mkv`, nor `Dr.No.srt` in Norwegian for `Dr.mkv`.
        let is_anothers =
            others.iter().any(|other| other.len() > name.len() && labels(&stem, other).is_some());
        let labels = labels(&stem, &name).filter(|_| !is_anothers);
        let unnumbered = stem.trim_start_matches(|c: char| c.is_ascii_digit() || c == '_');
        Candidate::labelled(
            path,
            labels.or((is_in_own_folder && !unnumbered.is_empty()).then_some(unnumbered))?,
        )
    };
    files.into_iter().filter_map(candidate).collect()
}

/// What follows the film's name in a file's, like `.en.sdh`.
fn labels<'a>(stem: &'a str, film: &str) -> Option<&'a str> {
    let rest = stem.strip_prefix(film).filter(|rest| !rest.starts_with(char::is_alphanumeric))?;
    // `film.mkv.srt`
    let container = rest.strip_prefix('.').and_then(|rest| rest.split('.').next());
    let container = container.filter(|word| is_video(&Path::new("film").with_extension(word)));
    Some(container.map_or(rest, |word| &rest[1 + word.len()..]))
}

impl Candidate {
    pub fn file(&self) -> Option<&Path> {
        match &self.place {
            Place::Beside(path) => Some(path),
            Place::Inside(_) => None,
        }
    }

    fn labelled(path: PathBuf, labels: &str) -> Option<Self> {
        let (mut language, mut is_for_the_deaf) = (None, false);
        let words = labels.split(['.', ' ', '_', ',', '(', ')', '[', ']']).map(|word| word.trim_matches('-'));
        for word in words.filter(|word| !word.is_empty()) {
            match Language::parse(word) {
                _ if word.split('-').any(|part| PARTIAL.contains(&part)) => return None,
                Some(named) if language.is_none() => language = Some(named),
                _ if FOR_THE_DEAF.contains(&word) => is_for_the_deaf = true,
                _ if NEUTRAL.contains(&word) || language.is_some() => {}
                _ => return None,
            }
        }
        Some(Self { place: Place::Beside(path), language, is_for_the_deaf })
    }
}

/// The film's tracks of text. Those of pictures, as on discs, cannot be kept as SRT.
pub(super) fn inside(probe: &Probe) -> Vec<Candidate> {
    let is_partial = |stream: &Stream| {
        stream.is("forced") || stream.is("comment") || PARTIAL.iter().any(|word| stream.is_titled(word))
    };
    let candidate = |stream: &Stream| Candidate {
        place: Place::Inside(Box::new(stream.clone())),
        language: stream.language(),
        is_for_the_deaf: stream.is("hearing_impaired") || stream.is_titled("sdh"),
    };
    let text = probe.of_kind("subtitle").filter(|stream| TEXT_CODECS.contains(&stream.codec_name.as_str()));
    text.filter(|stream| !is_partial(stream)).map(candidate).collect()
}

/// Leaves out those in another language than `wanted`. Where none is, the one `spoken` is preferred.
pub(super) fn rank(candidates: &mut Vec<Candidate>, wanted: Option<Language>, spoken: Option<Language>) {
    let is_inside = |candidate: &Candidate| matches!(candidate.place, Place::Inside(_));
    // A file was put there by somebody who wants it, whereas a film can hold tracks for half the world.
    candidates.retain(|candidate| {
        let needed = wanted.or(spoken.filter(|_| is_inside(candidate)));
        candidate.language.zip(needed).is_none_or(|(language, needed)| language == needed)
    });
    candidates.sort_by_key(|candidate| {
        // Of the files, a plain `film.srt` is the first choice unless a language is wanted.
        let fit = match candidate.language {
            None => 1,
            named if named == wanted || named == spoken && is_inside(candidate) => 0,
            named if named == spoken => 2,
            _ => 3,
        };
        let is_foreign = fit == 3 && spoken.is_some();
        let is_default = matches!(&candidate.place, Place::Inside(stream) if stream.is("default"));
        (is_foreign, is_inside(candidate), fit, candidate.is_for_the_deaf, Reverse(is_default))
    });
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn stem(path: &Path) -> String {
    folded(path.file_stem().unwrap_or_default())
}

fn folded(name: &std::ffi::OsStr) -> String {
    name.to_string_lossy().nfc().collect::<String>().to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of `files`, those for the first, best first.
    fn found(files: &[&str], wanted: &str) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        for path in files.iter().map(|file| folder.path().join(file)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        let mut candidates = beside(&folder.path().join(files[0]));
        rank(&mut candidates, Language::parse(wanted), None);
        let name = |file: &Path| file.strip_prefix(&folder).unwrap().display().to_string();
        candidates.iter().filter_map(Candidate::file).map(name).collect()
    }

    #[test]
    fn files_in_the_wanted_language_come_first_and_other_films_files_never() {
        let files = [
            "Dr.mkv",
            "Dr.No.mkv",
            "Dr.No.srt",
            "Dr 2.srt",
            "Drive.srt",
            "Dr.Who.srt",
            "dr.SRT",
            "Dr.pl.srt",
            "Dr.en.forced.srt",
            "Dr.en.hi.srt",
            "Dr_English.vtt",
            "Dr.mkv.pt-BR.ass",
            "Subs/English.srt",
        ];
        assert_eq!(found(&files, "en"), ["Dr_English.vtt", "Dr.en.hi.srt", "dr.SRT"]);
        assert_eq!(found(&files, "pt"), ["Dr.mkv.pt-BR.ass", "dr.SRT"]);
        assert_eq!(found(&files, "no"), ["dr.SRT"]);
        assert_eq!(found(&files, "auto")[0], "dr.SRT");
    }

    #[test]
    fn folders_of_subtitles_and_decomposed_names_are_understood() {
        assert_eq!(found(&["A.mp4", "Subs/2_English.srt", "Subs/3_French.srt"], "fr"), ["Subs/3_French.srt"]);
        assert_eq!(found(&["A.mp4", "B.mp4", "Subs/A/en.srt", "Subs/B/en.srt"], "en"), ["Subs/A/en.srt"]);
        assert_eq!(found(&["Amélie [1].mkv", "Ame\u{301}lie [1].srt"], "auto").len(), 1);
    }
}
