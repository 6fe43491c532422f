//! Pulling from nginx-rtmp, from another Matinee, and through ffmpeg.

use std::net::SocketAddr;

use crate::support::media::{decode_bytes, decode_tags, ffmpeg, publish_in_a_loop};
use crate::support::{
    Client, Film, HlsViewer, Nginx, Port, Process, Server, Viewer, flv, temp_dir, wait_until,
};

const SECRET: &str = "verysecretword";

fn edge(pull: &str) -> Server {
    Server::start(&format!("{}[apps.live]\npull_linger = '100ms'\npull = [{pull}]", Server::NO_SLATE))
}

/// A film that is published over and over, for as long as this is kept.
fn broadcast(film: Film, url: &str) -> (Process, tempfile::TempDir) {
    let dir = temp_dir();
    film.write(dir.path().join("film.flv"));
    (publish_in_a_loop(&dir.path().join("film.flv"), url), dir)
}

fn film(id: u16) -> Film {
    Film { id, gop: 15, ..Film::seconds(2) }
}

fn origin(settings: &str) -> (Server, (Process, tempfile::TempDir)) {
    let server = Server::start(&format!("{}{settings}", Server::NO_SLATE));
    let encoder = broadcast(film(1), &server.rtmp_url("live/cam"));
    server.wait_for_log("publishing has started");
    (server, encoder)
}

fn refusal(addr: SocketAddr, stream: &str) -> String {
    Client::try_player(addr, stream).and_then(|mut player| player.wait_for_status("none")).unwrap_err()
}

fn viewers_of(nginx: &Nginx) -> usize {
    let stat = nginx.stat();
    stat.split("<client>")
        .skip(1)
        .filter(|client| !client.split("</client>").next().unwrap().contains("<publishing/>"))
        .count()
}

#[test]
fn all_kinds_of_viewer_share_one_pull_which_ends_when_they_have_left() {
    let nginx = Nginx::start();
    let _encoder = broadcast(film(1), &nginx.url("cam"));
    wait_until("the origin to be fed", || nginx.is_receiving("cam"));
    let url = nginx.url("{name}");
    let server = Server::start(&format!(
        "{}[access]\nviewer_timeout = '5s'\n[apps.live]\npull_linger = '100ms'\n\
         pull = [{{ url = '{url}', flash_ver = 'my-edge', page_url = 'http://example.org/page' }}]",
        Server::NO_SLATE
    ));
    assert_eq!(nginx.connections(), 1);
    let mut hls = HlsViewer::new(server.http_addr(), "/live/cam.m3u8");
    hls.poll();
    let viewers =
        [Viewer::rtmp(server.rtmp_addr(), "live/cam"), Viewer::flv(server.http_addr(), "/live/cam.flv")];
    let ts = server.request("GET", "/live/cam.ts").open();
    assert_eq!(ts.status, 200);
    for viewer in &viewers {
        assert!(decode_tags(&viewer.wait_for_pictures(30)).frames_of(&film(1)).len() >= 25);
    }
    assert!(decode_bytes(&hls.poll().bytes()).frames_of(&film(1)).len() >= 15);
    assert_eq!(nginx.connections(), 2);
    assert!(nginx.stat().contains("my-edge") && nginx.stat().contains("example.org/page"));
    drop((viewers, ts));
    wait_until("the pull to end", || viewers_of(&nginx) == 0);

    Viewer::flv(server.http_addr(), "/live/cam.flv").wait_for_pictures(30);
    assert_eq!(nginx.connections(), 3);
}

#[test]
fn the_example_edge_fails_over_without_dropping_its_viewer() {
    let (mut first, second) = (Server::start(Server::NO_SLATE), Nginx::start());
    let _encoders =
        [broadcast(film(1), &first.rtmp_url("live/main")), broadcast(film(2), &second.url("main"))];
    first.wait_for_log("publishing has started");
    wait_until("the second origin to be fed", || second.is_receiving("main"));
    let mut server = Server::new("");
    let example = include_str!("../../conf/edge.toml")
        .replace("origin-a.example.com", &first.rtmp_addr().to_string())
        .replace("origin-b.example.com", &second.addr().to_string())
        .replace("0.0.0.0:1935", &server.rtmp_addr().to_string())
        .replace("0.0.0.0:8080", &server.http_addr().to_string());
    std::fs::write(server.path("matinee.toml"), example).unwrap();
    server.serve();

    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    viewer.wait_for_pictures(30);
    assert_eq!(viewers_of(&second), 0);
    first.kill();
    wait_until("the second origin to be asked", || viewers_of(&second) == 1);
    let tags = viewer.wait_for_pictures(viewer.picture_count() + 45);
    let decoded = decode_tags(&tags);
    assert!(decoded.frames_of(&film(1)).len() >= 25 && decoded.frames_of(&film(2)).len() >= 15);
    assert!(flv::steps(&tags, flv::VIDEO).iter().all(|step| *step > 0));
}

#[test]
fn an_origins_answer_reaches_the_viewer_and_no_secret_the_log() {
    let (origin, _encoder) =
        origin(&format!("[delivery]\nviewer_wait = '1h'\n[apps.live]\nplay_secret = '{SECRET}'"));
    for url in [origin.rtmp_url("live"), origin.http_url("/{app}/{name}.flv")] {
        // So long a timeout that only an answer can end the wait.
        let signed = edge(&format!("{{ url = '{url}', secret = '{SECRET}', timeout = '1h' }}"));
        Viewer::flv(signed.http_addr(), "/live/cam.flv").wait_for_pictures(10);
        assert_eq!(refusal(signed.rtmp_addr(), "live/other"), "NetStream.Play.StreamNotFound");
        for path in ["/live/other.flv", "/live/other.m3u8", "/live/other.ts"] {
            signed.get(path).expect(404);
        }
        let unsigned = edge(&format!("{{ url = '{url}?token={SECRET}', timeout = '1h' }}"));
        assert_eq!(refusal(unsigned.rtmp_addr(), "live/cam"), "NetStream.Play.Failed");
        unsigned.get("/live/cam.m3u8").expect(403);
        let log = signed.log() + &unsigned.log();
        assert!(
            log.contains("cannot pull live/cam") && !log.contains(SECRET) && !log.contains("signature="),
            "{log}"
        );
    }
}

#[test]
fn nginx_refuses_by_hanging_up_and_lacks_a_stream_in_silence() {
    let (closed, empty, gone) = (Nginx::start_with("deny play all;"), Nginx::start(), Port::reserve());
    let server = edge(&format!(
        "{{ name = 'a', url = '{}' }}, {{ name = 'b', url = '{}', timeout = '3s' }}, 'rtmp://{}/live'",
        closed.url("a"),
        empty.url("b"),
        gone.addr()
    ));
    for (name, status) in [("a", 403), ("b", 404), ("c", 502)] {
        server.get(&format!("/live/{name}.flv")).expect(status);
    }
    let _publisher = Client::publisher(server.rtmp_addr(), "live/c");
    assert_eq!(
        server.request("GET", "/live/c.flv").open().status,
        200,
        "what is published here is not pulled"
    );
}

#[test]
fn a_loop_is_detected() {
    let (mut one, mut other) = (Server::new(""), Server::new(""));
    let pulling = |url: String| {
        format!("{}[apps.live]\npull = [{{ url = '{url}', timeout = '1h' }}]\n", Server::NO_SLATE)
    };
    let growing = format!("[apps.grow]\npull = '{}'", one.rtmp_url("grow/x{name}"));
    one.configure(&(pulling(other.rtmp_url("live")) + &growing));
    other.configure(&pulling(one.http_url("/live/{name}.flv")));
    one.serve();
    other.serve();
    one.get("/live/cam.flv").expect(508);
    one.get("/grow/cam.flv").expect(508);
    assert_eq!(refusal(other.rtmp_addr(), "live/two"), "NetStream.Play.Loop");
}

#[test]
fn a_static_pull_comes_through_ffmpeg_which_is_started_again() {
    let port = Port::reserve();
    let url = format!("srt://{}?passphrase={SECRET}", port.addr());
    let server =
        edge(&format!("{{ name = 'cam', static = true, url = '{url}', audio = 'aac', timeout = '1m' }}"));
    server.wait_for_log("the pull of live/cam is down");
    film(1).write(server.path("film.mp4"));
    for round in 1..=2 {
        let mut command = ffmpeg("-re -stream_loop -1 -i");
        command.arg(server.path("film.mp4")).args(["-c:v", "copy", "-c:a", "mp2", "-f", "mpegts"]);
        let _camera = Process::spawn(command.arg(format!("{url}&mode=listener")));
        wait_until("the pull to be up", || server.log().matches("live/cam is pulled from").count() == round);
        let decoded = decode_tags(&Viewer::rtmp(server.rtmp_addr(), "live/cam").wait_for_pictures(45));
        assert!(decoded.frames_of(&film(1)).len() >= 30 && decoded.audible_seconds() > 0.5);
    }
    assert!(!server.log().contains(SECRET), "{}", server.log());
}

#[test]
fn hls_is_pulled_through_ffmpeg_which_ends_with_the_pull() {
    let (origin, _encoder) = origin("");
    let server = edge(&format!("{{ url = '{}', timeout = '1m' }}", origin.http_url("/live/{name}.m3u8")));
    server.get("/live/other.flv").expect(404);
    let viewer = Viewer::flv(server.http_addr(), "/live/cam.flv");
    assert!(decode_tags(&viewer.wait_for_pictures(30)).frames_of(&film(1)).len() >= 25);
    assert_eq!(server.process().children().len(), 1);
    drop(viewer);
    wait_until("ffmpeg to end", || server.process().children().is_empty());
}
