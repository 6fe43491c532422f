//! Keeps booking films, some of which the server has never seen.

use std::fs;

use serde_json::{Value, json};

use crate::chores::{Chore, Outcome, pause};
use crate::station::{CHANNELS, FILMS, Station};
use crate::support::media::backdate;
use crate::support::{PATIENCE, wait_for};

pub fn chores() -> Vec<Chore> {
    vec![
        Chore::new("bills of three films, then filler", 90, |station, turn| {
            show_bill(station, CHANNELS[0], "filler", turn)
        }),
        Chore::new("bills of three films, then the slate", 90, |station, turn| {
            show_bill(station, CHANNELS[1], "slate", turn)
        }),
    ]
}

/// Shows a new film and two known ones back to back, and waits to see the channel fall back to `idle`.
fn show_bill(station: &Station, channel: &str, idle: &str, turn: u64) -> Outcome {
    let known = |place: u64| format!("Short{}", FILMS[(turn + place) as usize % FILMS.len()]);
    let premiere = format!("Premiere{turn}{channel}");
    let path = station.server.path(format!("films/{premiere}.mp4"));
    // A box that players pass over makes it another film to the server.
    let mut film = fs::read(station.server.path(format!("films/{}.mp4", known(0))))?;
    film.extend([&(8 + premiere.len() as u32).to_be_bytes(), &b"free"[..], premiere.as_bytes()].concat());
    fs::write(&path, film)?;
    backdate(&path);

    let mut jobs: Vec<String> = Vec::new();
    for title in [premiere, known(1), known(2)] {
        let job = match jobs.last() {
            Some(earlier) => json!({"title": title, "channel": channel, "after": earlier}),
            None => json!({"title": title, "channel": channel, "run_at": "in 3s"}),
        };
        let reply = station.server.admin("POST", "/api/v1/jobs").json(&job).send().expect(201).json();
        jobs.push(reply["id"].as_str().unwrap().to_owned());
    }
    for id in &jobs {
        let job = wait_for("a job to end", 10 * PATIENCE, || over(station, id));
        assert!(job["prep_status"] == "done" && job["play_status"] == "done", "a job failed: {job}");
    }
    fs::remove_file(path)?;
    wait_for(idle, 10 * PATIENCE, || (station.source_of(channel) == idle).then_some(()));
    Ok(())
}

fn over(station: &Station, id: &str) -> Option<Value> {
    pause(400);
    let job = station.server.job(id);
    let is_open = job["play_status"] == "pending" || job["play_status"] == "streaming";
    (!is_open || job["prep_status"] == "failed").then_some(job)
}
