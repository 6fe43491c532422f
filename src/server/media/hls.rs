//! HLS playlists and segments.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokio::time::{Instant, sleep};

use super::{Refused, find};
use crate::access::Viewing;
use crate::delivery::hls::{Packager, SegmentId};
use crate::format::ts;
use crate::media::StreamName;
use crate::server::Services;

/// A request for the playlist of a stream that has just begun waits this long for the first segment.
const FIRST_SEGMENT_WAIT: Duration = Duration::from_secs(12);
const RECHECK: Duration = Duration::from_millis(100);

async fn packager(services: &Services, name: &StreamName) -> Result<Arc<Packager>, Refused> {
    if let Some(packager) = services.packagers.get(name) {
        return Ok(packager);
    }
    find(services, name).await?;
    services
        .packagers
        .get(name)
        .ok_or_else(|| Refused::not_found("HLS is off for this stream: set hls in its app"))
}

pub async fn playlist(services: &Services, request: &Viewing) -> Result<Response, Refused> {
    let packager = packager(services, &request.name).await?;
    let deadline = Instant::now() + FIRST_SEGMENT_WAIT;
    loop {
        if let Some(codec) = packager.stream().setup().and_then(|setup| ts::obstacle(&setup.tracks)) {
            return Err(Refused::not_found(format!(
                "HLS with TS segments cannot carry this stream's codec ({codec})"
            )));
        }
        if let Some(playlist) = packager.playlist(&request.query) {
            let headers = [
                (header::CONTENT_TYPE, "application/vnd.apple.mpegurl"),
                (header::CACHE_CONTROL, "no-cache"),
            ];
            return Ok((headers, playlist).into_response());
        }
        if packager.stream().ended().is_cancelled() || Instant::now() > deadline {
            return Err(Refused::not_found("this stream has no segment yet"));
        }
        sleep(RECHECK).await;
    }
}

pub async fn segment(services: &Services, request: &Viewing, id: SegmentId) -> Result<Response, Refused> {
    let segment = services.packagers.get(&request.name).and_then(|packager| packager.segment(id));
    let segment =
        segment.ok_or_else(|| Refused::not_found("this segment is not in the playlist's window"))?;
    let bytes = segment.ts().await.map_err(|error| {
        tracing::error!("cannot make a segment of {}: {error}", request.name);
        Refused(StatusCode::SERVICE_UNAVAILABLE, "this segment cannot be read".to_owned())
    })?;
    Ok(([(header::CONTENT_TYPE, "video/mp2t"), (header::CACHE_CONTROL, "max-age=60, immutable")], bytes)
        .into_response())
}
