//! One RTMP connection, from its handshake to its end.

mod play;
mod publish;
mod vod;

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::Services;
use crate::access::{Action, Caller, Denied, Pass, Place, Protocol, Purpose, Request, Visitor};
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
    /// Whoever dismissed it has logged why.
    #[error("it was dismissed")]
    Dismissed,
    #[error("{0}")]
    Dropped(&'static str),
}

/// The client's side of the talk. The way back to it is lent out while it plays.
struct Peer {
    services: Services,
    address: SocketAddr,
    place: Place,
    session: ServerSession,
    source: Source,
    unread: Bytes,
    /// Once its `connect` has been accepted.
    caller: Option<Arc<Caller>>,
}

/// What a client does when its publishing or playing is over: perhaps it has asked for more already.
type Sequel = Option<ServerEvent>;

pub async fn serve(services: Services, socket: Socket, address: SocketAddr, place: Place) {
    let _seat = match services.gate.seat(address.ip()) {
        Ok(seat) => seat,
        Err(denied) => return tracing::info!("turned RTMP client {address} away: {denied}"),
    };
    let (source, sink) = net::split(socket);
    let mut peer = Peer {
        services,
        address,
        place,
        session: ServerSession::default(),
        source,
        unread: Bytes::new(),
        caller: None,
    };
    let Err(closed) = peer.converse(sink).await;
    match closed {
        Closed::Left | Closed::Dismissed | Closed::Io(_) | Closed::Viewer(End::Ended | End::Failed(_)) => {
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
                ServerEvent::Connect => Box::pin(self.connect(&mut sink)).await?,
                ServerEvent::Publish { address, kind } => {
                    Box::pin(self.publish(&mut sink, address, kind)).await?
                }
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
            if let Some(
                request @ (ServerEvent::Connect | ServerEvent::Publish { .. } | ServerEvent::Play(_)),
            ) = self.next_event().await?
            {
                return Ok(request);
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

    async fn connect(&mut self, sink: &mut Sink) -> Result<(), Closed> {
        let connect = self.session.connect();
        let authority = connect.tc_url.split_once("://").and_then(|(_, rest)| rest.split(['/', '?']).next());
        let visitor = Visitor {
            host: authority.unwrap_or_default().to_owned(),
            agent: connect.flash_version.clone(),
            page_url: connect.page_url.clone(),
            swf_url: connect.swf_url.clone(),
            tc_url: connect.tc_url.clone(),
            via: connect.via.clone(),
            ..Visitor::at(self.address.ip())
        };
        let address = Address::join(connect, "");
        let outcome = self.services.gate.connect(visitor, address.app(), &address.query).await;
        self.caller = Some(self.heed(sink, outcome).await?);
        self.session.accept_connect();
        Ok(())
    }

    /// `arguments` are those of the command besides the name, as hooks know them.
    async fn admit(
        &mut self,
        sink: &mut Sink,
        action: Action,
        address: Address,
        arguments: Vec<(&'static str, String)>,
    ) -> Result<Pass, Closed> {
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
        let mut caller = self.caller.clone().ok_or(Closed::Dropped("it has not connected"))?;
        let (gate, visitor) = (&self.services.gate, caller.visitor.clone());
        let request =
            Request { action, protocol: Protocol::Rtmp, name, query: address.query, visitor, arguments };
        let steps = async {
            // Some clients connect to no app, and give it with the name: its `on_connect` is still to be asked.
            if Address::join(self.session.connect(), "").app().is_empty() {
                caller = gate.connect(request.visitor.clone(), request.name.app(), &request.query).await?;
            }
            gate.enter(caller, request).await
        };
        let purpose = if action == Action::Play { Purpose::Watching } else { Purpose::Publishing };
        let outcome = steps.await.and_then(|pass| self.place.settle(purpose).map(|()| pass));
        self.heed(sink, outcome).await
    }

    /// For a client that has been dismissed: its next pass, if it was redirected.
    async fn follow(&mut self, sink: &mut Sink, pass: Pass) -> Result<Pass, Closed> {
        if !pass.is_redirected() {
            return Err(Closed::Dismissed);
        }
        let outcome = pass.follow().await;
        self.heed(sink, outcome).await
    }

    async fn heed<T>(&mut self, sink: &mut Sink, outcome: Result<T, Denied>) -> Result<T, Closed> {
        match outcome {
            Ok(granted) => Ok(granted),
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
