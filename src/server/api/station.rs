//! `/api/v1/station`, and `/metrics`.

use axum::extract::State;
use axum::http::request::Parts;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Json;
use crate::config::{Record, SubtitleMode};
use crate::server::monitor::metrics;
use crate::server::{Services, visitor};

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(get_station)).routes(routes!(metrics::get_metrics))
}

#[derive(Serialize, ToSchema)]
struct Station {
    version: &'static str,
    /// The IANA name of the station's zone, or else its present offset, like `+01:00`.
    timezone: String,
    /// The server's clock.
    #[schema(value_type = String, format = DateTime)]
    now: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    started_at: Timestamp,
    channels: Vec<String>,
    default_channel: String,
    apps: Vec<String>,
    /// The apps whose streams can be recorded.
    recording_apps: Vec<String>,
    /// Where pages and players are, as the request reached the server.
    #[schema(example = "https://tv.example.org")]
    http_url: String,
    /// Add `/APP` for an encoder's "server".
    #[schema(example = "rtmp://tv.example.org")]
    rtmp_url: String,
    /// Whether RTMP listens on loopback, where other machines cannot reach it.
    rtmp_is_local: bool,
    /// Whether films get subtitles.
    subtitles: bool,
}

pub(super) fn zone_name(services: &Services, zone: TimeZone) -> String {
    let offset = || services.clock.now().to_zoned_datetime(zone.clone()).strftime("%:z").to_string();
    zone.iana_name().map_or_else(offset, str::to_owned)
}

/// Get facts about the station
#[utoipa::path(get, path = "/api/v1/station", tag = "station",
    responses((status = 200, description = "The station", body = Station)))]
async fn get_station(State(services): State<Services>, request: Parts) -> Json<Station> {
    let settings = services.settings.borrow().clone();
    let rtmp_url = visitor::rtmp_origin(&services, &request);
    let recording = settings.apps.iter().filter(|(_, app)| app.record != Record::Off);
    Json(Station {
        version: env!("CARGO_PKG_VERSION"),
        timezone: zone_name(&services, settings.zone()),
        now: services.clock.now(),
        started_at: services.monitor.started_at,
        channels: settings.channels.keys().cloned().collect(),
        default_channel: settings.default_channel().to_owned(),
        apps: settings.apps.keys().cloned().collect(),
        recording_apps: recording.map(|(name, _)| name.clone()).collect(),
        http_url: visitor::origin(&services, &request),
        rtmp_url: rtmp_url.strip_suffix(":1935").unwrap_or(&rtmp_url).to_owned(),
        rtmp_is_local: settings.rtmp.listen.ip().is_loopback(),
        subtitles: settings.subtitles.mode != SubtitleMode::Off,
    })
}
