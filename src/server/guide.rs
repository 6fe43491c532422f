//! The programme for viewers: JSON for the watch page, and XMLTV with a channel list for IPTV players.

use std::fmt::Write;

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use jiff::SignedDuration;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::api::Problem;
use super::{Services, visitor};
use crate::media::StreamName;
use crate::schedule::Listing;

/// How much of each channel a guide holds.
struct Reach {
    back: SignedDuration,
    most: u32,
}

/// Every open watch page asks four times a minute, so it gets little.
const MOST_FOR_PAGES: u32 = 100;
const MOST_FOR_PLAYERS: u32 = 2000;
const FOR_PAGES: Reach = Reach { back: SignedDuration::ZERO, most: MOST_FOR_PAGES };
const FOR_PLAYERS: Reach = Reach { back: SignedDuration::from_hours(6), most: MOST_FOR_PLAYERS };
const AHEAD: SignedDuration = SignedDuration::from_hours(366 * 24);

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

pub fn router() -> Router<Services> {
    Router::new()
        .route("/guide.json", get(for_pages))
        .route("/guide.xml", get(xmltv))
        .route("/channels.m3u", get(m3u))
}

/// Whether `request` may see `stream`; if so, the query that the stream's URL must carry, without its `?`.
fn admission(services: &Services, request: &Parts, stream: &StreamName) -> Option<String> {
    let query = request.uri.query().unwrap_or_default();
    services.gate.may_list(stream, query, &super::visitor::of(services, request))
}

struct Channel {
    name: String,
    /// `APP/NAME`.
    stream: String,
    query: String,
    programmes: Vec<Listing>,
}

impl Channel {
    /// XMLTV wants an id like a host name. Other bytes are spelt out, which keeps ids apart.
    fn id(&self) -> String {
        let spell = |byte: u8| match byte.is_ascii_alphanumeric() || byte == b'-' {
            true => char::from(byte).to_string(),
            false => format!("--{byte:02x}"),
        };
        self.name.bytes().map(spell).collect::<String>() + ".matinee"
    }
}

fn visible_channels(services: &Services, request: &Parts) -> Vec<Channel> {
    let settings = services.settings.borrow().clone();
    let visible = |name: &String| {
        let stream = StreamName::of_channel(name).ok()?;
        let query = admission(services, request, &stream)?;
        Some(Channel { name: name.clone(), stream: stream.to_string(), query, programmes: Vec::new() })
    };
    settings.channels.keys().filter_map(visible).collect()
}

async fn programmes(services: &Services, request: &Parts, reach: Reach) -> Result<Vec<Channel>, Problem> {
    let (mut channels, now) = (visible_channels(services, request), services.clock.now());
    for channel in &mut channels {
        // Anyone may ask, so a crowd waits here, and not in line with the channels for the database.
        static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let _turn = TURN.lock().await;
        let listings = services.jobs.programme(&channel.name, now - reach.back, now + AHEAD, reach.most);
        channel.programmes = listings.await?;
    }
    Ok(channels)
}

fn reply(media_type: &'static str, body: impl IntoResponse) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CACHE_CONTROL, "private, no-cache"),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, body).into_response()
}

async fn for_pages(State(services): State<Services>, request: Parts) -> Result<Response, Problem> {
    let channels = programmes(&services, &request, FOR_PAGES).await?;
    let programme = |listing: &Listing| {
        let end = Some(listing.end).filter(|_| !listing.end_is_guessed);
        json!({"title": listing.title, "start": listing.start, "end": end, "on_air": listing.on_air})
    };
    let channel = |channel: &Channel| {
        let programmes: Value = channel.programmes.iter().map(programme).collect();
        json!({"name": channel.name, "stream": channel.stream, "programmes": programmes})
    };
    Ok(reply(
        "application/json",
        json!({"channels": channels.iter().map(channel).collect::<Value>()}).to_string(),
    ))
}

async fn xmltv(State(services): State<Services>, request: Parts) -> Result<Response, Problem> {
    let channels = programmes(&services, &request, FOR_PLAYERS).await?;
    Ok(reply("application/xml; charset=utf-8", write_xmltv(&channels)))
}

/// The DTD wants all channels before the first programme.
fn write_xmltv(channels: &[Channel]) -> String {
    let mut xml = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE tv SYSTEM \"xmltv.dtd\">\n\
        <tv generator-info-name=\"Matinee\">\n"
        .to_owned();
    for channel in channels {
        let (id, name) = (channel.id(), xml_text(&channel.name));
        let _ =
            writeln!(xml, "  <channel id=\"{id}\">\n    <display-name>{name}</display-name>\n  </channel>");
    }
    for channel in channels {
        let id = channel.id();
        for listing in &channel.programmes {
            let [start, stop] = [listing.start, listing.end].map(|time| time.strftime("%Y%m%d%H%M%S +0000"));
            let _ = writeln!(xml, "  <programme start=\"{start}\" stop=\"{stop}\" channel=\"{id}\">");
            let _ = writeln!(xml, "    <title>{}</title>\n  </programme>", xml_text(&listing.title));
        }
    }
    xml + "</tv>\n"
}

/// XML cannot hold most control characters, even escaped.
pub(super) fn xml_text(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

async fn m3u(State(services): State<Services>, request: Parts) -> Response {
    let origin = visitor::origin(&services, &request);
    let mut guide = format!("{origin}/guide.xml");
    if let Some(query) = request.uri.query().filter(|query| !query.is_empty()) {
        guide = format!("{guide}?{}", query.replace('"', "%22").replace(',', "%2C"));
    }
    reply(
        "audio/x-mpegurl; charset=utf-8",
        write_m3u(&origin, &guide, &visible_channels(&services, &request)),
    )
}

fn write_m3u(origin: &str, guide: &str, channels: &[Channel]) -> String {
    let mut list = format!("#EXTM3U url-tvg=\"{guide}\" x-tvg-url=\"{guide}\"\n");
    for (number, channel) in (1..).zip(channels) {
        // A channel's name has no quote or comma, which this format could not escape.
        let name = &channel.name;
        let (id, path) = (channel.id(), utf8_percent_encode(&channel.stream, IN_PATH));
        let mark = if channel.query.is_empty() { "" } else { "?" };
        let _ = writeln!(list, "#EXTINF:-1 tvg-id=\"{id}\" tvg-name=\"{name}\" tvg-chno=\"{number}\",{name}");
        let _ = writeln!(list, "{origin}/{path}.ts{mark}{}", channel.query);
    }
    list
}
