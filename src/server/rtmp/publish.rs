//! A client that publishes.

use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Closed, Peer};
use crate::access::Action;
use crate::net::Sink;
use crate::playout::Intake;
use crate::rtmp::{Address, Refusal, ServerEvent};

/// A publisher that sends no media for this long is dropped. Pings would not tell: OBS answers none.
const MEDIA_TIMEOUT: Duration = Duration::from_secs(30);

impl Peer {
    pub(super) async fn publish(&mut self, sink: &mut Sink, address: Address) -> Result<(), Closed> {
        let pass = self.admit(sink, Action::Publish, address).await?;
        let intake = match self.services.hub.publish(&pass.name).await {
            Ok(publisher) => Intake::new(publisher, &self.services.settings.borrow()),
            Err(busy) => return Err(self.refuse(sink, Refusal::BadName, busy).await),
        };
        self.session.accept_publish();

        let mut replaced = pin!(intake.publisher().replaced().cancelled());
        let mut dismissed = pin!(pass.dismissed.cancelled());
        let mut heard = Instant::now();
        // Moved on only when it fires, which spares the timer an update with every frame.
        let mut silence = pin!(sleep_until(heard + MEDIA_TIMEOUT));
        loop {
            tokio::select! {
                biased;
                () = &mut replaced => return Err(Closed::Dropped("it fell silent, and a new publisher has taken its place")),
                () = &mut dismissed => return Err(Closed::Dropped("it was dismissed")),
                () = &mut silence => match heard + MEDIA_TIMEOUT {
                    deadline if deadline > Instant::now() => silence.as_mut().reset(deadline),
                    _ => return Err(Closed::Dropped("it has stopped sending media")),
                },
                event = self.next_event() => match event? {
                    Some(ServerEvent::Frame(frame)) => {
                        if frame.is_sample() {
                            heard = Instant::now();
                            pass.tally.timestamp.store(frame.time.millis() as u32, Ordering::Relaxed);
                        }
                        pass.tally.bytes.fetch_add(frame.body.len() as u64, Ordering::Relaxed);
                        intake.push(frame);
                    }
                    Some(ServerEvent::Stop) => {
                        intake.publisher().say_goodbye();
                        return Ok(());
                    }
                    _ => self.reply(sink).await?,
                },
            }
        }
    }
}
