//! The files of HLS and DASH, and what caches are told of them.

use std::sync::Arc;

use axum::Extension;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::{Refused, find};
use crate::access::{Viewing, query_values};
use crate::delivery::hls::{File, Miss, Packager, Reload, Reply};
use crate::media::StreamName;
use crate::server::{Services, download};

async fn packager(services: &Services, name: &StreamName) -> Result<Arc<Packager>, Refused> {
    if let Some(packager) = services.packagers.get(name) {
        return Ok(packager);
    }
    services.packagers.package(&find(services, name).await?).ok_or_else(|| Refused::not_found(Miss::Off))
}

/// The delivery directives of Low-Latency HLS.
fn reload(query: &str) -> Result<Reload, Refused> {
    let bad = |problem: String| Refused(StatusCode::BAD_REQUEST, problem);
    let value = |key| query_values(query, key).next();
    let number = |key| {
        value(key)
            .map(str::parse::<u64>)
            .transpose()
            .map_err(|_| bad(format!("{key} must be a whole number")))
    };
    let until = match (number("_HLS_msn")?, number("_HLS_part")?) {
        (None, Some(_)) => return Err(bad("_HLS_part needs _HLS_msn".to_owned())),
        (sequence, part) => sequence.map(|sequence| (sequence, part.map(|part| part as usize))),
    };
    Ok(Reload { until, skips: matches!(value("_HLS_skip"), Some("YES" | "v2")) })
}

pub async fn serve(
    services: &Services,
    viewing: &Viewing,
    file: File,
    request: &Parts,
) -> Result<Response, Refused> {
    let reload = reload(request.uri.query().unwrap_or_default())?;
    let packager = packager(services, &viewing.name).await?;
    let Reply { bytes, popular, tag, life } =
        packager.get(file, reload, &viewing.query).await.map_err(|miss| {
            let status = match &miss {
                Miss::TooFarAhead => StatusCode::BAD_REQUEST,
                Miss::Stalled => StatusCode::SERVICE_UNAVAILABLE,
                Miss::Unreadable(why) => {
                    tracing::error!("cannot make a segment of {}: {why}", viewing.name);
                    StatusCode::SERVICE_UNAVAILABLE
                }
                _ => StatusCode::NOT_FOUND,
            };
            Refused(status, miss.to_string())
        })?;

    let etag = format!("\"{tag:016x}\"");
    let is_known = download::is_known(&request.headers, &etag);
    let lasting = if matches!(file, File::Listing(_)) { "" } else { ", immutable" };
    let headers = [
        (header::CONTENT_TYPE, file.content_type().to_owned()),
        (header::CACHE_CONTROL, format!("public, max-age={}{lasting}", life.as_secs())),
        (header::ETAG, etag),
    ];
    Ok(if is_known {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, popular.map(Extension), bytes).into_response()
    })
}
