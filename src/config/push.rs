//! A server that a stream is relayed to.

use serde::{Deserialize, Serialize};

use super::shorthand::text_or_table;
use super::{Period, Secret};
use crate::rtmp::{RemoteUrl, UrlError};

/// Written as its URL, or as a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct PushTarget {
    pub url: Secret,
    /// What people call it, such as "YouTube".
    pub label: Option<String>,
    /// In an app: only the stream of this name is relayed.
    pub name: Option<String>,
    /// Connect only while a film or a live source is on.
    #[serde(default)]
    pub showings_only: bool,
    /// Add silence to a stream that has no sound.
    #[serde(default)]
    pub silent_audio: bool,
    /// Connect anew at the first join between films after this long.
    pub reconnect_after: Option<Period>,
    // What is sent in `connect` and `publish`, instead of what the URL implies.
    pub app: Option<Secret>,
    pub play_path: Option<Secret>,
    pub tc_url: Option<Secret>,
    pub page_url: Option<String>,
    pub swf_url: Option<String>,
    pub flash_ver: Option<String>,
}

impl PushTarget {
    pub fn new(url: Secret) -> Self {
        Self {
            url,
            label: None,
            name: None,
            showings_only: false,
            silent_audio: false,
            reconnect_after: None,
            app: None,
            play_path: None,
            tc_url: None,
            page_url: None,
            swf_url: None,
            flash_ver: None,
        }
    }

    /// Whether the two differ in nothing that a connection would show.
    pub fn connects_like(&self, other: &Self) -> bool {
        Self { label: other.label.clone(), ..self.clone() } == *other
    }

    /// Where it leads, with `{name}` and `{app}` still in it.
    pub fn remote(&self) -> Result<RemoteUrl, UrlError> {
        let text = |secret: &Option<Secret>| secret.as_ref().map(|secret| secret.expose().to_owned());
        let mut url = RemoteUrl::parse(self.url.expose(), text(&self.app).as_deref())?;
        url.play_path = text(&self.play_path).unwrap_or(url.play_path);
        url.tc_url = text(&self.tc_url).unwrap_or(url.tc_url);
        (url.page_url, url.swf_url) = (self.page_url.clone(), self.swf_url.clone());
        url.flash_version = self.flash_ver.clone();
        Ok(url)
    }
}

text_or_table!(PushTarget, Secret, PushTarget::new, "an rtmp:// URL, or a table with a url");
