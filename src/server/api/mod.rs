//! `/api/v1`. Each file has the routes of one subject, and they describe themselves in OpenAPI.

mod bans;
mod body;
mod channels;
mod clients;
mod events;
mod jobs;
mod keys;
mod library;
mod on_air;
mod problem;
mod recordings;
mod relays;
mod reload;
mod series;
mod session;
mod station;
mod subtitles;

use axum::Router;

use axum::http::{Method, StatusCode, Uri};
use axum::routing::any;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use self::body::{BodyLimit, Whole};
pub use self::problem::{Json, Path, Problem, Query};
use super::Services;

#[derive(OpenApi)]
#[openapi(
    info(title = "Matinee", description = "Schedules films, and steers the streams of one Matinee server."),
    security(("admin_token" = [])),
    components(schemas(Problem))
)]
struct Frame;

fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::with_openapi(Frame::openapi())
        .routes(routes!(openapi))
        .merge(channels::routes())
        .merge(events::routes())
        .merge(jobs::routes())
        .merge(library::routes())
        .merge(on_air::routes())
        .merge(recordings::routes())
        .merge(relays::routes())
        .merge(reload::routes())
        .merge(series::routes())
        .merge(session::routes())
        .merge(clients::routes())
        .merge(bans::routes())
        .merge(keys::routes())
        .merge(station::routes())
        .merge(subtitles::routes())
}

/// Everything under `/api`, with no check of who asks.
pub fn router() -> Router<Services> {
    Router::from(routes())
        .method_not_allowed_fallback(no_such_method)
        .route("/api", any(no_such_route))
        .route("/api/", any(no_such_route))
        .route("/api/{*rest}", any(no_such_route))
}

/// Describe the whole API
#[utoipa::path(get, path = "/api/v1/openapi.json", tag = "meta", responses((status = 200, description = "This document", body = Object)))]
async fn openapi() -> Json<utoipa::openapi::OpenApi> {
    let mut document = routes().into_openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("admin_token", bearer);

    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let failure =
        ResponseBuilder::new().description("An error").content(Problem::MEDIA_TYPE, problem).build();
    for path in document.paths.paths.values_mut() {
        let operations = [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".into(), failure.clone().into());
        }
    }
    Json(document)
}

async fn no_such_route(uri: Uri) -> Problem {
    Problem::not_found(format!("there is no {}: /api/v1/openapi.json lists the routes", uri.path()))
}

async fn no_such_method(method: Method, uri: Uri) -> Problem {
    let detail = format!("{} does not take {method}: the Allow header lists what it takes", uri.path());
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn no_routes_clash_and_the_document_describes_all_that_it_refers_to() {
        let _ = router();
        let document = serde_json::to_value(openapi().await.0).unwrap();
        assert!(document["paths"]["/api/v1/jobs"]["post"]["responses"]["default"].is_object());
        for rest in document.to_string().split("\"$ref\":\"#").skip(1) {
            let pointer = rest.split('"').next().unwrap();
            assert!(document.pointer(pointer).is_some(), "{pointer} is not described");
        }
    }
}
