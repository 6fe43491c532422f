//! RTMP has no single way to name a stream: clients split one URL into an app and a name as they please.

use std::fmt;
use std::str::FromStr;

use super::Connect;
use crate::media::{NameError, StreamName};

/// What a client asked for.
#[derive(Clone, PartialEq, Eq)]
pub struct Address {
    path: String,
    /// The queries of the app and the name together.
    pub query: String,
}

fn split_query(text: &str) -> (&str, &str) {
    text.split_once('?').unwrap_or((text, ""))
}

impl Address {
    pub fn join(connect: &Connect, name: &str) -> Self {
        let (app, mut app_query) = split_query(&connect.app);
        let (name, name_query) = split_query(name);
        if app_query.is_empty() {
            app_query = split_query(&connect.tc_url).1;
        }
        let queries: Vec<&str> =
            [name_query, app_query].into_iter().filter(|query| !query.is_empty()).collect();
        Self { path: format!("{app}/{name}").trim_matches('/').to_owned(), query: queries.join("&") }
    }

    pub fn app(&self) -> &str {
        self.path.split('/').next().unwrap_or_default()
    }

    pub fn name(&self) -> Result<StreamName, NameError> {
        self.path.parse()
    }
}

/// The name and the query may be secret.
impl fmt::Debug for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/***", self.app())
    }
}

/// Another server's stream. It displays without its path, where the key is.
#[derive(Clone, PartialEq, Eq)]
pub struct RemoteUrl {
    pub tls: bool,
    pub host: String,
    pub port: u16,
    pub app: String,
    pub play_path: String,
    pub tc_url: String,
    pub page_url: Option<String>,
    pub swf_url: Option<String>,
    pub flash_version: Option<String>,
}

/// These never quote the URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UrlError {
    #[error("the URL must begin with rtmp:// or rtmps://")]
    Scheme,
    #[error("the URL has no valid host and port: write it like rtmp://example.org:1935/app/key")]
    Host,
    #[error("RTMP takes no user:password@ in a URL here: put the credentials in the stream key or its query")]
    Credentials,
    #[error("the URL has no app: write it like rtmp://example.org/app/key")]
    App,
}

impl FromStr for RemoteUrl {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        Self::parse(text, None)
    }
}

impl RemoteUrl {
    /// Splits as ffmpeg does: the app is the first part of the path, or the first two of three or more,
    /// and a path of one part is an app with an empty name. `own_app` replaces the app.
    pub fn parse(text: &str, own_app: Option<&str>) -> Result<Self, UrlError> {
        let (scheme, rest) = text.trim().split_once("://").ok_or(UrlError::Scheme)?;
        let scheme = scheme.to_ascii_lowercase();
        let (tls, default_port) = match scheme.as_str() {
            "rtmp" => (false, 1935),
            "rtmps" => (true, 443),
            _ => return Err(UrlError::Scheme),
        };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        if authority.contains('@') {
            return Err(UrlError::Credentials);
        }
        let (host, port) = match authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| UrlError::Host)?),
            None => (authority, default_port),
        };
        let host = url::Host::parse(host).map_err(|_| UrlError::Host)?.to_string();

        let bare = split_query(path).0;
        let mut slashes = bare.match_indices('/').map(|(at, _)| at);
        let split = match (slashes.next(), slashes.next()) {
            (Some(first), Some(second)) if !bare[first..second].contains(':') => Some(second),
            (Some(first), _) => Some(first),
            // As in `app?token=x/name`.
            (None, _) => path.rfind('/'),
        };
        let (app, play_path) = split.map_or((path, ""), |at| (&path[..at], &path[at + 1..]));
        let app = own_app.unwrap_or(app);
        if app.is_empty() {
            return Err(UrlError::App);
        }
        Ok(Self {
            tls,
            host: host.trim_matches(['[', ']']).to_owned(),
            port,
            app: app.to_owned(),
            play_path: play_path.to_owned(),
            tc_url: format!("{scheme}://{authority}/{app}"),
            page_url: None,
            swf_url: None,
            flash_version: None,
        })
    }

    /// With `{app}` and `{name}` filled in. A name cannot change the host, nor add to a query.
    pub fn for_stream(mut self, stream: &StreamName) -> Self {
        for text in [&mut self.app, &mut self.play_path, &mut self.tc_url] {
            let fill = |part: &str, name: &str| part.replace("{app}", stream.app()).replace("{name}", name);
            let encoded: String = url::form_urlencoded::byte_serialize(stream.name().as_bytes()).collect();
            let (path, query) = text.split_at(text.find('?').unwrap_or(text.len()));
            *text = fill(path, stream.name()) + &fill(query, &encoded);
        }
        self
    }
}

impl fmt::Display for RemoteUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "rtmps" } else { "rtmp" };
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(out, "{scheme}://{open}{}{close}:{}/***", self.host, self.port)
    }
}

impl fmt::Debug for RemoteUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn app_and_name_are_joined_and_split_once() {
        let cases = [
            ("live", "", "cam?key=x", "key=x"),
            ("live/cam?key=x", "", "", "key=x"),
            ("", "", "live/cam?key=x", "key=x"),
            ("live/?a=1", "rtmp://h/live/?a=1", "/cam?b=2", "b=2&a=1"),
            ("live", "rtmp://h/live?a=1", "cam", "a=1"),
        ];
        for (app, tc_url, name, query) in cases {
            let connect = Connect { app: app.into(), tc_url: tc_url.into(), ..Connect::default() };
            let address = Address::join(&connect, name);
            assert_eq!((address.name().unwrap().as_str(), &*address.query), ("live/cam", query));
        }
    }

    #[test]
    fn a_remote_url_is_split_as_ffmpeg_does() {
        let cases = [
            ("rtmp://h/live2/key", ("h", 1935, "live2", "key", "rtmp://h/live2")),
            ("rtmps://h:444/rtmp/k?a=b/c", ("h", 444, "rtmp", "k?a=b/c", "rtmps://h:444/rtmp")),
            ("rtmps://h/a/b/c/d", ("h", 443, "a/b", "c/d", "rtmps://h/a/b")),
            ("rtmp://h/vod/mp4:a/b", ("h", 1935, "vod", "mp4:a/b", "rtmp://h/vod")),
            ("rtmp://[::1]/live", ("::1", 1935, "live", "", "rtmp://[::1]/live")),
            ("rtmp://h/app?t=x/cam", ("h", 1935, "app?t=x", "cam", "rtmp://h/app?t=x")),
        ];
        for (text, expected) in cases {
            let url: RemoteUrl = text.parse().unwrap();
            assert_eq!((&*url.host, url.port, &*url.app, &*url.play_path, &*url.tc_url), expected);
        }
    }

    #[test]
    fn a_name_stays_a_name_in_a_template() {
        let url: RemoteUrl = "rtmp://h/{app}/{name}?of={name}".parse().unwrap();
        let url = url.for_stream(&"live/a&b={app}".parse().unwrap());
        assert_eq!((&*url.app, &*url.play_path), ("live", "a&b={app}?of=a%26b%3D%7Bapp%7D"));
    }

    #[test]
    fn a_remote_url_never_shows_its_path() {
        let url: RemoteUrl = "rtmp://example.org/secret".parse().unwrap();
        assert_eq!(format!("{url} {url:?}"), "rtmp://example.org:1935/*** rtmp://example.org:1935/***");
        assert_eq!("http://h/a/b".parse::<RemoteUrl>(), Err(UrlError::Scheme));
        assert_eq!("rtmp://h:x/a/b".parse::<RemoteUrl>(), Err(UrlError::Host));
        assert_eq!("rtmp://h".parse::<RemoteUrl>(), Err(UrlError::App));
    }
}
