//! The URLs that players use: `/APP/NAME.flv`, `.ts`, `.m3u8` and `.mpd`, and segments.

mod continuous;
mod hls;
mod nginx_urls;
mod pulled;

use std::sync::Arc;
use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode_str;

use super::{Services, visitor};
use crate::access::{self, Action, Denied, Protocol};
use crate::delivery::fanout::Format;
use crate::delivery::hls::{File, Listing};
use crate::hub::Stream;
use crate::media::StreamName;

/// How long a viewer waits for a channel that is only now starting.
const CHANNEL_WAIT: Duration = Duration::from_secs(5);
/// It is kept for as long as its viewer is, and repeated in playlists.
const MAX_QUERY_BYTES: usize = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Resource {
    Continuous(Format),
    Segmented(File),
}

/// A status, and a sentence for whoever looks.
struct Refused(StatusCode, String);

impl Refused {
    fn not_found(reason: impl ToString) -> Self {
        Self(StatusCode::NOT_FOUND, reason.to_string())
    }
}

impl From<Denied> for Refused {
    fn from(denied: Denied) -> Self {
        let status = match denied {
            Denied::NoSuchApp => StatusCode::NOT_FOUND,
            Denied::Full(_) | Denied::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::FORBIDDEN,
        };
        Self(status, denied.to_string())
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        (self.0, [(header::CACHE_CONTROL, "no-store")], self.1 + "\n").into_response()
    }
}

fn parse(path: &str) -> Option<(StreamName, Resource)> {
    let path = percent_decode_str(path).decode_utf8().ok()?;
    let (name, resource) = match (File::parse(&path), path.rsplit_once('.')?) {
        (Some((name, file)), _) => (name, Resource::Segmented(file)),
        (None, (name, "flv")) => (name, Resource::Continuous(Format::Flv)),
        (None, (name, "ts")) => (name, Resource::Continuous(Format::Ts)),
        _ => return None,
    };
    Some((name.parse().ok()?, resource))
}

/// Answers every request that has no route of its own. Any site's page may embed a stream.
pub async fn serve(State(services): State<Services>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let Some((name, resource)) = parse(&nginx_urls::own_path(&services, &request.uri)) else {
        return Refused::not_found("there is no such page").into_response();
    };
    let protocol = match resource {
        Resource::Continuous(Format::Ts) => Protocol::Ts,
        Resource::Continuous(_) => Protocol::Flv,
        Resource::Segmented(File::Listing(Listing::Manifest)) => Protocol::Dash,
        Resource::Segmented(_) => Protocol::Hls,
    };
    let query = request.uri.query().unwrap_or_default().to_owned();
    if query.len() > MAX_QUERY_BYTES {
        let reason = format!("the query is over the limit of {MAX_QUERY_BYTES} bytes: shorten the URL");
        return Refused(StatusCode::URI_TOO_LONG, reason).into_response();
    }
    let visitor = visitor::of(&services, &request);
    let asked =
        access::Request { action: Action::Play, protocol, name, query, visitor, arguments: Vec::new() };
    let mut response = match (&request.method, resource) {
        (&Method::OPTIONS, _) => {
            let allowed = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "*"),
            ];
            (StatusCode::NO_CONTENT, allowed, [(header::ACCESS_CONTROL_MAX_AGE, "86400")]).into_response()
        }
        (&Method::GET | &Method::HEAD, Resource::Continuous(format)) => {
            continuous::serve(&services, asked, format, &request).await.into_response()
        }
        (&Method::GET | &Method::HEAD, Resource::Segmented(file)) => {
            segmented(&services, asked, file, &request).await
        }
        _ => (StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "GET, HEAD, OPTIONS")]).into_response(),
    };
    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}

/// Serves a playlist, a manifest or a segment, if the viewer may have it.
async fn segmented(services: &Services, asked: access::Request, file: File, request: &Parts) -> Response {
    let via = asked.visitor.via.clone();
    let viewing = match services.gate.watch(asked).await {
        Ok(viewing) => viewing,
        Err(denied) => return Refused::from(denied).into_response(),
    };
    if let Err(refused) = pulled::keep_up(services, &viewing, &via).await {
        return refused.into_response();
    }
    let mut response = hls::serve(services, &viewing, file, request).await.into_response();
    let bytes = response.body().size_hint().lower();
    viewing.count_sent(bytes);
    services.hub.get(&viewing.name).inspect(|stream| stream.count_sent(bytes as usize));
    if viewing.is_private {
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
    }
    response
}

async fn find(services: &Services, name: &StreamName) -> Result<Arc<Stream>, Refused> {
    let is_coming = services.settings.borrow().is_always_on(name);
    let stream = match services.hub.get(name) {
        None if is_coming => tokio::time::timeout(CHANNEL_WAIT, services.hub.wait_for(name)).await.ok(),
        stream => stream,
    };
    stream.ok_or_else(|| Refused::not_found("this stream is not on air"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delivery::hls::{Rendition, SegmentId};

    #[test]
    fn a_path_names_a_stream_and_a_way_to_watch_it() {
        let id = SegmentId { sequence: 7, tag: 0xab };
        for (path, name, resource) in [
            ("/live/a.b.flv", "live/a.b", Resource::Continuous(Format::Flv)),
            ("/live/caf%C3%A9/1.m3u8", "live/café/1", Resource::Segmented(File::Listing(Listing::Entry))),
            ("/live/a~b.mpd", "live/a~b", Resource::Segmented(File::Listing(Listing::Manifest))),
            ("/live/a~1.ts", "live/a~1", Resource::Continuous(Format::Ts)),
            (
                "/live/a~1~video.7-00000000000000ab.ts",
                "live/a~1",
                Resource::Segmented(File::Ts(Rendition::Video, id)),
            ),
            (
                "/live/a~audio.7-00000000000000ab.2.m4s",
                "live/a",
                Resource::Segmented(File::Piece(Rendition::Audio, id, Some(2))),
            ),
        ] {
            assert_eq!(parse(path), Some((name.parse().unwrap(), resource)));
        }
        for path in [
            "/a.flv",
            "/live/a.mp3",
            "/live/%2e%2e/a.flv",
            "/live/%ff.flv",
            "/live/a~video.07-00000000000000ab.m4s",
        ] {
            assert_eq!(parse(path), None, "{path}");
        }
    }
}
