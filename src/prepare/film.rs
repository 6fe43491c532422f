//! One film's way from its source to the shelf: wait, measure, subtitle, encode, check.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::OnceCell;

use super::encode::{Encoding, VideoEncoder};
use super::error::cannot;
use super::library::Stamp;
use super::probe::Probe;
use super::run::Runner;
use super::shelf::{self, Claim, FilmRecord, Shelf};
use super::subtitles::{Subtitler, Subtitles, burn};
use super::survey::Survey;
use super::{Order, PrepareError, Prepared, Reel, Studio, Ticket, blocking, filters};
use crate::config::Settings;
use crate::media::{Language, Slot};

/// Part of every key: raise it when films made before a change must not be used after it.
const RECIPE_EDITION: u32 = 1;

pub(super) struct Production<'a> {
    pub studio: &'a Studio,
    pub order: &'a Order,
    pub ticket: &'a Ticket,
    pub shelf: Shelf,
    /// Where in the shelf's folder the film goes, if the user has named it. It then gets no record.
    pub export: Option<&'a Path>,
    /// As they were at the beginning, so that a reload cannot give a film that differs from its key.
    pub settings: Arc<Settings>,
}

/// The film that is being worked on. It is read only when something has to be made from it.
pub(super) struct Source {
    pub path: PathBuf,
    pub fingerprint: String,
    probe: OnceCell<Probe>,
    survey: OnceCell<Survey>,
}

impl Prepared {
    fn with(self, subtitles: Subtitles) -> Self {
        let warning =
            self.warning.into_iter().chain(subtitles.warning).reduce(|one, other| format!("{one}; {other}"));
        Self { subtitles: subtitles.srt, warning, notes: [subtitles.notes, self.notes].concat(), ..self }
    }
}

impl<'a> Production<'a> {
    pub fn new(studio: &'a Studio, order: &'a Order, ticket: &'a Ticket, shelf: Shelf) -> Self {
        Self { studio, order, ticket, shelf, export: None, settings: studio.settings() }
    }

    pub async fn run(&self) -> Result<Prepared, PrepareError> {
        loop {
            self.wait_until_copied().await?;
            let before = self.stamp().await?;
            let made = self.of_finished_file().await;
            // A copy that paused for a while looks finished, and fails or comes out short.
            if made.is_ok() || self.stamp().await? == before {
                return made;
            }
        }
    }

    async fn wait_until_copied(&self) -> Result<(), PrepareError> {
        let mut stamp = self.stamp().await?;
        loop {
            let wait = self.studio.time_to_settle(&stamp);
            if wait.is_zero() {
                return Ok(());
            }
            self.ticket.stand_aside("waiting for the file to stop growing");
            tokio::time::sleep(wait).await;
            if std::mem::replace(&mut stamp, self.stamp().await?) == stamp {
                return Ok(());
            }
        }
    }

    async fn stamp(&self) -> Result<Stamp, PrepareError> {
        let source = self.order.source.clone();
        blocking(move || Stamp::of(&source).map_err(cannot("read", &source))).await
    }

    async fn source(&self) -> Result<(Stamp, Source), PrepareError> {
        let path = std::path::absolute(&self.order.source).map_err(cannot("find", &self.order.source))?;
        let (stamp, fingerprint) = self.studio.fingerprint(&path).await?;
        Ok((stamp, Source { path, fingerprint, probe: OnceCell::new(), survey: OnceCell::new() }))
    }

    /// Where the film's subtitles are kept, or will be. `None` if it is to have none.
    pub async fn subtitles_file(&self) -> Result<Option<PathBuf>, PrepareError> {
        Ok(Subtitler::new(self, &self.source().await?.1).await.file())
    }

    pub async fn of_finished_file(&self) -> Result<Prepared, PrepareError> {
        self.ticket.start_over();
        let (stamp, source) = self.source().await?;
        let subtitler = Subtitler::new(self, &source).await;
        if let Some(prepared) = self.already_made(&source, &subtitler).await {
            return Ok(prepared);
        }

        self.ticket.set_subject(&source.fingerprint);
        let waiting = || self.ticket.stand_aside("waiting for another preparation of this film");
        let claim = Arc::new(self.shelf.claim(&source.fingerprint, waiting).await?);
        if let Some(prepared) = self.already_made(&source, &subtitler).await {
            return Ok(prepared);
        }
        let subtitles = subtitler.make(&claim).await?;
        if let Some(prepared) = self.take_from_shelf(&source, &subtitles).await {
            return Ok(prepared.with(subtitles));
        }

        if let Some(script) = &subtitles.script {
            burn::write(&claim.folder, script).await?;
        }
        let survey = self.survey(&source, &claim).await?;
        let mut notes = Vec::new();
        let encoded = self.encode(&claim, survey, subtitles.script.is_some(), &mut notes).await?;
        if self.stamp().await? != stamp {
            return Err(PrepareError::SourceChanged);
        }
        let (path, warning) = (self.path(&source, &subtitles), survey.warning.clone());
        let prepared = Prepared { path, slots: survey.slots(), subtitles: None, warning, notes };
        self.shelve(encoded, &prepared, &source, claim).await?;
        Ok(prepared.with(subtitles))
    }

    async fn already_made(&self, source: &Source, subtitler: &Subtitler<'_>) -> Option<Prepared> {
        let subtitles = subtitler.ready().await?;
        Some(self.take_from_shelf(source, &subtitles).await?.with(subtitles))
    }

    pub fn runner(&self) -> Runner<'a> {
        self.studio.runner(self.ticket)
    }

    pub fn audio_language(&self) -> Option<Language> {
        self.settings.prepare.audio_language.named().or(self.settings.subtitles.language.named())
    }

    pub async fn probe<'s>(&self, source: &'s Source) -> Result<&'s Probe, PrepareError> {
        source.probe.get_or_try_init(|| Probe::of(self.runner(), &source.path)).await
    }

    pub async fn survey<'s>(&self, source: &'s Source, claim: &Claim) -> Result<&'s Survey, PrepareError> {
        let measure = async || {
            let probe = self.probe(source).await?;
            let survey =
                Survey::of(self.runner(), &claim.folder, &source.path, probe, self.audio_language()).await?;
            self.check_room(&survey).await?;
            Ok(survey)
        };
        source.survey.get_or_try_init(measure).await
    }

    fn path(&self, source: &Source, subtitles: &Subtitles) -> PathBuf {
        let prepare = &self.settings.prepare;
        let sound = (prepare.loudness, self.audio_language().map(Language::code));
        let picture = (self.order.house, prepare.x264_preset, &subtitles.script);
        let key = shelf::key(&(RECIPE_EDITION, &source.fingerprint, picture, sound));
        self.export.map_or_else(|| self.shelf.path(&source.path, &key, "mp4"), Path::to_owned)
    }

    async fn take_from_shelf(&self, source: &Source, subtitles: &Subtitles) -> Option<Prepared> {
        if self.export.is_some() {
            return None;
        }
        let (path, house, now) = (self.path(source, subtitles), self.order.house, self.studio.clock().now());
        blocking(move || {
            let FilmRecord { notes, warning, .. } = Shelf::record(&path)?;
            Shelf::mark_needed(&path, now);
            let slots = Reel::open(&path, &house).ok()?.slots();
            Some(Prepared { path, slots, subtitles: None, warning, notes })
        })
        .await
    }

    async fn shelve(
        &self,
        encoded: PathBuf,
        prepared: &Prepared,
        source: &Source,
        claim: Arc<Claim>,
    ) -> Result<(), PrepareError> {
        let Prepared { path, notes, warning, .. } = prepared.clone();
        let (source, house, now) = (source.fingerprint.clone(), self.order.house, self.studio.clock().now());
        let is_export = self.export.is_some();
        blocking(move || {
            if !is_export {
                let len = Stamp::of(&encoded).map_err(cannot("read", &encoded))?.len;
                Shelf::write_record(&path, &FilmRecord { source, house, len, notes, warning }, &claim)?;
                Shelf::mark_needed(&path, now);
            }
            shelf::move_into_place(&encoded, &path).map_err(cannot("write", &path))
        })
        .await
    }

    async fn check_room(&self, survey: &Survey) -> Result<(), PrepareError> {
        let (house, folder) = (self.order.house, self.shelf.folder().to_owned());
        let rungs = house.ladder.rungs().map(|rung| rung.video_kbps);
        let bytes_per_second =
            rungs.chain([house.video_kbps, house.audio_kbps]).map(u64::from).sum::<u64>() * 1000 / 8;
        let bytes = bytes_per_second * u64::from(survey.slots() * Slot::SECONDS);
        blocking(move || shelf::check_room(&folder, bytes + bytes / 10)).await
    }

    async fn encode(
        &self,
        claim: &Claim,
        survey: &Survey,
        burn: bool,
        notes: &mut Vec<String>,
    ) -> Result<PathBuf, PrepareError> {
        let (house, settings) = (self.order.house, &self.settings.prepare);
        let is_wide_gamut = filters::is_wide_gamut(&survey.picture);
        let has_zscale = is_wide_gamut && self.studio.ffmpeg().await?.has_filter("zscale");
        if is_wide_gamut && !has_zscale {
            notes.push(
                "the colours are dull, since this ffmpeg lacks the zscale filter that HDR needs".into(),
            );
        }
        let encoding = Encoding { folder: &claim.folder, survey, house, settings, has_zscale, burn };
        if !survey.is_still && self.studio.should_try_vaapi(house).await {
            match encoding.run(self.runner(), VideoEncoder::Vaapi(&settings.vaapi_device)).await {
                Ok(encoded) => return Ok(encoded),
                Err(why) => {
                    let note = format!("encoded in software (x264), since VAAPI did not work: {why}");
                    tracing::warn!(film = ?self.order.source, "{note}");
                    notes.push(note);
                    self.ticket.start_over();
                }
            }
        }
        encoding.run(self.runner(), VideoEncoder::X264(settings.x264_preset)).await
    }
}
