//! Every way in, with every kind of credentials.

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{Source, clients, last_url, start};
use crate::support::amf::Amf;
use crate::support::backend::{Backend, status};
use crate::support::{Client, HlsViewer, Server, Viewer, wait_until};

const SECRETS: &str = "publish_secret = 'to-publish'\nplay_secret = 'to-play'\nmonibuca_signatures = true\n";

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// As docs/access.md tells a backend to.
fn signed(secret: &str, action: &str, stream: &str, expires: i64) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).unwrap();
    let signature = mac.chain_update(format!("{action}\n{stream}\n{expires}")).finalize().into_bytes();
    format!("expires={expires}&signature={}", hex::encode(signature))
}

fn monibuca(secret: &str, stream: &str, expires: i64) -> String {
    format!("secret={}&expire={expires:x}", hex::encode(Md5::digest(format!("{secret}{stream}{expires:x}"))))
}

/// Queries for `action` on `stream`, each with whether it is valid.
fn queries(action: &str, stream: &str) -> Vec<(String, bool)> {
    let other_action = if action == "play" { "publish" } else { "play" };
    let (secret, other_secret) = (format!("to-{action}"), format!("to-{other_action}"));
    let (later, earlier) = (now() + 3600, now() - 5);
    // The valid ones come first, so that whatever they leave behind could let the others in.
    let valid = [signed(&secret, action, stream, later), monibuca(&secret, stream, later)];
    let invalid = [
        String::new(),
        signed("wrong", action, stream, later),
        signed(&secret, action, stream, earlier),
        signed(&secret, action, "live/other", later),
        signed(&other_secret, other_action, stream, later),
        monibuca("wrong", stream, later),
        monibuca(&secret, stream, earlier),
        monibuca(&secret, "live/other", later),
        monibuca(&other_secret, stream, later),
        format!("{}&asked_as=live%2Fother", signed(&secret, action, "live/other", later)),
    ];
    valid.map(|query| (query, true)).into_iter().chain(invalid.map(|query| (query, false))).collect()
}

/// The ways in which clients split `APP/NAME?QUERY`, as an app and a name.
fn rtmp_forms(stream: &str, query: &str) -> [(String, String); 4] {
    let (app, name) = stream.split_once('/').unwrap();
    [
        (app.to_owned(), format!("{name}?{query}")),
        (format!("{app}?{query}"), name.to_owned()),
        (format!("{stream}?{query}"), String::new()),
        (String::new(), format!("{stream}?{query}")),
    ]
}

fn rtmp(server: &Server, app: &str, command: impl FnOnce(&mut Client) -> Result<(), String>) -> bool {
    let mut client = Client::open(server.rtmp_addr());
    client.connect_with(Amf::object([("app", app.into())])).and_then(|()| command(&mut client)).is_ok()
}

/// Tries every way of watching `live/cam`. `valid` is a query that opens it.
fn walk_viewers(server: &Server, valid: &str, queries: &[(String, bool)], is_checked_at_connect: bool) {
    let playlist = server.get(&format!("/live/cam.m3u8?{valid}")).expect(200);
    assert!(playlist.header("Cache-Control").unwrap().contains("private"));
    let segment = last_url("/live/", &playlist.text());
    assert!(server.get(&segment).expect(200).header("Cache-Control").unwrap().contains("private"));
    let segment = segment.split('?').next().unwrap();
    let paths = [
        "/live/cam.flv?",
        "/live/cam.ts?",
        "/live/cam.m3u8?",
        "/live//c%61m.flv?",
        "/live?app=live&stream=cam&",
        "/hls/cam.m3u8?",
        &format!("{segment}?"),
        &format!("{}?", segment.replace("/live/", "/hls/")),
    ];
    for (query, is_valid) in queries {
        for (path, method) in paths.iter().flat_map(|path| [(path, "GET"), (path, "HEAD")]) {
            let status = server.request(method, &format!("{path}{query}")).open().status;
            assert_eq!(status, if *is_valid { 200 } else { 403 }, "{method} {path}{query}");
        }
        for (app, name) in rtmp_forms("live/cam", query) {
            // `connect` comes before the name, and so before a query that is sent with it.
            let is_too_late = is_checked_at_connect && app == "live";
            assert_eq!(
                rtmp(server, &app, |client| client.play(&name)),
                *is_valid && !is_too_late,
                "{app} {name}"
            );
        }
    }
}

#[test]
fn every_way_of_watching_needs_its_signature() {
    let server = start(&format!("[apps.live]\n{SECRETS}"));
    let url = |action| server.cli(&["sign", action, "live/cam", "--for", "1h"]).success().trim().to_owned();
    let (to_publish, to_play) = (url("publish"), url("play"));
    let _source = Source::new(server.rtmp_addr(), to_publish.strip_prefix(&server.rtmp_url("")).unwrap());
    let valid = to_play.split_once('?').unwrap().1;
    walk_viewers(&server, valid, &queries("play", "live/cam"), false);
    assert!(HlsViewer::new(server.http_addr(), &format!("/live/cam.m3u8?{valid}")).poll().seconds() > 0.0);
    assert!(!server.log().contains("signature="));
}

#[test]
fn every_way_of_watching_asks_the_hook() {
    for hook in ["play", "connect"] {
        let backend = Backend::start(|call| status(if call.get("ticket") == "good" { 200 } else { 403 }));
        let server = start(&format!("[apps.live]\n{}", backend.settings(hook)));
        let _source = Source::new(server.rtmp_addr(), "live?ticket=good/cam");
        let tickets = [("ticket=good", true), ("", false), ("ticket=bad", false)];
        walk_viewers(
            &server,
            "ticket=good",
            &tickets.map(|(query, is_valid)| (query.to_owned(), is_valid)),
            hook == "connect",
        );
    }
}

#[test]
fn every_way_of_publishing_needs_its_signature() {
    let server = start(&format!("[apps.live]\n{SECRETS}"));
    for (query, is_valid) in queries("publish", "live/cam") {
        for (app, name) in rtmp_forms("live/cam", &query) {
            assert_eq!(rtmp(&server, &app, |client| client.publish(&name)), is_valid, "{app} {name}");
        }
    }
}

#[test]
fn a_key_publishes_under_its_public_name_until_it_is_revoked() {
    let mut server = Server::new(&format!("{}[apps.other]", Server::NO_SLATE));
    let made: Value =
        serde_json::from_str(&server.cli(&["keys", "add", "live/cam", "--json"]).success()).unwrap();
    let (id, key) = (made["id"].as_str().unwrap(), made["key"].as_str().unwrap());
    assert_eq!(made["server"], server.rtmp_url("live"));
    server.serve();
    let addr = server.rtmp_addr();

    let wrong = format!("sk_{}", "0".repeat(40));
    for stream in
        ["live/cam", &format!("live/{wrong}"), &format!("other/{key}"), &format!("live/dog?key={key}")]
    {
        assert_eq!(
            Client::try_publisher(addr, stream).err().unwrap(),
            "NetStream.Publish.Denied",
            "{stream}"
        );
    }
    drop(Client::publisher(addr, &format!("live/cam?key={key}")));
    let (mut client, pasted) = (Client::open(addr), format!("live/{key}"));
    client
        .connect_with(Amf::object([
            ("app", pasted.as_str().into()),
            ("swfUrl", server.rtmp_url(&pasted).as_str().into()),
        ]))
        .unwrap();
    client.publish("").unwrap();
    let source = Source::from_publisher(client);
    Viewer::flv(server.http_addr(), "/live/cam.flv").wait_for_pictures(1);
    assert!(Client::try_player(addr, &format!("live/{key}")).is_err());
    assert_eq!(clients(&server, "action=publish")[0]["key"], id);

    let mut shown = server.cli(&["keys", "list"]).success();
    assert!(shown.contains(id));
    for path in ["/stat", "/api/v1/keys", "/api/v1/clients"] {
        shown += &server.admin("GET", path).send().expect(200).text();
    }
    for file in ["data/scheduler.db", "data/scheduler.db-wal"] {
        shown += &String::from_utf8_lossy(&std::fs::read(server.path(file)).unwrap_or_default());
    }

    server.cli(&["keys", "revoke", id]).success();
    wait_until("the publisher to be dropped", || !source.is_connected());
    assert!(server.cli(&["keys", "revoke", id]).failure().contains("no such key"));
    for stream in ["live/cam", &format!("live/{key}")] {
        assert!(Client::try_publisher(addr, stream).is_err(), "{stream}");
    }
    assert!(!(shown + &server.log()).contains(key));

    let made = server.admin("POST", "/api/v1/keys").json(&json!({"label": "Ann"})).send().expect(201).json();
    assert_eq!(made["stream"], "live/main");
    let source = Source::new(addr, &format!("live/{}", made["key"].as_str().unwrap()));
    server.admin("DELETE", &format!("/api/v1/keys/{}", made["id"].as_str().unwrap())).send().expect(204);
    wait_until("the publisher to be dropped", || !source.is_connected());
}

#[test]
fn guides_list_a_private_channel_only_with_its_signature() {
    let server = start(&format!("[channels.other]\nidle = 'off'\n[apps.live]\n{SECRETS}"));
    for (query, is_valid) in queries("play", "live/main") {
        for path in ["/guide.xml", "/guide.json", "/channels.m3u"] {
            let guide = server.get(&format!("{path}?{query}")).expect(200).text();
            assert_eq!(guide.contains("main"), is_valid, "{path}?{query}");
        }
    }
    let [main, other] =
        ["live/main", "live/other"].map(|stream| signed("to-play", "play", stream, now() + 3600));
    let list = server.get(&format!("/channels.m3u?{main}&{other}")).text();
    assert!(
        list.contains(&format!("main.ts?{main}\n")) && list.contains(&format!("other.ts?{other}\n")),
        "{list}"
    );
}

#[test]
fn a_server_that_others_can_reach_takes_no_publisher_unless_told_to() {
    crate::support::isolated(|| {
        let server = start(
            "[rtmp]\nlisten = '0.0.0.0:1935'\n[apps.open]\npublish = 'open'\n[apps.named]\npublish_allow = ['127.0.0.1']",
        );
        let allowed = |stream| Client::try_publisher("127.0.0.1:1935".parse().unwrap(), stream).is_ok();
        assert_eq!(["live/a", "open/a", "named/a", "none/a"].map(allowed), [false, true, true, false]);
        server.wait_for_log("publishing needs credentials");
    });
}
