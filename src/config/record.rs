//! Settings for recording an app's streams.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Keep, Period, Settings, SettingsError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Off,
    All,
    Manual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RecordFormat {
    Flv,
    Mp4,
}

impl RecordFormat {
    pub const ALL: [Self; 2] = [Self::Flv, Self::Mp4];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Flv => "flv",
            Self::Mp4 => "mp4",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordingSettings {
    pub format: RecordFormat,
    /// Read it through `Settings::recordings_dir`.
    pub dir: Option<PathBuf>,
    pub split_after: Option<Period>,
    pub split_mb: Option<f64>,
    pub keep: Keep,
    pub keep_mb: Option<f64>,
    pub min_free_mb: f64,
}

impl Default for RecordingSettings {
    fn default() -> Self {
        Self {
            format: RecordFormat::Flv,
            dir: None,
            split_after: None,
            split_mb: None,
            keep: Keep::Forever,
            keep_mb: None,
            min_free_mb: 100.0,
        }
    }
}

pub fn bytes_of_mb(megabytes: f64) -> u64 {
    (megabytes * 1e6) as u64
}

impl Settings {
    /// The folder of an app's recordings, if there is such an app.
    pub fn recordings_dir(&self, app: &str) -> Option<PathBuf> {
        let own = self.apps.get(app)?.recording.dir.clone();
        Some(own.unwrap_or_else(|| self.data_dir.join("recordings").join(app)))
    }
}

pub(super) fn check(settings: &Settings, app: &str) -> Result<(), SettingsError> {
    let rules = &settings.apps[app].recording;
    let refuse =
        |key: &str, problem: &str| Err(SettingsError::at(format!("apps.{app}.recording.{key}"), problem));
    for (key, megabytes) in [("split_mb", rules.split_mb), ("keep_mb", rules.keep_mb)] {
        if megabytes.is_some_and(|megabytes| megabytes <= 0.0) {
            return refuse(key, "write more than 0, or remove the key");
        }
    }
    if rules.min_free_mb < 0.0 {
        return refuse("min_free_mb", "write 0 or more");
    }
    if rules.split_after.is_some_and(|period| period < Period::secs(1)) {
        return refuse("split_after", "write 1s or more, or remove the key");
    }
    let folder = settings.recordings_dir(app);
    match settings.apps.keys().find(|other| *other != app && settings.recordings_dir(other) == folder) {
        Some(other) if rules.dir.is_some() => {
            refuse("dir", &format!("the app {other} records there too; give each its own folder"))
        }
        _ => Ok(()),
    }
}
