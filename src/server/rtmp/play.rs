//! A client that plays.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::sleep;

use super::vod::Span;
use super::{Closed, Peer, Sequel};
use crate::access::{Action, Pass};
use crate::delivery::fanout::{End, Feed, Format, Outlet};
use crate::delivery::pull::{Lease, Miss, Via};
use crate::hub::Stream;
use crate::net::Sink;
use crate::rtmp::{Play, Refusal, ServerEvent};

/// What interrupts a viewer's wait, or its watching.
enum Turn<T> {
    On(T),
    Pause,
    Redirect,
    Over(Sequel),
}

fn dismissal<T>(pass: &Pass) -> Result<Turn<T>, Closed> {
    if pass.is_redirected() { Ok(Turn::Redirect) } else { Err(Closed::Dismissed) }
}

impl Peer {
    pub(super) async fn play(&mut self, mut sink: Sink, play: Play) -> Result<(Sink, Sequel), Closed> {
        // As nginx-rtmp writes them: a negative start wraps round.
        let arguments = [
            ("start", play.start as i64 as u32),
            ("duration", play.duration as u32),
            ("reset", play.reset.into()),
        ];
        let arguments = arguments.map(|(key, value)| (key, value.to_string())).into();
        let mut pass = Box::pin(self.admit(&mut sink, Action::Play, play.address, arguments)).await?;
        self.session.accept_play(play.reset);
        while let Some(video) = Box::pin(self.find_video(&mut sink, &pass)).await? {
            let span = Span { start: play.start, duration: play.duration };
            match Box::pin(self.play_video(&mut sink, &pass, video, &span)).await? {
                Some(sequel) => return Ok((sink, sequel)),
                None => pass = Box::pin(self.follow(&mut sink, pass)).await?,
            }
        }
        let (mut is_paused, mut has_paused, mut _lease) = (false, false, None);
        loop {
            if !is_paused {
                _lease = Box::pin(self.pull(&mut sink, &pass)).await?;
            }
            let stream = match Box::pin(self.await_stream(&mut sink, &pass, is_paused)).await? {
                Turn::On(stream) => stream,
                Turn::Pause => {
                    is_paused = !is_paused;
                    continue;
                }
                Turn::Redirect => {
                    pass = Box::pin(self.follow(&mut sink, pass)).await?;
                    continue;
                }
                Turn::Over(sequel) => return Ok((sink, sequel)),
            };
            let format = Format::Rtmp { stream_id: self.session.stream_id() };
            let preface = Bytes::from(self.session.take_output());
            let begin = if has_paused { Feed::resumed } else { Feed::new };
            let mut outlet =
                Outlet::new(&self.services.fanout, begin(&stream, format), sink, pass.tally.clone(), preface);
            let turn = self.watch(&mut outlet, &pass).await?;
            sink = Box::pin(outlet.close()).await?;
            match turn {
                Turn::On(()) => {
                    self.session.end_play();
                    Box::pin(self.take_leave(&mut sink)).await;
                    return Err(End::Ended.into());
                }
                Turn::Pause => (is_paused, has_paused) = (true, true),
                Turn::Redirect => pass = Box::pin(self.follow(&mut sink, pass)).await?,
                Turn::Over(sequel) => return Ok((sink, sequel)),
            }
        }
    }

    async fn pull(&mut self, sink: &mut Sink, pass: &Pass) -> Result<Option<Lease>, Closed> {
        let outcome = pass.dismissed.run_until_cancelled(self.services.pull_for(pass)).await;
        let miss = match outcome.unwrap_or(Ok(None)) {
            Ok(lease) => return Ok(lease),
            Err(miss) => miss,
        };
        let refusal = match miss {
            Miss::Unreachable => Refusal::Unavailable,
            Miss::Loop => Refusal::Loop,
            Miss::NotFound => Refusal::NotFound,
            Miss::Forbidden => Refusal::Forbidden,
        };
        Err(self.refuse(sink, refusal, miss).await)
    }

    async fn await_stream(
        &mut self,
        sink: &mut Sink,
        pass: &Pass,
        is_paused: bool,
    ) -> Result<Turn<Arc<Stream>>, Closed> {
        let hub = self.services.hub.clone();
        let settings = self.services.settings.borrow().clone();
        let is_coming = settings.is_always_on(&pass.name);
        let is_edge = Via::parse(&pass.caller.visitor.via).is_edge();
        let patience = if is_edge && !is_coming { Duration::ZERO } else { settings.delivery.viewer_wait.0 };
        let mut give_up = std::pin::pin!(sleep(patience));
        loop {
            tokio::select! {
                biased;
                () = pass.dismissed.cancelled() => return dismissal(pass),
                stream = hub.wait_for(&pass.name), if !is_paused => return Ok(Turn::On(stream)),
                () = &mut give_up, if !is_paused => {
                    return Err(self.refuse(sink, Refusal::NotFound, "nobody is publishing under this name").await);
                }
                event = self.next_event() => match self.turn(event?, is_paused) {
                    Some(turn) => return Ok(turn),
                    None => self.reply(sink).await?,
                },
            }
        }
    }

    /// `Turn::On` means that the stream has ended.
    async fn watch(&mut self, outlet: &mut Outlet, pass: &Pass) -> Result<Turn<()>, Closed> {
        loop {
            tokio::select! {
                biased;
                () = pass.dismissed.cancelled() => return dismissal(pass),
                end = outlet.run() => return if matches!(end, End::Ended) { Ok(Turn::On(())) } else { Err(end.into()) },
                event = self.next_event() => {
                    if let Some(turn) = self.turn(event?, false) {
                        return Ok(turn);
                    }
                    if self.session.has_output() {
                        outlet.interject(&self.session.take_output())?;
                    }
                }
            }
        }
    }

    fn turn<T>(&mut self, event: Option<ServerEvent>, is_paused: bool) -> Option<Turn<T>> {
        match event? {
            ServerEvent::Stop => Some(Turn::Over(None)),
            request @ ServerEvent::Play(_) => Some(Turn::Over(Some(request))),
            ServerEvent::Pause(pause) => {
                self.session.confirm_pause(pause);
                (pause != is_paused).then_some(Turn::Pause)
            }
            // A live stream goes on where it is, but ffmpeg discards all of it until it has an answer.
            ServerEvent::Seek(_) => {
                self.session.confirm_seek();
                None
            }
            _ => None,
        }
    }
}
