//! Keys and signatures.

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{Source, clients, start};
use crate::support::amf::Amf;
use crate::support::{Client, Server, Viewer, wait_until};

pub const SECRETS: &str =
    "publish_secret = 'to-publish'\nplay_secret = 'to-play'\nmonibuca_signatures = true\n";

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
pub fn queries(action: &str, stream: &str) -> Vec<(String, bool)> {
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
    ];
    valid.map(|query| (query, true)).into_iter().chain(invalid.map(|query| (query, false))).collect()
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
