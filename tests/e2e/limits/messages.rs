//! Requests and messages that are too large, too deep or too many.

use std::io::Write;

use super::*;
use crate::support::amf::{self, Amf};
use crate::support::chunks::{COMMAND, PING, USER_CONTROL};
use crate::support::wait_until;

#[test]
fn http_refuses_a_long_head_query_or_body_without_taking_it_in() {
    let server = Capped::start("");
    let with_cookie =
        |bytes| server.request("GET", "/healthz").header("Cookie", &"x".repeat(bytes)).open().status;
    assert_eq!((with_cookie(60_000), with_cookie(140_000)), (200, 431));
    let with_query = |bytes| server.request("GET", &format!("/live/steady.flv?{}", "x".repeat(bytes)));
    assert_eq!(with_query(8192).open().status, 200);
    assert!(with_query(8193).send().expect(414).text().contains("limit of 8192 bytes"));

    for (path, limit) in
        [("/api/v1/session", "16 KiB"), ("/api/v1/jobs", "2048 KiB"), ("/control/drop/client", "2048 KiB")]
    {
        let promise = server.admin("POST", path).header("Content-Length", "50000000000");
        assert!(promise.body("application/json", "").send().expect(413).text().contains(limit), "{path}");
    }
    let chunk = format!("4001\r\n{}\r\n", " ".repeat(0x4001));
    let unannounced = connect(server.http_addr());
    write!(&unannounced, "POST /api/v1/session HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunk}")
        .unwrap();
    assert!(last_words(&unannounced).starts_with("HTTP/1.1 413"));

    let name = format!("/api/v1/library?name={}.mp4", "x".repeat(227));
    assert!(server.admin("POST", &name).send().expect(422).text().contains("more than 230 bytes"));
    let job = serde_json::json!({"title": "x".repeat(501), "run_at": "now"});
    let refusal = server.admin("POST", "/api/v1/jobs").json(&job).send().expect(422);
    assert!(refusal.text().contains("at most 500 characters"));
    server.assert_unharmed(128);
}

#[test]
fn a_websocket_is_told_why_its_long_message_ends_it() {
    let server = Capped::start("");
    let upgrade = "Upgrade: websocket\r\nSec-WebSocket-Key: a\r\nSec-WebSocket-Version: 13";
    let mut socket = connect(server.http_addr());
    write!(socket, "GET /live/steady.flv HTTP/1.1\r\n{upgrade}\r\n\r\n").unwrap();
    socket.read_exact(&mut [0; 12]).unwrap();
    socket.write_all(&[0x82, 0x80, 0, 0, 0, 0].repeat(100_000)).unwrap();
    socket.write_all(&[0x82, 0xfe, 0x10, 0x01, 0, 0, 0, 0]).unwrap();
    assert!(last_words(&socket).ends_with("over 4096 bytes"));
    server.assert_unharmed(128);
}

#[test]
fn rtmp_gives_a_stranger_little_room_and_a_publisher_enough() {
    let server = Capped::start("");
    // Sends only the first chunk of each message.
    let expect_closed = |mut client: Client, messages: &[Tag], reason: &str| {
        for (chunk_stream, message) in (30..).zip(messages) {
            let _ = client.wire.write(&client.wire.chunks(chunk_stream, 1, message)[0]);
        }
        client.wait_until_closed();
        server.process.wait_for_stderr(reason);
    };
    let stranger = || {
        let mut client = Client::open(server.rtmp_addr());
        client.wire.set_chunk_size(4096).unwrap();
        client
    };
    let video = |bytes, count| vec![Tag::new(VIDEO, 0, vec![0; bytes]); count];
    expect_closed(stranger(), &video(65_537, 1), "65537 bytes is over the limit of 65536");
    expect_closed(stranger(), &video(65_536, 3), "unfinished messages are over the limit of 131072 bytes");
    expect_closed(stranger(), &video(1, 33), "chunk streams are open than the limit of 32");
    expect_closed(stranger(), &[Tag::new(COMMAND, 0, [10, 0, 0, 0, 1].repeat(800))], "deeper than 32 levels");
    // Each array holds the one before it ten times, by reference.
    let arrays = (0..4).flat_map(|earlier| [vec![10, 0, 0, 0, 10], [7, 0, earlier].repeat(10)].concat());
    let multiplying = [amf::encode(&["connect".into(), 1.into()]), vec![10, 0, 0, 0, 0], arrays.collect()];
    expect_closed(stranger(), &[Tag::new(COMMAND, 0, multiplying.concat())], "grows 32-fold by references");
    expect_closed(publish(&server, "live/a"), &video(1, 257), "chunk streams are open than the limit of 256");
    expect_closed(publish(&server, "live/b"), &video(11 << 20, 3), "over the limit of 33554432 bytes");
    let long_name = Client::try_publisher(server.rtmp_addr(), &format!("live/{}", "x".repeat(251)));
    assert_eq!(long_name.err().as_deref(), Some("NetStream.Publish.BadName"));

    let mut publisher = publish(&server, "live/huge");
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/huge");
    viewer.wait_for_pictures(1);
    publisher.wire.set_chunk_size(1 << 20).unwrap();
    publisher.send(&keyframe(40, 16_000_000));
    viewer.expect_frames(&[keyframe(0, 100), keyframe(40, 16_000_000)]);
    server.assert_unharmed(192);
}

#[test]
fn a_viewer_that_asks_and_never_reads_is_dropped() {
    let server = Capped::start("[apps.vod]\nvod = 'films'");
    let film = Vec::from_iter((0..600).map(|second| keyframe(second * 1000, 100)));
    fs::write(server.path("films/a.flv"), crate::support::flv::to_file(&film)).unwrap();
    for (dropped, stream) in (1..).zip(["live/steady", "vod/a"]) {
        let mut viewer = Client::player(server.rtmp_addr(), stream);
        let ping = Tag::new(USER_CONTROL, 0, [&PING[..], &[0; 4]].concat());
        let question = Tag::new(COMMAND, 0, amf::encode(&["FCSubscribe".into(), 0.into(), Amf::Null]));
        let both = [viewer.wire.chunks(2, 0, &ping), viewer.wire.chunks(3, 0, &question)].concat().concat();
        let _ = (0..200).try_for_each(|_| viewer.wire.write(&both.repeat(1000)));
        wait_until("the viewer to be dropped", || {
            server.process.stderr().matches("64 KiB of replies unread").count() == dropped
        });
    }
    server.assert_unharmed(128);
}
