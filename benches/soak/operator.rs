//! What control rooms, monitors and scripts do.

use serde_json::{Value, json};

use crate::chores::{Chore, Outcome, pause};
use crate::players::{play_http, socket};
use crate::station::Station;
use crate::support::Server;

const PAGES: [&str; 15] = [
    "/metrics",
    "/healthz/main",
    "/stat",
    "/watch/live/main",
    "/api/v1/channels",
    "/api/v1/channels/main/picture",
    "/api/v1/clients",
    "/api/v1/events",
    "/api/v1/jobs?from=now",
    "/api/v1/jobs?order=desc&limit=20",
    "/api/v1/library",
    "/api/v1/recordings",
    "/api/v1/relays",
    "/api/v1/station",
    "/api/v1/streams",
];

pub fn chores() -> Vec<Chore> {
    vec![
        Chore::new("reads of the API and metrics", 3, read),
        Chore::new("listeners to events", 10, listen),
        Chore::new("rounds of reload, relay and recording", 45, steer),
    ]
}

fn read(station: &Station, turn: u64) -> Outcome {
    let path = PAGES[turn as usize % PAGES.len()];
    pause(300);
    let reply = station.server.admin("GET", path).send();
    if matches!(reply.status, 200 | 204) { Ok(()) } else { Err(format!("{path}: {}", reply.text()).into()) }
}

fn listen(station: &Station, _: u64) -> Outcome {
    let socket = socket(station.server.http_addr())?;
    let token = format!("Authorization: Bearer {}\r\n", Server::TOKEN);
    play_http(&socket, "/api/v1/events/stream?after=0", &token, b"data:")?;
    pause(1500);
    Ok(())
}

fn steer(station: &Station, turn: u64) -> Outcome {
    let post = |path: &str, body: Value, status| {
        station.server.admin("POST", &format!("/api/v1/{path}")).json(&body).send().expect(status)
    };
    post("reload", json!({}), 200);
    let url = format!("rtmp://{}/live/extra{turn}", station.targets[0].addr());
    let relay = post("relays", json!({"url": url, "stream": "live/side"}), 201).json();
    post("recordings/start", json!({"stream": "live/main"}), 201);
    pause(6000);
    post("recordings/stop", json!({"stream": "live/main"}), 200);
    let relay = format!("/api/v1/relays/{}", relay["id"].as_str().unwrap());
    station.server.admin("DELETE", &relay).send().expect(204);
    pause(2000);
    Ok(())
}
