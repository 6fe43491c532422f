//! The pages and their files. `build.rs` embeds all of `web/src`, which is served under `/assets/`.

use std::sync::LazyLock;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use serde_json::{Value, json};

use super::Services;
use crate::delivery::hls::Offer;
use crate::media::StreamName;

struct Asset {
    path: &'static str,
    etag: &'static str,
    bytes: &'static [u8],
}

/// A script from npm. If it was there to embed, it is the asset `vendor/PACKAGE`.
struct Player {
    package: &'static str,
    file: &'static str,
    integrity: &'static str,
}

include!(concat!(env!("OUT_DIR"), "/assets.rs"));

/// Where a build without npm has the browser fetch the players.
const CDN: &str = "https://cdn.jsdelivr.net/npm";

/// Stands in a page's head for the players' addresses.
const PLAYERS_MARK: &str = "<!-- players -->";

pub fn router() -> Router<Services> {
    Router::new()
        .route("/", get(room))
        .route("/watch/{*stream}", get(watch))
        .route("/assets/{*path}", get(asset))
}

/// Open to all, since it holds nothing: whatever it shows, it asks the API for.
async fn room() -> Response {
    static PAGE: LazyLock<Page> = LazyLock::new(|| Page::new(ASSETS, "room/index.html").guarded());
    PAGE.response()
}

/// The same page for every stream, on air or not: it finds its stream in its own URL, and waits for it.
async fn watch(State(services): State<Services>, Path(stream): Path<String>) -> Response {
    static PAGE: LazyLock<Page> = LazyLock::new(|| Page::new(ASSETS, "watch/index.html"));
    match stream.parse::<StreamName>() {
        Ok(name) => {
            let offer = Offer::of(&services.settings.borrow(), &name);
            let body = match (offer.can_rewind(), offer.has_choices()) {
                (true, _) => r#"<body data-player="hls" data-rewinds"#,
                (false, true) => r#"<body data-player="hls""#,
                (false, false) => "<body",
            };
            Page { html: PAGE.html.replace("<body", body), policy: PAGE.policy.clone() }.response()
        }
        Err(error) => (StatusCode::NOT_FOUND, format!("There is no such page: {error}.\n")).into_response(),
    }
}

async fn asset(Path(path): Path<String>, request: HeaderMap) -> Response {
    let Some(asset) = find(ASSETS, &path) else { return StatusCode::NOT_FOUND.into_response() };
    let headers = [
        (header::CONTENT_TYPE, content_type(&path)),
        (header::ETAG, asset.etag),
        // Always ask again, so that an upgrade never leaves a browser with files of two versions.
        (header::CACHE_CONTROL, "no-cache"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // A page's HTML opened from here does nothing; only its own route gives it rights.
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
    ];
    if super::download::is_known(&request, asset.etag) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, asset.bytes).into_response()
}

fn find<'a>(assets: &'a [Asset], path: &str) -> Option<&'a Asset> {
    assets.iter().find(|asset| asset.path == path)
}

fn content_type(path: &str) -> &'static str {
    match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("json") => "application/json",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        _ => "application/octet-stream",
    }
}

/// A page with its content security policy.
struct Page {
    html: String,
    policy: String,
}

impl Page {
    fn new(assets: &[Asset], path: &str) -> Self {
        let mut scripts = "'self'".to_owned();
        let mut players = json!({});
        for player in PLAYERS {
            let embedded = format!("vendor/{}", player.package);
            players[player.package] = if find(assets, &embedded).is_some() {
                json!({"url": format!("/assets/{embedded}")})
            } else {
                let url = player.cdn_url();
                scripts = format!("{scripts} {url}");
                json!({"url": url, "integrity": player.integrity})
            };
        }
        let source = String::from_utf8_lossy(find(assets, path).expect("the page is in web/src").bytes);
        let players = format!(r#"<script type="application/json" id="players">{players}</script>"#);
        let policy = format!(
            "default-src 'none'; script-src {scripts}; style-src 'self'; img-src 'self' blob:; \
             connect-src 'self'; media-src 'self' blob:; worker-src blob:; base-uri 'none'; \
             form-action 'self'"
        );
        Self { html: source.replace(PLAYERS_MARK, &players), policy }
    }

    /// Keeps other sites from framing the page, and so from borrowing an admin's clicks.
    fn guarded(self) -> Self {
        Self { policy: format!("{}; frame-ancestors 'none'", self.policy), ..self }
    }

    fn response(&self) -> Response {
        let headers = [
            (header::CONTENT_SECURITY_POLICY, self.policy.as_str()),
            (header::CACHE_CONTROL, "no-cache"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            // The URL may be a signed link, which a CDN must not see.
            (header::REFERRER_POLICY, "same-origin"),
        ];
        (headers, Html(self.html.clone())).into_response()
    }
}

impl Player {
    fn cdn_url(&self) -> String {
        let manifest: Value = include_str!("../../web/package.json").parse().expect("npm wrote it");
        let version = manifest["dependencies"][self.package].as_str().expect("a player is a dependency");
        format!("{CDN}/{}@{version}/{}", self.package, self.file)
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use sha2::{Digest, Sha384};

    use super::*;

    #[test]
    fn the_integrity_hashes_are_those_of_the_locked_players() {
        for player in PLAYERS {
            let asset = find(ASSETS, &format!("vendor/{}", player.package)).expect("a build with npm");
            let hash = format!("sha384-{}", BASE64_STANDARD.encode(Sha384::digest(asset.bytes)));
            assert_eq!(player.integrity, hash, "{} in build.rs", player.package);
        }
    }

    #[test]
    fn only_a_build_without_the_players_names_the_cdn() {
        let embedded = Page::new(ASSETS, "watch/index.html");
        assert!(embedded.html.contains("/assets/vendor/hls.js"));
        assert!(!embedded.html.contains(CDN) && !embedded.policy.contains(CDN));

        let only_the_page = [Asset { path: "page", etag: "", bytes: PLAYERS_MARK.as_bytes() }];
        let bare = Page::new(&only_the_page, "page");
        for player in PLAYERS {
            let url = player.cdn_url();
            assert!(url.split('@').nth(1).unwrap().starts_with(|c: char| c.is_ascii_digit()), "{url}");
            assert!(bare.html.contains(&url) && bare.html.contains(player.integrity));
            assert!(bare.policy.contains(&url));
        }
    }

    #[test]
    fn every_asset_has_a_type() {
        for asset in ASSETS {
            assert_ne!(content_type(asset.path), "application/octet-stream", "{}", asset.path);
        }
    }
}
