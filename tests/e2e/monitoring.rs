//! Channels, health, events and metrics, as a monitor sees them.

use std::io::{BufRead, BufReader};
use std::process::Command;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::process::run;
use crate::support::{Client, Film, PATIENCE, Port, Server, Signal, Viewer, wait_for, wait_until};

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/conf/prometheus-alerts.yml");

fn get(server: &Server, path: &str) -> Value {
    server.admin("GET", &format!("/api/v1/{path}")).send().expect(200).json()
}

fn metrics(server: &Server) -> String {
    server.admin("GET", "/metrics").send().expect(200).text()
}

fn metric(server: &Server, series: &str) -> Option<f64> {
    metrics(server).lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

fn wait_for_channel(server: &Server, what: &str, ready: impl Fn(&Value) -> bool) -> Value {
    wait_for(what, PATIENCE, || Some(get(server, "channels/main")).filter(&ready))
}

#[test]
fn a_channel_tells_what_is_on_and_how_it_fares_and_promtool_accepts_its_metrics() {
    let server = Server::start("[channels.main]\nfps = 5");
    Film { fps: 5, ..Film::seconds(90) }.write(server.path("films/Nosferatu.mkv"));
    let job = server.add_job("Nosferatu", Timestamp::now());
    let channel = wait_for_channel(&server, "the film", |channel| {
        channel["now"]["source"] == "film" && channel["now"]["position_seconds"].as_u64() >= Some(4)
    });
    assert_eq!((&channel["now"]["title"], &channel["now"]["job"]["id"]), (&json!("Nosferatu"), &json!(job)));
    assert!(channel["now"]["percent"].as_f64().unwrap() > 4.0, "{channel:#}");
    assert_eq!(channel["next"], Value::Null);
    let _viewer = Viewer::flv(server.http_addr(), "/live/main.flv");
    wait_for_channel(&server, "a viewer and a bitrate", |channel| {
        let last = channel["bitrate_history_kbps"].as_array().unwrap().last().and_then(Value::as_u64);
        channel["viewers"] == 1 && last > Some(50) && channel["health"]["reason"] == "The film is going out."
    });
    let stream = &get(&server, "streams")["streams"][0];
    assert_eq!(
        json!([stream["channel"], stream["video_codec"], stream["width"]]),
        json!(["main", "H264", 320])
    );
    let picture = server.admin("GET", "/api/v1/channels/main/picture").send().expect(200);
    assert!(picture.body.starts_with(b"\xff\xd8") && picture.body.ends_with(b"\xff\xd9"));

    server.add_job("Lost", Timestamp::now() + SignedDuration::from_hours(24));
    let closed = Port::reserve();
    let relay = json!({"url": format!("rtmp://{}/live/SECRET", closed.addr()), "label": "A \"Tube\"\\"});
    server.admin("POST", "/api/v1/relays").json(&relay).send().expect(201);
    let channel = wait_for_channel(&server, "two warnings", |channel| {
        let reason = channel["health"]["reason"].as_str().unwrap();
        reason.contains("“Lost”, has no film") && reason.contains("The relay to A \"Tube\"")
    });
    assert_eq!(channel["relays"].as_array().unwrap().len(), 1);
    assert_eq!(get(&server, "channels/main/health")["status"], "warning");

    for (series, value) in [
        ("matinee_viewers{stream=\"live/main\"}", 1.0),
        ("matinee_jobs_missing_film{channel=\"main\"}", 1.0),
        ("matinee_jobs_waiting{channel=\"main\",prep_status=\"pending\"}", 1.0),
        ("matinee_events_total{event=\"prepared\"}", 1.0),
        ("matinee_start_delay_seconds_count", 1.0),
    ] {
        assert_eq!(metric(&server, series), Some(value), "{series} in {}", metrics(&server));
    }
    let text = metrics(&server);
    assert!(!text.contains("SECRET") && !channel.to_string().contains("SECRET"));
    std::fs::write(server.path("metrics"), &text).unwrap();
    run(Command::new("sh").args(["-c", "promtool check metrics < metrics"]).current_dir(server.dir()))
        .success();
    run(Command::new("promtool").args(["check", "rules", RULES])).success();
    let rules = std::fs::read_to_string(RULES).unwrap();
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("matinee_")) {
        assert!(text.contains(&format!("# TYPE {name} ")), "the rules use {name}, which is not served");
    }
    for path in ["/metrics", "/api/v1/channels", "/api/v1/events/stream", "/api/v1/channels/main/picture"] {
        server.get(path).expect(401);
    }
}

#[test]
fn a_channel_that_cannot_send_is_down_once_its_grace_is_over() {
    // With no ffmpeg there is no slate.
    let mut server =
        Server::new("[channels.main]\n[channels.night]\nidle = 'off'").env("PATH", "/nonexistent");
    server.serve();
    assert_eq!(get(&server, "channels/main/health")["status"], "starting");
    wait_until("503", || server.get("/healthz/main").status == 503);
    let health = server.admin("GET", "/api/v1/channels/main/health").send().expect(503).json();
    assert!(health["reason"].as_str().unwrap().starts_with("Nothing is going out"), "{health}");
    assert_eq!(metric(&server, "matinee_channel_up{channel=\"main\"}"), Some(0.0));
    server.admin("GET", "/api/v1/channels/main/picture").send().expect(204);

    assert_eq!(get(&server, "channels/night/health")["status"], "idle");
    server.get("/healthz/night").expect(200);
    server.get("/healthz/noon").expect(404);
    server.admin("GET", "/api/v1/channels/noon/health").send().expect(404);
}

#[test]
fn streams_that_come_and_go_add_to_the_counters_and_not_to_the_labels() {
    let server = Server::start(&format!("{}[delivery]\npublisher_grace = '0s'", Server::NO_SLATE));
    let tags = Film::seconds(1).tags();
    let publish = |number: u32| {
        let mut publisher = Client::publisher(server.rtmp_addr(), &format!("live/cam{number}"));
        publisher.send_all(&tags);
        publisher.sync();
        publisher
    };
    let received = || metric(&server, "matinee_received_bytes_total{stream=\"live/*\"}").unwrap();
    let first = publish(0);
    let (lines, one) = (metrics(&server).lines().count(), received());
    let others: Vec<_> = (1..20).map(publish).collect();
    assert_eq!(metric(&server, "matinee_publishers{stream=\"live/*\"}"), Some(20.0));
    assert!(metrics(&server).lines().count() <= lines + 1 && !metrics(&server).contains("cam"));
    drop((first, others));
    wait_until("no streams", || get(&server, "streams")["streams"] == json!([]));
    assert!(one > 1000.0 && received() == 20.0 * one, "{one} and {}", received());
}

#[test]
fn the_event_stream_gives_what_was_missed_and_then_what_happens() {
    let server = Server::start(Server::NO_SLATE);
    let _publishers = ["live/a", "live/b"].map(|name| Client::publisher(server.rtmp_addr(), name));
    wait_until("two events", || get(&server, "events?after=1")["events"][0]["stream"] == "live/b");
    let follow = |last: &str| {
        let reply = server.admin("GET", "/api/v1/events/stream").header("Last-Event-ID", last).open();
        assert_eq!(reply.header("Content-Type"), Some("text/event-stream"));
        let lines = BufReader::new(reply.body).lines().map(Result::unwrap);
        lines.filter_map(|line| line.strip_prefix("data: ")?.parse::<Value>().ok())
    };
    let mut events = follow("1");
    assert_eq!(events.next().unwrap()["stream"], "live/b");
    let _third = Client::publisher(server.rtmp_addr(), "live/c");
    let event = events.next().unwrap();
    assert_eq!(json!([event["id"], event["event"], event["trouble"]]), json!([3, "publish_started", false]));
    assert_eq!(follow("900").next().unwrap()["id"], 1, "an id from before a restart");
}

#[test]
fn only_the_first_start_prints_a_sign_in_link_and_the_log_never_has_it() {
    let mut server = Server::new(&format!("timezone = 'Asia/Tokyo'\n{}", Server::NO_SLATE));
    let settings = std::fs::read_to_string(server.path("matinee.toml")).unwrap();
    let without_token: Vec<_> = settings.lines().filter(|line| !line.contains(Server::TOKEN)).collect();
    std::fs::write(server.path("matinee.toml"), without_token.join("\n")).unwrap();
    server.serve();
    let token = std::fs::read_to_string(server.path("data/admin-token")).unwrap().trim().to_owned();
    wait_until("the link", || {
        server.process().stdout().contains(&server.http_url(&format!("/#token={token}")))
    });

    let station =
        server.request("GET", "/api/v1/station").header("Authorization", &format!("Bearer {token}"));
    let station = station.send().expect(200).json();
    assert_eq!(station["timezone"], "Asia/Tokyo");
    assert_eq!(station["http_url"], server.http_url(""));
    assert_eq!(station["rtmp_url"], format!("rtmp://{}", server.rtmp_addr()));
    server.stop(Signal::TERM);
    server.serve();
    server.wait_for_log("watch at");
    assert!(!server.process().stdout().contains(&token) && !server.log().contains(&token));
}
