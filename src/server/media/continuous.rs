//! HTTP-FLV, WebSocket-FLV and MPEG-TS: one response that lasts as long as the stream, and ends by closing.

use std::sync::Arc;
use std::time::Duration;

use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, body::Body};
use bytes::Bytes;
use tokio::io::AsyncWriteExt;

use super::{Refused, find};
use crate::access::{Pass, Purpose, Request};
use crate::delivery::fanout::{End, Feed, Format, Outlet};
use crate::delivery::pull::Lease;
use crate::format::{ts, websocket};
use crate::hub::Stream;
use crate::net::{self, Sink, Socket};
use crate::server::http::Takeover;
use crate::server::{Services, visitor};

/// How long a viewer is given to take the last bytes.
const FAREWELL: Duration = Duration::from_secs(2);

struct Viewer {
    services: Services,
    format: Format,
    pass: Pass,
    _lease: Option<Lease>,
}

pub async fn serve(
    services: &Services,
    asked: Request,
    format: Format,
    request: &Parts,
) -> Result<Response, Refused> {
    let mut upgrade = upgrade(request).filter(|_| format == Format::Flv);
    if let Some(refusal) = upgrade.take_if(|answer| answer.status().is_client_error()) {
        return Ok(refusal);
    }
    let pass = services.gate.admit(asked).await?;
    let lease = services.pull_for(&pass).await?;
    let stream = find(services, &pass.name).await?;
    if format == Format::Ts
        && let Some(codec) = stream.setup().and_then(|setup| ts::obstacle(&setup.tracks))
    {
        return Err(Refused::not_found(format!(
            "MPEG-TS cannot carry this stream's codec ({codec}): play its .flv"
        )));
    }
    visitor::remote(request).place.settle(Purpose::Watching)?;
    let format = if upgrade.is_some() { Format::WebSocketFlv } else { format };
    let head = upgrade.unwrap_or_else(|| {
        let headers = [
            (header::CONTENT_TYPE, if format == Format::Ts { "video/mp2t" } else { "video/x-flv" }),
            (header::CACHE_CONTROL, "no-store"),
            (header::CONNECTION, "close"),
            // Or nginx in front would gather the stream before passing it on.
            (header::HeaderName::from_static("x-accel-buffering"), "no"),
        ];
        // hyper, which dates every other reply, does not write this one.
        let date = services.clock.now().strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
        (headers, [(header::DATE, date)], no_body()).into_response()
    });
    let viewer = Viewer { services: services.clone(), format, pass, _lease: lease };
    let takeover = Takeover::new(move |socket, head| viewer.watch(stream, socket, head));
    Ok(((request.method != Method::HEAD).then_some(Extension(takeover)), head).into_response())
}

/// A body of unknown length, so that the head claims none.
fn no_body() -> Body {
    Body::from_stream(futures_util::stream::empty::<Result<Bytes, std::convert::Infallible>>())
}

/// The answer to a WebSocket handshake (RFC 6455, 4.2), if `request` is one.
fn upgrade(request: &Parts) -> Option<Response> {
    let text = |name| visitor::text(request, name);
    if request.method != Method::GET
        || !text(header::UPGRADE).is_some_and(|to| to.eq_ignore_ascii_case("websocket"))
    {
        return None;
    }
    let Some(key) =
        text(header::SEC_WEBSOCKET_KEY).filter(|_| text(header::SEC_WEBSOCKET_VERSION) == Some("13"))
    else {
        let reason = "a WebSocket needs Sec-WebSocket-Key, and Sec-WebSocket-Version: 13";
        let refusal = Refused(StatusCode::BAD_REQUEST, reason.to_owned());
        return Some(([(header::SEC_WEBSOCKET_VERSION, "13")], refusal).into_response());
    };
    let headers = [(header::UPGRADE, "websocket"), (header::CONNECTION, "Upgrade")];
    let accept = [(header::SEC_WEBSOCKET_ACCEPT, websocket::accept(key.as_bytes()))];
    // A browser that offers subprotocols gives up unless one is chosen.
    let protocol = text(header::SEC_WEBSOCKET_PROTOCOL)
        .and_then(|offered| HeaderValue::from_str(offered.split(',').next()?.trim()).ok())
        .map(|first| [(header::SEC_WEBSOCKET_PROTOCOL, first)]);
    Some((StatusCode::SWITCHING_PROTOCOLS, headers, accept, protocol, no_body()).into_response())
}

impl Viewer {
    fn outlet(&self, feed: Feed, sink: Sink, head: Bytes) -> Outlet {
        Outlet::new(&self.services.fanout, feed, sink, self.pass.tally.clone(), head)
    }

    /// Moves a dismissed viewer to the stream that it was redirected to, if it was.
    async fn follow(self, outlet: Outlet) -> Option<(Self, Outlet)> {
        let Self { services, format, pass, .. } = self;
        let pass = pass.follow().await.ok()?;
        let (sink, lease) = (outlet.close().await.ok()?, services.pull_for(&pass).await.ok()?);
        let stream = find(&services, &pass.name).await.ok()?;
        let viewer = Self { services, format, pass, _lease: lease };
        let outlet = viewer.outlet(Feed::sequel(&stream, format), sink, Bytes::new());
        Some((viewer, outlet))
    }

    async fn watch(mut self, stream: Arc<Stream>, socket: Socket, head: Bytes) {
        let is_websocket = self.format == Format::WebSocketFlv;
        let (mut source, sink) = net::split(socket);
        let mut outlet = self.outlet(Feed::new(&stream, self.format), sink, head);
        let mut unread = Vec::new();
        let farewell = loop {
            tokio::select! {
                end = outlet.run() => match end {
                    End::Ended => break websocket::NORMAL_CLOSURE.into(),
                    End::Stalled | End::Deaf => return tracing::warn!("dropped a viewer of {} at {}: {end}", self.pass.name, self.pass.address),
                    End::Failed(_) => return,
                },
                input = net::receive(&mut source) => match input {
                    Ok(input) if input.is_empty() => return,
                    Ok(input) if is_websocket => {
                        unread.extend(input);
                        if let Some(farewell) = answer(&mut unread, &mut outlet) {
                            break farewell;
                        }
                    }
                    Ok(_) => {}
                    Err(_) => return,
                },
                () = self.pass.dismissed.cancelled() => {
                    let Some(moved) = Box::pin(self.follow(outlet)).await else { return };
                    (self, outlet) = moved;
                }
            }
        };
        if is_websocket {
            let _ = outlet.interject(&websocket::message(websocket::CLOSE, farewell));
        }
        let close = async {
            // TLS has a closing word of its own, without which the response counts as cut short.
            outlet.close().await.ok()?.shutdown().await.ok()?;
            // Closing before a WebSocket's own goodbye would reset the connection, and lose the last frames.
            while is_websocket && !net::receive(&mut source).await.ok()?.is_empty() {}
            Some(())
        };
        let _ = Box::pin(tokio::time::timeout(FAREWELL, close)).await;
    }
}

/// Answers a WebSocket's pings. If it is to be closed, gives the payload to close it with.
fn answer(unread: &mut Vec<u8>, outlet: &mut Outlet) -> Option<Vec<u8>> {
    let refusal =
        |why: &dyn ToString| Some([&websocket::POLICY_VIOLATION, why.to_string().as_bytes()].concat());
    let (mut rest, mut last_ping) = (&unread[..], None);
    loop {
        match websocket::take_frame(&mut rest) {
            Ok(Some((websocket::PING, payload))) => last_ping = Some(payload),
            Ok(Some((websocket::CLOSE, _))) => return Some(websocket::NORMAL_CLOSURE.into()),
            Ok(Some(_)) => {}
            Ok(None) => break,
            Err(bad) => return refusal(&bad),
        }
    }
    *unread = rest.to_vec();
    refusal(&outlet.interject(&websocket::message(websocket::PONG, last_ping?)).err()?)
}
