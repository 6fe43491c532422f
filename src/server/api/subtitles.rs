//! `/api/v1/library/ID/subtitles`.

use std::time::Duration;

use axum::Extension;
use axum::extract::{FromRequest, Request, State};
use axum::http::header;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{BodyLimit, Json, Path, Problem, Whole};
use crate::format::subtitles::{self, Cue, CueFault, MAX_CUE_BYTES, MAX_TIME, Screen};
use crate::format::text::Hint;
use crate::server::Services;

/// The subtitles of the longest film, in any script.
const MAX_BODY_BYTES: usize = 8 << 20;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(get_subtitles, put_subtitles))
        .layer(Extension(BodyLimit(MAX_BODY_BYTES)))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SubtitleCue {
    start_seconds: f64,
    end_seconds: f64,
    /// `<i>`, `<b>` and `<u>` are markup; all else is text.
    text: String,
    /// Whether it stands at the top of the picture.
    #[serde(default)]
    at_top: bool,
}

impl SubtitleCue {
    fn checked(self) -> Result<Cue, &'static str> {
        let time =
            |seconds: f64| Duration::try_from_secs_f64(seconds + 0.0005).ok().filter(|time| *time < MAX_TIME);
        let (start, end) =
            time(self.start_seconds).zip(time(self.end_seconds)).ok_or("has a time outside any film")?;
        match self.text.trim() {
            _ if end.as_millis() <= start.as_millis() => Err("does not end after it begins"),
            "" => Err("has no text"),
            text if text.len() > MAX_CUE_BYTES => Err("has too much text"),
            text => {
                let text = text.replace(|c: char| c.is_control() && c != '\n', " ");
                Ok(Cue { start, end, text, at_top: self.at_top })
            }
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Subtitles {
    /// None until the film has been prepared, or has been given some.
    cues: Vec<SubtitleCue>,
    /// Send back the one that you read, and a change that somebody has made since is not overwritten.
    version: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct SavedSubtitles {
    #[serde(flatten)]
    subtitles: Subtitles,
    /// A sentence for each showing that keeps the old subtitles.
    warnings: Vec<String>,
}

async fn read(services: &Services, id: &str) -> Result<Subtitles, Problem> {
    let (cues, version) = services.catalogue.subtitles(&services.catalogue.film(id).await?).await?;
    let seconds = |time: Duration| time.as_millis() as f64 / 1000.0;
    let view = |Cue { start, end, text, at_top }| SubtitleCue {
        start_seconds: seconds(start),
        end_seconds: seconds(end),
        text,
        at_top,
    };
    Ok(Subtitles { cues: cues.into_iter().map(view).collect(), version: Some(version) })
}

/// Get a film's subtitles
#[utoipa::path(get, path = "/api/v1/library/{id}/subtitles", tag = "library", params(("id" = String, Path)),
    responses((status = 200, description = "The cues, in order", body = Subtitles)))]
async fn get_subtitles(
    State(services): State<Services>,
    Path(id): Path<String>,
) -> Result<Json<Subtitles>, Problem> {
    Ok(Json(read(&services, &id).await?))
}

/// Correct a film's subtitles
///
/// The body is JSON, or else an SRT, WebVTT or ASS file. Coming showings are prepared again.
#[utoipa::path(put, path = "/api/v1/library/{id}/subtitles", tag = "library", params(("id" = String, Path)),
    request_body(content((Subtitles = "application/json"), (String = "text/plain"))),
    responses((status = 200, description = "The subtitles as they now are", body = SavedSubtitles)))]
async fn put_subtitles(
    State(services): State<Services>,
    Path(id): Path<String>,
    request: Request,
) -> Result<Json<SavedSubtitles>, Problem> {
    let film = services.catalogue.film(&id).await?;
    let media_type = request.headers().get(header::CONTENT_TYPE).map(|value| value.as_bytes());
    let (cues, version) = if media_type.is_some_and(|kind| kind.starts_with(b"application/json")) {
        let Json(Subtitles { cues, version }) = Json::from_request(request, &()).await?;
        let check = |(number, cue): (usize, SubtitleCue)| {
            cue.checked().map_err(|fault| Problem::invalid(format!("subtitle {number} {fault}")))
        };
        let mut cues = (1..).zip(cues).map(check).collect::<Result<Vec<_>, _>>()?;
        cues.sort_by_key(|cue| cue.start);
        let mut screen = Screen::default();
        if let Some(cue) = cues.iter().find(|cue| !screen.takes(cue)) {
            return Err(Problem::invalid(format!("at {} s {}", cue.start.as_secs(), CueFault::Crowded)));
        }
        (cues, version)
    } else {
        (cues_in(Whole::from_request(request, &()).await?.0).await?, None)
    };
    let warnings = services.catalogue.correct(&film, cues, version).await?;
    Ok(Json(SavedSubtitles { subtitles: read(&services, &id).await?, warnings }))
}

async fn cues_in(file: Bytes) -> Result<Vec<Cue>, Problem> {
    let refuse = |why: &dyn std::fmt::Display| Problem::invalid(format!("this file cannot be used: {why}"));
    let parsed = tokio::task::spawn_blocking(move || subtitles::parse(&file, Hint::None)).await;
    let parsed = parsed.map_err(|why| refuse(&why))?.map_err(|why| refuse(&why))?;
    match parsed.skipped.first() {
        Some(bad) => Err(refuse(bad)),
        None if parsed.cues.is_empty() => Err(refuse(&"it is empty")),
        None => Ok(parsed.cues),
    }
}
