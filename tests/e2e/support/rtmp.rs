//! An RTMP client that does as it is told, and reads only when asked to.

use std::io;
use std::net::{SocketAddr, TcpStream};

use super::amf::{self, Amf};
use super::chunks::{AGGREGATE, COMMAND, PING, PONG, USER_CONTROL, Wire};
use super::flv::{AUDIO, DATA, VIDEO};
use super::{PATIENCE, Tag};

pub struct Client {
    /// For crafted chunks and raw messages.
    pub wire: Wire<TcpStream>,
    /// The message stream that `createStream` gave.
    pub stream_id: u32,
    /// Every command that the server has sent, as far as it has been read.
    pub commands: Vec<Vec<Amf>>,
}

impl Client {
    /// Connects and shakes hands, and no more.
    #[track_caller]
    pub fn open(addr: SocketAddr) -> Self {
        let mut client = Self::over(TcpStream::connect(addr).expect("an RTMP connection"));
        client.wire.greet([0; 4]).expect("the handshake");
        client
    }

    /// A client that has sent nothing yet.
    pub fn over(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self { wire: Wire::new(socket), stream_id: 0, commands: Vec::new() }
    }

    /// Publishes a `stream` such as `live/cam?key=x`, which the server must allow.
    #[track_caller]
    pub fn publisher(addr: SocketAddr, stream: &str) -> Self {
        Self::try_publisher(addr, stream).expect("publishing is allowed")
    }

    /// An error is the server's status code, or how the connection ended.
    pub fn try_publisher(addr: SocketAddr, stream: &str) -> Result<Self, String> {
        let (app, name) = stream.split_once('/').expect("APP/NAME");
        let mut client = Self::open(addr);
        client.connect(app).and_then(|()| client.publish(name)).map(|()| client)
    }

    /// Plays a `stream`, which the server must allow. Until it is read, it is a viewer that has stalled.
    #[track_caller]
    pub fn player(addr: SocketAddr, stream: &str) -> Self {
        Self::try_player(addr, stream).expect("playing is allowed")
    }

    /// An error is the server's status code, or how the connection ended.
    pub fn try_player(addr: SocketAddr, stream: &str) -> Result<Self, String> {
        let (app, name) = stream.split_once('/').expect("APP/NAME");
        let mut client = Self::open(addr);
        client.connect(app).and_then(|()| client.play(name)).map(|()| client)
    }

    /// `connect`, then `createStream`.
    pub fn connect(&mut self, app: &str) -> Result<(), String> {
        let url = format!("rtmp://{}/{app}", self.wire.stream().peer_addr().unwrap());
        self.connect_with(Amf::object([("app", app.into()), ("tcUrl", url.as_str().into())]))
    }

    /// As [`Self::connect`], with the command object given.
    pub fn connect_with(&mut self, properties: Amf) -> Result<(), String> {
        self.command(&["connect".into(), 1.into(), properties]);
        self.wait_for_status("NetConnection.Connect.Success")?;
        self.command(&["createStream".into(), 2.into(), Amf::Null]);
        match self.wait_for_command("_result")?.get(3) {
            Some(&Amf::Number(id)) => self.stream_id = id as u32,
            other => return Err(format!("createStream gave {other:?}")),
        }
        Ok(())
    }

    pub fn publish(&mut self, name: &str) -> Result<(), String> {
        self.command(&["publish".into(), 0.into(), Amf::Null, name.into(), "live".into()]);
        self.wait_for_status("NetStream.Publish.Start")
    }

    pub fn play(&mut self, name: &str) -> Result<(), String> {
        self.command(&["play".into(), 0.into(), Amf::Null, name.into()]);
        self.wait_for_status("NetStream.Play.Start")
    }

    /// Sends a command. If the connection has ended, the next read says so.
    pub fn command(&mut self, values: &[Amf]) {
        let _ = self.wire.command(self.stream_id, values);
    }

    #[track_caller]
    pub fn send(&mut self, tag: &Tag) {
        self.wire.send(self.stream_id, tag).expect("the server takes media");
    }

    #[track_caller]
    pub fn send_all(&mut self, tags: &[Tag]) {
        for tag in tags {
            self.send(tag);
        }
    }

    /// Sends `tags` as fast as their timestamps say.
    #[track_caller]
    pub fn send_paced(&mut self, tags: &[Tag]) {
        let start = std::time::Instant::now();
        for tag in tags {
            let due = std::time::Duration::from_millis(tag.time.saturating_sub(tags[0].time).into());
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            self.send(tag);
        }
    }

    /// Sends `tags` as one aggregate message, stamped `time`.
    #[track_caller]
    pub fn send_aggregate(&mut self, time: u32, tags: &[Tag]) {
        self.send(&Tag::new(AGGREGATE, time, tags.iter().flat_map(Tag::to_bytes).collect::<Vec<_>>()));
    }

    /// Sends the chunks of `tags` in turns, each message on a chunk stream of its own.
    #[track_caller]
    pub fn send_interleaved(&mut self, tags: &[Tag]) {
        let chunk_streams = [30, 100, 400].into_iter().chain(401..);
        let messages: Vec<_> =
            chunk_streams.zip(tags).map(|(id, tag)| self.wire.chunks(id, self.stream_id, tag)).collect();
        let turns = 0..messages.iter().map(Vec::len).max().unwrap_or(0);
        let chunks = turns.flat_map(|turn| messages.iter().filter_map(move |chunks| chunks.get(turn)));
        self.wire.write(&chunks.flatten().copied().collect::<Vec<_>>()).expect("the server takes media");
    }

    /// Returns once the server has read all that was sent: it answers a ping only in its turn.
    #[track_caller]
    pub fn sync(&mut self) {
        self.wire.send(0, &Tag::new(USER_CONTROL, 0, [&PING[..], &[0; 4]].concat())).unwrap();
        while !self.receive().map(|got| got.kind == USER_CONTROL && got.data.starts_with(&PONG)).unwrap() {}
    }

    /// The next message of any type. Commands are noted, and pings answered.
    pub fn receive(&mut self) -> io::Result<Tag> {
        let message = self.wire.receive()?;
        if message.kind == COMMAND {
            self.commands.push(amf::decode(&message.data));
        } else if message.kind == USER_CONTROL && message.data.starts_with(&PING) {
            self.wire.send(0, &Tag::new(USER_CONTROL, 0, [&PONG, &message.data[2..]].concat()))?;
        }
        Ok(message)
    }

    /// The next audio, video or data message.
    pub fn next_tag(&mut self) -> io::Result<Tag> {
        loop {
            let message = self.receive()?;
            let housekeeping =
                message.kind == DATA && amf::decode(&message.data)[0].text() == "|RtmpSampleAccess";
            if matches!(message.kind, AUDIO | VIDEO | DATA) && !housekeeping {
                return Ok(message);
            }
        }
    }

    pub fn wait_for_command(&mut self, name: &str) -> Result<Vec<Amf>, String> {
        self.wait_for(|command| command[0].text() == name)
    }

    pub fn wait_for_status(&mut self, code: &str) -> Result<(), String> {
        self.wait_for(|command| command.iter().any(|value| value.get("code").text() == code)).map(drop)
    }

    fn wait_for(&mut self, wanted: impl Fn(&[Amf]) -> bool) -> Result<Vec<Amf>, String> {
        loop {
            if self.receive().map_err(|error| error.to_string())?.kind != COMMAND {
                continue;
            }
            let command = self.commands.last().unwrap();
            if wanted(command) {
                return Ok(command.clone());
            }
            if let Some(status) = command.iter().find(|value| value.get("level").text() == "error") {
                return Err(status.get("code").text().to_owned());
            }
        }
    }

    /// Reads until the server ends the connection.
    #[track_caller]
    pub fn wait_until_closed(&mut self) {
        let start = std::time::Instant::now();
        while self.receive().is_ok() && start.elapsed() < PATIENCE {}
        assert!(start.elapsed() < PATIENCE, "the server keeps the connection open");
    }
}
