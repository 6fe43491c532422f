//! The webhook: posts the station's events, as JSON, to the URLs in `[notify]`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use reqwest::{Client, StatusCode};
use tokio::sync::OnceCell;
use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::config::{LiveSettings, Secret};
use crate::events::{Event, Events};
use crate::fault::panics;
use crate::net;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The seconds between the attempts to deliver one event.
const WAITS: [u64; 9] = [1, 2, 4, 8, 16, 32, 60, 60, 60];
/// How long the events that wait may hold up a stop.
const FLUSH: Duration = Duration::from_secs(2);

/// Delivers every event from this call on. Each URL has its own place in the events, so one that hangs
/// holds up no other, and loses its oldest events if it falls far behind. At `stop`, what waits has one more try.
pub fn run(settings: LiveSettings, events: Events, stop: CancellationToken) -> impl Future<Output = ()> {
    let (mut changes, ending) = (settings.clone(), stop.clone());
    let mut receivers = HashMap::new();
    let follow_settings = move |receivers: &mut HashMap<_, _>| {
        let urls = settings.borrow().notify.urls.clone();
        receivers.retain(|url, _| urls.contains(url));
        for (index, url) in urls.into_iter().enumerate() {
            receivers.entry(url.clone()).or_insert_with(|| {
                let (name, mut events) = (format!("webhook {}", index + 1), events.listen());
                let (settings, stop) = (settings.clone(), ending.clone());
                let hook = Hook { url, name, settings, stop, client: OnceCell::new() };
                let serve = async move { while panics(&hook.name, hook.serve(&mut events)).await {} };
                AbortOnDropHandle::new(tokio::spawn(serve))
            });
        }
    };
    follow_settings(&mut receivers);
    async move {
        while let Some(Ok(())) = stop.run_until_cancelled(changes.changed()).await {
            follow_settings(&mut receivers);
        }
        stop.cancelled().await;
        if tokio::time::timeout(FLUSH, join_all(receivers.into_values())).await.is_err() {
            tracing::warn!("a webhook has not taken its last events within {} s", FLUSH.as_secs());
        }
    }
}

struct Hook {
    url: Secret,
    /// Stands for the URL in the log.
    name: String,
    settings: LiveSettings,
    stop: CancellationToken,
    client: OnceCell<Client>,
}

enum Failure {
    Passing(String),
    Final(String),
}

impl Hook {
    async fn serve(&self, events: &mut Receiver<Arc<Event>>) {
        loop {
            let received = tokio::select! {
                biased;
                received = events.recv() => received,
                () = self.stop.cancelled() => return,
            };
            match received {
                Ok(event) if self.settings.borrow().notify.events.contains(&event.event) => {
                    self.deliver(&event).await;
                }
                Ok(_) => {}
                Err(RecvError::Lagged(lost)) => {
                    tracing::warn!("{} fell behind, and misses {lost} events", self.name)
                }
                Err(RecvError::Closed) => return,
            }
        }
    }

    async fn deliver(&self, event: &Event) {
        let (name, id) = (&self.name, event.id);
        let mut waits = WAITS.into_iter().take_while(|_| !self.stop.is_cancelled());
        while let Err(failure) = self.post(event).await {
            match (failure, waits.next()) {
                (Failure::Passing(cause), Some(wait)) => {
                    tracing::warn!("{name} did not take event {id}, which is sent again in {wait}s: {cause}");
                    self.stop.run_until_cancelled(tokio::time::sleep(Duration::from_secs(wait))).await;
                }
                (Failure::Passing(cause) | Failure::Final(cause), _) => {
                    return tracing::warn!("{name} did not take event {id}, which is given up: {cause}");
                }
            }
        }
    }

    async fn post(&self, event: &Event) -> Result<(), Failure> {
        let client = self.client.get_or_try_init(new_client).await.map_err(Failure::Passing)?;
        let reply = client.post(self.url.expose()).json(event).send().await;
        match reply.map_err(|error| Failure::Passing(net::cause(error)))?.status() {
            status if status.is_success() => Ok(()),
            status @ (StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS) => {
                Err(Failure::Passing(format!("it answered {status}")))
            }
            status if status.is_server_error() => Err(Failure::Passing(format!("it answered {status}"))),
            status => Err(Failure::Final(format!("it answered {status}"))),
        }
    }
}

async fn new_client() -> Result<Client, String> {
    // Building reads the root certificates from disk.
    let build = || net::http_client().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none()).build();
    tokio::task::spawn_blocking(build).await.map_err(|panic| panic.to_string())?.map_err(net::cause)
}

#[cfg(test)]
mod tests {
    use axum::Json;
    use serde_json::Value;
    use tokio::net::TcpListener;

    use super::*;
    use crate::clock::Clock;
    use crate::config::Settings;
    use crate::events::{EventKind, Subject};

    #[tokio::test]
    async fn a_passing_failure_is_retried_in_order_a_refusal_is_not_and_a_silent_hook_holds_up_no_other() {
        let (posts, mut received) = tokio::sync::mpsc::unbounded_channel();
        let answers = Arc::new(parking_lot::Mutex::new([503, 200, 404, 204].into_iter()));
        let hook = axum::routing::post(async move |Json(event): Json<Value>| {
            posts.send(event["message"].clone()).unwrap();
            StatusCode::from_u16(answers.lock().next().unwrap()).unwrap()
        });
        let bind = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (silent, listener, mut settings) = (bind().await, bind().await, Settings::default());
        let url = |listener: &TcpListener| Secret::new(format!("http://{}/", listener.local_addr().unwrap()));
        settings.notify.urls = vec![url(&silent), url(&listener)];
        tokio::spawn(axum::serve(listener, axum::Router::new().route("/", hook)).into_future());

        let events = Events::new(Clock::system());
        tokio::spawn(run(settings.fixed(), events.clone(), CancellationToken::new()));
        events.tell(EventKind::Prepared, Subject::default(), "not asked for");
        for message in ["first", "second", "third"] {
            events.tell(EventKind::OnAir, Subject::default(), message);
        }
        for expected in ["first", "first", "second", "third"] {
            let post = tokio::time::timeout(Duration::from_secs(60), received.recv()).await;
            assert_eq!(post.unwrap().unwrap(), expected);
        }
    }
}
