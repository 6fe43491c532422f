//! Every setting and its default. `conf/matinee.toml` documents them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::{
    AccessSettings, AppSettings, DeliverySettings, NocodbSettings, NotifySettings, PrepareSettings,
    PushTarget, Range, RungSettings, ScheduleSettings, Secret, SubtitleSettings, TlsSettings, WeakUplink,
    ladder, listen_address, zones,
};
use crate::media::{HouseFormat, PictureSize, Rung, StreamName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub data_dir: PathBuf,
    /// Read it through `zone`.
    pub timezone: Option<String>,
    /// Read it through the method of the same name.
    pub default_channel: Option<String>,
    pub log: LogSettings,
    pub rtmp: RtmpSettings,
    pub http: HttpSettings,
    pub tls: TlsSettings,
    pub admin: AdminSettings,
    pub access: AccessSettings,
    pub library: LibrarySettings,
    pub schedule: ScheduleSettings,
    pub nocodb: NocodbSettings,
    pub notify: NotifySettings,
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
            timezone: None,
            default_channel: None,
            log: LogSettings::default(),
            rtmp: RtmpSettings::default(),
            http: HttpSettings::default(),
            tls: TlsSettings::default(),
            admin: AdminSettings::default(),
            access: AccessSettings::default(),
            library: LibrarySettings::default(),
            schedule: ScheduleSettings::default(),
            nocodb: NocodbSettings::default(),
            notify: NotifySettings::default(),
            prepare: PrepareSettings::default(),
            subtitles: SubtitleSettings::default(),
            delivery: DeliverySettings::default(),
            channels: [(Self::MAIN_CHANNEL.to_owned(), ChannelSettings::default())].into(),
            apps: [(StreamName::CHANNEL_APP.to_owned(), AppSettings::default())].into(),
        }
    }
}

impl Settings {
    pub(super) const MAIN_CHANNEL: &str = "main";
    pub(super) const DATABASE_FILE: &str = "scheduler.db";

    /// The zone of times that are written without one.
    pub fn zone(&self) -> TimeZone {
        let named = self.timezone.as_deref().and_then(|name| zones::find(Some(name)));
        named.or_else(|| zones::find(None)).unwrap_or(TimeZone::UTC)
    }

    /// The zone that a channel's series repeat in.
    pub fn channel_zone(&self, channel: &str) -> TimeZone {
        let name = self.channels.get(channel).and_then(|channel| channel.timezone.as_deref());
        name.and_then(|name| zones::find(Some(name))).unwrap_or_else(|| self.zone())
    }

    /// The name of the channel for jobs that name none.
    pub fn default_channel(&self) -> &str {
        let first = self.channels.keys().next().filter(|_| !self.channels.contains_key(Self::MAIN_CHANNEL));
        self.default_channel.as_ref().or(first).map_or(Self::MAIN_CHANNEL, String::as_str)
    }

    /// The channel that a person means by `name`, in any case; the default channel for `None`.
    pub fn channel_named(&self, name: Option<&str>) -> Result<&str, String> {
        let Some(name) = name else { return Ok(self.default_channel()) };
        let known: Vec<&str> = self.channels.keys().map(String::as_str).collect();
        let alike = || known.iter().find(|known| known.to_lowercase() == name.to_lowercase());
        let found = known.iter().find(|known| **known == name).or_else(alike);
        found
            .copied()
            .ok_or_else(|| format!("there is no channel {name:?}: the channels are {}", known.join(", ")))
    }

    pub fn database_path(&self) -> PathBuf {
        self.schedule.database.clone().unwrap_or_else(|| self.data_dir.join(Self::DATABASE_FILE))
    }

    /// The dotted key of every setting, with the default channel and app standing for all.
    pub(super) fn keys() -> Vec<String> {
        fn leaves(key: &str, value: &serde_json::Value) -> Vec<String> {
            match value.as_object().filter(|table| !table.is_empty()) {
                Some(table) => {
                    table.iter().flat_map(|(name, inner)| leaves(&format!("{key}.{name}"), inner)).collect()
                }
                None => vec![key.trim_start_matches('.').to_owned()],
            }
        }
        leaves("", &serde_json::to_value(Self::default()).expect("the defaults are plain data"))
    }

    /// The channel that is on air under `name`, if there is one.
    pub fn channel_on(&self, name: &StreamName) -> Option<&ChannelSettings> {
        self.channels.get(name.name()).filter(|_| name.app() == StreamName::CHANNEL_APP)
    }

    /// Whether `stream` is a channel that stays on air between its films.
    pub fn is_always_on(&self, stream: &StreamName) -> bool {
        self.channel_on(stream).is_some_and(|channel| channel.idle != super::Idle::Off)
    }

    pub fn weak_uplink(&self, name: &StreamName) -> WeakUplink {
        let own = self.channel_on(name).map(|channel| channel.weak_uplink);
        let of_app = self.apps.get(name.app()).map(|app| app.weak_uplink);
        own.filter(|rule| rule.below_kbps.is_some()).or(of_app).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RtmpSettings {
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "super::tls::optional_listen_address")]
    pub tls_listen: Option<SocketAddr>,
    /// Where to listen instead, while the server that `RTMP_SERVER` names has the default address.
    #[serde(skip)]
    pub spare: Option<SocketAddr>,
}

impl Default for RtmpSettings {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 1935).into(), tls_listen: None, spare: None }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "super::tls::optional_listen_address")]
    pub tls_listen: Option<SocketAddr>,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self { listen: ([127, 0, 0, 1], 8080).into(), tls_listen: None }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AdminSettings {
    pub token: Option<Secret>,
    /// Who may use `/stat` and `/control` without the token.
    pub stat_from: Vec<Range>,
    pub control_from: Vec<Range>,
    pub stat_format: super::StatFormat,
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
    /// Smaller pictures for HLS and DASH, below the channel's own.
    pub ladder: Vec<RungSettings>,
    pub idle: Idle,
    /// A picture or clip to show instead of the built-in slate.
    pub slate: Option<PathBuf>,
    pub late: Late,
    /// Encode a live source to the house format.
    pub conform: bool,
    /// Unset, the app's holds.
    pub weak_uplink: WeakUplink,
    /// Read it through `Settings::channel_zone`.
    pub timezone: Option<String>,
    pub push: Vec<PushTarget>,
}

impl Default for ChannelSettings {
    fn default() -> Self {
        Self {
            size: PictureSize { width: 1280, height: 720 },
            fps: 30,
            video_kbps: 2500,
            audio_kbps: 128,
            ladder: Vec::new(),
            idle: Idle::Slate,
            slate: None,
            late: Late::FromStart,
            conform: false,
            weak_uplink: WeakUplink::default(),
            timezone: None,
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
            ladder: ladder::resolve(&self.ladder, Rung { size: self.size, video_kbps: self.video_kbps }),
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
