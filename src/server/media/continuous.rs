//! HTTP-FLV and MPEG-TS: one response that lasts as long as the stream, and ends by closing.

use std::sync::Arc;

use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::{Extension, body::Body};
use bytes::Bytes;
use tokio::io::AsyncWriteExt;

use super::{Refused, find};
use crate::access::{Pass, Request};
use crate::delivery::fanout::{End, Format, Outlet};
use crate::format::ts;
use crate::hub::Stream;
use crate::net::{self, Socket};
use crate::server::Services;
use crate::server::http::Takeover;

pub async fn serve(
    services: &Services,
    request: Request,
    format: Format,
    only_head: bool,
) -> Result<Response, Refused> {
    let pass = services.gate.admit(request).await?;
    let stream = find(services, &pass.name).await?;
    if format == Format::Ts
        && let Some(codec) = stream.setup().and_then(|setup| ts::obstacle(&setup.tracks))
    {
        return Err(Refused::not_found(format!(
            "MPEG-TS cannot carry this stream's codec ({codec}): play its .flv"
        )));
    }
    let headers = [
        (header::CONTENT_TYPE, if format == Format::Ts { "video/mp2t" } else { "video/x-flv" }),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONNECTION, "close"),
        // Or nginx in front would gather the stream before passing it on.
        (header::HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    // A body of unknown length, so that the head claims none.
    let body = Body::from_stream(futures_util::stream::empty::<Result<Bytes, std::convert::Infallible>>());
    let services = services.clone();
    let takeover = Takeover::new(move |socket, head| watch(services, stream, format, pass, socket, head));
    Ok((headers, (!only_head).then_some(Extension(takeover)), body).into_response())
}

/// Moves a dismissed viewer to the stream that it was redirected to, if it was.
async fn follow(services: &Services, pass: Pass, outlet: Outlet, format: Format) -> Option<(Pass, Outlet)> {
    let pass = pass.follow().await.ok()?;
    let (sink, stream) = (outlet.close().await.ok()?, find(services, &pass.name).await.ok()?);
    let mut outlet = Outlet::new(&services.fanout, &stream, format, sink, pass.tally.clone(), Bytes::new());
    outlet.make_sequel();
    Some((pass, outlet))
}

async fn watch(
    services: Services,
    stream: Arc<Stream>,
    format: Format,
    mut pass: Pass,
    socket: Socket,
    head: Bytes,
) {
    let (mut source, sink) = net::split(socket);
    let mut outlet = Outlet::new(&services.fanout, &stream, format, sink, pass.tally.clone(), head);
    let end = loop {
        let hung_up = async { while net::receive(&mut source).await.is_ok_and(|input| !input.is_empty()) {} };
        tokio::select! {
            end = outlet.run() => break end,
            () = hung_up => return,
            () = pass.dismissed.cancelled() => {}
        }
        let Some(moved) = Box::pin(follow(&services, pass, outlet, format)).await else { return };
        (pass, outlet) = moved;
    };
    match end {
        End::Ended => {
            // TLS has a closing word of its own, without which the response counts as cut short.
            let close = async { outlet.close().await.ok()?.shutdown().await.ok() };
            let _ = Box::pin(tokio::time::timeout(std::time::Duration::from_secs(2), close)).await;
        }
        End::Stalled => tracing::warn!("dropped a viewer of {} at {}: {end}", pass.name, pass.address),
        End::Failed(_) => {}
    }
}
