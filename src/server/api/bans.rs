//! `/api/v1/bans`.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem};
use crate::access::Ban;
use crate::config::{Period, Range};
use crate::server::Services;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(list_bans, add_ban)).routes(routes!(lift_ban))
}

#[derive(Serialize, ToSchema)]
struct BanList {
    bans: Vec<Ban>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BanRequest {
    /// An address, or a range.
    #[schema(value_type = String, example = "192.0.2.0/24")]
    address: Range,
    reason: Option<String>,
    /// By default it lasts until it is lifted.
    #[schema(value_type = Option<String>, example = "24h")]
    duration: Option<Period>,
}

/// List the bans in force
#[utoipa::path(get, path = "/api/v1/bans", tag = "access", responses((status = 200, description = "Oldest first", body = BanList)))]
async fn list_bans(State(services): State<Services>) -> Json<BanList> {
    Json(BanList { bans: services.gate.bans() })
}

/// Ban an address or a range
///
/// Its clients are dropped, and it can neither publish nor watch. The API stays open to it.
#[utoipa::path(post, path = "/api/v1/bans", tag = "access", request_body = BanRequest, responses((status = 201, description = "The ban", body = Ban)))]
async fn add_ban(
    State(services): State<Services>,
    Json(request): Json<BanRequest>,
) -> Result<(StatusCode, Json<Ban>), Problem> {
    let now = services.clock.now();
    let ban = Ban::new(request.address, request.reason, now, request.duration.map(|period| now + period.0));
    services.gate.ban(ban.clone()).await?;
    Ok((StatusCode::CREATED, Json(ban)))
}

/// Lift a ban
#[utoipa::path(delete, path = "/api/v1/bans/{id}", tag = "access", params(("id" = String, Path)), responses((status = 204, description = "Lifted")))]
async fn lift_ban(State(services): State<Services>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    match services.gate.lift_ban(&id).await? {
        true => Ok(StatusCode::NO_CONTENT),
        false => Err(Problem::not_found("there is no such ban: GET /api/v1/bans lists their ids")),
    }
}
