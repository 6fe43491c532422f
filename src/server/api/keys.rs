//! `/api/v1/keys`. A key is shown once, when it is made.

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem};
use crate::access::{NewStreamKey, StreamKey, stream_named};
use crate::server::{Services, visitor};

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(list_keys, add_key)).routes(routes!(revoke_key))
}

#[derive(Serialize, ToSchema)]
struct KeyList {
    keys: Vec<StreamKey>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyRequest {
    /// The public `APP/NAME` to publish under. By default the default channel.
    #[schema(example = "live/main")]
    stream: Option<String>,
    /// Whose it is.
    label: Option<String>,
}

/// List stream keys
#[utoipa::path(get, path = "/api/v1/keys", tag = "access", responses((status = 200, description = "Without the keys themselves", body = KeyList)))]
async fn list_keys(State(services): State<Services>) -> Result<Json<KeyList>, Problem> {
    Ok(Json(KeyList { keys: services.gate.keys().list().await? }))
}

/// Make a stream key
///
/// From then on its app takes no publisher without credentials, unless it says `publish = "open"`.
#[utoipa::path(post, path = "/api/v1/keys", tag = "access", request_body = KeyRequest, responses((status = 201, description = "With the two values to paste into OBS", body = NewStreamKey)))]
async fn add_key(
    State(services): State<Services>,
    request: Parts,
    Json(KeyRequest { stream, label }): Json<KeyRequest>,
) -> Result<(StatusCode, Json<NewStreamKey>), Problem> {
    let settings = services.settings.borrow().clone();
    let stream = stream.as_deref().unwrap_or(settings.default_channel());
    let name = stream_named(&settings, stream).map_err(Problem::invalid)?;
    let origin = visitor::rtmp_origin(&services, &request);
    Ok((
        StatusCode::CREATED,
        Json(services.gate.keys().add(name, label, &origin, services.clock.now()).await?),
    ))
}

/// Revoke a stream key
///
/// Whoever publishes with it is dropped.
#[utoipa::path(delete, path = "/api/v1/keys/{id}", tag = "access", params(("id" = String, Path)), responses((status = 204, description = "Revoked")))]
async fn revoke_key(State(services): State<Services>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    if !services.gate.keys().revoke(&id, services.clock.now()).await? {
        return Err(Problem::not_found("there is no such key: GET /api/v1/keys lists their ids"));
    }
    services.gate.drop_revoked().await?;
    Ok(StatusCode::NO_CONTENT)
}
