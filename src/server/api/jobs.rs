//! `/api/v1/jobs`.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem, Query};
use crate::prepare::Planned;
use crate::schedule::{Change, Filter, JobList, JobView, NewJob, Origin, PlayStatus, PrepStatus};
use crate::server::Services;

const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(list_jobs, add_job))
        .routes(routes!(get_job, change_job))
        .routes(routes!(retry_job))
        .routes(routes!(cancel_job))
        .routes(routes!(get_job_log))
        .routes(routes!(get_job_warnings))
}

/// A job that has just been added or changed.
#[derive(Serialize, ToSchema)]
pub(super) struct PlannedJob {
    #[serde(flatten)]
    job: JobView,
    /// A sentence for a film that is missing, and for each overlap.
    warnings: Vec<String>,
}

impl From<Planned> for PlannedJob {
    fn from(planned: Planned) -> Self {
        Self { job: planned.value.into(), warnings: planned.warnings }
    }
}

pub(super) fn created(planned: Planned) -> Response {
    let location = [(header::LOCATION, format!("/api/v1/jobs/{}", planned.value.id))];
    (StatusCode::CREATED, location, Json(PlannedJob::from(planned))).into_response()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct JobRequest {
    /// Words from the name of the film's file, or its path in the library.
    title: String,
    /// RFC 3339, or any time that `matinee jobs add --at` takes. Give this or `after`.
    #[schema(example = "2027-01-15T21:00:00+01:00")]
    run_at: Option<String>,
    /// The id of the job to come straight after.
    after: Option<String>,
    /// By default that of `after`, or else the default channel.
    channel: Option<String>,
}

/// Schedule a film
#[utoipa::path(post, path = "/api/v1/jobs", tag = "jobs", request_body = JobRequest,
    responses((status = 201, description = "The new job", body = PlannedJob)))]
async fn add_job(
    State(services): State<Services>,
    Json(request): Json<JobRequest>,
) -> Result<Response, Problem> {
    let JobRequest { title, run_at, after, channel } = request;
    let run_at = match (run_at, &after) {
        (Some(text), None) => time(&services, "run_at", &text)?,
        (None, Some(_)) => services.clock.now(),
        _ => {
            return Err(Problem::invalid(
                "give either run_at, a time, or after, the id of the job to follow",
            ));
        }
    };
    Ok(created(
        services.planner().add(NewJob { after, ..NewJob::new(title, run_at, channel, Origin::Api) }).await?,
    ))
}

fn time(services: &Services, field: &str, text: &str) -> Result<jiff::Timestamp, Problem> {
    services.jobs.typed_time(text).map_err(|error| Problem::invalid(format!("{field}: {error}")))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ListQuery {
    channel: Option<String>,
    /// Only jobs whose `run_at` is this time or later. A date stands for its first moment.
    from: Option<String>,
    /// Only jobs whose `run_at` is before this time.
    until: Option<String>,
    prep_status: Option<PrepStatus>,
    play_status: Option<PlayStatus>,
    origin: Option<Origin>,
    /// The id of a series.
    series: Option<String>,
    /// By `run_at`.
    #[param(inline)]
    order: Option<Order>,
    /// The most jobs to a page.
    #[param(default = 100, minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Deserialize, ToSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Order {
    Asc,
    Desc,
}

/// List jobs in order of time
#[utoipa::path(get, path = "/api/v1/jobs", tag = "jobs", params(ListQuery),
    responses((status = 200, description = "One page", body = JobList)))]
async fn list_jobs(
    State(services): State<Services>,
    Query(query): Query<ListQuery>,
) -> Result<Json<JobList>, Problem> {
    let ListQuery { channel, from, until, prep_status, play_status, origin, series, order, limit, cursor } =
        query;
    if limit == Some(0) {
        return Err(Problem::invalid(format!("limit: give a number from 1 to {LARGEST_PAGE}")));
    }
    let bound = |field: &str, text: Option<String>| {
        let time = text.map(|text| services.jobs.typed_bound(&restore_plus(text))).transpose();
        time.map_err(|error| Problem::invalid(format!("{field}: {error}")))
    };
    let (from, until, newest_first) =
        (bound("from", from)?, bound("until", until)?, order == Some(Order::Desc));
    let filter = Filter { channel, from, until, prep_status, play_status, origin, series, newest_first };
    let page = services.jobs.page(filter, cursor, limit.unwrap_or(USUAL_PAGE).min(LARGEST_PAGE)).await?;
    Ok(Json(JobList::new(page.jobs, page.next)))
}

/// The `+` of an RFC 3339 offset arrives as a space unless it was escaped.
fn restore_plus(text: String) -> String {
    let restored = text.replace(' ', "+");
    if restored.parse::<jiff::Timestamp>().is_ok() { restored } else { text }
}

/// Get a job
#[utoipa::path(get, path = "/api/v1/jobs/{id}", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "The job", body = JobView)))]
async fn get_job(State(services): State<Services>, Path(id): Path<String>) -> Result<Json<JobView>, Problem> {
    Ok(Json(services.jobs.get(&id).await?.into()))
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct JobChange {
    title: Option<String>,
    /// A job that is over is shown again at its new time.
    run_at: Option<String>,
    /// The id of the job to come straight after, in place of `run_at`.
    after: Option<String>,
    channel: Option<String>,
}

/// Move or rename a job
#[utoipa::path(patch, path = "/api/v1/jobs/{id}", tag = "jobs", params(("id" = String, Path)),
    request_body = JobChange, responses((status = 200, description = "The job", body = PlannedJob)))]
async fn change_job(
    State(services): State<Services>,
    Path(id): Path<String>,
    Json(JobChange { title, run_at, after, channel }): Json<JobChange>,
) -> Result<Json<PlannedJob>, Problem> {
    if run_at.is_some() && after.is_some() {
        return Err(Problem::invalid("give run_at or after, not both"));
    }
    let run_at = run_at.map(|text| time(&services, "run_at", &text)).transpose()?;
    Ok(Json(services.planner().change(&id, Change { title, run_at, channel, after }).await?.into()))
}

/// Prepare a job again, and show it if it was not shown
#[utoipa::path(post, path = "/api/v1/jobs/{id}/retry", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "The job", body = PlannedJob)))]
async fn retry_job(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<PlannedJob>, Problem> {
    Ok(Json(services.planner().retry(&id).await?.into()))
}

/// Cancel a job, and take it off the air if it is on
#[utoipa::path(post, path = "/api/v1/jobs/{id}/cancel", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "The job", body = JobView)))]
async fn cancel_job(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<JobView>, Problem> {
    Ok(Json(services.jobs.cancel(&id, "Cancelled through the API").await?.into()))
}

/// Get a job's log
#[utoipa::path(get, path = "/api/v1/jobs/{id}/log", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "A line for each thing that happened", body = String)))]
async fn get_job_log(State(services): State<Services>, Path(id): Path<String>) -> Result<Response, Problem> {
    Ok(([(header::X_CONTENT_TYPE_OPTIONS, "nosniff")], services.jobs.get(&id).await?.log).into_response())
}

#[derive(Serialize, ToSchema)]
struct JobWarnings {
    /// A sentence for a film that is missing, and for each overlap.
    warnings: Vec<String>,
}

/// Search the library for a job's film, and the schedule for overlaps
#[utoipa::path(get, path = "/api/v1/jobs/{id}/warnings", tag = "jobs", params(("id" = String, Path)),
    responses((status = 200, description = "What would spoil the showing", body = JobWarnings)))]
async fn get_job_warnings(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<JobWarnings>, Problem> {
    let job = services.jobs.get(&id).await?;
    Ok(Json(JobWarnings { warnings: services.planner().review(job).await.warnings }))
}
