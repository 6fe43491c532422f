//! Starting and stopping.

use std::net::TcpStream;

use crate::support::flv;
use crate::support::target::Script;
use crate::support::{Client, Film, RelayTarget, Server, Signal, Viewer};

#[test]
fn ctrl_c_and_sigterm_stop_it_cleanly_whoever_is_connected() {
    let (film, target) = (Film::seconds(1).tags(), RelayTarget::start(Script::default()));
    let mut server = Server::new(&format!("[apps.live]\npush = [{:?}]", target.url("app/{name}")));
    for signal in [Signal::INT, Signal::TERM] {
        server.serve();
        let earlier_sessions = target.sessions().len();
        let _mute = [server.rtmp_addr(), server.http_addr()].map(|addr| TcpStream::connect(addr).unwrap());
        let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
        publisher.send_all(&film);
        publisher.sync();
        let viewers =
            [Viewer::rtmp(server.rtmp_addr(), "live/cam"), Viewer::flv(server.http_addr(), "/live/cam.flv")];
        viewers.iter().for_each(|viewer| drop(viewer.expect_frames(&film)));
        target.wait_for("the relay", earlier_sessions, |session| {
            !flv::without_headers(&session.tags).is_empty()
        });

        assert_eq!(server.stop(signal).code(), Some(0));
        viewers.iter().for_each(Viewer::wait_until_closed);
        publisher.wait_until_closed();
        let session = target.wait_for("the relay to end", earlier_sessions, |session| session.closed);
        assert!(session.command("deleteStream").is_some(), "the relay takes its leave");
    }
    assert!(!server.log().contains("ERROR") && !server.log().contains("panicked"));
}

#[test]
fn without_ffmpeg_it_carries_streams_and_says_what_is_missing() {
    let film = Film::seconds(1).tags();
    let server = Server::new("");
    let nothing = server.path("films");
    let mut server = server.env("PATH", nothing);
    server.serve();
    server.wait_for_log("ffmpeg");
    assert!(server.log().to_lowercase().contains("install"), "the log says how to mend it");

    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    publisher.send_all(&film);
    viewer.expect_frames(&film);
    server.get("/healthz").expect(200);
}

#[test]
fn a_second_server_on_one_data_folder_refuses_to_start() {
    let first = Server::start(Server::NO_SLATE);
    let second = Server::new(&format!("data_dir = {:?}", first.path("data")));
    let error = second.cli(&["serve"]).failure();
    assert!(error.contains(first.path("data").to_str().unwrap()), "{error}");
    assert!(!error.contains("listening on"), "{error}");
    first.get("/healthz").expect(200);
}

#[test]
fn a_port_that_is_taken_is_named_with_its_setting() {
    let first = Server::start(Server::NO_SLATE);
    let taken = first.rtmp_addr().to_string();
    let error = Server::new(&format!("[rtmp]\nlisten = {taken:?}")).cli(&["serve"]).failure();
    assert!(error.contains(&taken) && error.contains("listen"), "{error}");
}
