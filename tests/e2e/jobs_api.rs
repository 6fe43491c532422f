//! The schedule of a running server: the API, the guide, the webhook and edits from outside.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc;

use jiff::{Timestamp, ToSpan};
use serde_json::{Value, json};

use crate::jobs::{assert_has, cli_json, id};
use crate::support::http::Response;
use crate::support::process::run;
use crate::support::{Film, PATIENCE, Server, Viewer, media, wait_for};

/// No slate is encoded, which spares the processor.
const QUIET: &str = "[channels.main]\nidle = 'off'\n";

fn post(server: &Server, path: &str, body: Value) -> Response {
    server.admin("POST", &format!("/api/v1{path}")).json(&body).send()
}

fn get(server: &Server, path: &str) -> Value {
    server.admin("GET", &format!("/api/v1{path}")).send().expect(200).json()
}

#[test]
fn jobs_are_added_paged_moved_and_cancelled_as_the_command_line_sees_them() {
    let server = Server::start(QUIET);
    Film::seconds(4).write(server.path("films/Short.mp4"));
    let reply =
        post(&server, "/jobs", json!({"title": "short", "run_at": "2099-01-15T21:00:00+01:00"})).expect(201);
    let (job, path) = (reply.json(), reply.header("Location").unwrap().to_owned());
    assert_eq!(path, format!("/api/v1/jobs/{}", id(&job)));
    for (field, value) in json!({
        "title": "short", "channel": "main", "run_at": "2099-01-15T20:00:00Z", "prep_status": "pending",
        "play_status": "pending", "final_path": null, "subtitles_path": null, "error": null, "warnings": [],
    })
    .as_object()
    .unwrap()
    {
        assert_eq!(job.get(field), Some(value), "{field}");
    }
    let clash = post(&server, "/jobs", json!({"title": "Absent", "run_at": "2099-01-15T20:00:02Z"})).json();
    assert_has(clash["warnings"][0].as_str().unwrap(), "no film in");
    assert_has(clash["warnings"][1].as_str().unwrap(), "overlaps \"short\"");
    assert_eq!(get(&server, &format!("/jobs/{}/warnings", id(&clash)))["warnings"], clash["warnings"]);

    let start: Timestamp = "2099-02-01T00:00:00Z".parse().unwrap();
    for hour in 0..101 {
        server.add_job("Absent", start + hour.hours());
    }
    let first = get(&server, "/jobs");
    let second = get(&server, &format!("/jobs?cursor={}", first["next"].as_str().unwrap()));
    let pages = [&first, &second].map(|page| page["jobs"].as_array().unwrap().clone());
    assert_eq!((pages[0].len(), pages[1].len(), &second["next"]), (100, 3, &Value::Null));
    assert_eq!(cli_json(&server, &["jobs", "list"])["jobs"], json!(pages.concat()));
    let range = get(&server, "/jobs?from=2099-02-04T23:00:00+01:00&until=2099-02-05&order=desc");
    let times: Vec<_> = range["jobs"].as_array().unwrap().iter().map(|job| &job["run_at"]).collect();
    assert_eq!(times, ["2099-02-04T23:00:00Z", "2099-02-04T22:00:00Z"]);

    let moved = server.admin("PATCH", &path).json(&json!({"run_at": "2099-01-16 21:00"})).send().expect(200);
    assert_eq!(moved.json()["ends_at"], "2099-01-16T21:00:04Z");
    post(&server, &format!("/jobs/{}/cancel", id(&job)), json!({})).expect(200);
    assert_eq!(get(&server, "/jobs?play_status=cancelled")["jobs"], json!([server.job(id(&job))]));
    assert_eq!(
        post(&server, &format!("/jobs/{}/retry", id(&job)), json!({})).json()["play_status"],
        "pending"
    );
    assert_has(&server.admin("GET", &format!("{path}/log")).send().text(), "Cancelled through the API\n");

    let series = post(&server, "/series", json!({"title": "Short", "time": "21:00", "days": ["sat-sun"]}));
    let series = series.expect(201).json();
    assert_eq!(get(&server, "/series")["series"][0]["days"], json!(["sat", "sun"]));
    let ended = server.admin("DELETE", &format!("/api/v1/series/{}", id(&series))).send().expect(200).json();
    assert_eq!(ended["jobs"].as_array().unwrap().len(), series["jobs"].as_array().unwrap().len());
}

#[test]
fn every_refusal_is_a_problem_that_names_its_cause() {
    let server = Server::start(QUIET);
    let add = |body: &str| server.admin("POST", "/api/v1/jobs").body("application/json", body);
    for (request, status, cause) in [
        (add("{"), 400, "JSON"),
        (add(r#"{"run_at": "now"}"#), 422, "title"),
        (add(r#"{"title": "A"}"#), 422, "run_at"),
        (add(r#"{"title": "A", "run_at": "soon"}"#), 422, "is not a date and time"),
        (add(r#"{"title": "A", "run_at": "2001-01-01T00:00:00Z"}"#), 422, "grace period"),
        (add(r#"{"title": "A", "run_at": "now", "channel": "x"}"#), 422, "the channels are main"),
        (add(r#"{"title": "A", "run_at": "now", "chanel": "main"}"#), 422, "chanel"),
        (server.admin("POST", "/api/v1/jobs").body("text/plain", "{}"), 415, "application/json"),
        (server.admin("GET", "/api/v1/jobs?play_status=on"), 400, "play_status"),
        (server.admin("GET", "/api/v1/jobs?cursor=7"), 422, "cursor"),
        (server.admin("GET", "/api/v1/jobs/%ff"), 400, "UTF-8"),
        (server.admin("GET", "/api/v1/jobs/nothing"), 404, "there is no job"),
        (server.admin("GET", "/api/v2/jobs"), 404, "openapi.json"),
        (server.admin("PUT", "/api/v1/jobs"), 405, "PUT"),
        (server.admin("POST", "/api/v1/channels/x/stop"), 404, "there is no channel"),
        (server.admin("POST", "/api/v1/channels/main/skip"), 409, "no film is on"),
        (server.request("GET", "/api/v1/jobs"), 401, "oken"),
    ] {
        let reply = request.send().expect(status);
        assert_eq!(reply.header("Content-Type"), Some("application/problem+json"), "{cause}");
        assert_eq!(
            (&reply.json()["status"], reply.header("Allow").is_some()),
            (&json!(status), status == 405)
        );
        assert_has(reply.json()["detail"].as_str().unwrap(), cause);
    }
    assert_eq!(get(&server, "/jobs")["jobs"], json!([]));
    assert!(get(&server, "/openapi.json")["paths"]["/api/v1/jobs"].is_object());
}

/// The rules of XMLTV for the elements that the guide uses.
const XMLTV_RULES: &str = "
    <!ELEMENT tv (channel*, programme*)> <!ATTLIST tv generator-info-name CDATA #IMPLIED>
    <!ELEMENT channel (display-name+)> <!ATTLIST channel id ID #REQUIRED> <!ELEMENT display-name (#PCDATA)>
    <!ELEMENT programme (title+)> <!ELEMENT title (#PCDATA)>
    <!ATTLIST programme start CDATA #REQUIRED stop CDATA #IMPLIED channel IDREF #REQUIRED>";

#[test]
fn the_guide_is_valid_xmltv_and_agrees_with_the_channel_list_and_the_watch_page() {
    let server = Server::start(&format!("{QUIET}[channels.'zó_2']\nidle = 'off'"));
    Film::seconds(4).write(server.path("films/Tom & Jerry.mp4"));
    let start = Timestamp::from_second(Timestamp::now().as_second() / 60 * 60).unwrap() + 48.hours();
    server.add_job("Tom & Jerry", start);
    server.add_job("<b>\u{1}]]>", start + 1.hour());
    post(&server, &format!("/jobs/{}/cancel", server.add_job("Cancelled", start + 5.hours())), json!({}));

    std::fs::write(server.path("guide.xml"), server.get("/guide.xml").expect(200).body).unwrap();
    std::fs::write(server.path("xmltv.dtd"), XMLTV_RULES).unwrap();
    let read = |path: &str| {
        let mut xmllint = Command::new("xmllint");
        let output = run(xmllint.args(["--valid", "--nonet", "--xpath", path]).arg(server.path("guide.xml")));
        assert_eq!(output.stderr, "");
        output.success().trim_end().to_owned()
    };
    let stop = (start + 4.seconds()).strftime("%Y%m%d%H%M%S +0000");
    assert_eq!(read("concat(count(//programme), ' ', //programme/@stop)"), format!("2 {stop}"));
    assert_eq!(read("concat(//programme[1]/title, '|', //programme[2]/title)"), "Tom & Jerry|<b> ]]>");

    let list =
        server.request("GET", "/channels.m3u").header("Host", "tv.example:81").send().expect(200).text();
    let lines: Vec<_> = list.lines().collect();
    assert_has(lines[0], "#EXTM3U url-tvg=\"http://tv.example:81/guide.xml\"");
    assert_eq!(
        [lines[2], lines[4]],
        ["http://tv.example:81/live/main.ts", "http://tv.example:81/live/z%C3%B3_2.ts"]
    );
    assert_has(lines[3], &format!("tvg-id=\"{}\"", read("string(//channel[2]/@id)")));

    let main = &server.get("/guide.json").expect(200).json()["channels"][0];
    assert_eq!((&main["name"], &main["programmes"][0]["end"]), (&json!("main"), &json!(start + 4.seconds())));
}

/// A webhook that answers its first request with 503. It gives its URL, and what is posted to it.
fn webhook() -> (String, mpsc::Receiver<Value>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, (posts, received)) =
        (format!("http://{}/hush-hush", listener.local_addr().unwrap()), mpsc::channel());
    std::thread::spawn(move || {
        for (number, socket) in listener.incoming().enumerate() {
            let mut socket = BufReader::new(socket.unwrap());
            let head: Vec<_> =
                socket.by_ref().lines().map_while(|line| line.ok().filter(|line| !line.is_empty())).collect();
            let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let Ok(event) = serde_json::from_reader(socket.by_ref().take(length.unwrap_or(0))) else {
                continue;
            };
            let status = if number == 0 { 503 } else { 204 };
            let _ = write!(
                socket.get_mut(),
                "HTTP/1.1 {status} \r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
            );
            if posts.send(event).is_err() {
                return;
            }
        }
    });
    (url, received)
}

#[test]
fn a_film_is_played_now_skipped_for_its_follower_and_stopped_and_the_webhook_hears_of_it() {
    let (url, posts) = webhook();
    let server = Server::start(&format!(
        "[notify]\nurls = ['{url}']\nevents = ['on_air', 'ended', 'film_missing']\n\
         [prepare]\nsettle = '0s'\n[channels.main]\nfps = 5\nsize = '160x90'"
    ));
    let film = |id| Film { id, fps: 5, size: (160, 90), audio: false, ..Film::seconds(120) };
    film(1).write(server.path("films/First.mp4"));
    film(2).write(server.path("films/Second.mp4"));
    let hear = |event: &str, job: &str| {
        let post = posts.recv_timeout(2 * PATIENCE).expect(event);
        assert_eq!([&post["event"], &post["job"], &post["stream"]], [event, job, "live/main"]);
        post
    };

    let absent = server.add_job("Absent", Timestamp::now() + 48.hours());
    assert_eq!(hear("film_missing", &absent), hear("film_missing", &absent), "a refused event is sent again");

    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    viewer.wait_for_pictures(1);
    let list = server.get("/channels.m3u").text();
    let path = list.lines().last().unwrap().strip_prefix(&server.http_url("")).unwrap();
    let mut packets = [0; 189];
    server.request("GET", path).open().body.read_exact(&mut packets).unwrap();
    assert_eq!([packets[0], packets[188]], [0x47; 2], "the listed URL gives MPEG-TS");

    let first = post(&server, "/channels/main/play", json!({"title": "First.mp4"})).expect(201).json();
    let second = cli_json(&server, &["jobs", "add", "Second", "--after", id(&first)]);
    hear("on_air", id(&first));
    server.wait_for_job(id(&first), "play_status", "streaming");
    assert_eq!(server.get("/guide.json").json()["channels"][0]["programmes"][0]["on_air"], true);

    assert_has(&server.cli(&["jobs", "skip"]).success(), &format!("Next is job {}", id(&second)));
    hear("ended", id(&first));
    hear("on_air", id(&second));
    server.wait_for_job(id(&second), "play_status", "streaming");
    assert_eq!(
        post(&server, "/channels/main/stop", json!({})).expect(200).json()["play_status"],
        "cancelled"
    );
    hear("ended", id(&second));

    let decoded = wait_for("the slate to come back", PATIENCE, || {
        let so_far = viewer.tags().len();
        let decoded =
            media::decode_tags(&viewer.wait_for("two more seconds", |tags| tags.len() > so_far + 100));
        (!decoded.frames_of(&film(2)).is_empty() && decoded.pictures.last() == Some(&None)).then_some(decoded)
    });
    for frames in [1, 2].map(|id| decoded.frames_of(&film(id))) {
        assert!(!frames.is_empty() && frames.iter().copied().eq(0..frames.len() as u16), "{frames:?}");
    }
    assert!(!server.log().contains("hush-hush"), "the webhook's URL is a secret");
}

#[test]
fn autobroadcasters_database_is_adopted_and_the_sqlite3_shell_retries_a_job_while_the_server_runs() {
    let mut server = Server::new("[prepare]\nsettle = '0s'\n[channels.main]\nidle = 'off'");
    Film::seconds(2).write(server.path("films/the-matrix-1999.mp4"));
    let folder = server.dir().to_owned();
    let shell = |file: &str, sql: &str| {
        run(Command::new("sqlite3").args(["-cmd", ".timeout 60000"]).arg(folder.join(file)).arg(sql))
            .success()
    };
    shell(
        "scheduler.db",
        "CREATE TABLE jobs (nocodb_id TEXT PRIMARY KEY, title, run_at, prep_at, raw_path, final_path,
            prep_status, play_status, log, stream_start_time, stream_retry_count);
         INSERT INTO jobs (nocodb_id, title, run_at, prep_status, play_status)
            VALUES ('7', 'The Matrix', datetime('now', '-1 minute'), 'failed', 'pending')",
    );
    server.serve();
    assert_eq!(server.job("7")["prep_status"], "failed");

    let statuses = "SELECT prep_status, play_status FROM jobs";
    shell("scheduler.db", "UPDATE jobs SET prep_status = 'pending' WHERE nocodb_id = 7");
    server.wait_for_job("7", "play_status", "done");
    assert_eq!(shell("scheduler.db", statuses), "done|done\n");
    shell("scheduler.db", "UPDATE jobs SET play_status = 'pending'");
    let log = server.wait_for_job("7", "play_status", "done")["log"].to_string();
    assert_eq!(log.matches("On air").count(), 2, "{log}");
    assert_eq!(shell("scheduler.db.autobroadcaster.bak", statuses), "failed|pending\n");
}
