//! A panic ends one connection or one attempt at a job, and a part that must last is begun anew.

use serde_json::json;

use super::inside::Inside;
use super::*;
use crate::support::nocodb::{Api, Nocodb, date_cell};
use crate::support::target::Script;
use crate::support::{Client, RelayTarget};

#[test]
fn a_panic_in_a_connection_ends_only_that_and_gives_back_its_seat_and_its_name() {
    let server = station("access.max_connections = 2");
    let inside = Inside::start(&server, &["live/cursed: publishing has started"; 3]);
    let (viewer, services) = (tune_in(&server), &inside.app.services);
    let only_the_viewer = || services.gate.clients().list().len() == 1 && services.hub.streams().len() == 1;
    for _ in 0..3 {
        wait_until("a seat", || services.gate.seat([127, 0, 0, 1].into()).is_ok() && only_the_viewer());
        if let Ok(mut publisher) = Client::try_publisher(server.rtmp_addr(), "live/cursed") {
            publisher.wait_until_closed();
        }
    }
    inside.wait_for_log("live/cursed: the publisher has gone", 3);
    wait_until("a seat", || services.gate.seat([127, 0, 0, 1].into()).is_ok() && only_the_viewer());
    Client::publisher(server.rtmp_addr(), "live/cursed").sync();
    watch(&viewer, 2);
    seen_unbroken(&viewer);
}

#[test]
fn a_panic_in_a_preparation_costs_one_attempt_and_no_other_job() {
    let server = station(Server::NO_SLATE);
    let _inside = Inside::start(&server, &["preparing \"Cursed\""]);
    film(1, 1).write(server.path("films/Cursed.mp4"));
    let cursed = server.add_job("Cursed", in_hours(2));
    prepared(&server, "Blessed", &film(2, 1));
    server.wait_for_job(&cursed, "prep_status", "done");
    assert_eq!(cell(&server, &cursed, "prep_attempts"), "1");
    assert!(cell(&server, &cursed, "log").contains("a fault in Matinee"));
}

#[test]
fn the_channel_its_relay_the_queue_and_nocodb_outlive_a_panic_and_viewers_stay() {
    let (target, nocodb, film) = (RelayTarget::start(Script::default()), Nocodb::start(), film(1, 4));
    let push = format!("channels.main.push = [{:?}]\n", target.url("app/key"));
    let server = station(&(push + &nocodb.settings(Api::V2)));
    let inside = Inside::start(&server, &["following a NocoDB table", " is up", "has no film", "is on air"]);
    let viewer = tune_in(&server);

    let is_fed = |session: &crate::support::target::Session| session.tags.iter().any(Tag::is_keyframe);
    target.wait_for("the relay to connect again", 1, is_fed);
    // Too far away to be prepared, so it is the look ahead that misses these films.
    for (title, times) in [("Lost", 1), ("Also lost", 2)] {
        nocodb.add(title, date_cell(in_hours(48)));
        inside.wait_for_log("has no film", times);
    }
    let job = prepared(&server, "Film", &film);
    move_to(&server, &job, slot_in(0));
    server.wait_for_job(&job, "play_status", "done");
    watch(&viewer, 3);

    for part in ["following NocoDB", "a relay of live/main", "the check of coming jobs", "channel main"] {
        inside.wait_for_log(&format!("{part} is begun anew"), 1);
    }
    seen(&viewer).assert_shows_a_run_of(&film, 60);
    assert_eq!(server.admin("GET", "/api/v1/channels/main").send().json()["viewers"], json!(1));
}
