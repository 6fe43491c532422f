//! Settings for encoding and subtitling.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Period;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PrepareSettings {
    pub lead: Period,
    pub encoder: Encoder,
    pub vaapi_device: PathBuf,
}

impl Default for PrepareSettings {
    fn default() -> Self {
        Self {
            lead: Period::secs(6 * 3600),
            encoder: Encoder::Auto,
            vaapi_device: "/dev/dri/renderD128".into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Encoder {
    Auto,
    Vaapi,
    X264,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubtitleSettings {
    pub mode: SubtitleMode,
    /// A Whisper size, or the path of a ggml file.
    pub model: String,
    pub language: String,
}

impl Default for SubtitleSettings {
    fn default() -> Self {
        Self { mode: SubtitleMode::Burn, model: "small".into(), language: "auto".into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SubtitleMode {
    Burn,
    Soft,
    Off,
}
