//! A client that plays a file, and may seek and pause.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};

use super::{Closed, Peer, Sequel};
use crate::access::{Pass, Purpose};
use crate::delivery::fanout::{End, MAX_REPLIES};
use crate::delivery::vod::{self, Video, VodError};
use crate::format::flv::synth;
use crate::media::{Frame, Ticks, Track};
use crate::net::{self, Sink};
use crate::rtmp::{Refusal, ServerEvent};

const BUDGET: usize = 128 << 10;
/// How far a client is kept ahead, unless it asks for a longer buffer.
const LEAD: Duration = Duration::from_secs(2);
/// Frames that are due within this go out together.
const BATCH: Duration = Duration::from_millis(200);
/// Some players pause by not reading.
const STALL: Duration = Duration::from_secs(600);
/// How long after the end, besides its buffer, a client may still seek back.
const AFTER_END: Duration = Duration::from_secs(15);
const LONGEST_BUFFER_AFTER_END: Duration = Duration::from_secs(60);
/// Viewers could otherwise take every blocking thread, and the database and the channels need them too.
const READS_AT_ONCE: usize = 64;
/// A long film's index takes seconds and much memory. Those who wait for it then share it.
const OPENINGS_AT_ONCE: usize = 2;

static READS: Semaphore = Semaphore::const_new(READS_AT_ONCE);
static OPENINGS: Semaphore = Semaphore::const_new(OPENINGS_AT_ONCE);

/// The part of a file that a `play` asks for, in milliseconds. Negative values ask for nothing.
pub(super) struct Span {
    pub start: f64,
    pub duration: f64,
}

struct Playback {
    /// Away only while it is read.
    video: Option<Box<dyn Video>>,
    queue: VecDeque<Frame>,
    /// A time in the file, and when it is shown.
    anchor: (Ticks, Instant),
    until: Option<Ticks>,
    paused_at: Option<Instant>,
    is_over: bool,
}

fn ticks(millis: f64) -> Ticks {
    Ticks::from_millis(millis.clamp(0.0, u32::MAX.into()) as i64)
}

async fn in_turn<T: Send + 'static>(
    turns: &'static Semaphore,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let turn = turns.acquire().await;
    Ok(spawn_blocking(move || (work(), turn).0).await?)
}

impl Playback {
    async fn with_video<T: Send + 'static>(
        &mut self,
        step: impl FnOnce(&mut dyn Video) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let mut video = self.video.take().ok_or(io::ErrorKind::Other)?;
        let (outcome, video) = in_turn(&READS, move || (step(&mut *video), video)).await?;
        self.video = Some(video);
        outcome.inspect_err(|error| tracing::warn!("cannot read a file that is played on demand: {error}"))
    }

    async fn seek(&mut self, time: Ticks) -> io::Result<()> {
        let step = move |video: &mut dyn Video| Ok((video.seek(time)?, video.read(BUDGET)?, video.length()));
        let (tracks, frames, length) = self.with_video(step).await?;
        let begins = frames.first().map_or(time, |frame| frame.time);
        let headers = tracks.headers().iter().filter(|header| header.track != Track::Data).cloned();
        let headers = [synth::file_metadata(&tracks, length)].into_iter().chain(headers);
        self.queue = headers.map(|header| Frame { time: begins, ..header }).chain(frames).collect();
        (self.anchor, self.is_over) = ((time, Instant::now()), false);
        self.paused_at = self.paused_at.map(|_| self.anchor.1);
        Ok(())
    }

    fn pause(&mut self, pause: bool) {
        if pause {
            self.paused_at.get_or_insert_with(Instant::now);
        } else if let Some(since) = self.paused_at.take() {
            self.anchor.1 += since.elapsed();
        }
    }

    fn due(&self, frame: &Frame, lead: Duration) -> Instant {
        self.anchor.1 + (frame.time - self.anchor.0).max(Ticks::ZERO).duration().saturating_sub(lead)
    }
}

impl Peer {
    /// The file to play instead of a stream, if the app has a folder and no such stream is on air.
    pub(super) async fn find_video(
        &mut self,
        sink: &mut Sink,
        pass: &Pass,
    ) -> Result<Option<Box<dyn Video>>, Closed> {
        let (settings, name) = (self.services.settings.borrow().clone(), pass.name.clone());
        let folder = settings.apps.get(name.app()).and_then(|app| app.vod.clone());
        let Some(folder) = folder.filter(|_| self.services.hub.get(&name).is_none()) else { return Ok(None) };
        match in_turn(&OPENINGS, move || vod::open(&folder, &name)).await? {
            Ok(video) => {
                self.heed(sink, self.place.settle(Purpose::WatchingAFile)).await.map(|()| Some(video))
            }
            Err(VodError::NotFound) if !settings.origins_of(&pass.name).is_empty() => Ok(None),
            Err(error) => Err(self.refuse(sink, Refusal::NotFound, error).await),
        }
    }

    /// `None` when the client has been dismissed.
    pub(super) async fn play_video(
        &mut self,
        sink: &mut Sink,
        pass: &Pass,
        video: Box<dyn Video>,
        span: &Span,
    ) -> Result<Option<Sequel>, Closed> {
        let mut playback = Playback {
            video: Some(video),
            queue: VecDeque::new(),
            anchor: (Ticks::ZERO, Instant::now()),
            until: (span.duration > 0.0).then(|| ticks(span.start) + ticks(span.duration)),
            paused_at: None,
            is_over: false,
        };
        playback.seek(ticks(span.start)).await?;
        self.session.announce_recording();
        let (mut outbox, mut is_flushed, mut progressed) = (Vec::new(), true, Instant::now());
        let (mut outcome, mut room) = (None, 0);
        loop {
            let lead = self.session.buffer_length().max(LEAD);
            let is_playing = playback.paused_at.is_none() && !playback.is_over && outcome.is_none();
            if is_playing && outbox.is_empty() {
                self.send_due(&mut playback, lead, pass).await?;
                progressed = Instant::now();
            }
            let output = self.session.take_output();
            if outbox.is_empty() {
                room = output.len() + MAX_REPLIES;
            }
            outbox.extend(output);
            let is_idle = outbox.is_empty() && is_flushed;
            if outbox.len() > room {
                return Err(End::Deaf.into());
            }
            if let Some(outcome) = outcome.take_if(|_| is_idle) {
                return Ok(outcome);
            }
            let due = playback.queue.front().map_or(progressed, |frame| playback.due(frame, lead));
            let last_call = progressed + AFTER_END + lead.min(LONGEST_BUFFER_AFTER_END);
            tokio::select! {
                () = pass.dismissed.cancelled(), if outcome.is_none() => match pass.is_redirected() {
                    true => outcome = Some(None),
                    false => return Err(Closed::Dismissed),
                },
                event = self.next_event(), if outcome.is_none() => match event? {
                    Some(ServerEvent::Stop) => outcome = Some(Some(None)),
                    Some(request @ ServerEvent::Play(_)) => outcome = Some(Some(Some(request))),
                    Some(ServerEvent::Pause(pause)) => {
                        self.session.confirm_pause(pause);
                        playback.pause(pause);
                    }
                    Some(ServerEvent::Seek(millis)) => {
                        playback.seek(ticks(millis)).await?;
                        self.session.confirm_seek();
                    }
                    _ => {}
                },
                sent = net::write_some(sink, &outbox), if !is_idle => {
                    let sent = sent?;
                    outbox.drain(..sent);
                    pass.tally.bytes.fetch_add(sent as u64, Ordering::Relaxed);
                    (progressed, is_flushed) = (Instant::now(), sent == 0);
                }
                () = sleep_until(progressed + STALL), if !is_idle => return Err(Closed::Dropped("it has stopped reading")),
                () = sleep_until(due), if is_idle && is_playing => {}
                () = sleep_until(last_call), if is_idle && playback.is_over && playback.paused_at.is_none() => {
                    return Err(Closed::Left);
                }
            }
        }
    }

    async fn send_due(&mut self, playback: &mut Playback, lead: Duration, pass: &Pass) -> io::Result<()> {
        if playback.queue.is_empty() {
            playback.queue = playback.with_video(|video| video.read(BUDGET)).await?.into();
        }
        let until = playback.until;
        let is_wanted = |frame: &Frame| until.is_none_or(|until| frame.time < until);
        if !playback.queue.front().is_some_and(is_wanted) {
            playback.is_over = true;
            self.session.complete_play();
        }
        let horizon = Instant::now() + BATCH;
        while let Some(frame) =
            playback.queue.front().filter(|frame| is_wanted(frame) && playback.due(frame, lead) <= horizon)
        {
            self.session.send_frame(frame);
            pass.tally.timestamp.store(frame.time.millis() as u32, Ordering::Relaxed);
            playback.queue.pop_front();
        }
        Ok(())
    }
}
