//! Playing a film now, and stopping or skipping the one that is on.

use axum::extract::State;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::jobs::{PlannedJob, created};
use super::{Json, Path, Problem};
use crate::schedule::{JobView, Origin};
use crate::server::Services;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(play_now)).routes(routes!(stop_film)).routes(routes!(skip_film))
}

pub(super) fn known(services: &Services, channel: String) -> Result<String, Problem> {
    match services.settings.borrow().channels.contains_key(&channel) {
        true => Ok(channel),
        false => Err(Problem::not_found(format!("there is no channel {channel:?}"))),
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PlayRequest {
    /// Words from the name of the film's file, or its path in the library.
    title: String,
}

/// Play a film from the library now
///
/// It cuts what is on as soon as it is prepared, and starts from its first frame.
#[utoipa::path(post, path = "/api/v1/channels/{channel}/play", tag = "channels", params(("channel" = String, Path)),
    request_body = PlayRequest, responses((status = 201, description = "The new job", body = PlannedJob)))]
async fn play_now(
    State(services): State<Services>,
    Path(channel): Path<String>,
    Json(request): Json<PlayRequest>,
) -> Result<Response, Problem> {
    Ok(created(
        services.planner().play_now(&request.title, Some(known(&services, channel)?), Origin::Api).await?,
    ))
}

/// Stop the film that is on
///
/// Every other job keeps its time.
#[utoipa::path(post, path = "/api/v1/channels/{channel}/stop", tag = "channels", params(("channel" = String, Path)),
    responses((status = 200, description = "The job that was on", body = JobView)))]
async fn stop_film(
    State(services): State<Services>,
    Path(channel): Path<String>,
) -> Result<Json<JobView>, Problem> {
    Ok(Json(services.jobs.stop(Some(known(&services, channel)?)).await?.into()))
}

#[derive(Serialize, ToSchema)]
struct Skip {
    skipped: JobView,
    /// The job that has moved up to take its place.
    next: Option<JobView>,
}

/// Skip the rest of the film that is on
///
/// The jobs that were put straight after it move up. Jobs with a time of their own keep it.
#[utoipa::path(post, path = "/api/v1/channels/{channel}/skip", tag = "channels", params(("channel" = String, Path)),
    responses((status = 200, description = "What was on, and what comes now", body = Skip)))]
async fn skip_film(
    State(services): State<Services>,
    Path(channel): Path<String>,
) -> Result<Json<Skip>, Problem> {
    let (skipped, next) = services.jobs.skip(Some(known(&services, channel)?)).await?;
    Ok(Json(Skip { skipped: skipped.into(), next: next.map(JobView::from) }))
}
