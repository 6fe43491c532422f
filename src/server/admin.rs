//! Keeps the API for those who have the admin token, or a cookie that they signed in for with it.

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::api::Problem;
use super::{Services, visitor};
use crate::access::{Guess, Purpose};
use crate::config::Secret;

/// Its routes decide for themselves.
pub const SESSION_PATH: &str = "/api/v1/session";
/// The port follows, since browsers share cookies between the ports of a host.
pub const COOKIE_PREFIX: &str = "matinee_session";

pub fn token(services: &Services) -> Secret {
    services.admin_token.borrow().clone()
}

pub async fn guard(State(services): State<Services>, request: Request, next: Next) -> Response {
    let (request, body) = request.into_parts();
    let verdict = match request.uri.path() {
        SESSION_PATH => Ok(()),
        // An upload may last for hours. Without room it is served all the same, but may be closed.
        _ => authorise(&services, &request).await.inspect(|()| {
            let _ = visitor::remote(&request).place.settle(Purpose::Administering);
        }),
    };
    finish(match verdict {
        Ok(()) => next.run(Request::from_parts(request, body)).await,
        Err(problem) => problem.into_response(),
    })
}

/// Adds what every reply to an admin needs.
pub fn finish(mut response: Response) -> Response {
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

pub async fn authorise(services: &Services, request: &Parts) -> Result<(), Problem> {
    match bearer(request) {
        Some(guess) => check_token(services, request, guess).await,
        None if is_signed_in(services, request) => refuse_other_sites(services, request),
        None => Err(no_token()),
    }
}

pub fn no_token() -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, "send the admin token, as the header Authorization: Bearer TOKEN")
}

pub fn bearer(request: &Parts) -> Option<&str> {
    let (scheme, token) = visitor::text(request, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

pub async fn check_token(services: &Services, request: &Parts, guess: &str) -> Result<(), Problem> {
    let address = visitor::address(services, request);
    match services.gate.admins().check(&token(services), guess.trim(), address).await {
        Guess::Right => Ok(()),
        Guess::Wrong => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "that is not the admin token: it is admin.token in the settings, or else in the file admin-token in data_dir",
        )),
        Guess::TooMany => Err(Problem::new(
            StatusCode::TOO_MANY_REQUESTS,
            "too many wrong tokens have come from this address: wait, and try again",
        )),
    }
}

pub fn refuse_other_sites(services: &Services, request: &Parts) -> Result<(), Problem> {
    if visitor::is_for_another_site(services, request) {
        let detail =
            "another site's page may not act here; if a proxy is in between, have it pass the Host header on";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    }
    Ok(())
}

/// The values of the cookies that may be sign-ins.
pub fn cookies(request: &Parts) -> impl Iterator<Item = &str> {
    // Another program on this host may have set a cookie that is not text.
    let lines = request.headers.get_all(header::COOKIE).iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| {
        Some(str::from_utf8(pair).ok()?.trim().strip_prefix(COOKIE_PREFIX)?.split_once('=')?.1)
    })
}

pub fn is_signed_in(services: &Services, request: &Parts) -> bool {
    cookies(request).any(|cookie| services.gate.admins().is_signed_in(&token(services), cookie))
}
