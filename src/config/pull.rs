//! A server or camera that a stream is fetched from.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::shorthand::text_or_table;
use super::{AppSettings, Period, PushTarget, Secret, Settings, SettingsError};
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');
const SIGNATURE: &str = "{signature}";

/// Written as its URL, or as a table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct PullSource {
    pub url: Secret,
    /// Only the stream of this name comes from here.
    pub name: Option<String>,
    /// Pull it whether or not anyone watches.
    #[serde(default, rename = "static")]
    pub is_static: bool,
    /// The origin's `play_secret`, to sign the URL with.
    pub secret: Option<Secret>,
    /// How long the origin may send no media.
    #[serde(default = "usual_timeout")]
    pub timeout: Period,
    /// For what comes in through ffmpeg.
    #[serde(default)]
    pub audio: PullAudio,
    // What is sent in `connect` and `play`, instead of what the URL implies.
    pub app: Option<Secret>,
    pub play_path: Option<Secret>,
    pub tc_url: Option<Secret>,
    pub page_url: Option<String>,
    pub swf_url: Option<String>,
    pub flash_ver: Option<String>,
}

text_or_table!(PullSource, Secret, PullSource::new, "an rtmp:// URL, or a table with a url");

fn usual_timeout() -> Period {
    Period::secs(10)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PullAudio {
    #[default]
    Copy,
    Aac,
    Off,
}

/// Where one stream is fetched from.
pub enum Location {
    Rtmp(Box<RemoteUrl>),
    Other(Secret),
}

impl From<&RemoteUrl> for PullSource {
    fn from(url: &RemoteUrl) -> Self {
        let [app, play_path, tc_url] =
            [&url.app, &url.play_path, &url.tc_url].map(|text| Some(Secret::new(text)));
        // It displays as its scheme, host and port.
        Self { app, play_path, tc_url, ..Self::new(Secret::new(url.to_string())) }
    }
}

impl PullSource {
    pub fn new(url: Secret) -> Self {
        Self {
            url,
            name: None,
            is_static: false,
            secret: None,
            timeout: usual_timeout(),
            audio: PullAudio::Copy,
            app: None,
            play_path: None,
            tc_url: None,
            page_url: None,
            swf_url: None,
            flash_ver: None,
        }
    }

    /// The scheme in lower case, the host and port, and the rest.
    fn parts(&self) -> Option<(String, &str, &str)> {
        let (scheme, rest) = self.url.expose().trim().split_once("://")?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let host = authority.rsplit('@').next()?;
        let is_scheme = !scheme.is_empty() && scheme.chars().all(|c| c.is_ascii_alphanumeric());
        is_scheme.then(|| (scheme.to_ascii_lowercase(), host, rest))
    }

    pub fn scheme(&self) -> String {
        self.parts().map(|(scheme, ..)| scheme).unwrap_or_default()
    }

    /// The URL without its credentials, path and query.
    pub fn shown(&self) -> String {
        match self.parts() {
            // A password with a slash in it would pass for the host.
            Some((scheme, _, rest)) if rest.contains('@') => format!("{scheme}://***"),
            Some((scheme, host, _)) => format!("{scheme}://{host}/***"),
            None => "***".to_owned(),
        }
    }

    /// Fills in the URL for `stream`. `sign` makes the query that lets the origin's stream be played.
    pub fn locate(
        &self,
        stream: &StreamName,
        sign: impl Fn(&Secret, &StreamName) -> String,
    ) -> Result<Location, String> {
        let (scheme, host, _) = self.parts().ok_or("write a URL, like rtmp://example.org/live/{name}")?;
        if host.contains('{') {
            return Err(
                "the host cannot depend on the stream: write {app} and {name} in the path or query".into()
            );
        }
        let signed = |text: &str, of: Option<StreamName>| match &self.secret {
            None if text.contains(SIGNATURE) => {
                Err("{signature} needs a secret: write a table with url and secret")
            }
            None => Ok(text.to_owned()),
            Some(secret) => {
                let signature = sign(secret, of.as_ref().unwrap_or(stream));
                Ok(match text.contains(SIGNATURE) {
                    true => text.replace(SIGNATURE, &signature),
                    false => format!("{text}{}{signature}", if text.contains('?') { '&' } else { '?' }),
                })
            }
        };
        let bare = |text: &str| text.split('?').next().unwrap_or_default().to_owned();
        if matches!(&*scheme, "rtmp" | "rtmps") {
            let mut url = self.as_rtmp()?.for_stream(stream);
            let of = StreamName::new(&bare(&url.app), &bare(&url.play_path)).ok();
            // Only in the query, where a name is escaped and so cannot ask for a signature.
            let (path, query) = url.play_path.split_at(bare(&url.play_path).len());
            url.play_path = format!("{path}{}", signed(query, of)?);
            return Ok(Location::Rtmp(Box::new(url)));
        }
        let fill = |text: &str, set| {
            let escaped = |part| utf8_percent_encode(part, set).to_string();
            text.replace("{app}", &escaped(stream.app())).replace("{name}", &escaped(stream.name()))
        };
        let template = self.url.expose().trim();
        let (path, query) = template.split_at(bare(template).len());
        let text = fill(path, IN_PATH) + &fill(query, IN_QUERY);
        let parsed = url::Url::parse(&text).ok();
        if parsed.is_none() && scheme.starts_with("http") {
            return Err("the URL is not valid: write it like https://example.org/live/{name}.flv".into());
        }
        let of = parsed.and_then(|url| {
            let path = percent_encoding::percent_decode_str(url.path()).decode_utf8().ok()?;
            path.rsplit_once('.')?.0.parse().ok()
        });
        Ok(Location::Other(Secret::new(signed(&text, of)?)))
    }

    fn as_rtmp(&self) -> Result<RemoteUrl, String> {
        let Self { url, app, play_path, tc_url, page_url, swf_url, flash_ver, .. } = self.clone();
        let relay =
            PushTarget { app, play_path, tc_url, page_url, swf_url, flash_ver, ..PushTarget::new(url) };
        let mut url = relay.remote().map_err(|problem| problem.to_string())?;
        if url.play_path.is_empty() {
            url.play_path = "{name}".to_owned();
        }
        Ok(url)
    }
}

impl Settings {
    /// Where `stream` is pulled from, in order: the sources that name it, or else those that name none.
    pub fn origins_of(&self, stream: &StreamName) -> Vec<PullSource> {
        let Some(app) = self.apps.get(stream.app()) else { return Vec::new() };
        let named = |name| app.pull.iter().filter(move |source| source.name.as_deref() == name).cloned();
        match named(Some(stream.name())).collect::<Vec<_>>() {
            own if own.is_empty() && !self.is_always_on(stream) => named(None).collect(),
            own => own,
        }
    }
}

pub(super) fn check(app: &str, rules: &AppSettings) -> Result<(), SettingsError> {
    for (index, source) in rules.pull.iter().enumerate() {
        let refuse = |problem: &str| SettingsError::at(format!("apps.{app}.pull[{index}]"), problem);
        let stream = StreamName::new(app, source.name.as_deref().unwrap_or("any"));
        let stream = stream.map_err(|problem| refuse(&problem.to_string()))?;
        source.locate(&stream, |_, _| String::new()).map_err(|problem| refuse(&problem))?;
        if source.is_static && source.name.is_none() {
            return Err(refuse("a static pull needs the name of its stream: add name = \"…\""));
        }
        if source.timeout < Period::secs(1) {
            return Err(refuse("write a timeout of 1s or more"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn located(url: &str, secret: Option<&str>, stream: &str) -> Result<String, String> {
        let source = PullSource { secret: secret.map(Secret::new), ..PullSource::new(Secret::new(url)) };
        Ok(
            match source
                .locate(&stream.parse().unwrap(), |secret, of| format!("sig={}:{of}", secret.expose()))?
            {
                Location::Rtmp(url) => format!("{} {}", url.app, url.play_path),
                Location::Other(url) => url.expose().to_owned(),
            },
        )
    }

    #[test]
    fn a_url_takes_the_app_the_name_and_a_signature_for_the_origins_stream() {
        for (url, secret, stream, expected) in [
            ("rtmp://h/src", None, "live/a", "src a"),
            ("rtmp://h/src", Some("k"), "live/a", "src a?sig=k:src/a"),
            ("rtmp://h/{app}/x{name}?{signature}&b", Some("k"), "live/a", "live xa?sig=k:live/xa&b"),
            ("rtmp://h/src", None, "live/{signature}", "src {signature}"),
            ("http://h/src/{name}.flv?b", Some("k"), "live/a b", "http://h/src/a%20b.flv?b&sig=k:src/a b"),
            (
                "http://h/live?app={app}&stream={name}",
                None,
                "live/a&b/c",
                "http://h/live?app=live&stream=a%26b%2Fc",
            ),
            ("rtsp://u:p@h/{name}", None, "live/#a/b", "rtsp://u:p@h/%23a/b"),
        ] {
            assert_eq!(located(url, secret, stream).as_deref(), Ok(expected));
        }
        for url in ["cam.local/x", "rtsp://{name}.local/x", "rtmp://h/a/b?{signature}", "http://h:x/a.flv"] {
            assert!(located(url, None, "live/a").is_err(), "{url}");
        }
    }

    #[test]
    fn only_the_host_is_shown() {
        for (url, shown) in [
            ("rtsp://user:p@ss@cam:554/key", "rtsp://cam:554/***"),
            ("rtsp://user:pa/ss@cam/key", "rtsp://***"),
            ("srt://h:9000?passphrase=key", "srt://h:9000/***"),
        ] {
            assert_eq!(PullSource::new(Secret::new(url)).shown(), shown);
        }
    }
}
