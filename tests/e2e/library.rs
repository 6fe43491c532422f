//! The library over HTTP: uploads, thumbnails, previews and subtitles.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::http::Response;
use crate::support::{Film, PATIENCE, Server, wait_for, wait_until};

fn film_bytes(server: &Server, ending: &str) -> Vec<u8> {
    let path = server.path("source").with_extension(ending);
    Film::seconds(4).write(&path);
    fs::read(path).unwrap()
}

fn upload(server: &Server, name: &str, bytes: &[u8]) -> Response {
    server
        .admin("POST", &format!("/api/v1/library?name={name}"))
        .body("application/octet-stream", bytes)
        .send()
}

fn wait_for_state(server: &Server, path: &str, state: &str) -> Value {
    wait_for(&format!("{path} to be {state}"), PATIENCE, || {
        let list = server.admin("GET", "/api/v1/library").send().expect(200).json();
        list["films"].as_array()?.iter().find(|film| film["path"] == path && film["state"] == state).cloned()
    })
}

fn route(film: &Value, part: &str) -> String {
    format!("/api/v1/library/{}/{part}", film["id"].as_str().unwrap())
}

#[test]
fn an_upload_is_listed_measured_pictured_and_played_in_ranges() {
    let server = Server::start(Server::NO_SLATE);
    fs::remove_dir(server.path("films")).unwrap();
    assert_eq!(server.admin("GET", "/api/v1/library").send().expect(200).json()["films"], json!([]));
    let bytes = film_bytes(&server, "mp4");
    let film = upload(&server, "Am%C3%A9lie+%3C1%3E.mp4", &bytes).expect(201).json();
    assert_eq!(fs::read(server.path("films/Amélie <1>.mp4")).unwrap(), bytes);
    assert_eq!(
        json!([film["job_title"], film["width"], film["preview"]]),
        json!(["Amélie <1>", 320, "source"])
    );
    assert_eq!(film["length_seconds"].as_f64().unwrap().round(), 4.0);
    assert!(server.admin("GET", &route(&film, "thumbnail")).send().expect(200).body.starts_with(b"\xff\xd8"));
    let part =
        server.admin("GET", &route(&film, "preview")).header("Range", "bytes=100-199").send().expect(206);
    assert_eq!(part.body, bytes[100..200]);
    server.get(&route(&film, "preview")).expect(401);

    let twin = upload(&server, "Am%C3%A9lie+%3C1%3E.mkv", &film_bytes(&server, "mkv")).expect(201).json();
    assert_eq!(twin["job_title"], "Amélie <1>.mkv", "its name alone would fit both");
    server.admin("GET", &route(&twin, "preview")).send().expect(409);
    server.admin("POST", &route(&twin, "prepare")).send().expect(202);
    assert_eq!(wait_for_state(&server, "Amélie <1>.mkv", "prepared")["preview"], "prepared");
    assert_eq!(&server.admin("GET", &route(&twin, "preview")).send().expect(200).body[4..8], b"ftyp");

    fs::write(server.path("films/broken.avi"), "not a film").unwrap();
    assert!(wait_for_state(&server, "broken.avi", "unreadable")["error"].is_string());
    server.admin("GET", "/api/v1/library/0123/thumbnail").send().expect(404);
}

#[test]
fn a_bad_upload_is_refused_and_leaves_nothing() {
    let server = Server::start(Server::NO_SLATE);
    let bytes = film_bytes(&server, "mp4");
    upload(&server, "a.mp4", &bytes).expect(201);
    let files = || fs::read_dir(server.path("films")).unwrap().count();
    for (name, status) in
        [("a.mp4", 409), ("..%2Fb.mp4", 422), (".b.mp4", 422), ("b.sh", 422), ("text.mp4", 422)]
    {
        upload(&server, name, b"some text").expect(status);
    }
    let check = |bytes: u64| {
        server.admin("POST", "/api/v1/library/check").json(&json!({"name": "b.mp4", "bytes": bytes}))
    };
    check(1000).send().expect(204);
    assert!(check(1 << 60).send().expect(507).text().contains("make room"));
    let huge =
        server.admin("POST", "/api/v1/library?name=b.mp4").header("Content-Length", "1000000000000000000");
    huge.send().expect(507);

    let mut socket = TcpStream::connect(server.http_addr()).unwrap();
    let head =
        format!("Host: x\r\nAuthorization: Bearer {}\r\nContent-Length: {}", Server::TOKEN, bytes.len());
    write!(socket, "POST /api/v1/library?name=half.mp4 HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    socket.write_all(&bytes[..bytes.len() / 2]).unwrap();
    wait_until("the draft", || files() == 2);
    assert!(!server.admin("GET", "/api/v1/library").send().text().contains("half"));
    drop(socket);
    wait_until("the draft to go", || files() == 1);
    assert_eq!(fs::read(server.path("films/a.mp4")).unwrap(), bytes);
}

#[test]
fn corrected_subtitles_are_kept_and_the_coming_showing_is_prepared_again() {
    let server = Server::start(&format!("{}[subtitles]\nmode = 'burn'", Server::NO_SLATE));
    let film = upload(&server, "Talkie.mp4", &film_bytes(&server, "mp4")).expect(201).json();
    let put = || server.admin("PUT", &route(&film, "subtitles"));
    let read = || server.admin("GET", &route(&film, "subtitles")).send().expect(200).json();
    assert_eq!(read()["cues"], json!([]));
    put().body("text/plain", "no times here").send().expect(422);
    put().body("text/plain", "1\n00:00:00,500 --> 00:00:02,000\nHelo\n").send().expect(200);
    let job = server.add_job("Talkie", Timestamp::now() + SignedDuration::from_hours(1));
    let first = server.wait_for_job(&job, "prep_status", "done");

    let mut subtitles = read();
    assert_eq!(
        subtitles["cues"],
        json!([{"start_seconds": 0.5, "end_seconds": 2.0, "text": "Helo", "at_top": false}])
    );
    subtitles["cues"][0]["end_seconds"] = json!(0.4);
    assert!(put().json(&subtitles).send().expect(422).text().contains("subtitle 1 does not end after"));
    subtitles["cues"][0] =
        json!({"start_seconds": 0.5, "end_seconds": 2.001, "text": "Hello <b>there</b> & <x>"});
    assert_eq!(put().json(&subtitles).send().expect(200).json()["warnings"], json!([]));
    put().json(&subtitles).send().expect(409);

    let second = server.wait_for_job(&job, "prep_status", "done");
    assert_ne!(second["final_path"], first["final_path"]);
    let kept = fs::read_to_string(second["subtitles_path"].as_str().unwrap()).unwrap();
    assert!(kept.contains("00:00:02,001\nHello <b>there</b> & <x>"), "{kept}");
    assert_eq!(read()["cues"][0]["text"], "Hello <b>there</b> & <x>");
    wait_for_state(&server, "Talkie.mp4", "prepared");
}
