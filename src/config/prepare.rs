//! Settings for encoding and subtitling.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Period;
use crate::media::Language;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PrepareSettings {
    pub lead: Period,
    /// How far ahead jobs are checked for a missing film.
    pub look_ahead: Period,
    pub encoder: Encoder,
    pub vaapi_device: PathBuf,
    pub x264_preset: X264Preset,
    /// Which sound track to take, where a film has several.
    pub audio_language: LanguageChoice,
    /// In LUFS.
    pub loudness: Bounded<-40, -5>,
    /// How long a file must have stayed unchanged before it counts as copied.
    pub settle: Period,
    /// The wait before the first retry; each further one is three times as long.
    pub retry_wait: Period,
    /// How long ffmpeg may make no progress before it counts as hung.
    pub stall_timeout: Period,
    /// How long a prepared file is kept after it was last needed.
    pub keep: Keep,
}

impl Default for PrepareSettings {
    fn default() -> Self {
        Self {
            lead: Period::secs(6 * 3600),
            look_ahead: Period::secs(7 * 86_400),
            encoder: Encoder::Auto,
            vaapi_device: "/dev/dri/renderD128".into(),
            x264_preset: X264Preset::Veryfast,
            audio_language: LanguageChoice::Auto,
            loudness: Bounded(-18),
            settle: Period::secs(3),
            retry_wait: Period::secs(2),
            stall_timeout: Period::secs(60),
            keep: Keep::For(Period::secs(30 * 86_400)),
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

/// x264's presets that give the High profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum X264Preset {
    Superfast,
    Veryfast,
    Faster,
    Fast,
    Medium,
    Slow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Keep {
    Forever,
    For(Period),
}

impl TryFrom<String> for Keep {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "forever" {
            return Ok(Self::Forever);
        }
        text.parse().map(Self::For).map_err(|error| format!("{error}, or \"forever\""))
    }
}

impl From<Keep> for String {
    fn from(keep: Keep) -> Self {
        match keep {
            Keep::Forever => "forever".into(),
            Keep::For(period) => period.into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubtitleSettings {
    pub mode: SubtitleMode,
    /// A Whisper size, or the path of a ggml file.
    pub model: String,
    /// Where a model that is named by its size is fetched from.
    pub model_hub: String,
    pub language: LanguageChoice,
    /// Subtitle in English, whatever is spoken.
    pub translate: bool,
    pub style: SubtitleStyle,
}

impl Default for SubtitleSettings {
    fn default() -> Self {
        Self {
            mode: SubtitleMode::Burn,
            model: "small".into(),
            model_hub: "https://huggingface.co".into(),
            language: LanguageChoice::Auto,
            translate: false,
            style: SubtitleStyle::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SubtitleMode {
    Burn,
    Soft,
    Off,
}

/// Lengths are in pixels of a picture 720 high, and scale with the picture.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubtitleStyle {
    pub font: String,
    pub size: Bounded<8, 200>,
    pub bold: bool,
    pub color: Color,
    pub outline: Bounded<0, 20>,
    pub outline_color: Color,
    /// Set the text on a box of the outline's colour.
    pub boxed: bool,
    pub position: SubtitlePosition,
    pub margin: Bounded<0, 360>,
}

impl Default for SubtitleStyle {
    fn default() -> Self {
        Self {
            font: "sans-serif".into(),
            size: Bounded(44),
            bold: false,
            color: Color([0xFF; 4]),
            outline: Bounded(3),
            outline_color: Color([0, 0, 0, 0xFF]),
            boxed: false,
            position: SubtitlePosition::Bottom,
            margin: Bounded(40),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SubtitlePosition {
    Bottom,
    Top,
}

/// Red, green, blue and opacity, written `#RRGGBB` or `#RRGGBBAA`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Color(pub [u8; 4]);

impl TryFrom<String> for Color {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.trim().strip_prefix('#').and_then(|digits| hex::decode(digits).ok()).as_deref() {
            Some(&[red, green, blue]) => Ok(Self([red, green, blue, 0xFF])),
            Some(&[red, green, blue, opacity]) => Ok(Self([red, green, blue, opacity])),
            _ => Err(format!(
                "{text:?} is not a colour: write it like #FFD700, or with opacity like #00000080"
            )),
        }
    }
}

impl From<Color> for String {
    fn from(Color(parts): Color) -> Self {
        format!("#{}", hex::encode_upper(if parts[3] == 0xFF { &parts[..3] } else { &parts }))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum LanguageChoice {
    Auto,
    Named(Language),
}

impl LanguageChoice {
    pub fn named(self) -> Option<Language> {
        match self {
            Self::Auto => None,
            Self::Named(language) => Some(language),
        }
    }
}

impl TryFrom<String> for LanguageChoice {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        Language::parse(&text).map(Self::Named).ok_or_else(|| {
            format!("{text:?} is not a known language: write \"auto\", or a code like \"en\" or \"pl\"")
        })
    }
}

impl From<LanguageChoice> for String {
    fn from(choice: LanguageChoice) -> Self {
        choice.named().map_or("auto", Language::code).into()
    }
}

/// A whole number from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "i32", into = "i32")]
pub struct Bounded<const MIN: i32, const MAX: i32>(pub i32);

impl<const MIN: i32, const MAX: i32> TryFrom<i32> for Bounded<MIN, MAX> {
    type Error = String;

    fn try_from(number: i32) -> Result<Self, String> {
        if (MIN..=MAX).contains(&number) {
            Ok(Self(number))
        } else {
            Err(format!("{number} is out of range: give a number from {MIN} to {MAX}"))
        }
    }
}

impl<const MIN: i32, const MAX: i32> From<Bounded<MIN, MAX>> for i32 {
    fn from(number: Bounded<MIN, MAX>) -> Self {
        number.0
    }
}
