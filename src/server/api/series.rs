//! `/api/v1/series`.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem};
use crate::prepare::Planned;
use crate::schedule::{JobList, JobView, NewSeries, Series, SeriesList, Weekdays, time_of_day};
use crate::server::Services;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(list_series, add_series)).routes(routes!(get_series, cancel_series))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SeriesRequest {
    title: String,
    /// On the wall clock of the channel's zone.
    #[schema(example = "21:00")]
    time: String,
    /// Names of days, ranges like `mon-thu`, `weekdays` or `weekends`. By default every day.
    #[schema(example = json!(["mon", "fri"]))]
    days: Option<Vec<String>>,
    channel: Option<String>,
    /// By default today.
    #[schema(value_type = Option<String>, format = Date)]
    first_day: Option<Date>,
    /// By default the series has no end.
    #[schema(value_type = Option<String>, format = Date)]
    last_day: Option<Date>,
}

#[derive(Serialize, ToSchema)]
struct PlannedSeries {
    #[serde(flatten)]
    series: Series,
    /// The showings of the next two weeks. Later ones are added day by day.
    jobs: Vec<JobView>,
    /// A sentence for a film that is missing, and for each overlap.
    warnings: Vec<String>,
}

/// Repeat a film daily or on chosen weekdays
#[utoipa::path(post, path = "/api/v1/series", tag = "series", request_body = SeriesRequest,
    responses((status = 201, description = "The new series", body = PlannedSeries)))]
async fn add_series(
    State(services): State<Services>,
    Json(request): Json<SeriesRequest>,
) -> Result<Response, Problem> {
    let SeriesRequest { title, time, days, channel, first_day, last_day } = request;
    let time = time_of_day(&time).map_err(Problem::invalid)?;
    let days = days.map_or(Ok(Weekdays::DAILY), |days| days.join(",").parse()).map_err(Problem::invalid)?;
    let new = NewSeries { title, channel, time, days, first_day, last_day };
    let Planned { value: (series, jobs), warnings } = services.planner().add_series(new).await?;
    let location = [(header::LOCATION, format!("/api/v1/series/{}", series.id))];
    let jobs = jobs.into_iter().map(JobView::from).collect();
    Ok((StatusCode::CREATED, location, Json(PlannedSeries { series, jobs, warnings })).into_response())
}

/// List the series
#[utoipa::path(get, path = "/api/v1/series", tag = "series",
    responses((status = 200, description = "All of them", body = SeriesList)))]
async fn list_series(State(services): State<Services>) -> Result<Json<SeriesList>, Problem> {
    Ok(Json(SeriesList { series: services.jobs.all_series().await? }))
}

/// Get a series
#[utoipa::path(get, path = "/api/v1/series/{id}", tag = "series", params(("id" = String, Path)),
    responses((status = 200, description = "The series", body = Series)))]
async fn get_series(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<Series>, Problem> {
    Ok(Json(services.jobs.series(&id).await?))
}

/// End a series
///
/// Its waiting jobs are cancelled. One that is on air plays on.
#[utoipa::path(delete, path = "/api/v1/series/{id}", tag = "series", params(("id" = String, Path)),
    responses((status = 200, description = "The jobs that were cancelled", body = JobList)))]
async fn cancel_series(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<JobList>, Problem> {
    Ok(Json(JobList::new(services.jobs.cancel_series(&id).await?, None)))
}
