//! `/api/v1/relays`. A target's URL can be written here, but never read: it holds the stream key.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem};
use crate::config::{Period, PushTarget, Secret};
use crate::delivery::relay::{LinkState, LinkStatus, RelayError, Target};
use crate::media::StreamName;
use crate::server::Services;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(list_relays, add_relay))
        .routes(routes!(get_relay, change_relay, remove_relay))
        .routes(routes!(pause_relay))
        .routes(routes!(resume_relay))
        .routes(routes!(reconnect_relay))
}

impl From<RelayError> for Problem {
    fn from(error: RelayError) -> Self {
        match error {
            RelayError::NotFound => Self::not_found(error),
            RelayError::Invalid(_) => Self::invalid(error),
            RelayError::Duplicate(_) => Self::conflict(error),
            RelayError::Store(error) => error.into(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Relay {
    id: String,
    /// `APP/NAME`, or `APP/*` for all that is published in an app.
    stream: String,
    /// The target's host and port, with `***` for the rest of its URL.
    target: String,
    label: Option<String>,
    /// Whether the settings name it. Changes to such a target hold until the settings give it another URL.
    from_settings: bool,
    paused: bool,
    showings_only: bool,
    silent_audio: bool,
    #[schema(value_type = Option<String>, example = "7h")]
    reconnect_after: Option<Period>,
    /// Of the link that fares worst. `waiting` when there is none, as while it is paused.
    state: LinkState,
    bitrate_kbps: u64,
    reconnects: u64,
    last_error: Option<String>,
    /// One for each stream that is being relayed.
    links: Vec<LinkStatus>,
}

impl From<(Target, Vec<LinkStatus>)> for Relay {
    fn from((target, links): (Target, Vec<LinkStatus>)) -> Self {
        let worst = links.iter().max_by_key(|link| (link.state, link.last_error.is_some()));
        Self {
            id: target.id,
            stream: target.scope.to_string(),
            target: target.options.remote().map(|url| url.to_string()).unwrap_or_default(),
            label: target.options.label,
            from_settings: target.is_from_settings,
            paused: target.paused,
            showings_only: target.options.showings_only,
            silent_audio: target.options.silent_audio,
            reconnect_after: target.options.reconnect_after,
            state: worst.map_or(LinkState::Waiting, |link| link.state),
            bitrate_kbps: links.iter().map(|link| link.bitrate_kbps).sum(),
            reconnects: links.iter().map(|link| link.reconnects).sum(),
            last_error: worst.and_then(|link| link.last_error.clone()),
            links,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct RelayList {
    relays: Vec<Relay>,
}

/// What is left out stays as it is.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct RelayRequest {
    /// For a new relay: `APP/NAME`, or `APP/*`. By default the default channel.
    #[schema(example = "live/main")]
    stream: Option<String>,
    /// Needed for a new relay. `{name}` stands for the stream's name.
    #[schema(value_type = Option<String>, example = "rtmp://a.rtmp.youtube.com/live2/KEY")]
    url: Option<Secret>,
    #[serde(deserialize_with = "given")]
    #[schema(value_type = Option<String>)]
    label: Option<Option<String>>,
    paused: Option<bool>,
    /// Connect only while a film or a live source is on.
    showings_only: Option<bool>,
    /// Add silence to a stream that has no sound.
    silent_audio: Option<bool>,
    /// Connect anew at the first join between films after this long.
    #[serde(deserialize_with = "given")]
    #[schema(value_type = Option<String>, example = "7h")]
    reconnect_after: Option<Option<Period>>,
}

/// Tells `null` from a field that is left out.
fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

impl RelayRequest {
    fn apply(self, options: &mut PushTarget, paused: &mut bool) {
        if let Some(url) = self.url {
            (options.url, options.app, options.play_path, options.tc_url) = (url, None, None, None);
        }
        options.label = self.label.unwrap_or(options.label.take());
        options.showings_only = self.showings_only.unwrap_or(options.showings_only);
        options.silent_audio = self.silent_audio.unwrap_or(options.silent_audio);
        options.reconnect_after = self.reconnect_after.unwrap_or(options.reconnect_after);
        *paused = self.paused.unwrap_or(*paused);
    }
}

fn view(services: &Services, id: &str) -> Result<Json<Relay>, Problem> {
    Ok(Json(services.relays.get(id)?.into()))
}

/// List the relay targets
#[utoipa::path(get, path = "/api/v1/relays", tag = "relays", responses((status = 200, description = "All targets", body = RelayList)))]
async fn list_relays(State(services): State<Services>) -> Json<RelayList> {
    Json(RelayList { relays: services.relays.list().into_iter().map(Relay::from).collect() })
}

/// Add a relay target
#[utoipa::path(post, path = "/api/v1/relays", tag = "relays", request_body = RelayRequest,
    responses((status = 201, description = "The new target", body = Relay)))]
async fn add_relay(
    State(services): State<Services>,
    Json(mut request): Json<RelayRequest>,
) -> Result<Response, Problem> {
    let default = format!("{}/{}", StreamName::CHANNEL_APP, services.settings.borrow().default_channel());
    let scope = request.stream.take().unwrap_or(default).parse().map_err(Problem::invalid)?;
    let url =
        request.url.clone().ok_or_else(|| Problem::invalid("give a url, like rtmp://example.org/app/key"))?;
    let (mut options, mut paused) = (PushTarget::new(url), false);
    request.apply(&mut options, &mut paused);
    let id = services.relays.add(scope, options, paused).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/api/v1/relays/{id}"))], view(&services, &id)?)
        .into_response())
}

/// Show a relay target
#[utoipa::path(get, path = "/api/v1/relays/{id}", tag = "relays", params(("id" = String, Path)),
    responses((status = 200, description = "The target", body = Relay)))]
async fn get_relay(State(services): State<Services>, Path(id): Path<String>) -> Result<Json<Relay>, Problem> {
    view(&services, &id)
}

/// Change a relay target
#[utoipa::path(patch, path = "/api/v1/relays/{id}", tag = "relays", params(("id" = String, Path)), request_body = RelayRequest,
    responses((status = 200, description = "The target as it now is", body = Relay)))]
async fn change_relay(
    State(services): State<Services>,
    Path(id): Path<String>,
    Json(request): Json<RelayRequest>,
) -> Result<Json<Relay>, Problem> {
    if request.stream.is_some() {
        return Err(Problem::invalid(
            "a relay's stream cannot be changed: add another relay, and remove this one",
        ));
    }
    services.relays.change(&id, |options, paused| request.apply(options, paused)).await?;
    view(&services, &id)
}

/// Remove a relay target
#[utoipa::path(delete, path = "/api/v1/relays/{id}", tag = "relays", params(("id" = String, Path)),
    responses((status = 204, description = "It is removed")))]
async fn remove_relay(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    services.relays.remove(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Disconnect from a target until it is resumed
#[utoipa::path(post, path = "/api/v1/relays/{id}/pause", tag = "relays", params(("id" = String, Path)),
    responses((status = 200, description = "The target", body = Relay)))]
async fn pause_relay(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<Relay>, Problem> {
    services.relays.change(&id, |_, paused| *paused = true).await?;
    view(&services, &id)
}

/// Resume a paused target
#[utoipa::path(post, path = "/api/v1/relays/{id}/resume", tag = "relays", params(("id" = String, Path)),
    responses((status = 200, description = "The target", body = Relay)))]
async fn resume_relay(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<Relay>, Problem> {
    services.relays.change(&id, |_, paused| *paused = false).await?;
    view(&services, &id)
}

/// Connect to a target anew, now
#[utoipa::path(post, path = "/api/v1/relays/{id}/reconnect", tag = "relays", params(("id" = String, Path)),
    responses((status = 200, description = "The target", body = Relay)))]
async fn reconnect_relay(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<Relay>, Problem> {
    services.relays.reconnect(&id)?;
    view(&services, &id)
}
