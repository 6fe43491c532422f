//! `/api/v1/session`: a browser trades the admin token for a cookie.

use axum::Extension;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{BodyLimit, Json, Problem};
use crate::access::Admins;
use crate::config::Secret;
use crate::server::{Services, admin, visitor};

/// Anyone may send one.
const MAX_SIGN_IN_BYTES: usize = 16 << 10;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(get_session, sign_in, sign_out))
        .layer(Extension(BodyLimit(MAX_SIGN_IN_BYTES)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SignIn {
    /// The admin token.
    #[schema(value_type = String)]
    token: Secret,
}

#[derive(Serialize, ToSchema)]
struct Session {
    signed_in: bool,
}

fn cookie(
    services: &Services,
    request: &Parts,
    value: &str,
    seconds: i64,
) -> [(header::HeaderName, String); 1] {
    let port = visitor::host(services, request).parse::<Authority>().ok().and_then(|host| host.port_u16());
    let name = admin::COOKIE_PREFIX.to_owned() + &port.map(|port| format!("_{port}")).unwrap_or_default();
    let secure = if visitor::is_secure(request) { "; Secure" } else { "" };
    [(
        header::SET_COOKIE,
        format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}"),
    )]
}

/// Tell whether this browser is signed in
///
/// The answer is 200 either way, so that a page can ask without an error.
#[utoipa::path(get, path = "/api/v1/session", tag = "session", security(()), responses((status = 200, description = "Whether the cookie or the token is valid", body = Session)))]
async fn get_session(State(services): State<Services>, request: Parts) -> Json<Session> {
    Json(Session { signed_in: admin::authorise(&services, &request).await.is_ok() })
}

/// Sign in
///
/// Sets a cookie that stands for the token for 30 days, or until the token changes.
#[utoipa::path(post, path = "/api/v1/session", tag = "session", security(()), request_body = SignIn, responses((status = 200, description = "Signed in", body = Session)))]
async fn sign_in(
    State(services): State<Services>,
    request: Parts,
    Json(SignIn { token }): Json<SignIn>,
) -> Result<Response, Problem> {
    admin::refuse_other_sites(&services, &request)?;
    admin::check_token(&services, &request, token.expose()).await?;
    let value = services.gate.admins().sign_in(&Secret::new(token.expose().trim())).await?;
    let cookie = cookie(&services, &request, &value, Admins::SIGN_IN_LASTS.as_secs());
    Ok((cookie, Json(Session { signed_in: true })).into_response())
}

/// Sign out
#[utoipa::path(delete, path = "/api/v1/session", tag = "session", security(()), responses((status = 204, description = "The cookie is void")))]
async fn sign_out(State(services): State<Services>, request: Parts) -> Result<Response, Problem> {
    admin::refuse_other_sites(&services, &request)?;
    let values: Vec<_> = admin::cookies(&request).collect();
    for value in values {
        services.gate.admins().sign_out(&admin::token(&services), value).await?;
    }
    Ok((StatusCode::NO_CONTENT, cookie(&services, &request, "", 0)).into_response())
}
