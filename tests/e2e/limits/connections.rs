//! More connections than the server has files for.

use std::io::Write;

use super::*;
use crate::support::backend::{Backend, status};
use crate::support::{Film, wait_until};

#[test]
fn a_crowd_that_says_nothing_keeps_neither_a_film_off_the_air_nor_a_newcomer_out() {
    let server = Capped::start("");
    Film::seconds(4).write(server.path("films/Short.mp4"));
    let doors = [server.http_addr(), server.rtmp_addr(), server.https.addr()];
    let early = connect(server.http_addr());
    let gather = || Vec::from_iter(doors.repeat(100).into_iter().map(|door| connect_from(ELSEWHERE, door)));

    let crowd = gather();
    server.process.wait_for_stderr("from 127.0.0.2, so the longest silent are closed");
    assert_eq!(server.request("GET", "/healthz").open_on(early).unwrap().status, 200);
    assert_eq!(last_words(&crowd[0]), "");
    let job = server.add_job("Short", jiff::Timestamp::now());
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    drop(crowd);
    let _second_crowd = gather();
    viewer.wait_for_pictures(60);
    server.wait_for_job(&job, "prep_status", "done");
    let from_the_crowd = server.request("GET", "/live/steady.flv").open_on(connect_from(ELSEWHERE, doors[0]));
    assert_eq!(from_the_crowd.unwrap().status, 200);
    server.assert_unharmed(128);
}

#[test]
fn a_full_house_turns_viewers_away_with_the_reason_and_stays_open_to_publishers_and_the_api() {
    let server = Capped::start("");
    let watch = || server.request("GET", "/live/steady.flv").open();
    let mut audience =
        Vec::from_iter((0..OPEN_FILES).map(|_| watch()).take_while(|reply| reply.status == 200));
    assert!(audience.len() > OPEN_FILES / 2, "only {} viewers were let in", audience.len());
    let refusal = server.get("/live/steady.flv").expect(503).text();
    assert!(refusal.contains("the limit of open files (ulimit -n)"), "{refusal}");
    let over_rtmp = Client::try_player(server.rtmp_addr(), "live/steady").err();
    assert_eq!(over_rtmp.as_deref(), Some("NetStream.Play.Failed"));
    let publisher = publish(&server, "live/late");
    server.admin("GET", "/api/v1/streams").send().expect(200);

    drop((publisher, audience.pop()));
    wait_until("a place to be free", || watch().status == 200);
    server.assert_unharmed(128);
}

#[test]
fn the_setting_bounds_waiting_connections_and_spares_viewers_and_admins() {
    let server = Capped::start("access.max_waiting_connections = 10");
    let mut upload = connect(server.http_addr());
    let head = format!("Authorization: Bearer {}\r\nConnection: close\r\nContent-Length: 1", Server::TOKEN);
    write!(upload, "POST /api/v1/library?name=a.mp4 HTTP/1.1\r\nHost: a\r\n{head}\r\n\r\n").unwrap();
    wait_until("the upload to begin", || fs::read_dir(server.path("films")).unwrap().count() == 1);

    let crowd = Vec::from_iter((0..40).map(|_| connect(server.http_addr())));
    server.process.wait_for_stderr("raise access.max_waiting_connections");
    crowd[..30].iter().for_each(|socket| assert_eq!(last_words(socket), ""));
    let latest = crowd[39].try_clone().unwrap();
    assert_eq!(server.request("GET", "/healthz").open_on(latest).unwrap().status, 200);
    upload.write_all(b"x").unwrap();
    assert!(last_words(&upload).contains("is not a film"));
    server.assert_unharmed(128);
}

#[test]
fn calls_to_a_hook_that_hangs_take_only_half_of_the_reserve() {
    let backend = Backend::start(|_| status(0));
    let server = Capped::start(&format!("[apps.club]\nhook_timeout = '5m'\n{}", backend.settings("play")));
    let ask = |_| {
        let mut socket = connect_from(ELSEWHERE, server.http_addr());
        socket.write_all(b"GET /club/cam.flv HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        socket
    };
    let _crowd = Vec::from_iter((0..140).map(ask));
    wait_until("the calls", || backend.all().len() >= 48);
    Viewer::flv(server.http_addr(), "/live/steady.flv").wait_for_pictures(5);
    assert_eq!(backend.all().len(), 48);
    server.assert_unharmed(128);
}
