//! Steering relays while the channel is on air.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::flv::{self, VIDEO};
use crate::support::media::{backdate, decode_tags};
use crate::support::target::Script;
use crate::support::{Film, PATIENCE, RelayTarget, Server, Signal, wait_for};

const KEY: &str = "abcd-very-secret-key";

#[track_caller]
fn wait_for_pictures(target: &RelayTarget, number: usize) {
    target.wait_for("pictures", number, |session| flv::frames(&session.tags, VIDEO).len() >= 10);
}

#[track_caller]
fn wait_for_relay(server: &Server, path: &str, ready: impl Fn(&Value) -> bool) -> Value {
    wait_for("the relay's state", PATIENCE, || {
        Some(server.admin("GET", path).send().expect(200).json()).filter(&ready)
    })
}

#[test]
fn targets_are_steered_one_by_one_and_stay_so_after_a_restart() {
    let [steady, first, second] = [(); 3].map(|()| RelayTarget::start(Script::default()));
    let mut server = Server::start(&format!("[channels.main]\npush = [{:?}]", steady.url("app/steady")));
    let call =
        |server: &Server, method, path: &str, body: Value| server.admin(method, path).json(&body).send();
    let request = json!({"url": first.url(&format!("app/{KEY}")), "label": "Draft"});
    let added = call(&server, "POST", "/api/v1/relays", request.clone()).expect(201).json();
    let path = format!("/api/v1/relays/{}", added["id"].as_str().unwrap());
    call(&server, "POST", "/api/v1/relays", request).expect(409);
    call(&server, "POST", "/api/v1/relays", json!({"url": format!("http://host/{KEY}")})).expect(422);
    wait_for_relay(&server, &path, |relay| {
        relay["state"] == "connected" && relay["bitrate_kbps"].as_u64() > Some(0)
    });

    call(&server, "PATCH", &path, json!({"label": "Platform"})).expect(200);
    assert_eq!(
        server.admin("GET", &path).send().json()["state"],
        "connected",
        "a new name is no new connection"
    );
    server.admin("POST", &format!("{path}/reconnect")).send().expect(200);
    wait_for_pictures(&first, 1);
    first.hang_up();
    let relay =
        wait_for_relay(&server, &path, |relay| relay["reconnects"] == 2 && relay["state"] == "connected");
    assert!(relay["last_error"].is_string() && !relay.to_string().contains(KEY), "{relay}");

    call(&server, "PATCH", &path, json!({"url": second.url("app/other")})).expect(200);
    wait_for_pictures(&second, 0);
    first.wait_for("the old target to be left", 2, |session| session.closed);
    assert_eq!(server.admin("POST", &format!("{path}/pause")).send().expect(200).json()["paused"], true);
    second.wait_for("the pause", 0, |session| session.closed);
    assert_eq!(steady.sessions().len(), 1, "another target notices nothing");

    let own = server.admin("GET", "/api/v1/relays").send().json()["relays"][0].clone();
    assert_eq!(own["from_settings"], true);
    server.admin("DELETE", &format!("/api/v1/relays/{}", own["id"].as_str().unwrap())).send().expect(204);
    server.stop(Signal::TERM);
    server.serve();
    let relays = server.admin("GET", "/api/v1/relays").send().json()["relays"].clone();
    assert_eq!(
        (relays.as_array().unwrap().len(), &relays[0]["paused"], &relays[0]["label"]),
        (1, &json!(true), &json!("Platform"))
    );
    server.admin("POST", &format!("{path}/resume")).send().expect(200);
    wait_for_pictures(&second, 1);
    server.admin("DELETE", &path).send().expect(204);
    server.admin("GET", &path).send().expect(404);
    assert!(steady.sessions().len() == 1 && !server.log().contains(KEY));
}

#[test]
fn a_relay_can_keep_to_showings_or_reconnect_only_between_them() {
    let ([showings, renewing], film) =
        ([(); 2].map(|()| RelayTarget::start(Script::default())), Film::seconds(6));
    let server = Server::start(&format!(
        "[channels.main]\npush = [{{url = {:?}, showings_only = true}}, {{url = {:?}, reconnect_after = '1s'}}]",
        showings.url("app/key"),
        renewing.url("app/key")
    ));
    film.write(server.path("films/Short.mp4"));
    backdate(server.path("films/Short.mp4"));
    wait_for_pictures(&renewing, 1);
    assert!(showings.sessions().is_empty());

    server.add_job("Short", Timestamp::now());
    let showing = decode_tags(&showings.wait_for("the showing to end", 0, |session| session.closed).tags);
    showing.assert_shows_all_of(&film);
    assert_eq!(showing.pictures.len(), usize::from(film.frames()));
    let keyframe = flv::frames(&showings.sessions()[0].tags, VIDEO)[0].data.clone();
    let number =
        renewing.sessions().iter().position(|session| session.tags.iter().any(|tag| tag.data == keyframe));
    decode_tags(&renewing.wait_for("its end", number.unwrap(), |session| session.closed).tags)
        .assert_shows_all_of(&film);
}
