//! Every setting and its default. `conf/matinee.toml` documents them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{AppSettings, DeliverySettings, PrepareSettings, PushTarget, Secret, SubtitleSettings};
use crate::media::{HouseFormat, PictureSize, StreamName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub data_dir: PathBuf,
    pub rtmp: RtmpSettings,
    pub http: HttpSettings,
    pub admin: AdminSettings,
    pub library: LibrarySettings,
    pub prepare: PrepareSettings,
    pub subtitles: SubtitleSettings,
    pub delivery: DeliverySettings,
    pub channels: BTreeMap<String, ChannelSettings>,
    pub apps: BTreeMap<String, AppSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            data_dir: "data".into(),
            rtmp: RtmpSettings::default(),
            http: HttpSettings::default(),
            admin: AdminSettings::default(),
            library: LibrarySettings::default(),
            prepare: PrepareSettings::default(),
            subtitles: SubtitleSettings::default(),
            delivery: DeliverySettings::default(),
            channels: [("main".to_owned(), ChannelSettings::default())].into(),
            apps: [(StreamName::CHANNEL_APP.to_owned(), AppSettings::default())].into(),
        }
    }
}

impl Settings {
    /// The channel that is on air under `name`, if there is one.
    pub fn channel_on(&self, name: &StreamName) -> Option<&ChannelSettings> {
        self.channels.get(name.name()).filter(|_| name.app() == StreamName::CHANNEL_APP)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RtmpSettings {
    pub listen: SocketAddr,
}

impl Default for RtmpSettings {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 1935).into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub listen: SocketAddr,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 8080).into() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AdminSettings {
    pub token: Option<Secret>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LibrarySettings {
    pub raw_dir: PathBuf,
    pub final_dir: PathBuf,
}

impl Default for LibrarySettings {
    fn default() -> Self {
        Self { raw_dir: "films".into(), final_dir: "data/prepared".into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ChannelSettings {
    pub size: PictureSize,
    pub fps: u32,
    pub video_kbps: u32,
    pub audio_kbps: u32,
    pub idle: Idle,
    /// A picture or clip to show instead of the built-in slate.
    pub slate: Option<PathBuf>,
    pub late: Late,
    pub push: Vec<PushTarget>,
}

impl Default for ChannelSettings {
    fn default() -> Self {
        Self {
            size: PictureSize { width: 1280, height: 720 },
            fps: 30,
            video_kbps: 2500,
            audio_kbps: 128,
            idle: Idle::Slate,
            slate: None,
            late: Late::FromStart,
            push: Vec::new(),
        }
    }
}

impl ChannelSettings {
    pub fn house_format(&self) -> HouseFormat {
        HouseFormat {
            size: self.size,
            fps: self.fps,
            video_kbps: self.video_kbps,
            audio_kbps: self.audio_kbps,
        }
    }
}

/// What a channel shows between films.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Idle {
    Slate,
    Off,
    #[serde(untagged)]
    Filler(PathBuf),
}

/// How a film begins when it could not begin on time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Late {
    FromStart,
    Join,
}
