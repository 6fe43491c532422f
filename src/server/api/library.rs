//! `/api/v1/library`.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem, Query};
use crate::fault::is_disk_full;
use crate::prepare::{CatalogueError, PrepareError, Stage, Standing};
use crate::server::{Services, download};

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(list_films, upload_film))
        .routes(routes!(check_upload))
        .routes(routes!(get_film))
        .routes(routes!(prepare_film))
        .routes(routes!(get_thumbnail))
        .routes(routes!(get_preview))
}

impl From<CatalogueError> for Problem {
    fn from(error: CatalogueError) -> Self {
        match error {
            CatalogueError::NotFound(_) => Self::not_found(error),
            CatalogueError::Invalid(_) => Self::invalid(error),
            CatalogueError::Conflict(_) => Self::conflict(error),
            CatalogueError::NoRoom { .. } => Self::new(StatusCode::INSUFFICIENT_STORAGE, error),
            CatalogueError::Prepare(PrepareError::Disk { ref cause, .. }) if is_disk_full(cause) => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, format_args!("{error}; make room"))
            }
            CatalogueError::Prepare(_) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, error),
            CatalogueError::Job(error) => error.into(),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum FilmState {
    /// The file is still being written to.
    Copying,
    Unreadable,
    /// It is prepared when a showing of it comes near.
    Unprepared,
    Preparing,
    Failed,
    Prepared,
    OnAir,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Preview {
    /// The film's own file.
    Source,
    /// Its prepared file, which may have the subtitles burnt in.
    Prepared,
}

#[derive(Serialize, ToSchema)]
struct Film {
    id: String,
    /// The file's name, without its ending.
    title: String,
    /// In the library.
    path: String,
    bytes: u64,
    #[schema(value_type = Option<String>, format = DateTime)]
    changed_at: Option<Timestamp>,
    /// Null until the film has been measured, as are `width` and `height`.
    length_seconds: Option<f64>,
    width: Option<u32>,
    height: Option<u32>,
    state: FilmState,
    /// While it is being prepared, from 0 to 100.
    percent: Option<f64>,
    /// Why it is unreadable, or has failed.
    error: Option<String>,
    /// What `/preview` gives, if there is anything that a browser can play.
    preview: Option<Preview>,
}

impl From<Standing> for Film {
    fn from(Standing { film, facts, stage, prepared }: Standing) -> Self {
        let (state, percent, error) = match stage {
            Stage::Copying => (FilmState::Copying, None, None),
            Stage::Unreadable(why) => (FilmState::Unreadable, None, Some(why)),
            Stage::Unprepared => (FilmState::Unprepared, None, None),
            Stage::Preparing(percent) => (FilmState::Preparing, Some(percent), None),
            Stage::Failed(why) => (FilmState::Failed, None, Some(why)),
            Stage::Prepared => (FilmState::Prepared, None, None),
            Stage::OnAir => (FilmState::OnAir, None, None),
        };
        let facts = facts.as_ref();
        let (width, height) = facts.and_then(|facts| facts.size).unzip();
        let source = facts.and_then(|facts| facts.web_type).map(|_| Preview::Source);
        Self {
            title: film.title(),
            path: film.name.display().to_string(),
            bytes: film.bytes(),
            changed_at: film.changed_at(),
            id: film.id,
            length_seconds: facts.and_then(|facts| Some(facts.length?.as_secs_f64())),
            width,
            height,
            state,
            percent,
            error,
            preview: source.or(prepared.map(|_| Preview::Prepared)),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct FilmDetails {
    #[serde(flatten)]
    film: Film,
    /// The `title` with which a job finds this very film.
    job_title: String,
}

async fn details(services: &Services, film: crate::prepare::Film) -> Result<Json<FilmDetails>, Problem> {
    let job_title = services.catalogue.job_title(&film).await;
    Ok(Json(FilmDetails { film: services.catalogue.standing(film).await?.into(), job_title }))
}

#[derive(Serialize, ToSchema)]
struct FilmList {
    /// The library's folder on the server.
    folder: String,
    films: Vec<Film>,
}

/// List the films in the library
#[utoipa::path(get, path = "/api/v1/library", tag = "library",
    responses((status = 200, description = "All of them, in order of path", body = FilmList)))]
async fn list_films(State(services): State<Services>) -> Result<Json<FilmList>, Problem> {
    let films = services.catalogue.list().await?.into_iter().map(Film::from).collect();
    Ok(Json(FilmList { folder: services.catalogue.folder().display().to_string(), films }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct UploadQuery {
    /// The name of the file, with its ending and with no folder.
    name: String,
}

/// Upload a film
///
/// The body is the file itself. It never replaces another.
#[utoipa::path(post, path = "/api/v1/library", tag = "library", params(UploadQuery),
    request_body(content_type = "application/octet-stream", description = "The file"),
    responses((status = 201, description = "The new film", body = FilmDetails)))]
async fn upload_film(
    State(services): State<Services>,
    Query(query): Query<UploadQuery>,
    request: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let text = |name| request.get(name).and_then(|value| value.to_str().ok());
    if text(header::CONTENT_TYPE).is_some_and(|kind| kind.starts_with("multipart/")) {
        return Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send the file itself as the body, not a form",
        ));
    }
    let bytes = text(header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let film = services.catalogue.take_in(&query.name, bytes, body.into_data_stream()).await?;
    let location = [(header::LOCATION, format!("/api/v1/library/{}", film.id))];
    Ok((StatusCode::CREATED, location, details(&services, film).await?).into_response())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UploadCheck {
    name: String,
    bytes: u64,
}

/// Ask whether an upload would be taken
///
/// A browser cannot read a refusal that comes while it is still sending, so it asks first.
#[utoipa::path(post, path = "/api/v1/library/check", tag = "library", request_body = UploadCheck,
    responses((status = 204, description = "The name is good and free, and there is room")))]
async fn check_upload(
    State(services): State<Services>,
    Json(check): Json<UploadCheck>,
) -> Result<StatusCode, Problem> {
    services.catalogue.admit(&check.name, check.bytes).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Get a film
#[utoipa::path(get, path = "/api/v1/library/{id}", tag = "library", params(("id" = String, Path)),
    responses((status = 200, description = "The film", body = FilmDetails)))]
async fn get_film(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<FilmDetails>, Problem> {
    details(&services, services.catalogue.film(&id).await?).await
}

/// Prepare a film ahead of any showing
///
/// It gets its subtitles and a preview, for the default channel. Scheduled films go first.
#[utoipa::path(post, path = "/api/v1/library/{id}/prepare", tag = "library", params(("id" = String, Path)),
    responses((status = 202, description = "The film", body = FilmDetails)))]
async fn prepare_film(State(services): State<Services>, Path(id): Path<String>) -> Result<Response, Problem> {
    let film = services.catalogue.film(&id).await?;
    services.catalogue.prepare(&film);
    Ok((StatusCode::ACCEPTED, details(&services, film).await?).into_response())
}

/// Get a film's thumbnail
#[utoipa::path(get, path = "/api/v1/library/{id}/thumbnail", tag = "library", params(("id" = String, Path)),
    responses((status = 200, description = "A picture 480 wide", content_type = "image/jpeg")))]
async fn get_thumbnail(
    State(services): State<Services>,
    Path(id): Path<String>,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let film = services.catalogue.film(&id).await?;
    let etag = format!("\"{}\"", film.key());
    let headers = [
        (header::CONTENT_TYPE, "image/jpeg"),
        (header::CACHE_CONTROL, "private, max-age=3600"),
        (header::ETAG, &etag),
    ];
    if download::is_known(&request, &etag) {
        return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
    }
    Ok((headers, services.catalogue.thumbnail(&film).await?).into_response())
}

/// Get a file of a film that a browser can play
#[utoipa::path(get, path = "/api/v1/library/{id}/preview", tag = "library", params(("id" = String, Path)),
    responses((status = 200, description = "The film's own file if browsers play it, or else the prepared one",
            content_type = "video/mp4"),
        (status = 206, description = "The part that `Range` asks for", content_type = "video/mp4")))]
async fn get_preview(
    State(services): State<Services>,
    Path(id): Path<String>,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let Standing { film, facts, prepared, .. } =
        services.catalogue.standing(services.catalogue.film(&id).await?).await?;
    let source = facts.and_then(|facts| facts.web_type).map(|media_type| (film.path, media_type));
    let (path, media_type) = source
        .or(prepared.map(|path| (path, "video/mp4")))
        .ok_or_else(|| Problem::conflict("browsers cannot play this film as it is: prepare it first"))?;
    let unreadable = |why| {
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, format!("cannot read {}: {why}", path.display()))
    };
    download::send(&path, media_type, &request).await.map_err(unreadable)
}
