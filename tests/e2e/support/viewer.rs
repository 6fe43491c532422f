//! A viewer that keeps everything it is sent.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::thread::JoinHandle;

use jiff::Timestamp;
use parking_lot::Mutex;

use super::http::Request;
use super::{Client, PATIENCE, Tag, flv, wait_for, wait_until};

#[derive(Default)]
struct Seen {
    header: Option<u8>,
    tags: Vec<Tag>,
    arrivals: Vec<Timestamp>,
}

pub struct Viewer {
    seen: Arc<Mutex<Seen>>,
    socket: TcpStream,
    reader: JoinHandle<io::Result<()>>,
}

impl Viewer {
    /// Plays a `stream` such as `live/main` over RTMP.
    #[track_caller]
    pub fn rtmp(addr: SocketAddr, stream: &str) -> Self {
        Self::from_player(Client::player(addr, stream))
    }

    /// Starts reading from a client that is playing.
    pub fn from_player(mut client: Client) -> Self {
        Self::spawn(client.wire.stream().try_clone().unwrap(), move |_| client.next_tag())
    }

    /// Plays a `path` such as `/live/main.flv` over HTTP.
    #[track_caller]
    pub fn flv(addr: SocketAddr, path: &str) -> Self {
        let mut reply = Request::new("GET", addr, path).open();
        assert_eq!(reply.status, 200, "GET {path}");
        Self::spawn(reply.body.socket().try_clone().unwrap(), move |seen| {
            if seen.lock().header.is_none() {
                let header = flv::read_header(&mut reply.body)?;
                seen.lock().header = Some(header);
            }
            Tag::read(&mut reply.body)
        })
    }

    fn spawn(
        socket: TcpStream,
        mut next: impl FnMut(&Mutex<Seen>) -> io::Result<Tag> + Send + 'static,
    ) -> Self {
        socket.set_read_timeout(None).unwrap();
        let seen = Arc::<Mutex<Seen>>::default();
        let shared = seen.clone();
        let reader = std::thread::spawn(move || {
            loop {
                let tag = next(&shared)?;
                let mut seen = shared.lock();
                seen.tags.push(tag);
                seen.arrivals.push(Timestamp::now());
            }
        });
        Self { seen, socket, reader }
    }

    pub fn tags(&self) -> Vec<Tag> {
        self.seen.lock().tags.clone()
    }

    pub fn picture_count(&self) -> usize {
        flv::frames(&self.seen.lock().tags, flv::VIDEO).len()
    }

    /// When each of [`Self::tags`] arrived.
    pub fn arrivals(&self) -> Vec<Timestamp> {
        self.seen.lock().arrivals.clone()
    }

    /// The bits of the FLV header that name the tracks.
    #[track_caller]
    pub fn flv_header(&self) -> u8 {
        wait_for("the FLV header", PATIENCE, || self.seen.lock().header)
    }

    pub fn is_connected(&self) -> bool {
        !self.reader.is_finished()
    }

    /// Waits until the tags so far are `enough`, and gives them. Fails at once if the stream ends before.
    #[track_caller]
    pub fn wait_for(&self, what: &str, enough: impl Fn(&[Tag]) -> bool) -> Vec<Tag> {
        wait_for(what, PATIENCE, || {
            let connected = self.is_connected();
            let tags = &self.seen.lock().tags;
            let done = enough(tags);
            assert!(done || connected, "the stream ended after {} tags, before {what}", tags.len());
            done.then(|| tags.clone())
        })
    }

    /// Waits for `count` video frames in all, and gives the tags so far.
    #[track_caller]
    pub fn wait_for_pictures(&self, count: usize) -> Vec<Tag> {
        self.wait_for(&format!("{count} pictures"), |tags| flv::frames(tags, flv::VIDEO).len() >= count)
    }

    /// Waits for as many frames as are in `sent`, checks that they are those, and gives the tags so far.
    #[track_caller]
    pub fn expect_frames(&self, sent: &[Tag]) -> Vec<Tag> {
        let count = |tags: &[Tag]| tags.iter().filter(|tag| tag.is_frame()).count();
        let tags = self.wait_for(&format!("{} frames", count(sent)), |tags| count(tags) >= count(sent));
        flv::assert_same_frames(&tags, sent);
        tags
    }

    #[track_caller]
    pub fn wait_until_closed(&self) {
        wait_until("the server to end the stream", || !self.is_connected());
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}
