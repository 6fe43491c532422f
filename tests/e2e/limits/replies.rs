//! Other servers whose replies do not end.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;

use super::*;

/// Answers each request with 200, and with what `body` writes when it is given the request's number.
fn answering(body: fn(usize, &mut TcpStream) -> io::Result<()>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for (number, mut socket) in listener.incoming().flatten().enumerate() {
            BufReader::new(&socket).lines().map_while(Result::ok).find(String::is_empty);
            let head = socket.write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n");
            let _ = head.and_then(|()| body(number, &mut socket));
        }
    });
    address
}

/// Twice the cap on memory, if anyone reads on.
fn flood(_: usize, socket: &mut TcpStream) -> io::Result<()> {
    let piece = vec![b' '; 1 << 20];
    (0..(2 * MEMORY_CAP) >> 20).try_for_each(|_| socket.write_all(&piece))
}

fn nocodb_at(address: SocketAddr) -> String {
    format!("[nocodb]\nurl = 'http://{address}/api/v2/tables/t/records'\ninterval = '1h'\n")
}

#[test]
fn a_hook_is_heard_by_its_status_alone() {
    let hook = format!("http://{}/", answering(flood));
    let settings = format!("notify = {{ urls = ['{hook}'], events = ['publish_started'] }}\n[apps.live]");
    let server = Capped::start(&format!("{settings}\nhook_method = 'get'\non_play = '{hook}'"));
    Viewer::flv(server.http_addr(), "/live/steady.flv").wait_for_pictures(5);
    server.assert_unharmed(128);
}

#[test]
fn one_reply_of_nocodb_is_read_only_so_far() {
    let server = Capped::start(&nocodb_at(answering(flood)));
    server.process.wait_for_stderr("a reply is over 64 MiB");
    server.assert_unharmed(256);
}

#[test]
fn the_pages_of_nocodb_are_read_only_so_far() {
    let endless = answering(|number, socket| {
        let row = format!(r#"{{"Id": {number}, "Notes": "{}"}}"#, "x".repeat(30 << 20));
        write!(socket, r#"{{"list": [{row}], "pageInfo": {{"isLastPage": false}}}}"#)
    });
    let server = Capped::start(&nocodb_at(endless));
    server.process.wait_for_stderr("rows or 256 MiB");
    server.assert_unharmed(640);
}
