//! `/api/v1/channels` and `/api/v1/streams`: what is going out.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::on_air::known;
use super::relays::Relay;
use super::station::zone_name;
use super::{Json, Path, Problem};
use crate::format::codec::NalConfig;
use crate::hub::{Origin, Status};
use crate::media::{StreamName, Track};
use crate::schedule::{Job, JobView};
use crate::server::Services;
use crate::server::monitor::{self, Health};

/// Two keyframes' worth, so that the figure stands still.
const RATE_SECONDS: u64 = 4;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new()
        .routes(routes!(list_channels))
        .routes(routes!(get_channel))
        .routes(routes!(get_channel_health))
        .routes(routes!(get_channel_picture))
        .routes(routes!(list_streams))
}

/// Where the frames come from.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum StreamSource {
    Film,
    Live,
    Filler,
    Slate,
    Fallback,
    /// There are none.
    Off,
}

/// With the title of a film or of filler.
fn source_of(status: Option<&Status>) -> (StreamSource, Option<String>) {
    match status.and_then(|status| status.setup.as_ref()).map(|setup| &setup.origin) {
        Some(Origin::Film { title, .. }) => (StreamSource::Film, Some(title.clone())),
        Some(Origin::Filler { title }) => (StreamSource::Filler, Some(title.clone())),
        Some(Origin::Live) => (StreamSource::Live, None),
        Some(Origin::Slate) => (StreamSource::Slate, None),
        Some(Origin::Fallback) => (StreamSource::Fallback, None),
        None => (StreamSource::Off, None),
    }
}

#[derive(Serialize, ToSchema)]
struct Channel {
    name: String,
    /// `APP/NAME`.
    stream: String,
    /// The zone that its series repeat in, written as the station's is.
    timezone: String,
    now: ChannelNow,
    /// The first job that waits. It may be overdue.
    next: Option<JobView>,
    viewers: u64,
    bitrate_kbps: u64,
    /// The last five minutes, oldest first, with 2 s from one to the next.
    bitrate_history_kbps: Vec<u64>,
    relays: Vec<Relay>,
    health: Health,
}

#[derive(Serialize, ToSchema)]
struct ChannelNow {
    source: StreamSource,
    /// Of the film or the filler.
    title: Option<String>,
    /// The film that the schedule has on. It runs on, unseen, while a live source covers it.
    job: Option<JobView>,
    /// How far into that film the channel is.
    position_seconds: Option<u64>,
    /// The same, from 0 to 100.
    percent: Option<f64>,
}

impl ChannelNow {
    fn new(status: Option<&Status>, job: Option<Job>, now: Timestamp) -> Self {
        let place = job.as_ref().and_then(|job| {
            let start = job.start().begins_at();
            let length = job.end()?.begins_at().duration_since(start).as_secs().max(1) as u64;
            Some(((now.duration_since(start).as_secs().max(0) as u64).min(length), length))
        });
        let (source, title) = source_of(status);
        Self {
            source,
            title,
            job: job.map(JobView::from),
            position_seconds: place.map(|(position, _)| position),
            percent: place.map(|(position, length)| (position * 1000 / length) as f64 / 10.0),
        }
    }
}

async fn channel(services: &Services, name: &str) -> Result<Channel, Problem> {
    let stream = StreamName::of_channel(name).map_err(Problem::not_found)?;
    // Health tells of a database that cannot be read.
    let (on, next) = services.jobs.now_and_next(name).await.unwrap_or_default();
    let status = monitor::status(services, name);
    let relays = services.relays.list().into_iter().filter_map(|(target, mut links)| {
        links.retain(|link| link.stream == stream.as_str());
        (!links.is_empty() || target.scope.to_string() == stream.as_str()).then(|| (target, links).into())
    });
    Ok(Channel {
        name: name.to_owned(),
        stream: stream.to_string(),
        timezone: zone_name(services, services.settings.borrow().channel_zone(name)),
        health: Health::of(services, name, on.as_ref(), next.as_ref()),
        now: ChannelNow::new(status.as_ref(), on, services.clock.now()),
        next: next.map(JobView::from),
        viewers: services.gate.clients().viewers(&stream) as u64,
        bitrate_kbps: status.map_or(0, |status| monitor::bitrate_kbps(&status, RATE_SECONDS)),
        bitrate_history_kbps: services.monitor.bitrates(name),
        relays: relays.collect(),
    })
}

#[derive(Serialize, ToSchema)]
struct ChannelList {
    channels: Vec<Channel>,
}

/// List the channels, with what is on and how they fare
#[utoipa::path(get, path = "/api/v1/channels", tag = "channels",
    responses((status = 200, description = "All of them, in order of name", body = ChannelList)))]
async fn list_channels(State(services): State<Services>) -> Result<Json<ChannelList>, Problem> {
    let settings = services.settings.borrow().clone();
    let mut channels = Vec::new();
    for name in settings.channels.keys() {
        channels.push(channel(&services, name).await?);
    }
    Ok(Json(ChannelList { channels }))
}

/// Get a channel
#[utoipa::path(get, path = "/api/v1/channels/{channel}", tag = "channels", params(("channel" = String, Path)),
    responses((status = 200, description = "The channel", body = Channel)))]
async fn get_channel(
    State(services): State<Services>,
    Path(name): Path<String>,
) -> Result<Json<Channel>, Problem> {
    known(&services, name.clone())?;
    Ok(Json(channel(&services, &name).await?))
}

/// Check that a channel's frames flow
#[utoipa::path(get, path = "/api/v1/channels/{channel}/health", tag = "channels", params(("channel" = String, Path)),
    responses((status = 200, description = "It is not down", body = Health),
        (status = 503, description = "It is down", body = Health)))]
async fn get_channel_health(
    State(services): State<Services>,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    known(&services, name.clone())?;
    let health = Health::look_up(&services, &name).await;
    Ok((health.http_status(), Json(health)).into_response())
}

/// Get a still of what a channel shows
#[utoipa::path(get, path = "/api/v1/channels/{channel}/picture", tag = "channels", params(("channel" = String, Path)),
    responses((status = 200, description = "Its latest keyframe, at most 960 wide", content_type = "image/jpeg"),
        (status = 204, description = "It shows nothing")))]
async fn get_channel_picture(
    State(services): State<Services>,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    known(&services, name.clone())?;
    let stream = services.hub.get(&StreamName::of_channel(&name).map_err(Problem::not_found)?);
    if let Some(stream) = stream
        && let Some(jpeg) = services.monitor.picture(&stream).await
    {
        return Ok(([(header::CONTENT_TYPE, "image/jpeg"), (header::CACHE_CONTROL, "no-store")], jpeg)
            .into_response());
    }
    Ok(StatusCode::NO_CONTENT.into_response())
}

#[derive(Serialize, ToSchema)]
struct Stream {
    /// `APP/NAME`.
    stream: String,
    /// The channel that it carries.
    channel: Option<String>,
    source: StreamSource,
    /// Of the film or the filler.
    title: Option<String>,
    has_publisher: bool,
    #[schema(value_type = String, format = DateTime)]
    started_at: Timestamp,
    #[schema(example = "H264")]
    video_codec: Option<String>,
    width: Option<u32>,
    height: Option<u32>,
    #[schema(example = "AAC")]
    audio_codec: Option<String>,
    bitrate_kbps: u64,
    viewers: u64,
    /// To all viewers together.
    sent_kbps: u64,
    /// Left out for viewers that read too slowly.
    dropped_frames: u64,
}

#[derive(Serialize, ToSchema)]
struct StreamList {
    streams: Vec<Stream>,
}

/// List the streams that are on air
#[utoipa::path(get, path = "/api/v1/streams", tag = "channels",
    responses((status = 200, description = "All of them, in order of name", body = StreamList)))]
async fn list_streams(State(services): State<Services>) -> Json<StreamList> {
    let settings = services.settings.borrow().clone();
    let streams = services.hub.streams().into_iter().map(|stream| {
        let (name, status) = (stream.name(), stream.status());
        let tracks = status.setup.as_ref().map(|setup| &setup.tracks);
        let size = tracks
            .and_then(|tracks| NalConfig::parse(tracks.video?, tracks.config(Track::Video)?)?.picture_size());
        let (source, title) = source_of(Some(&status));
        Stream {
            stream: name.to_string(),
            channel: settings.channel_on(name).map(|_| name.name().to_owned()),
            source,
            title,
            has_publisher: status.has_publisher,
            started_at: services.clock.now() - status.began.elapsed(),
            video_codec: tracks.and_then(|tracks| Some(tracks.video?.to_string())),
            width: size.map(|size| size.width),
            height: size.map(|size| size.height),
            audio_codec: tracks.and_then(|tracks| Some(tracks.audio?.to_string())),
            bitrate_kbps: monitor::bitrate_kbps(&status, RATE_SECONDS),
            viewers: services.gate.clients().viewers(name) as u64,
            sent_kbps: status.sent.rate(RATE_SECONDS, Instant::now()) / 1000,
            dropped_frames: status.dropped_frames,
        }
    });
    Json(StreamList { streams: streams.collect() })
}
