//! The URLs that players of an nginx-rtmp site already have.

use std::borrow::Cow;

use axum::http::Uri;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::server::Services;

/// The path of ours that `uri` stands for: its own, unless it is `/live?app=APP&stream=NAME`, `/hls/…`
/// or `/dash/…`.
pub fn own_path<'a>(services: &Services, uri: &'a Uri) -> Cow<'a, str> {
    let path = uri.path();
    if let Some((folder @ ("hls" | "dash"), rest)) = path.trim_start_matches('/').split_once('/') {
        let settings = services.settings.borrow();
        if !settings.apps.contains_key(folder) {
            return format!("/{}/{rest}", settings.delivery.hls_app).into();
        }
    }
    // The fork's location may have any name.
    let value = |key: &str| {
        let mut pairs = url::form_urlencoded::parse(uri.query()?.as_bytes());
        pairs
            .find(|pair| pair.0 == key)
            .map(|pair| utf8_percent_encode(&pair.1, NON_ALPHANUMERIC).to_string())
    };
    match Some(path).filter(|path| !path.contains('.')).and_then(|_| value("stream")) {
        Some(name) => format!("/{}/{name}.flv", value("app").as_deref().unwrap_or("live")).into(),
        None => path.into(),
    }
}
