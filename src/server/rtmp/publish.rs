//! A client that publishes.

use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Closed, Peer};
use crate::access::{Action, Pass};
use crate::media::{Track, Tracks};
use crate::net::Sink;
use crate::playout::Intake;
use crate::rtmp::{Address, Refusal, ServerEvent};

/// A publisher that sends no media for this long is dropped. Pings would not tell: OBS answers none.
const MEDIA_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(PartialEq, Eq)]
enum Interruption {
    Stopped,
    Dismissed,
}

impl Peer {
    pub(super) async fn publish(
        &mut self,
        sink: &mut Sink,
        address: Address,
        kind: String,
    ) -> Result<(), Closed> {
        let mut pass = self.admit(sink, Action::Publish, address, vec![("type", kind)]).await?;
        let mut intake = self.open_intake(sink, &pass).await?;
        self.session.accept_publish();
        // An encoder sends its headers once, so they are kept for a stream that it is redirected to.
        let mut tracks = Tracks::default();
        while self.receive(sink, intake, &pass, &mut tracks).await? == Interruption::Dismissed {
            pass = self.follow(sink, pass).await?;
            intake = self.open_intake(sink, &pass).await?;
            tracks.headers().iter().for_each(|header| intake.push(header.clone()));
        }
        Ok(())
    }

    async fn open_intake(&mut self, sink: &mut Sink, pass: &Pass) -> Result<Intake, Closed> {
        match self.services.hub.publish(&pass.name).await {
            Ok(publisher) => {
                pass.has_begun();
                self.services.relays.push_for_publisher(
                    publisher.stream(),
                    pass.relay.as_deref(),
                    pass.dismissed.clone(),
                );
                Ok(Intake::new(publisher, &self.services.settings.borrow()))
            }
            Err(busy) => Err(self.refuse(sink, Refusal::BadName, busy).await),
        }
    }

    async fn receive(
        &mut self,
        sink: &mut Sink,
        intake: Intake,
        pass: &Pass,
        tracks: &mut Tracks,
    ) -> Result<Interruption, Closed> {
        let mut replaced = pin!(intake.publisher().replaced().cancelled());
        let mut dismissed = pin!(pass.dismissed.cancelled());
        let mut heard = Instant::now();
        let (mut audio_time, mut video_time) = (None, None);
        // Moved on only when it fires, which spares the timer an update with every frame.
        let mut silence = pin!(sleep_until(heard + MEDIA_TIMEOUT));
        loop {
            tokio::select! {
                biased;
                () = &mut replaced => return Err(Closed::Dropped("it fell silent, and a new publisher has taken its place")),
                () = &mut dismissed => {
                    intake.publisher().say_goodbye();
                    return Ok(Interruption::Dismissed);
                }
                () = &mut silence => match heard + MEDIA_TIMEOUT {
                    deadline if deadline > Instant::now() => silence.as_mut().reset(deadline),
                    _ => return Err(Closed::Dropped("it has stopped sending media")),
                },
                event = self.next_event() => match event? {
                    Some(ServerEvent::Frame(frame)) => {
                        if frame.is_sample() {
                            heard = Instant::now();
                            *(if frame.track == Track::Audio { &mut audio_time } else { &mut video_time }) = Some(frame.time);
                            let lead = audio_time.zip(video_time).map_or(0, |(audio, video)| (audio - video).millis());
                            pass.tally.audio_lead.store(lead as i32, Ordering::Relaxed);
                            pass.tally.timestamp.store(frame.time.millis() as u32, Ordering::Relaxed);
                        }
                        pass.tally.bytes.fetch_add(frame.body.len() as u64, Ordering::Relaxed);
                        tracks.learn(&frame);
                        intake.push(frame);
                    }
                    Some(ServerEvent::Stop) => {
                        intake.publisher().say_goodbye();
                        return Ok(Interruption::Stopped);
                    }
                    _ => self.reply(sink).await?,
                },
            }
        }
    }
}
