//! The SRT file that is kept for a film. Whatever a user has changed in it is never lost. Everything here blocks.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::format::subtitles::{self, Cue, Parsed};
use crate::format::text::{self, Hint};
use crate::media::Language;
use crate::prepare::PrepareError;
use crate::prepare::error::cannot;
use crate::prepare::shelf::{self, Claim, Shelf};

/// What subtitles are made from. While it stays the same, they are not made again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Recipe {
    /// A key of the film and the language wanted.
    pub subject: String,
    /// A key of the subtitle files beside the film.
    pub beside: String,
    /// `None` if the film had its own.
    pub model: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    recipe: Recipe,
    /// A key of the text as Matinee wrote it.
    written: String,
    notes: Vec<String>,
}

#[derive(Clone)]
pub(super) struct Kept {
    pub path: PathBuf,
    pub recipe: Recipe,
    pub language: Option<Language>,
}

/// Cues, and what to tell the user of where they came from.
pub(super) struct Draft {
    pub cues: Vec<Cue>,
    pub notes: Vec<String>,
}

impl Draft {
    pub fn read(
        bytes: &[u8],
        language: Option<Language>,
        note: String,
    ) -> Result<Self, subtitles::SubtitleError> {
        let Parsed { cues, skipped } = subtitles::parse(bytes, hint(language))?;
        let count = skipped.len();
        let left_out =
            skipped.first().map(|bad| format!("{count} of their cues had to be left out, first at {bad}"));
        let damaged = cues.iter().find(|cue| cue.text.contains(char::REPLACEMENT_CHARACTER));
        let damaged =
            damaged.map(|cue| format!("some of their letters are damaged, first in {:?}", cue.text));
        Ok(Self { cues, notes: [note].into_iter().chain(left_out).chain(damaged).collect() })
    }
}

fn hint(language: Option<Language>) -> Hint<'static> {
    language.map_or(Hint::None, |language| Hint::Language(language.code()))
}

/// Stops just past the parser's limit, which then refuses the file.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::copy(&mut io::Read::take(fs::File::open(path)?, subtitles::MAX_FILE_BYTES as u64 + 1), &mut bytes)?;
    Ok(bytes)
}

impl Kept {
    /// The subtitles in the file, if the user has corrected them or they are still up to date.
    pub fn load(&self) -> Result<Option<Draft>, PrepareError> {
        let Some((bytes, record, is_changed)) = self.inspect()? else { return Ok(None) };
        let Recipe { subject, beside, model } = &self.recipe;
        let note = format!("the subtitles are your version in {}", self.path.display());
        let read = || {
            Draft::read(&bytes, self.language, note).map_err(|why| {
                PrepareError::Unusable(format!(
                    "{} cannot be read ({why}); mend or delete it",
                    self.path.display()
                ))
            })
        };
        match record {
            Some(record) if record.recipe.subject != *subject => Ok(None),
            Some(Record { recipe, notes, .. }) if !is_changed => {
                let is_current =
                    recipe.beside == *beside && (recipe.model.is_none() || recipe.model == *model);
                is_current.then(|| Ok(Draft { notes, ..read()? })).transpose()
            }
            _ => read().map(Some),
        }
    }

    /// Whether the file is one that others can read as UTF-8 SRT, whatever the user's editor made of it.
    pub fn is_plain(&self) -> bool {
        let is_plain = |text: &str| {
            let text = text.trim_start_matches('\u{FEFF}').trim();
            !text.contains('\0') && !text.starts_with("WEBVTT") && !text.starts_with('[')
        };
        read_file(&self.path).is_ok_and(|bytes| str::from_utf8(&bytes).is_ok_and(is_plain))
    }

    /// Saves the user's version again as UTF-8 SRT. It stays theirs.
    pub fn make_plain(&self, cues: &[Cue], claim: &Claim) -> Result<(), PrepareError> {
        self.back_up()?;
        shelf::write_whole(&self.path, subtitles::to_srt(cues).as_bytes(), claim)
    }

    /// The user may have put subtitles there while `draft` was being made. Gives those that count.
    pub fn store_unless_corrected(&self, draft: Draft, claim: &Claim) -> Result<Draft, PrepareError> {
        self.load()?.map_or_else(|| self.store(&draft, claim).map(|()| draft), Ok)
    }

    fn store(&self, draft: &Draft, claim: &Claim) -> Result<(), PrepareError> {
        // In this order, a crash never leaves our own text looking like a correction.
        if let Some((_, _, is_changed)) = self.inspect()? {
            if is_changed {
                self.back_up()?;
            }
            fs::remove_file(&self.path).map_err(cannot("replace", &self.path))?;
        }
        let srt = subtitles::to_srt(&draft.cues);
        let record =
            Record { recipe: self.recipe.clone(), written: shelf::key(&srt), notes: draft.notes.clone() };
        Shelf::write_record(&self.path, &record, claim)?;
        shelf::write_whole(&self.path, srt.as_bytes(), claim)
    }

    /// The file's bytes and record, and whether its text is other than Matinee wrote.
    fn inspect(&self) -> Result<Option<Inspected>, PrepareError> {
        let bytes = match read_file(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.map_err(cannot("read", &self.path))?,
        };
        let record = Shelf::record::<Record>(&self.path);
        let found = shelf::key(&text::decode(&bytes, hint(self.language)));
        let is_changed = record.as_ref().is_none_or(|record| record.written != found);
        Ok(Some((bytes, record, is_changed)))
    }

    fn back_up(&self) -> Result<(), PrepareError> {
        let mut names = (1_u32..).map(|number| self.path.with_added_extension(format!("{number}.bak")));
        let copy = names.find(|name| !name.exists()).unwrap_or_default();
        fs::copy(&self.path, &copy).map_err(cannot("write", &copy))?;
        tracing::info!("a copy of {} as it was is in {}", self.path.display(), copy.display());
        Ok(())
    }
}

type Inspected = (Vec<u8>, Option<Record>, bool);

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn subtitles_that_came_during_a_transcription_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let claim = Shelf::new(folder.path()).claim("film", || ()).await.unwrap();
        let recipe = Recipe { subject: "film".into(), beside: String::new(), model: None };
        let kept = Kept { path: folder.path().join("Film.srt"), recipe, language: None };
        let srt = |text| format!("1\n00:00:01,000 --> 00:00:02,000\n{text}\n\n");
        fs::write(&kept.path, srt("Typed")).unwrap();
        let heard = Draft::read(srt("Heard").as_bytes(), None, String::new()).unwrap();
        assert_eq!(kept.store_unless_corrected(heard, &claim).unwrap().cues[0].text, "Typed");
        assert_eq!(fs::read_to_string(&kept.path).unwrap(), srt("Typed"));
    }
}
