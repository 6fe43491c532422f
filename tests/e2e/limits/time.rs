//! Peers that never finish. They wait side by side, and so take a minute together.

use std::io::Write;
use std::thread::{scope, sleep};
use std::time::Instant;

use super::*;
use crate::support::chunks::{PING, USER_CONTROL};
use crate::support::wait_for;

/// Sends `start`, and then `drip` every second until the server closes the connection.
fn dawdle(door: SocketAddr, start: &[u8], drip: &[u8]) -> String {
    let socket = connect(door);
    (&socket).write_all(start).unwrap();
    let (stop, stopped) = channel::<()>();
    scope(|threads| {
        let mut socket = &socket;
        threads.spawn(move || {
            while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                let _ = socket.write_all(drip);
            }
        });
        let _stop = stop;
        last_words(socket)
    })
}

fn pings_until_closed(mut client: Client) {
    wait_for("the server to close the connection", PATIENCE, || {
        sleep(Duration::from_secs(1));
        client.wire.send(0, &Tag::new(USER_CONTROL, 0, [&PING[..], &[0; 4]].concat())).err()
    });
}

#[test]
fn whoever_dawdles_is_closed_and_not_before_its_time() {
    let server = Capped::start("");
    let (http, rtmp) = (server.http_addr(), server.rtmp_addr());
    let recording = "data/recordings/live/cam-20270115T200000Z.flv";
    fs::create_dir_all(server.path(recording).parent().unwrap()).unwrap();
    fs::File::create(server.path(recording)).unwrap().set_len(1 << 30).unwrap();
    let sign_in =
        b"POST /api/v1/session HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: 999\r\n\r\n";

    let cases: [(&str, u64, &(dyn Fn() + Sync)); 9] = [
        ("silence", 30, &|| drop(dawdle(http, b"", b""))),
        ("a slow head", 30, &|| drop(dawdle(http, b"GET /healthz HTTP/1.1\r\nSlow: ", b"x"))),
        ("rest after a request", 30, &|| {
            assert!(dawdle(http, b"GET /healthz HTTP/1.1\r\n\r\n", b"").starts_with("HTTP/1.1 200"));
        }),
        ("a slow body", 30, &|| assert!(dawdle(http, sign_in, b" ").contains("the body took over 30 s"))),
        ("a reply that is not read", 60, &|| {
            let _reply = server.admin("GET", "/api/v1/recordings/live/cam-20270115T200000Z.flv").open();
            let is_open = || server.open_files().iter().any(|file| file.ends_with(recording));
            assert!(is_open());
            wait_for("the download to be given up", 2 * PATIENCE, || (!is_open()).then_some(()));
        }),
        ("a slow TLS handshake", 10, &|| drop(dawdle(server.https.addr(), &[22, 3, 1, 2, 0], &[1]))),
        ("a slow RTMP handshake", 15, &|| drop(dawdle(rtmp, &[3], &[0]))),
        ("RTMP that only pings", 15, &|| {
            let mut client = Client::open(rtmp);
            client.connect("live").unwrap();
            pings_until_closed(client);
        }),
        ("a publisher that only pings", 30, &|| pings_until_closed(publish(&server, "live/mute"))),
    ];
    scope(|threads| {
        for (name, seconds, case) in cases {
            let timed = move || {
                let began = Instant::now();
                case();
                assert!(
                    began.elapsed().as_secs() >= seconds - 1,
                    "it was closed after {:?}",
                    began.elapsed()
                );
            };
            std::thread::Builder::new().name(name.to_owned()).spawn_scoped(threads, timed).unwrap();
        }
    });
    server.assert_unharmed(128);
}
