//! `/api/v1/reload`.

use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Problem};
use crate::server::{Reloaded, Services};

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(reload))
}

/// Read the settings again, and apply them
#[utoipa::path(post, path = "/api/v1/reload", tag = "meta",
    responses((status = 200, description = "The new settings are in force", body = Reloaded)))]
async fn reload(State(services): State<Services>) -> Result<Json<Reloaded>, Problem> {
    services.reloads.ask().await.map(Json).map_err(Problem::invalid)
}
