//! Settings for apps and delivery.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{
    ChannelSettings, HookMethod, HookUrl, HostPattern, Period, PullSource, PushTarget, Range, Record,
    RecordingSettings, RungSettings, Secret, ladder,
};
use crate::media::{Ladder, Rung, StreamName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DeliverySettings {
    /// The app whose streams are also at `/hls/NAME.m3u8`.
    pub hls_app: String,
    pub batch: Batch,
    pub gop_cache: bool,
    pub publisher_grace: Period,
    pub viewer_wait: Period,
}

impl Default for DeliverySettings {
    fn default() -> Self {
        Self {
            hls_app: StreamName::CHANNEL_APP.to_owned(),
            batch: Batch::Auto,
            gop_cache: true,
            publisher_grace: Period::secs(10),
            viewer_wait: Period::secs(60),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Batch {
    Auto,
    Fixed(Period),
}

impl TryFrom<String> for Batch {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let period = text.parse().ok().filter(|period| *period <= Period::secs(2));
        period.map(Self::Fixed).ok_or_else(|| "write auto, or a length of time from 0ms to 2s".to_owned())
    }
}

impl From<Batch> for String {
    fn from(batch: Batch) -> Self {
        match batch {
            Batch::Auto => "auto".to_owned(),
            Batch::Fixed(period) => period.to_string(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AppSettings {
    pub publish_secret: Option<Secret>,
    pub play_secret: Option<Secret>,
    pub monibuca_signatures: bool,
    pub publish_allow: Vec<Range>,
    pub publish_deny: Vec<Range>,
    pub play_allow: Vec<Range>,
    pub play_deny: Vec<Range>,
    pub max_viewers: Option<usize>,
    pub on_connect: Option<HookUrl>,
    pub on_disconnect: Option<HookUrl>,
    pub on_publish: Option<HookUrl>,
    pub on_play: Option<HookUrl>,
    pub on_publish_done: Option<HookUrl>,
    pub on_play_done: Option<HookUrl>,
    pub on_done: Option<HookUrl>,
    pub on_record_done: Option<HookUrl>,
    pub on_update: Option<HookUrl>,
    pub hook_method: HookMethod,
    pub hook_timeout: Period,
    pub hook_update_interval: Period,
    pub hook_relay_renames: bool,
    pub virtual_hosts: Vec<HostPattern>,
    pub virtual_app: String,
    pub publish: Publish,
    pub hls: Hls,
    /// How far back viewers of HLS and DASH may go.
    pub hls_window: Period,
    /// Read it through `live_ladder`.
    pub ladder: Vec<RungSettings>,
    pub push: Vec<PushTarget>,
    pub pull: Vec<PullSource>,
    pub pull_linger: Period,
    /// A folder whose files RTMP viewers may play.
    pub vod: Option<PathBuf>,
    pub record: Record,
    pub recording: RecordingSettings,
    /// A picture or clip that stands in for a lost publisher.
    pub fallback: Option<PathBuf>,
    pub fallback_hold: Period,
    pub weak_uplink: WeakUplink,
}

impl Default for AppSettings {
    fn default() -> Self {
        Self {
            publish_secret: None,
            play_secret: None,
            monibuca_signatures: false,
            publish_allow: Vec::new(),
            publish_deny: Vec::new(),
            play_allow: Vec::new(),
            play_deny: Vec::new(),
            max_viewers: None,
            on_connect: None,
            on_disconnect: None,
            on_publish: None,
            on_play: None,
            on_publish_done: None,
            on_play_done: None,
            on_done: None,
            on_record_done: None,
            on_update: None,
            hook_method: HookMethod::Post,
            hook_timeout: Period::secs(10),
            hook_update_interval: Period::secs(30),
            hook_relay_renames: false,
            virtual_hosts: Vec::new(),
            virtual_app: StreamName::CHANNEL_APP.to_owned(),
            publish: Publish::Auto,
            hls: Hls::Ts,
            hls_window: Period::secs(12),
            ladder: Vec::new(),
            push: Vec::new(),
            pull: Vec::new(),
            pull_linger: Period::secs(3),
            vod: None,
            record: Record::Off,
            recording: RecordingSettings::default(),
            fallback: None,
            fallback_hold: Period::secs(30 * 60),
            weak_uplink: WeakUplink::default(),
        }
    }
}

impl AppSettings {
    /// The rungs of the streams that are no channels.
    pub fn live_ladder(&self) -> Ladder {
        let ChannelSettings { size, video_kbps, .. } = ChannelSettings::default();
        ladder::resolve(&self.ladder, Rung { size, video_kbps })
    }
}

/// Who may publish without credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Publish {
    /// Anyone, while RTMP listens on loopback and the app asks for no credentials.
    Auto,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hls {
    Ts,
    Fmp4,
    LowLatency,
    Off,
}

/// When a publisher's bitrate is too low to be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WeakUplink {
    pub below_kbps: Option<u32>,
    pub above_kbps: Option<u32>,
    pub after: Period,
}

impl Default for WeakUplink {
    fn default() -> Self {
        Self { below_kbps: None, above_kbps: None, after: Period::secs(5) }
    }
}

impl WeakUplink {
    /// The rates to fall back below and to return above, if the rule is on.
    pub fn thresholds(&self) -> Option<(u32, u32)> {
        self.below_kbps.map(|below| (below, self.above_kbps.unwrap_or(below.saturating_add(below / 2))))
    }
}
