//! `/api/v1/recordings`.

use std::num::NonZero;
use std::path::Path as FilePath;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::jobs::{PlannedJob, created};
use super::{Json, Path, Problem, Query};
use crate::config::RecordFormat;
use crate::delivery::record::{DiskError, RecordError, Recording};
use crate::media::StreamName;
use crate::schedule::{NewJob, Origin};
use crate::server::{Services, download};

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(list_recordings))
        .routes(routes!(start_recording))
        .routes(routes!(stop_recording))
        .routes(routes!(download_recording, delete_recording))
        .routes(routes!(schedule_recording))
}

impl From<RecordError> for Problem {
    fn from(error: RecordError) -> Self {
        match error {
            RecordError::NotOnAir | RecordError::NotFound => Self::not_found(error),
            RecordError::Off | RecordError::Active => Self::conflict(error),
            RecordError::Disk { cause: DiskError::Full(_), .. } => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, error)
            }
            RecordError::Disk { .. } => Self::new(StatusCode::INTERNAL_SERVER_ERROR, error),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct RecordingQuery {
    app: Option<String>,
    /// `APP/NAME`.
    stream: Option<String>,
    /// Only those that are being written, or only the others.
    active: Option<bool>,
    /// The most recordings to a page. By default there is one page with all.
    #[param(value_type = Option<usize>, minimum = 1)]
    limit: Option<NonZero<usize>>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// A recording's place in the list, which stays the same while it is written.
fn place(recording: &Recording) -> (i64, &str, &str) {
    (recording.started_at.as_second(), &recording.app, &recording.file)
}

fn cursor_after(recording: &Recording) -> String {
    hex::encode(serde_json::json!(place(recording)).to_string())
}

fn read_cursor(cursor: &str) -> Result<(i64, String, String), Problem> {
    let place = hex::decode(cursor).ok().and_then(|json| serde_json::from_slice(&json).ok());
    place.ok_or_else(|| Problem::invalid("the cursor is not one that a page gave as `next`"))
}

#[derive(Serialize, ToSchema)]
struct RecordingList {
    recordings: Vec<Recording>,
    /// The `cursor` for the next page; null on the last.
    next: Option<String>,
}

/// List the recordings, newest first
#[utoipa::path(get, path = "/api/v1/recordings", tag = "recordings", params(RecordingQuery),
    responses((status = 200, description = "The recordings", body = RecordingList)))]
async fn list_recordings(
    State(services): State<Services>,
    Query(query): Query<RecordingQuery>,
) -> Result<Json<RecordingList>, Problem> {
    let (settings, mut recordings) = (services.settings.borrow().clone(), Vec::new());
    for app in settings.apps.keys().filter(|app| query.app.as_ref().is_none_or(|only| only == *app)) {
        recordings.extend(match query.active {
            Some(true) => services.recorders.list_active(app).await?,
            _ => services.recorders.list(app).await?,
        });
    }
    let after = query.cursor.as_deref().map(read_cursor).transpose()?;
    recordings.retain(|recording| {
        query.stream.as_ref().is_none_or(|only| *only == recording.stream)
            && query.active.is_none_or(|active| active == recording.active)
            && after.as_ref().is_none_or(|(time, app, file)| place(recording) < (*time, app, file))
    });
    recordings.sort_by(|a, b| place(b).cmp(&place(a)));
    let limit = query.limit.map_or(usize::MAX, NonZero::get);
    let next = recordings.get(limit).map(|_| cursor_after(&recordings[limit - 1]));
    recordings.truncate(limit);
    Ok(Json(RecordingList { recordings, next }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RecordRequest {
    /// `APP/NAME`.
    #[schema(example = "live/cam")]
    stream: String,
}

async fn view(services: &Services, stream: &StreamName, path: &FilePath) -> Result<Json<Recording>, Problem> {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    Ok(Json(services.recorders.get(stream.app(), &file).await?))
}

/// Start recording a stream
#[utoipa::path(post, path = "/api/v1/recordings/start", tag = "recordings", request_body = RecordRequest,
    responses((status = 201, description = "The new recording", body = Recording)))]
async fn start_recording(
    State(services): State<Services>,
    Json(request): Json<RecordRequest>,
) -> Result<(StatusCode, Json<Recording>), Problem> {
    let stream = request.stream.parse().map_err(Problem::invalid)?;
    let path = services.recorders.start(&stream).await?;
    let path = path.ok_or_else(|| Problem::conflict("this stream is being recorded already"))?;
    Ok((StatusCode::CREATED, view(&services, &stream, &path).await?))
}

/// Stop recording a stream
#[utoipa::path(post, path = "/api/v1/recordings/stop", tag = "recordings", request_body = RecordRequest,
    responses((status = 200, description = "The finished recording", body = Recording)))]
async fn stop_recording(
    State(services): State<Services>,
    Json(request): Json<RecordRequest>,
) -> Result<Json<Recording>, Problem> {
    let stream = request.stream.parse().map_err(Problem::invalid)?;
    let path = services.recorders.stop(&stream).await?;
    view(
        &services,
        &stream,
        &path.ok_or_else(|| Problem::conflict("nothing of this stream was being recorded"))?,
    )
    .await
}

/// Download a recording, or a range of its bytes
#[utoipa::path(get, path = "/api/v1/recordings/{app}/{file}", tag = "recordings",
    params(("app" = String, Path), ("file" = String, Path)),
    responses((status = 200, description = "The file", content(("video/x-flv"), ("video/mp4"))),
        (status = 206, description = "The bytes that the Range header names")))]
async fn download_recording(
    State(services): State<Services>,
    Path((app, file)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let Recording { path, format, .. } = services.recorders.get(&app, &file).await?;
    let content_type = if format == RecordFormat::Mp4 { "video/mp4" } else { "video/x-flv" };
    let sent = download::send(&path, content_type, &headers).await;
    Ok(sent.map_err(|error| RecordError::Disk { place: path, cause: error.into() })?)
}

/// Delete a recording
#[utoipa::path(delete, path = "/api/v1/recordings/{app}/{file}", tag = "recordings",
    params(("app" = String, Path), ("file" = String, Path)),
    responses((status = 204, description = "It is gone")))]
async fn delete_recording(
    State(services): State<Services>,
    Path((app, file)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    services.recorders.delete(&services.recorders.get(&app, &file).await?).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RerunRequest {
    /// RFC 3339, or any time that `matinee jobs add --at` takes.
    #[schema(example = "2027-01-15T21:00:00+01:00")]
    run_at: String,
    channel: Option<String>,
}

/// Put a recording in the library, and schedule it as a film
#[utoipa::path(post, path = "/api/v1/recordings/{app}/{file}/schedule", tag = "recordings",
    params(("app" = String, Path), ("file" = String, Path)), request_body = RerunRequest,
    responses((status = 201, description = "The new job", body = PlannedJob)))]
async fn schedule_recording(
    State(services): State<Services>,
    Path((app, file)): Path<(String, String)>,
    Json(request): Json<RerunRequest>,
) -> Result<Response, Problem> {
    let recording = services.recorders.get(&app, &file).await?;
    if recording.active {
        return Err(RecordError::Active.into());
    }
    let run_at = services
        .jobs
        .typed_time(&request.run_at)
        .map_err(|error| Problem::invalid(format!("run_at: {error}")))?;
    let settings = services.settings.borrow().clone();
    settings.channel_named(request.channel.as_deref()).map_err(Problem::invalid)?;
    let title = format!("recordings/{app}/{file}");
    services.catalogue.adopt(recording.path, &title).await?;
    Ok(created(services.planner().add(NewJob::new(title, run_at, request.channel, Origin::Api)).await?))
}
