//! Gets a film its subtitles: those kept for it, or else its own, or else a transcription.
//!
//! No fault of theirs keeps a film off the air.

pub(super) mod burn;
mod compose;
mod kept;
mod own;
mod transcribe;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::kept::read_file;
use self::kept::{Draft, Kept, Recipe};
use self::own::{Candidate, Place};
use super::error::cannot;
use super::film::{Production, Source};
use super::probe::Stream;
use super::run::{ffmpeg, ffmpeg_progress, file_url};
use super::shelf::{self, Claim};
use super::survey::Survey;
use super::{PrepareError, blocking, retry_wait, writing};
use crate::config::SubtitleMode;
use crate::media::Language;

/// With more letters that no font has, subtitles would be rows of empty boxes.
const MOST_MISSING_LETTERS: usize = 5;

#[derive(Default)]
pub(super) struct Subtitles {
    pub srt: Option<PathBuf>,
    /// The ASS script to burn in.
    pub script: Option<String>,
    pub notes: Vec<String>,
    pub warning: Option<String>,
}

impl Subtitles {
    fn failed(why: &PrepareError) -> Self {
        Self { warning: Some(format!("it has no subtitles: {why}")), ..Self::default() }
    }
}

pub(super) struct Subtitler<'a> {
    production: &'a Production<'a>,
    source: &'a Source,
    /// `None` takes them in the language that is spoken.
    wanted: Option<Language>,
    beside: Vec<Candidate>,
    /// `None` if the film is to have no subtitles.
    kept: Option<Kept>,
}

impl<'a> Subtitler<'a> {
    pub async fn new(production: &'a Production<'a>, source: &'a Source) -> Self {
        let settings = &production.settings.subtitles;
        let wanted = if settings.translate { Some(Language::ENGLISH) } else { settings.language.named() };
        if !production.order.subtitled || settings.mode == SubtitleMode::Off {
            return Self { production, source, wanted, beside: Vec::new(), kept: None };
        }
        let languages = [wanted, production.audio_language()].map(|language| language.map(Language::code));
        let subject = shelf::key(&(&source.fingerprint, languages, settings.translate));
        let path = match production.export {
            Some(out) => out.with_extension("srt"),
            None => production.shelf.path(&source.path, &subject, "srt"),
        };
        let (film, own_file) = (source.path.clone(), path.clone());
        let (beside, key) = blocking(move || {
            let mut beside = own::beside(&film);
            beside.retain(|candidate| candidate.file() != Some(&own_file));
            let files = beside.iter().filter_map(Candidate::file);
            let state =
                |file: &Path| (file.file_name().map(ToOwned::to_owned), shelf::fingerprint(file).ok());
            let key = shelf::key(&files.map(state).collect::<Vec<_>>());
            (beside, key)
        })
        .await;
        let recipe = Recipe { subject, beside: key, model: Some(settings.model.clone()) };
        Self { production, source, wanted, beside, kept: Some(Kept { path, recipe, language: wanted }) }
    }

    pub fn file(&self) -> Option<PathBuf> {
        self.kept.as_ref().map(|kept| kept.path.clone())
    }

    /// The subtitles, if nothing has to be made or written for them.
    pub async fn ready(&self) -> Option<Subtitles> {
        let Some(kept) = self.kept.clone() else { return Some(Subtitles::default()) };
        let draft = blocking(move || kept.load().ok().flatten().filter(|_| kept.is_plain())).await?;
        Some(self.finished(&draft))
    }

    /// Fails only for a fault of the film itself.
    pub async fn make(&self, claim: &Arc<Claim>) -> Result<Subtitles, PrepareError> {
        let Some(kept) = &self.kept else { return Ok(Subtitles::default()) };
        let Production { settings, ticket, .. } = self.production;
        let survey = self.production.survey(self.source, claim).await?;
        let mut failures = 0;
        loop {
            let why = match self.attempt(kept, survey, claim).await {
                Ok(subtitles) => return Ok(subtitles),
                Err(why) => why,
            };
            let Some(wait) = retry_wait(&settings.prepare, failures).filter(|_| why.is_worth_retrying())
            else {
                return Ok(Subtitles::failed(&why));
            };
            tracing::warn!(film = ?self.source.path, "subtitling is tried again in {wait:?}: {why}");
            ticket.stand_aside("waiting to try the subtitles again");
            tokio::time::sleep(wait).await;
            failures += 1;
        }
    }

    async fn attempt(
        &self,
        kept: &Kept,
        survey: &Survey,
        claim: &Arc<Claim>,
    ) -> Result<Subtitles, PrepareError> {
        let (mut kept, held) = (kept.clone(), claim.clone());
        let loading = kept.clone();
        let draft = if let Some(draft) = blocking(move || loading.load()).await? {
            blocking(move || {
                if kept.is_plain() { Ok(draft) } else { kept.make_plain(&draft.cues, &held).map(|()| draft) }
            })
            .await?
        } else {
            let mut passed_over = Vec::new();
            let mut draft = match self.own(survey, claim, &mut passed_over).await? {
                Some(own) => {
                    kept.recipe.model = None;
                    own
                }
                None => transcribe::run(self.production, survey, &claim.folder).await?,
            };
            draft.notes.extend(passed_over);
            blocking(move || kept.store_unless_corrected(draft, &held)).await?
        };

        let mut subtitles = self.finished(&draft);
        if let Some(script) = &mut subtitles.script {
            let style = &self.production.settings.subtitles.style;
            let missing = burn::trial(self.production.runner(), &claim.folder, &draft.cues, style).await?;
            if !missing.is_empty() {
                // The film's key changes with its script, so it is encoded again once the font is there.
                *script += &format!("; no font has {missing}\n");
                let is_unreadable = missing.chars().count() > MOST_MISSING_LETTERS;
                subtitles.script.take_if(|_| is_unreadable);
                subtitles.warning = Some(format!(
                    "its subtitles {}, since no font has letters such as {}: install one (on Debian or \
                     Ubuntu: fonts-noto-core or fonts-noto-cjk), then retry",
                    if is_unreadable { "are not burnt in" } else { "have gaps" },
                    missing.chars().take(5).collect::<String>()
                ));
            }
        }
        Ok(subtitles)
    }

    fn finished(&self, draft: &Draft) -> Subtitles {
        let (settings, size) = (&self.production.settings.subtitles, self.production.order.house.size);
        let is_burnt = settings.mode == SubtitleMode::Burn && !draft.cues.is_empty();
        Subtitles {
            srt: self.file(),
            script: is_burnt.then(|| burn::script(&draft.cues, &settings.style, size)),
            notes: draft.notes.clone(),
            warning: None,
        }
    }

    /// The best of the film's own subtitles that can be read.
    async fn own(
        &self,
        survey: &Survey,
        claim: &Claim,
        passed_over: &mut Vec<String>,
    ) -> Result<Option<Draft>, PrepareError> {
        let spoken = survey.sound.as_ref().and_then(Stream::language);
        let mut candidates =
            [self.beside.clone(), own::inside(self.production.probe(self.source).await?)].concat();
        own::rank(&mut candidates, self.wanted, spoken);
        for Candidate { place, language, .. } in candidates {
            let (name, file) = match place {
                Place::Beside(file) => (file.display().to_string(), Ok(file)),
                Place::Inside(track) => {
                    (format!("the film's track {}", track.index), self.extract(&track, survey, claim).await)
                }
            };
            let (wanted, note) = (self.wanted, format!("the subtitles are from {name}"));
            let read = blocking(move || {
                let file = file?;
                let bytes = kept::read_file(&file).map_err(cannot("read", &file))?;
                let draft = Draft::read(&bytes, language.or(wanted).or(spoken), note);
                draft.map_err(|why| PrepareError::Unusable(why.to_string()))
            });
            let why = match read.await {
                Ok(draft) if draft.cues.is_empty() => "it has no cues".into(),
                Ok(draft) if language.is_none() && is_plainly_not(wanted, &draft) => {
                    "it is in another language".into()
                }
                Ok(draft) => return Ok(Some(draft)),
                Err(hung @ PrepareError::Hung { .. }) => return Err(hung),
                Err(why) => why.to_string(),
            };
            passed_over.push(format!("{name} was not used for subtitles: {why}"));
        }
        Ok(None)
    }

    async fn extract(&self, track: &Stream, survey: &Survey, claim: &Claim) -> Result<PathBuf, PrepareError> {
        const STEP: &str = "reading the subtitles";
        const FILE: &str = "track";
        let format = if matches!(track.codec_name.as_str(), "ass" | "ssa") { "ass" } else { "srt" };
        let mut command = ffmpeg(&claim.folder, "error");
        command.args(["-progress", "pipe:1", "-i"]).arg(file_url(&self.source.path));
        // Passing the picture along shows progress where there is a long time between cues.
        command.args(["-map", "0:V", "-c", "copy", "-f", "null", "-"]);
        command.args(["-map", &track.specifier(), "-f", format, FILE]);
        self.production.ticket.begin(STEP, 0.02);
        self.production.runner().run(STEP, command, ffmpeg_progress(survey.seconds)).await?;
        Ok(claim.folder.join(FILE))
    }
}

/// Subtitles that name no language are trusted, but English is easily told from the rest.
fn is_plainly_not(wanted: Option<Language>, draft: &Draft) -> bool {
    let is_english = writing::is_english(draft.cues.iter().map(|cue| cue.text.as_str()));
    wanted.zip(is_english).is_some_and(|(wanted, is_english)| (wanted == Language::ENGLISH) != is_english)
}
