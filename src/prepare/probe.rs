//! What a film says about itself, through ffprobe.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use super::PrepareError;
use super::run::{Runner, file_url};
use crate::child;
use crate::media::Language;

#[derive(Debug, Deserialize)]
pub(super) struct Probe {
    #[serde(default)]
    pub streams: Vec<Stream>,
    #[serde(default)]
    format: Format,
}

#[derive(Debug, Default, Deserialize)]
struct Format {
    duration: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Stream {
    pub index: u32,
    pub codec_type: String,
    pub codec_name: String,
    pub width: u32,
    pub height: u32,
    pub pix_fmt: String,
    pub color_space: String,
    pub color_transfer: String,
    pub color_primaries: String,
    pub channels: u32,
    disposition: HashMap<String, i32>,
    tags: HashMap<String, String>,
}

impl Probe {
    pub async fn of(runner: Runner<'_>, source: &Path) -> Result<Self, PrepareError> {
        const STEP: &str = "reading the film";
        let mut command = child::command("ffprobe");
        command
            .args(["-loglevel", "error", "-of", "json", "-show_format", "-show_streams"])
            .arg(file_url(source));
        let json = runner.output(STEP, command).await?;
        serde_json::from_str(&json)
            .map_err(|error| PrepareError::Step { step: STEP, said: error.to_string() })
    }

    /// The length in the container's header, which can be missing or wrong.
    pub fn stated_length(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.format.duration.as_deref()?.parse().ok()?).ok()
    }

    /// The film itself, as opposed to its cover or a preview.
    pub fn picture(&self) -> Option<&Stream> {
        let moving = self.of_kind("video").filter(|stream| !stream.is("attached_pic") && stream.width > 0);
        moving.min_by_key(|stream| {
            let is_picture_codec = matches!(stream.codec_name.as_str(), "mjpeg" | "png" | "bmp");
            let area = u64::from(stream.width) * u64::from(stream.height);
            (is_picture_codec, !stream.is("default"), Reverse(area))
        })
    }

    pub fn sound(&self, preferred: Option<Language>) -> Option<&Stream> {
        let playable =
            self.of_kind("audio").filter(|stream| stream.channels > 0 && !stream.codec_name.is_empty());
        playable.min_by_key(|stream| {
            let is_talk_about_it =
                stream.is("comment") || stream.is("visual_impaired") || stream.is_titled("comment");
            (is_talk_about_it, preferred.is_some() && stream.language() != preferred, !stream.is("default"))
        })
    }

    pub fn of_kind(&self, kind: &'static str) -> impl Iterator<Item = &Stream> {
        self.streams.iter().filter(move |stream| stream.codec_type == kind)
    }
}

impl Stream {
    /// How ffmpeg's `-map` names it, in the first input.
    pub fn specifier(&self) -> String {
        format!("0:{}", self.index)
    }

    pub fn is(&self, disposition: &str) -> bool {
        self.disposition.get(disposition).is_some_and(|set| *set != 0)
    }

    pub fn is_titled(&self, word: &str) -> bool {
        self.tag("title").is_some_and(|title| title.to_lowercase().contains(word))
    }

    pub fn language(&self) -> Option<Language> {
        Language::parse(self.tag("language")?)
    }

    fn tag(&self, name: &str) -> Option<&str> {
        self.tags.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }
}
