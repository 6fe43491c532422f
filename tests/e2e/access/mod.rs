//! Who may do what.

mod admin;
mod credentials;
mod hooks;
mod like_nginx;
mod rules;
mod walk;

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::amf::Amf;
use crate::support::http::Response;
use crate::support::{Client, Film, Server, Tag, flv};

/// Six seconds, which is enough for a playlist.
static FILM: LazyLock<Vec<Tag>> = LazyLock::new(|| Film::seconds(6).tags());

fn start(settings: &str) -> Server {
    Server::start(&format!("{}{settings}", Server::NO_SLATE))
}

/// A publisher that sends the film at once, and then again and again at its own pace.
struct Source {
    _alive: mpsc::Sender<()>,
    sender: JoinHandle<()>,
    socket: std::net::TcpStream,
}

impl Source {
    fn new(addr: SocketAddr, stream: &str) -> Self {
        Self::from_publisher(Client::publisher(addr, stream))
    }

    fn from_publisher(mut client: Client) -> Self {
        let stated =
            [("width", 320), ("height", 180), ("framerate", 30), ("videocodecid", 7), ("audiocodecid", 10)];
        client.send(&Tag::set_data_frame(Amf::object(stated.map(|(key, value)| (key, value.into())))));
        client.send_all(&FILM);
        let (alive, ended) = mpsc::channel();
        let socket = client.wire.stream().try_clone().unwrap();
        let sender = std::thread::spawn(move || {
            let (frames, began) = (flv::without_headers(&FILM), Instant::now());
            for tag in (1..).flat_map(|round| flv::later(&frames, round * 6040)) {
                let due = Duration::from_millis((tag.time - 6040).into()).saturating_sub(began.elapsed());
                if ended.recv_timeout(due) != Err(RecvTimeoutError::Timeout)
                    || client.wire.send(client.stream_id, &tag).is_err()
                {
                    return;
                }
            }
        });
        Self { _alive: alive, sender, socket }
    }

    fn is_connected(&self) -> bool {
        !self.sender.is_finished()
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Write);
    }
}

#[track_caller]
fn clients(server: &Server, filters: &str) -> Vec<Value> {
    let list = server.admin("GET", &format!("/api/v1/clients?{filters}")).send().expect(200).json();
    list["clients"].as_array().unwrap().clone()
}

/// A request by the player called `agent`.
fn get_as(server: &Server, agent: &str, path: &str) -> Response {
    server.request("GET", path).header("User-Agent", agent).send()
}

/// The newest segment's URL in a playlist of `folder`, which ends with a slash.
fn last_url(folder: &str, playlist: &str) -> String {
    format!("{folder}{}", playlist.lines().rfind(|line| !line.is_empty() && !line.starts_with('#')).unwrap())
}
