//! One RTMP connection, from its handshake to its end.

mod play;
mod publish;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::Services;
use crate::access::{Action, Denied, Pass, Protocol, Request};
use crate::delivery::fanout::End;
use crate::media::{NameError, StreamName};
use crate::net::{self, Sink, Socket, Source};
use crate::rtmp::{Address, Refusal, RtmpError, ServerEvent, ServerSession};

/// How long a client may stay connected without publishing or playing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a client may take to read a reply.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a client is given to read its last reply and hang up.
const LINGER: Duration = Duration::from_secs(2);

/// Why a connection is over.
#[derive(Debug, thiserror::Error)]
enum Closed {
    #[error("the client has left")]
    Left,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Rtmp(#[from] RtmpError),
    #[error(transparent)]
    Viewer(#[from] End),
    #[error("it was refused: {0}")]
    Refused(String),
    #[error("{0}")]
    Dropped(&'static str),
}

/// The client's side of the talk. The way back to it is lent out while it plays.
struct Peer {
    services: Services,
    address: SocketAddr,
    session: ServerSession,
    source: Source,
    unread: Bytes,
}

/// What a client does when its publishing or playing is over: perhaps it has asked for more already.
type Sequel = Option<ServerEvent>;

pub async fn serve(services: Services, socket: Socket, address: SocketAddr) {
    let (source, sink) = net::split(socket);
    let mut peer =
        Peer { services, address, session: ServerSession::default(), source, unread: Bytes::new() };
    let Err(closed) = peer.converse(sink).await;
    match closed {
        Closed::Left | Closed::Io(_) | Closed::Viewer(End::Ended | End::Failed(_)) => {
            tracing::debug!("RTMP client {address} is gone: {closed}");
        }
        _ => tracing::warn!("closed the connection of RTMP client {address}: {closed}"),
    }
}

impl Peer {
    async fn converse(&mut self, mut sink: Sink) -> Result<Infallible, Closed> {
        let mut sequel = None;
        loop {
            // The boxes keep a viewer's task from carrying room for all that came before.
            let request = match sequel.take() {
                Some(request) => request,
                None => Box::pin(timeout(IDLE_TIMEOUT, self.next_request(&mut sink)))
                    .await
                    .map_err(|_| Closed::Dropped("it neither publishes nor plays"))??,
            };
            match request {
                ServerEvent::Publish { address, .. } => Box::pin(self.publish(&mut sink, address)).await?,
                ServerEvent::Play(play) => (sink, sequel) = self.play(sink, play).await?,
                _ => {}
            }
        }
    }

    async fn next_request(&mut self, sink: &mut Sink) -> Result<ServerEvent, Closed> {
        loop {
            if self.unread.is_empty() {
                self.reply(sink).await?;
            }
            match self.next_event().await? {
                Some(ServerEvent::Connect) => self.session.accept_connect(),
                Some(request @ (ServerEvent::Publish { .. } | ServerEvent::Play(_))) => return Ok(request),
                _ => {}
            }
        }
    }

    /// `None` when the input so far is used up, and replies may be due. It may be cancelled.
    async fn next_event(&mut self) -> Result<Option<ServerEvent>, Closed> {
        if let Some(event) = self.buffered_event()? {
            return Ok(Some(event));
        }
        if self.session.has_output() {
            return Ok(None);
        }
        self.unread = net::receive(&mut self.source).await?;
        if self.unread.is_empty() { Err(Closed::Left) } else { self.buffered_event() }
    }

    fn buffered_event(&mut self) -> Result<Option<ServerEvent>, Closed> {
        let mut input = &self.unread[..];
        let event = self.session.receive(&mut input)?;
        match input.len() {
            0 => self.unread = Bytes::new(),
            left => self.unread.advance(self.unread.len() - left),
        }
        Ok(event)
    }

    async fn reply(&mut self, sink: &mut Sink) -> Result<(), Closed> {
        if !self.session.has_output() {
            return Ok(());
        }
        let output = self.session.take_output();
        let write = async { sink.write_all(&output).await.and(sink.flush().await) };
        Ok(timeout(REPLY_TIMEOUT, write)
            .await
            .map_err(|_| Closed::Dropped("it does not read our replies"))??)
    }

    async fn admit(&mut self, sink: &mut Sink, action: Action, address: Address) -> Result<Pass, Closed> {
        // `rtmp://HOST/live` is a whole URL to ffmpeg, and plays the default channel.
        let is_bare = action == Action::Play && address.app() == StreamName::CHANNEL_APP;
        let name = address.name().or_else(|error| match error {
            NameError::Incomplete if is_bare => {
                StreamName::of_channel(self.services.settings.borrow().default_channel())
            }
            _ => Err(error),
        });
        let name = match name {
            Ok(name) => name,
            Err(error) => return Err(self.refuse(sink, Refusal::BadName, error).await),
        };
        let request = Request {
            action,
            protocol: Protocol::Rtmp,
            name,
            query: address.query,
            address: self.address.ip(),
        };
        match self.services.gate.admit(request).await {
            Ok(pass) => Ok(pass),
            Err(denied @ Denied::NoSuchApp) => Err(self.refuse(sink, Refusal::NotFound, denied).await),
            Err(denied) => Err(self.refuse(sink, Refusal::Forbidden, denied).await),
        }
    }

    async fn refuse(&mut self, sink: &mut Sink, refusal: Refusal, reason: impl ToString) -> Closed {
        let reason = reason.to_string();
        self.session.refuse(refusal, &reason);
        self.take_leave(sink).await;
        Closed::Refused(reason)
    }

    /// Closing with unread input would reset the connection, and the client might lose the last reply.
    async fn take_leave(&mut self, sink: &mut Sink) {
        let drain = async {
            self.reply(sink).await?;
            sink.shutdown().await?;
            while !net::receive(&mut self.source).await?.is_empty() {}
            Ok::<_, Closed>(())
        };
        let _ = timeout(LINGER, drain).await;
    }
}
