//! `/stat`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tokio::time::Instant;

use super::tree::Tree;
use super::{Application, servers};
use crate::access::{Action, Client};
use crate::config::StatFormat;
use crate::format::amf::{self, Value};
use crate::format::codec::{AacConfig, NalConfig};
use crate::hub::{Meter, Status};
use crate::media::{Codec, StreamName, Track, Tracks};
use crate::server::{Services, visitor};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// A channel that has sent nothing for this long is not on air.
const CHANNEL_GAP: Duration = Duration::from_secs(3);

/// As in nginx, a name that viewers only wait for is listed too.
#[derive(Default)]
struct Listed {
    status: Option<Status>,
    clients: Vec<Arc<Client>>,
}

pub async fn serve(State(services): State<Services>, request: Parts) -> Response {
    let asked = crate::access::query_values(request.uri.query().unwrap_or_default(), "format").next();
    let accepted = visitor::text(&request, header::ACCEPT);
    let is_json = match asked {
        Some("json") => true,
        Some("xml") => false,
        Some(_) => return (StatusCode::BAD_REQUEST, "write format=xml or format=json\n").into_response(),
        None => {
            accepted == Some("application/json")
                || services.settings.borrow().admin.stat_format == StatFormat::Json
        }
    };
    // Thousands of viewers take a while to write.
    let write = tokio::task::spawn_blocking(move || {
        let tree = whole(&services);
        if is_json {
            return (
                [(header::CONTENT_TYPE, "application/json")],
                json!({"http-flv": tree.to_json()}).to_string(),
            );
        }
        let mut xml = "<?xml version=\"1.0\" encoding=\"utf-8\" ?>\r\n".to_owned();
        tree.write_xml("rtmp", "\r\n", &mut xml);
        ([(header::CONTENT_TYPE, "text/xml")], xml)
    });
    write.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR).into_response()
}

fn whole(services: &Services) -> Tree {
    let (settings, clients) = (services.settings.borrow().clone(), services.gate.clients());
    let mut streams = BTreeMap::<StreamName, Listed>::new();
    for stream in services.hub.streams() {
        streams.entry(stream.name().clone()).or_default().status = Some(stream.status());
    }
    for client in clients.list().into_iter().filter(|client| !client.dismissed.is_cancelled()) {
        streams.entry(client.name.clone()).or_default().clients.push(client);
    }
    let application = |app: Application| {
        let own = || streams.iter().filter(|(name, _)| name.app() == app.own);
        let live = Tree::default()
            .many(
                "stream",
                own().map(|(name, listed)| stream(name, listed, settings.channel_on(name).is_some())),
            )
            .leaf("nclients", own().map(|(_, listed)| listed.clients.len()).sum::<usize>());
        Tree::default().leaf("name", app.shown.as_str()).branch("live", live)
    };
    let server =
        |apps: Vec<Application>| Tree::default().many("application", apps.into_iter().map(application));
    let statuses = || streams.values().filter_map(|listed| listed.status.as_ref());
    Tree::default()
        .leaf("nginx_version", VERSION)
        .leaf("nginx_rtmp_version", VERSION)
        .leaf("built", format!("Matinee {VERSION}"))
        .leaf("pid", std::process::id())
        .leaf("uptime", services.gate.opened().elapsed().as_secs())
        .leaf("naccepted", clients.accepted())
        .leaf("bw_in", statuses().map(|status| rate(&status.video) + rate(&status.audio)).sum::<u64>())
        .leaf("bytes_in", clients.bytes(Action::Publish))
        .leaf("bw_out", statuses().map(|status| rate(&status.sent)).sum::<u64>())
        .leaf("bytes_out", clients.bytes(Action::Play))
        .many("server", servers(&settings).into_iter().map(server))
}

fn rate(meter: &Meter) -> u64 {
    meter.rate(Meter::SECONDS, Instant::now())
}

fn millis_since(then: Instant) -> u64 {
    then.elapsed().as_millis() as u64
}

fn stream(name: &StreamName, Listed { status, clients }: &Listed, is_channel: bool) -> Tree {
    let figure = |read: fn(&Status) -> u64| status.as_ref().map_or(0, read);
    let began = status.as_ref().map(|status| status.began).or(clients.first().map(|client| client.since));
    // Scripts ask `publishing` whether a stream is on air, which a channel is with no publisher.
    let is_playing =
        |status: &Status| is_channel && status.last_frame.is_some_and(|last| last.elapsed() < CHANNEL_GAP);
    let is_on_air = status.as_ref().is_some_and(|status| status.has_publisher || is_playing(status));
    let setup = status.as_ref().and_then(|status| status.setup.as_ref()).filter(|_| is_on_air);
    Tree::default()
        .leaf("name", name.name())
        .leaf("time", began.map_or(0, millis_since))
        .leaf("bw_in", figure(|status| rate(&status.video) + rate(&status.audio)))
        .leaf("bytes_in", figure(|status| status.video.total() + status.audio.total()))
        .leaf("bw_out", figure(|status| rate(&status.sent)))
        .leaf("bytes_out", figure(|status| status.sent.total()))
        .leaf("bw_audio", figure(|status| rate(&status.audio)))
        .leaf("bw_video", figure(|status| rate(&status.video)))
        .many("client", clients.iter().rev().map(|one| client(one, is_on_air)))
        .branch("meta", setup.map(|setup| meta(&setup.tracks)))
        .leaf("nclients", clients.len())
        .leaf("publishing", is_on_air)
        .leaf("active", is_on_air)
}

fn client(client: &Client, is_on_air: bool) -> Tree {
    let visitor = &client.caller.visitor;
    // A watch page's URL, or the server's as OBS repeats it, may be a signed one.
    let given = |text: &str| {
        let is_signed = text.contains("signature=") || text.contains("secret=");
        text.split(|c| c == '?' && is_signed).next().filter(|text| !text.is_empty()).map(str::to_owned)
    };
    Tree::default()
        .leaf("id", client.id)
        .leaf("address", client.address.to_string())
        .leaf("time", millis_since(client.since))
        .leaf("flashver", given(&visitor.agent))
        .leaf("pageurl", given(&visitor.page_url))
        .leaf("swfurl", given(&visitor.swf_url))
        .leaf("dropped", client.tally.dropped_frames.load(Ordering::Relaxed))
        .leaf("avsync", client.tally.audio_lead.load(Ordering::Relaxed))
        .leaf("timestamp", client.tally.timestamp.load(Ordering::Relaxed))
        .leaf("publishing", client.action == Action::Publish)
        .leaf("active", is_on_air)
}

fn meta(tracks: &Tracks) -> Tree {
    let values = tracks.config(Track::Data).and_then(|bytes| amf::decode(bytes).ok()).unwrap_or_default();
    let stated = |key: &str| values.iter().find_map(|value| value.get(key).and_then(Value::as_number));
    let whole = |key: &str| stated(key).map(|number| number.round() as u32);

    let avc = tracks.config(Track::Video).filter(|_| tracks.video == Some(Codec::H264));
    let size = avc.and_then(|record| NalConfig::parse(Codec::H264, record)?.picture_size());
    let byte = |at: usize| avc?.get(at).copied();
    let profile = byte(1).map(|profile| match profile {
        66 => "Baseline",
        77 => "Main",
        100 => "High",
        _ => "",
    });
    let video = Tree::default()
        .leaf("width", size.map(|size| size.width).or(whole("width")).unwrap_or(0))
        .leaf("height", size.map(|size| size.height).or(whole("height")).unwrap_or(0))
        .leaf("frame_rate", whole("framerate").or(whole("fps")).unwrap_or(0))
        .leaf("codec", tracks.video.map(|codec| codec.to_string()))
        .leaf("profile", profile)
        .leaf("compat", byte(2))
        .leaf("level", byte(3).map(|level| f64::from(level) / 10.0));

    let aac =
        tracks.config(Track::Audio).filter(|_| tracks.audio == Some(Codec::Aac)).and_then(AacConfig::parse);
    let profile = aac.map(|aac| match aac.object_type {
        1 => "Main",
        2 => "LC",
        3 => "SSR",
        5 => "HE",
        29 => "HEv2",
        _ => "",
    });
    let audio = Tree::default()
        .leaf("codec", tracks.audio.map(|codec| codec.to_string()))
        .leaf("profile", profile)
        .leaf("channels", aac.map(|aac| u32::from(aac.channel_layout)).or(whole("audiochannels")))
        .leaf("sample_rate", aac.map(|aac| aac.sample_rate()).or(whole("audiosamplerate")));
    Tree::default().branch("video", video).branch("audio", audio)
}
