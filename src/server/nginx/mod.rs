//! `/stat` and `/control`, as nginx-rtmp's scripts know them.

mod control;
mod stat;
mod tree;

use std::net::IpAddr;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};

use super::api::Problem;
use super::{Services, admin, visitor};
use crate::config::{HostPattern, Range, Settings};

pub fn router(services: &Services) -> Router<Services> {
    Router::new()
        .route("/stat", get(stat::serve))
        .route("/control/{section}/{method}", any(control::serve))
        .route_layer(middleware::from_fn_with_state(services.clone(), guard))
}

async fn guard(State(services): State<Services>, request: Request, next: Next) -> Response {
    let (request, body) = request.into_parts();
    admin::finish(match authorise(&services, &request).await {
        Ok(()) => next.run(Request::from_parts(request, body)).await,
        Err(problem) => problem.into_response(),
    })
}

async fn authorise(services: &Services, request: &Parts) -> Result<(), Problem> {
    if let Some(guess) = admin::bearer(request) {
        return admin::check_token(services, request, guess).await;
    }
    // `/control` acts on a GET, which any page can have a browser send: so the cookie does not open it.
    let only_reads = request.uri.path() == "/stat";
    if only_reads && admin::is_signed_in(services, request) {
        return admin::refuse_other_sites(services, request);
    }
    let settings = services.settings.borrow().clone();
    let ranges = if only_reads { &settings.admin.stat_from } else { &settings.admin.control_from };
    if !Range::any_contains(ranges, visitor::address(services, request)) {
        return Err(admin::no_token());
    }
    let has = |name: &&str| request.headers.contains_key(*name);
    if ["x-forwarded-for", "x-real-ip", "forwarded"].iter().any(has)
        && !(visitor::is_from_trusted_proxy(services, request) && has(&"x-forwarded-for"))
    {
        let detail = "a proxy sent this for someone else: name it in access.trusted_proxies and have it set X-Forwarded-For, or send the admin token";
        return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
    }
    admin::refuse_other_sites(services, request)?;
    // A page can hide where it is from, or point its own host name here and so seem to be ours.
    let agent = visitor::text(request, header::USER_AGENT).unwrap_or_default();
    let is_browser = agent.contains("Gecko") || ["origin", "referer", "sec-fetch-site"].iter().any(has);
    let was_typed = visitor::text(request, "sec-fetch-site") == Some("none");
    if is_browser && !was_typed && !(only_reads && is_own_name(visitor::host(services, request))) {
        return Err(Problem::new(StatusCode::FORBIDDEN, "a browser's page needs the admin token here"));
    }
    Ok(())
}

/// Whether no other site can own this host.
fn is_own_name(authority: &str) -> bool {
    authority.parse::<Authority>().is_ok_and(|authority| {
        authority.host() == "localhost" || authority.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    })
}

/// An app within one of nginx's `server` blocks.
struct Application {
    /// As URLs name it there.
    shown: String,
    own: String,
}

/// The apps with no virtual host, and then those of each list of hosts.
fn servers(settings: &Settings) -> Vec<Vec<Application>> {
    let mut servers: Vec<(&[HostPattern], Vec<Application>)> = vec![(&[], Vec::new())];
    for (own, app) in &settings.apps {
        let shown = if app.virtual_hosts.is_empty() { own } else { &app.virtual_app };
        let application = Application { shown: shown.clone(), own: own.clone() };
        match servers.iter_mut().find(|(hosts, _)| *hosts == app.virtual_hosts) {
            Some((_, applications)) => applications.push(application),
            None => servers.push((&app.virtual_hosts, vec![application])),
        }
    }
    servers.into_iter().map(|(_, applications)| applications).collect()
}
