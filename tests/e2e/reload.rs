//! New settings, by SIGHUP and through the API.

use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::support::http::Request;
use crate::support::media::publish_in_a_loop;
use crate::support::{Client, Film, Port, Process, Server, Signal, Viewer, wait_until};

fn on_air(settings: &str) -> (Server, Process, [Viewer; 2]) {
    let server = Server::start(&format!("{settings}\n{}", Server::NO_SLATE));
    Film { gop: 15, ..Film::seconds(2) }.write(server.path("film.flv"));
    let encoder = publish_in_a_loop(&server.path("film.flv"), &server.rtmp_url("live/cam"));
    server.wait_for_log("publishing has started");
    let viewers =
        [Viewer::rtmp(server.rtmp_addr(), "live/cam"), Viewer::flv(server.http_addr(), "/live/cam.flv")];
    (server, encoder, viewers)
}

#[track_caller]
fn reload(server: &Server, settings: &str, status: u16) -> Value {
    server.configure(&format!("{settings}\n{}", Server::NO_SLATE));
    server.admin("POST", "/api/v1/reload").send().expect(status).json()
}

#[track_caller]
fn assert_watching(viewers: &[Viewer]) {
    viewers.iter().for_each(|viewer| drop(viewer.wait_for_pictures(viewer.picture_count() + 5)));
}

#[test]
fn listeners_token_and_log_change_under_running_connections() {
    let (server, _encoder, viewers) = on_air("");
    let (rtmp, http) = (Port::reserve(), Port::reserve());
    server.configure(&format!(
        "rtmp.listen = '{}'\nhttp.listen = '{}'\nadmin.token = 'another'\nlog.level = 'debug'\n{}",
        rtmp.addr(),
        http.addr(),
        Server::NO_SLATE
    ));
    server.process().signal(Signal::HUP);
    server.wait_for_log("changed admin.token, http.listen, log.level, rtmp.listen");
    assert!(
        TcpStream::connect(server.rtmp_addr()).is_err() && TcpStream::connect(server.http_addr()).is_err()
    );
    for (token, status) in [(Server::TOKEN, 401), ("another", 200)] {
        let request = Request::new("GET", http.addr(), "/api/v1/jobs");
        request.header("Authorization", &format!("Bearer {token}")).send().expect(status);
    }
    wait_until("a line of the debug level", || {
        drop(Client::player(rtmp.addr(), "live/cam"));
        server.log().contains("DEBUG")
    });
    assert_watching(&viewers);
}

#[test]
fn bad_settings_are_refused_whole_and_the_old_ones_stay() {
    let (server, _encoder, viewers) = on_air("");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (settings, cause) in [
        ("rtmp.lisen = '127.0.0.1:1'".to_owned(), "lisen"),
        (
            format!(
                "rtmp.listen = '{}'\nhttp.listen = '{}'",
                server.http_addr(),
                taken.local_addr().unwrap()
            ),
            "cannot listen on",
        ),
        ("http.tls_listen = '127.0.0.1:0'\ntls.certificate = 'film.flv'".to_owned(), "holds no certificate"),
    ] {
        let problem = reload(&server, &format!("admin.token = 'another'\n{settings}"), 422);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
    std::fs::write(server.path("matinee.toml"), "[[").unwrap();
    server.process().signal(Signal::HUP);
    wait_until("the refusal", || server.log().matches("the old settings stay").count() == 4);
    Viewer::rtmp(server.rtmp_addr(), "live/cam").wait_for_pictures(1);
    assert_eq!(
        reload(&server, "data_dir = 'elsewhere'", 200),
        json!({"changed": [], "needs_restart": ["data_dir"]})
    );
    assert_watching(&viewers);
}

#[test]
fn apps_channels_hls_recording_and_pulls_come_and_go() {
    let (server, _encoder, viewers) = on_air("apps.live.hls = 'off'");
    server.get("/live/cam.m3u8").expect(404);
    let more = format!(
        "apps.live.record = 'all'\napps.copy.pull = [{{ name = 'cam', static = true, url = '{}' }}]\nchannels.late.fps = 10",
        server.rtmp_url("live")
    );
    assert_eq!(
        reload(&server, &more, 200)["changed"],
        json!(["apps.copy", "apps.live.hls", "apps.live.record", "channels.late"])
    );
    wait_until("HLS", || server.get("/live/cam.m3u8").status == 200);
    server.wait_for_log("recording live/cam to");
    server.wait_for_log("copy/cam is pulled from");
    let passing = ["copy/cam", "live/late"].map(|stream| Viewer::rtmp(server.rtmp_addr(), stream));
    assert_watching(&passing);

    reload(&server, "apps.live.hls = 'off'", 200);
    passing.iter().for_each(Viewer::wait_until_closed);
    server.wait_for_log("live/cam is recorded in");
    server.wait_for_log("copy/cam is pulled no longer");
    wait_until("HLS to end", || server.get("/live/cam.m3u8").status == 404);
    assert_watching(&viewers);
}
