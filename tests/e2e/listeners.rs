//! TLS, IPv6 and WebSocket.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv6Addr, SocketAddr, TcpStream};

use crate::support::media::{decode, ffmpeg, publish_in_a_loop};
use crate::support::process::run;
use crate::support::target::Certificate;
use crate::support::{Client, Film, Port, Server, Viewer, flv, isolated, wait_until};

fn install(server: &Server, certificate: &Certificate) {
    fs::write(server.path("cert.pem"), &certificate.certificate_pem).unwrap();
    fs::write(server.path("key.pem"), &certificate.key_pem).unwrap();
    fs::write(server.path("ca.pem"), &certificate.authority_pem).unwrap();
}

#[test]
fn rtmps_and_https_carry_a_stream_through_a_renewal() {
    let (rtmps, https) = (Port::reserve(), Port::reserve());
    let mut server = Server::new(&format!(
        "rtmp.tls_listen = '{}'\nhttp.tls_listen = '{}'\ntls = {{ certificate = 'cert.pem', key = 'key.pem' }}\n{}",
        rtmps.addr(),
        https.addr(),
        Server::NO_SLATE
    ));
    assert!(server.cli(&["serve"]).failure().contains("cert.pem cannot be read"));
    install(&server, &Certificate::generate());
    server.serve();
    let film = Film { gop: 15, ..Film::seconds(2) };
    film.write(server.path("film.flv"));
    let urls = [
        format!("rtmps://localhost:{}/live/cam", rtmps.addr().port()),
        format!("https://localhost:{}/live/cam.flv", https.addr().port()),
    ];
    let _silent = TcpStream::connect(https.addr()).unwrap();
    let _encoder = publish_in_a_loop(&server.path("film.flv"), &urls[0]);
    server.wait_for_log("publishing has started");

    fs::write(server.path("key.pem"), Certificate::generate().key_pem).unwrap();
    server.wait_for_log("the old certificate stays in use");
    let play = |url: &str| {
        let mut command = ffmpeg("-analyzeduration 500000 -tls_verify 1 -ca_file ca.pem -i");
        run(command.args([url, "-t", "1", "-c", "copy", "out.flv"]).current_dir(server.dir())).success();
        assert!(decode(server.path("out.flv")).frames_of(&film).len() >= 15);
    };
    play(&urls[1]);
    install(&server, &Certificate::generate());
    server.wait_for_log("the renewed certificate is in use");
    urls.iter().for_each(|url| play(url));
    assert_eq!(server.log().matches("publishing has started").count(), 1);

    for url in urls {
        let mut edge = Server::new(&format!("[apps.live]\npull = '{url}'\n{}", Server::NO_SLATE))
            .env("SSL_CERT_FILE", server.path("ca.pem"));
        edge.serve();
        Viewer::flv(edge.http_addr(), "/live/cam.flv").wait_for_pictures(10);
    }
}

#[test]
fn one_listener_takes_ipv6_and_ipv4() {
    isolated(|| {
        let _server = Server::start(&format!(
            "rtmp.listen = '[::]:1935'\nhttp.listen = '[::]:8080'\n{}[apps.live]\npublish = 'open'",
            Server::NO_SLATE
        ));
        let (six, four) = (
            |port| SocketAddr::from((Ipv6Addr::LOCALHOST, port)),
            |port| SocketAddr::from(([127, 0, 0, 1], port)),
        );
        let mut publisher = Client::publisher(six(1935), "live/cam");
        let viewers = [
            Viewer::rtmp(four(1935), "live/cam"),
            Viewer::flv(six(8080), "/live/cam.flv"),
            Viewer::flv(four(8080), "/live/cam.flv"),
        ];
        let tags = Film::seconds(1).tags();
        publisher.send_all(&tags);
        viewers.iter().for_each(|viewer| drop(viewer.expect_frames(&tags)));
    });
}

/// The opcode and the payload of the next message.
fn message(socket: &mut impl Read) -> (u8, Vec<u8>) {
    let [first, second] = (flv::read_number(socket, 2).unwrap() as u16).to_be_bytes();
    let length = match second {
        126 => flv::read_number(socket, 2).unwrap(),
        127 => flv::read_number(socket, 4).and(flv::read_number(socket, 4)).unwrap(),
        short => short.into(),
    };
    let mut payload = vec![0; length as usize];
    socket.read_exact(&mut payload).unwrap();
    assert_eq!(first & 0xf0, 0x80);
    (first & 15, payload)
}

#[test]
fn a_websocket_carries_flv_answers_pings_and_is_closed_properly() {
    let server = Server::start(&format!("{}[delivery]\npublisher_grace = '0s'", Server::NO_SLATE));
    let open = |path| {
        let request =
            server.request("GET", path).header("Connection", "Upgrade").header("Upgrade", "websocket");
        request
            .header("Sec-WebSocket-Key", "dGhlIHNhbXBsZSBub25jZQ==")
            .header("Sec-WebSocket-Version", "13")
            .open()
    };
    assert_eq!(open("/live/cam.flv").status, 404);
    let tags = Film::seconds(1).tags();
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    let mut sockets = Vec::new();
    for part in tags.chunks(30) {
        publisher.send_all(part);
        publisher.sync();
        let reply = open("/live/cam.flv");
        assert_eq!(
            (reply.status, reply.header("Sec-WebSocket-Accept")),
            (101, Some("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="))
        );
        sockets.push(reply.body);
    }
    let mut files = Vec::new();
    for socket in &mut sockets {
        socket.socket().write_all(&[0x89, 0x82, 0, 0, 0, 1, b'h', b'i']).unwrap();
        let mut file = Vec::new();
        wait_until("a pong", || match message(socket) {
            (2, payload) => {
                file.extend(payload);
                false
            }
            other => other == (10, b"hi".to_vec()),
        });
        files.push(file);
    }
    drop(publisher);
    for (socket, mut file) in sockets.iter_mut().zip(files) {
        while let (2, payload) = message(socket) {
            file.extend(payload);
        }
        flv::assert_same_frames(&flv::parse(&file), &tags);
    }
}
