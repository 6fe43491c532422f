//! The speech model, and the fonts.

use super::{Report, folders};
use crate::config::{Settings, SubtitleMode};
use crate::prepare::{ModelState, PrepareError, SpeechModel, Studio};

/// `studio` is `None` if there is no ffmpeg to try.
pub(super) async fn check(report: &mut Report, settings: &Settings, studio: Option<&Studio>) {
    report.topic("subtitles");
    if settings.subtitles.mode == SubtitleMode::Off {
        return report.pass("they are off, so no speech model is needed");
    }
    check_model(report, settings).await;
    let Some(studio) = studio.filter(|_| settings.subtitles.mode == SubtitleMode::Burn) else { return };
    match studio.try_burning("Matinee").await {
        Ok(missing) if missing.is_empty() => report.pass("they can be burnt in"),
        Ok(_) => report.fail("no font is installed: install one (on Debian or Ubuntu: fonts-dejavu-core)"),
        Err(error) => {
            report.fail(format_args!("{error}; mend ffmpeg or its fonts, or set subtitles.mode to soft"))
        }
    }
}

async fn check_model(report: &mut Report, settings: &Settings) {
    let name = &settings.subtitles.model;
    match async { SpeechModel::of(settings)?.check().await }.await {
        Ok(ModelState::Ready(path)) => {
            report.pass(format_args!("the speech model {} is whole", path.display()))
        }
        Ok(ModelState::Fetchable { megabytes }) => {
            // The download and the converted file lie side by side for a while.
            let needed = megabytes * 3 / 2;
            if folders::free_bytes(&settings.data_dir).is_some_and(|free| free / 1_000_000 < needed) {
                report.fail(format_args!("the speech model {name} needs {needed} MB in data_dir: make room"));
            } else {
                report.pass(format_args!(
                    "the speech model {name} ({megabytes} MB) is fetched when first needed"
                ));
            }
        }
        Err(error @ PrepareError::Unusable(_)) => report.fail(error),
        // The network may be back in time, and a film with subtitles of its own needs no model.
        Err(error) => report.warn(format_args!("the model {name} has not been fetched yet, and {error}")),
    }
}
