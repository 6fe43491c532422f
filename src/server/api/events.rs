//! `/api/v1/events`: what has happened, and what happens.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Query};
use crate::events::Event;
use crate::server::Services;

const RECONNECT_WAIT: Duration = Duration::from_secs(2);

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(list_events)).routes(routes!(follow_events))
}

#[derive(Serialize, ToSchema)]
struct RatedEvent {
    #[serde(flatten)]
    event: Event,
    /// Whether somebody should look into it.
    trouble: bool,
}

impl From<Arc<Event>> for RatedEvent {
    fn from(event: Arc<Event>) -> Self {
        Self { trouble: event.event.is_trouble(), event: Event::clone(&event) }
    }
}

#[derive(Serialize, ToSchema)]
struct EventList {
    events: Vec<RatedEvent>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct EventQuery {
    /// Only events with a higher `id`. One higher than any is from before a restart, and counts as 0.
    after: Option<u64>,
}

fn remembered(services: &Services, after: u64) -> Vec<Arc<Event>> {
    let mut events = services.events.recent();
    if events.last().is_some_and(|newest| newest.id >= after) {
        events.retain(|event| event.id > after);
    }
    events
}

/// List recent events
#[utoipa::path(get, path = "/api/v1/events", tag = "events", params(EventQuery),
    responses((status = 200, description = "Up to 512 since the server started, oldest first", body = EventList)))]
async fn list_events(State(services): State<Services>, Query(query): Query<EventQuery>) -> Json<EventList> {
    let events = remembered(&services, query.after.unwrap_or(0));
    Json(EventList { events: events.into_iter().map(RatedEvent::from).collect() })
}

/// Follow events as they happen
///
/// With `after` or the header `Last-Event-ID`, the stream begins with the remembered events after that one.
#[utoipa::path(get, path = "/api/v1/events/stream", tag = "events", params(EventQuery),
    responses((status = 200, description = "Server-sent events, each with an event's JSON as its data",
        content_type = "text/event-stream", body = RatedEvent)))]
async fn follow_events(
    State(services): State<Services>,
    Query(query): Query<EventQuery>,
    headers: HeaderMap,
) -> impl IntoResponse {
    let last_seen = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let listener = services.events.listen();
    let missed = last_seen.or(query.after).map_or(Vec::new(), |after| remembered(&services, after));
    let told = missed.last().map_or(0, |event| event.id);
    // A client that falls too far behind is cut off, and asks for what it missed when it returns.
    let live = stream::unfold(listener, async |mut listener| Some((listener.recv().await.ok()?, listener)));
    let events = stream::iter(missed).chain(live.filter(move |event| std::future::ready(event.id > told)));
    let messages = events.map(|event| {
        let message = sse::Event::default().id(event.id.to_string());
        message.json_data(RatedEvent::from(event)).expect("an event is plain values")
    });
    let messages = stream::iter([sse::Event::default().retry(RECONNECT_WAIT)]).chain(messages);
    // nginx would otherwise hold events back until its buffer is full.
    ([("x-accel-buffering", "no")], Sse::new(messages.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::new()))
}
