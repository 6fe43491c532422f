//! The speech model: a user's ggml file, or one of Whisper's sizes, fetched and converted once.

mod convert;
mod fetch;
mod ggml;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::sync::Arc;

use self::fetch::Hub;
use super::error::cannot;
use super::run::Runner;
use super::shelf::{self, Shelf};
use super::{PrepareError, blocking};
use crate::config::Settings;

const SIZES: [&str; 11] = [
    "tiny",
    "base",
    "small",
    "medium",
    "large-v2",
    "large-v3",
    "large-v3-turbo",
    "tiny.en",
    "base.en",
    "small.en",
    "medium.en",
];
const STEP: &str = "fetching the speech model";

#[derive(Clone, Debug)]
pub struct SpeechModel {
    path: PathBuf,
    /// Where it comes from, unless it is the user's own file.
    repository: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ModelState {
    /// A whole ggml file.
    Ready(PathBuf),
    /// The hub has it. It is fetched when a film first needs it.
    Fetchable { megabytes: u64 },
}

impl SpeechModel {
    pub fn of(settings: &Settings) -> Result<Self, PrepareError> {
        let (name, hub) = (&settings.subtitles.model, settings.subtitles.model_hub.trim_end_matches('/'));
        if name.contains('/') {
            return Ok(Self { path: name.into(), repository: None });
        }
        let Some(size) = SIZES.iter().find(|size| size.eq_ignore_ascii_case(name.trim())) else {
            return Err(PrepareError::Unusable(format!(
                "subtitles.model is {name:?}: name one of {}, or the path of a ggml file, like ./{name}",
                SIZES.join(", ")
            )));
        };
        let path = settings.data_dir.join(format!("models/ggml-{size}.bin"));
        let path = std::path::absolute(&path).map_err(cannot("find", &path))?;
        Ok(Self { path, repository: Some(format!("{hub}/openai/whisper-{size}/resolve/main")) })
    }

    /// Whether a film could be transcribed. It may ask the hub, but fetches and writes nothing.
    pub async fn check(&self) -> Result<ModelState, PrepareError> {
        match self.missing_from().await? {
            None => Ok(ModelState::Ready(self.path.clone())),
            Some(repository) => {
                let weights = Hub::new(repository, fetch::CHECK_TIMEOUT).await?.weights().await?;
                Ok(ModelState::Fetchable { megabytes: weights.len / 1_000_000 })
            }
        }
    }

    /// The ggml file, which is fetched first if need be.
    pub(super) async fn obtain(&self, runner: Runner<'_>) -> Result<PathBuf, PrepareError> {
        let (Some(repository), ticket) = (self.missing_from().await?, runner.ticket) else {
            return Ok(self.path.clone());
        };
        // The network is the limit here, so other films may use the processor.
        ticket.stand_aside(STEP);
        let shelf = Shelf::new(self.path.parent().unwrap_or(&self.path));
        let claim = Arc::new(shelf.claim(&shelf::key(&self.path.file_name()), || ()).await?);
        if self.missing_from().await?.is_none() {
            return Ok(self.path.clone());
        }

        let hub = Hub::new(repository, runner.stall_timeout).await?;
        let weights = hub.weights().await?;
        let (config, vocabulary) =
            (hub.small_file("config.json").await?, hub.small_file("vocab.json").await?);
        let download = self.path.with_extension("download");
        ticket.begin(STEP, 0.1);
        hub.download(&weights, &download, |done| ticket.advance(done, std::time::Duration::ZERO)).await?;

        let path = self.path.clone();
        blocking(move || {
            let draft = claim.folder.join("model");
            let converted = weights.verify(&download).and_then(|()| {
                convert::to_ggml(&config, &vocabulary, &download, &draft)
                    .and_then(|()| ggml::check(&draft))
                    .map_err(cannot("convert", &download))
            });
            let _ = std::fs::remove_file(&download);
            converted?;
            shelf::move_into_place(&draft, &path).map_err(cannot("write", &path))?;
            tracing::info!("the speech model is kept as {}", path.display());
            Ok(path)
        })
        .await
    }

    /// Where to fetch it from, if it is not here whole.
    async fn missing_from(&self) -> Result<Option<&str>, PrepareError> {
        let path = self.path.clone();
        match (blocking(move || ggml::check(&path)).await, &self.repository) {
            (Ok(()), _) => Ok(None),
            (Err(_), Some(repository)) => Ok(Some(repository)),
            (Err(why), None) => Err(PrepareError::Unusable(format!(
                "the speech model {} cannot be used: {why}; set subtitles.model (or WHISPER_MODEL) to a \
                 whisper.cpp model file, or to a size like \"small\"",
                self.path.display()
            ))),
        }
    }
}
