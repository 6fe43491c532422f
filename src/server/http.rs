//! One HTTP connection, and the map of all routes.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use axum::routing::get;
use axum::{Router, middleware};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tower_service::Service;

use super::{Services, admin, api, guide, media, monitor, nginx, pages};
use crate::access::Place;
use crate::net::{Courier, Notice, Socket};

/// How long a client may take over a request's head, or stay idle before its next.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// The most that is buffered of a request's head.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// How long a client may take nothing of a reply.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);

/// The other end of the connection that a request came on. It is among every request's extensions.
#[derive(Clone)]
pub struct Remote {
    pub address: SocketAddr,
    /// Whether it came to our own HTTPS listener.
    pub is_tls: bool,
    pub place: Arc<Place>,
}

type Successor = Box<dyn FnOnce(Socket, Bytes) -> BoxFuture<'static, ()> + Send>;

/// Among a response's extensions, this takes the socket away from hyper. It is given the socket, and the
/// response's head to send on it.
#[derive(Clone)]
pub struct Takeover(Arc<Mutex<Option<Successor>>>);

impl Takeover {
    pub fn new<F>(successor: impl FnOnce(Socket, Bytes) -> F + Send + 'static) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Self(Arc::new(Mutex::new(Some(Box::new(|socket, head| Box::pin(successor(socket, head)))))))
    }
}

pub fn router(services: Services) -> Router {
    let guarded = api::router().layer(middleware::from_fn_with_state(services.clone(), admin::guard));
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/healthz/{channel}", get(monitor::probe))
        .merge(guarded)
        .merge(nginx::router(&services))
        .merge(guide::router())
        .merge(pages::router())
        .fallback(media::serve)
        .with_state(services)
}

/// hyper waits for ever to write. The kernel keeps this time at no cost to a request, and sees the slowest progress.
pub fn limit_patience(socket: &TcpStream) {
    // It fails only for a connection that has gone already.
    let _ = socket2::SockRef::from(socket).set_tcp_user_timeout(Some(SEND_TIMEOUT));
}

pub async fn serve(router: Router, socket: Socket, address: SocketAddr, place: Place) {
    let place = Arc::new(place);
    // Boxed, so that hyper's state is freed when a viewer takes the socket over.
    if let Some(successor) = Box::pin(converse(router, socket, address, &place)).await {
        successor.await;
    }
}

async fn converse(
    router: Router,
    socket: Socket,
    address: SocketAddr,
    place: &Arc<Place>,
) -> Option<BoxFuture<'static, ()>> {
    let is_tls = matches!(socket, Socket::Right(_));
    let (hand_over, mut takeovers) = mpsc::channel(1);
    let notice = Notice::default();
    let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
        place.hear();
        request.extensions_mut().insert(Remote { address, is_tls, place: place.clone() });
        let (response, hand_over, notice) = (router.clone().call(request), hand_over.clone(), notice.clone());
        Box::pin(async move {
            let mut response = response.await?;
            if let Some(successor) =
                response.extensions_mut().remove::<Takeover>().and_then(|taker| taker.0.lock().take())
            {
                let _ = hand_over.try_send((successor, head_of(&response)));
                std::future::pending::<()>().await;
            }
            *notice.lock() = response.extensions_mut().remove();
            Ok::<_, Infallible>(response)
        })
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut connection =
        builder.serve_connection(TokioIo::new(Courier { socket, notice: notice.clone() }), service);
    tokio::select! {
        biased;
        outcome = &mut connection => {
            outcome.unwrap_or_else(|error| tracing::debug!("HTTP client {address} is gone: {error}"));
            None
        }
        Some((successor, head)) = takeovers.recv() => Some(successor(connection.into_parts().io.into_inner().socket, head)),
    }
}

fn head_of(response: &Response) -> Bytes {
    let mut head = format!("HTTP/1.1 {}\r\n", response.status()).into_bytes();
    for (name, value) in response.headers() {
        head.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    head.extend(b"\r\n");
    head.into()
}
