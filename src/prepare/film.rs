//! One film's way from its source to the shelf: wait, measure, subtitle, encode, check.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::encode::{Encoding, VideoEncoder};
use super::error::cannot;
use super::library::Stamp;
use super::probe::Probe;
use super::shelf::{self, Claim, FilmRecord, Shelf};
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
    /// As they were at the beginning, so that a reload cannot give a film that differs from its key.
    pub settings: Arc<Settings>,
}

impl<'a> Production<'a> {
    pub fn new(studio: &'a Studio, order: &'a Order, ticket: &'a Ticket, shelf: Shelf) -> Self {
        Self { studio, order, ticket, shelf, settings: studio.settings() }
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

    pub async fn of_finished_file(&self) -> Result<Prepared, PrepareError> {
        self.ticket.start_over();
        let source = std::path::absolute(&self.order.source).map_err(cannot("find", &self.order.source))?;
        let (stamp, fingerprint) = self.studio.fingerprint(&source).await?;
        let path = self.path(&fingerprint);
        if let Some(prepared) = self.take_from_shelf(&path).await {
            return Ok(prepared);
        }
        self.ticket.set_subject(&fingerprint);
        let waiting = || self.ticket.stand_aside("waiting for another preparation of this film");
        let claim = Arc::new(self.shelf.claim(&fingerprint, waiting).await?);
        if let Some(prepared) = self.take_from_shelf(&path).await {
            return Ok(prepared);
        }
        let runner = self.studio.runner(self.ticket);
        let probe = Probe::of(runner, &source).await?;
        let survey = Survey::of(runner, &claim.folder, &source, &probe, self.audio_language()).await?;
        self.check_room(&survey).await?;
        let mut notes = survey.notes.clone();
        let encoded = self.encode(&claim, &survey, false, &mut notes).await?;
        if self.stamp().await? != stamp {
            return Err(PrepareError::SourceChanged);
        }
        let record = FilmRecord { source: fingerprint, house: self.order.house, notes };
        let target = path.clone();
        blocking(move || {
            Shelf::write_record(&target, &record, &claim)?;
            shelf::move_into_place(&encoded, &target).map_err(cannot("write", &target))
        })
        .await?;
        self.take_from_shelf(&path).await.ok_or_else(|| PrepareError::Unverified("it vanished".into()))
    }

    pub fn audio_language(&self) -> Option<Language> {
        self.settings.prepare.audio_language.named().or(self.settings.subtitles.language.named())
    }

    fn path(&self, fingerprint: &str) -> PathBuf {
        let prepare = &self.settings.prepare;
        let sound = (prepare.loudness, self.audio_language().map(Language::code));
        let key = shelf::key(&(RECIPE_EDITION, fingerprint, self.order.house, prepare.x264_preset, sound));
        self.shelf.path(&self.order.source, &key, "mp4")
    }

    async fn take_from_shelf(&self, path: &Path) -> Option<Prepared> {
        let (path, house, now) = (path.to_owned(), self.order.house, self.studio.clock().now());
        blocking(move || {
            let notes = Shelf::record::<FilmRecord>(&path)?.notes;
            Shelf::mark_needed(&path, now);
            let slots = Reel::open(&path, &house).ok()?.slots();
            Some(Prepared { path, slots, subtitles: None, subtitles_error: None, notes })
        })
        .await
    }

    async fn check_room(&self, survey: &Survey) -> Result<(), PrepareError> {
        let (house, folder) = (self.order.house, self.shelf.folder().to_owned());
        let bytes_per_second = (u64::from(house.video_kbps) + u64::from(house.audio_kbps)) * 1000 / 8;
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
        let runner = self.studio.runner(self.ticket);
        if self.studio.should_try_vaapi(house).await {
            match encoding.run(runner, VideoEncoder::Vaapi(&settings.vaapi_device)).await {
                Ok(encoded) => return Ok(encoded),
                Err(why) => {
                    let note = format!("encoded in software (x264), since VAAPI did not work: {why}");
                    tracing::warn!(film = ?self.order.source, "{note}");
                    notes.push(note);
                }
            }
        }
        encoding.run(runner, VideoEncoder::X264(settings.x264_preset)).await
    }
}
