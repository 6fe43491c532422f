//! One stream's relay to one target: it connects, sends, and connects again for as long as the stream lasts.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::link::Link;
use crate::config::PushTarget;
use crate::delivery::{Connection, Rewriter};
use crate::fault::panics;
use crate::hub::{Entry, Origin, Reader};
use crate::net;
use crate::rtmp::{ClientEvent, ClientSession, Intent, RemoteUrl, RtmpError};

const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// After a connection that lasted this long, the waits begin again from the first.
const STEADY: Duration = Duration::from_secs(10);
/// After this many connections in a row that did not, one is told as up only once it has.
const MAX_FLAPS: u32 = 3;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A target that takes no byte for this long is connected anew.
const STALL: Duration = Duration::from_secs(10);
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);
const BUDGET: usize = 64 << 10;
/// Replies pile up only if a target asks and never reads.
const MAX_UNSENT: usize = 32 << 20;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Rtmp(#[from] RtmpError),
    #[error("the target closed the connection")]
    Closed,
    #[error("the target did not accept the stream within {} s", CONNECT_TIMEOUT.as_secs())]
    NoAnswer,
    #[error("the target has stopped reading")]
    Stalled,
}

/// Why a sound connection is closed.
enum Leave {
    ForGood,
    UntilNextShowing,
    ToReconnect,
}

pub struct Push {
    reader: Reader,
    /// Read, and not yet sent.
    pending: VecDeque<Entry>,
    url: RemoteUrl,
    options: PushTarget,
    link: Arc<Link>,
    stop: CancellationToken,
    flaps: u32,
}

impl Push {
    pub fn new(
        reader: Reader,
        url: RemoteUrl,
        options: PushTarget,
        link: Arc<Link>,
        stop: CancellationToken,
    ) -> Self {
        Self { reader, pending: VecDeque::new(), url, options, link, stop, flaps: 0 }
    }

    pub async fn run(mut self) {
        let task = format!("a relay of {}", self.reader.stream().name());
        while panics(&task, self.relay()).await {
            self.link.failed("a fault in Matinee; see the log".into());
            self.rejoin();
        }
    }

    async fn relay(&mut self) {
        let (stop, ended) = (self.stop.clone(), self.reader.stream().ended().clone());
        let (mut wait, mut again) = (FIRST_WAIT, false);
        while stop.run_until_cancelled(self.await_start()).await == Some(true) {
            // This connection serves any wish to reconnect that was made before it.
            let _ = self.link.reconnect.notified().now_or_never();
            self.link.connecting(again);
            let began = Instant::now();
            let outcome = self.connect_and_send().await;
            again = !matches!(outcome, Ok(Leave::UntilNextShowing));
            match outcome {
                Ok(Leave::ForGood) => return,
                Ok(Leave::UntilNextShowing) => self.link.waiting(),
                Ok(Leave::ToReconnect) => {}
                Err(failure) => {
                    self.link.failed(failure.to_string());
                    if began.elapsed() > STEADY {
                        wait = FIRST_WAIT;
                    }
                    tokio::select! {
                        () = sleep(wait) => wait = LONGEST_WAIT.min(wait * 2),
                        () = self.link.reconnect.notified() => wait = FIRST_WAIT,
                        () = stop.cancelled() => return,
                        () = ended.cancelled() => return,
                    }
                    self.rejoin();
                }
            }
        }
    }

    /// Gives up what is unsent, and goes on from the latest keyframe.
    fn rejoin(&mut self) {
        self.pending.clear();
        self.reader = Reader::new(self.reader.stream());
    }

    fn wants(&self, entry: &Entry) -> bool {
        !self.options.showings_only || entry.setup.origin.is_showing()
    }

    /// Waits for something to send, since platforms drop an idle connection. `false` if the stream ends first.
    async fn await_start(&mut self) -> bool {
        loop {
            while let Some(entry) = self.pending.front() {
                if entry.tune_in && self.wants(entry) {
                    return true;
                }
                if !self.wants(entry) {
                    self.link.waiting();
                }
                self.pending.pop_front();
            }
            if !self.reader.more().await {
                return false;
            }
            self.pending.extend(self.reader.read(BUDGET));
        }
    }

    async fn connect_and_send(&mut self) -> Result<Leave, Failure> {
        let opening = timeout(CONNECT_TIMEOUT, open(&self.url));
        let Some(opened) = self.stop.run_until_cancelled(opening).await else { return Ok(Leave::ForGood) };
        let mut connection = opened.map_err(|_| Failure::NoAnswer)??;
        self.link.connected();
        let (link, began, is_in_doubt) = (self.link.clone(), Instant::now(), self.flaps >= MAX_FLAPS);
        let tell = async {
            if is_in_doubt {
                sleep(STEADY).await;
            }
            link.tell_up();
            std::future::pending().await
        };
        let outcome = tokio::select! {
            biased;
            never = tell => never,
            outcome = self.send(&mut connection) => outcome,
        };
        self.flaps = if outcome.is_err() && began.elapsed() < STEADY { self.flaps + 1 } else { 0 };
        let leave = outcome?;
        // Whether the target hears the goodbye changes nothing.
        let _ = timeout(GOODBYE_TIMEOUT, connection.close()).await;
        Ok(leave)
    }

    async fn send(&mut self, connection: &mut Connection) -> Result<Leave, Failure> {
        let Connection { session, source, sink } = connection;
        let mut rewriter = Rewriter::new(self.options.silent_audio);
        let renew_at = self.options.reconnect_after.map(|period| Instant::now() + period.0);
        let (mut origin, mut progressed, mut is_flushed) = (None, Instant::now(), true);
        loop {
            if session.output().is_empty() && is_flushed {
                progressed = Instant::now();
                while let Some(entry) = self.pending.pop_front() {
                    let leave = if !self.wants(&entry) {
                        Some(Leave::UntilNextShowing)
                    } else {
                        let is_due = renew_at.is_some_and(|time| time <= progressed);
                        (entry.tune_in && is_between_films(&mut origin, &entry) && is_due)
                            .then_some(Leave::ToReconnect)
                    };
                    if let Some(leave) = leave {
                        self.pending.push_front(entry);
                        return Ok(leave);
                    }
                    rewriter.frames(entry).iter().for_each(|frame| session.send_frame(frame, frame.time));
                }
            }
            let is_idle = session.output().is_empty() && is_flushed;
            tokio::select! {
                biased;
                () = self.stop.cancelled() => return Ok(Leave::ForGood),
                () = self.link.reconnect.notified() => {
                    self.rejoin();
                    return Ok(Leave::ToReconnect);
                }
                input = net::receive(source) => drop(take_input(session, &input?)?),
                sent = net::write_some(sink, session.output()), if !is_idle => {
                    let sent = sent?;
                    session.output().drain(..sent);
                    self.link.count_sent(sent);
                    (progressed, is_flushed) = (Instant::now(), sent == 0);
                }
                () = sleep_until(progressed + STALL), if !is_idle => return Err(Failure::Stalled),
                more = self.reader.more(), if is_idle => {
                    if !more {
                        return Ok(Leave::ForGood);
                    }
                    self.pending.extend(self.reader.read(BUDGET));
                    self.link.count_dropped(self.reader.take_skipped());
                }
            }
        }
    }
}

/// Whether no showing runs across this keyframe. `last` is what was on at the one before.
fn is_between_films(last: &mut Option<Origin>, entry: &Entry) -> bool {
    let origin = &entry.setup.origin;
    let is_covered = |last: &Origin| (*last == Origin::Live || *origin == Origin::Live) && last.is_showing();
    last.replace(origin.clone())
        .is_some_and(|last| !origin.is_showing() || last != *origin && !is_covered(&last))
}

/// Returns whether the target has accepted the stream.
fn take_input(session: &mut ClientSession, mut input: &[u8]) -> Result<bool, Failure> {
    if input.is_empty() {
        return Err(Failure::Closed);
    }
    let mut has_started = false;
    while let Some(event) = session.receive(&mut input)? {
        match event {
            ClientEvent::Started => has_started = true,
            ClientEvent::Ended => return Err(Failure::Closed),
            ClientEvent::Frame(_) => {}
        }
    }
    if session.output().len() > MAX_UNSENT { Err(Failure::Stalled) } else { Ok(has_started) }
}

async fn open(url: &RemoteUrl) -> Result<Connection, Failure> {
    let mut connection = Connection::dial(url, Intent::Publish).await?;
    loop {
        connection.flush().await?;
        if take_input(&mut connection.session, &net::receive(&mut connection.source).await?)? {
            return Ok(connection);
        }
    }
}
