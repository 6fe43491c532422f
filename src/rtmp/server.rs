//! The server's side of a connection (7.2). The caller decides each request, by `accept_*` or `refuse`.

use std::time::Duration;

use rml_rtmp::handshake::PeerType;

use super::chunk::Limits;
use super::connection::{Connection, Incoming, WINDOW};
use super::message::{Command, kind, user_control};
use super::{Address, RtmpError};
use crate::format::amf::{self, Value};
use crate::format::flv;
use crate::media::{Frame, Track};

/// Large enough that most frames are one chunk, and no larger than Flash-era players allow.
pub const SERVER_CHUNK_SIZE: usize = 65_536;
/// How much of each text in `connect` is kept.
const MAX_CONNECT_TEXT: usize = 4096;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Connect {
    /// As sent: it may hold a query, or the stream's name as well.
    pub app: String,
    pub tc_url: String,
    pub flash_version: String,
    pub swf_url: String,
    pub page_url: String,
    /// Matinee's own: the pulls that another server connects for.
    pub via: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Play {
    pub address: Address,
    pub start: f64,
    pub duration: f64,
    pub reset: bool,
}

#[derive(Debug, PartialEq)]
pub enum ServerEvent {
    Connect,
    /// `kind` is `live`, `record` or `append`.
    Publish {
        address: Address,
        kind: String,
    },
    Play(Play),
    Frame(Frame),
    /// The client ended its publishing or playing, and may begin another.
    Stop,
    Pause(bool),
    /// To so many milliseconds from the beginning.
    Seek(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Forbidden,
    NotFound,
    /// Someone else publishes there, or the name is none.
    BadName,
    /// The stream's origin cannot be reached.
    Unavailable,
    /// The request is our own pull, which has come round.
    Loop,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    New,
    Connecting { transaction: f64, encoding: f64 },
    Idle,
    Publishing,
    Playing,
}

pub struct ServerSession {
    connection: Connection,
    phase: Phase,
    connect: Connect,
    streams_created: u32,
    stream_id: u32,
}

impl Default for ServerSession {
    fn default() -> Self {
        Self {
            connection: Connection::new(PeerType::Server, Limits::COMMANDS),
            phase: Phase::New,
            connect: Connect::default(),
            streams_created: 0,
            stream_id: 0,
        }
    }
}

impl ServerSession {
    pub fn connect(&self) -> &Connect {
        &self.connect
    }

    /// The message stream that is published or played on.
    pub fn stream_id(&self) -> u32 {
        self.stream_id
    }

    pub fn has_output(&self) -> bool {
        !self.connection.output.is_empty()
    }

    /// The bytes that are to be sent to the client.
    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.connection.output)
    }

    /// Consumes `input` up to the next event, or all of it.
    pub fn receive(&mut self, input: &mut &[u8]) -> Result<Option<ServerEvent>, RtmpError> {
        while let Some(incoming) = self.connection.receive(input)? {
            let event = match incoming {
                Incoming::Frame(frame) if self.phase == Phase::Publishing => Some(ServerEvent::Frame(frame)),
                Incoming::Command(command) => self.obey(&command)?,
                Incoming::Frame(_) | Incoming::HandshakeDone => None,
            };
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }

    fn obey(&mut self, command: &Command) -> Result<Option<ServerEvent>, RtmpError> {
        let name = command.argument(0).as_str().unwrap_or_default();
        let busy = matches!(self.phase, Phase::Publishing | Phase::Playing);
        match (command.name.as_str(), self.phase) {
            ("connect", Phase::New) => return Ok(Some(self.on_connect(command))),
            ("connect", _) => return Err(RtmpError::Protocol("a second connect")),
            (_, Phase::New | Phase::Connecting { .. }) => {
                return Err(RtmpError::Protocol("a command before connect"));
            }
            ("createStream", _) => {
                self.streams_created = self.streams_created.wrapping_add(1).max(1);
                self.result(command, self.streams_created.into());
            }
            ("publish", Phase::Idle) => {
                (self.phase, self.stream_id) = (Phase::Publishing, command.stream_id);
                let kind = command.argument(1).as_str().unwrap_or("live").to_owned();
                return Ok(Some(ServerEvent::Publish { address: Address::join(&self.connect, name), kind }));
            }
            ("play", Phase::Idle | Phase::Playing) if *command.argument(0) != false.into() => {
                (self.phase, self.stream_id) = (Phase::Playing, command.stream_id);
                return Ok(Some(ServerEvent::Play(Play {
                    address: Address::join(&self.connect, name),
                    start: command.argument(1).as_number().unwrap_or(-2.0),
                    duration: command.argument(2).as_number().unwrap_or(-1.0),
                    reset: *command.argument(3) == true.into(),
                })));
            }
            ("publish", Phase::Publishing) | ("play", Phase::Playing) if name.is_empty() => {
                return Ok(Some(self.stop()));
            }
            ("publish" | "play", _) if busy => {
                return Err(RtmpError::Protocol("a second publish or play on one connection"));
            }
            ("FCUnpublish", Phase::Publishing) => return Ok(Some(self.stop())),
            ("closeStream", _) if busy => return Ok(Some(self.stop())),
            // GStreamer names the stream here, where others give its number.
            ("deleteStream", _)
                if busy
                    && command.argument(0).as_number().is_none_or(|id| id == f64::from(self.stream_id)) =>
            {
                return Ok(Some(self.stop()));
            }
            ("pause" | "pauseRaw", Phase::Playing) => {
                return Ok(Some(ServerEvent::Pause(*command.argument(0) == true.into())));
            }
            ("seek", Phase::Playing) => return Ok(command.argument(0).as_number().map(ServerEvent::Seek)),
            ("FCPublish", _) => {
                self.notify("onFCPublish", "NetStream.Publish.Start");
                self.result(command, Value::Undefined);
            }
            ("FCSubscribe", _) => self.notify("onFCSubscribe", "NetStream.Play.Start"),
            ("getStreamLength", _) => self.result(command, 0.into()),
            ("releaseStream" | "_checkbw" | "checkBandwidth", _) => self.result(command, Value::Undefined),
            // Clients take an error for the end, so what is unknown gets no answer.
            _ => {}
        }
        Ok(None)
    }

    fn on_connect(&mut self, command: &Command) -> ServerEvent {
        let text = |key| {
            let text = command.object().text_of(key);
            text[..text.floor_char_boundary(MAX_CONNECT_TEXT)].to_owned()
        };
        self.connect = Connect {
            app: text("app"),
            tc_url: text("tcUrl"),
            flash_version: text("flashVer"),
            swf_url: text("swfUrl"),
            page_url: text("pageUrl"),
            via: text("via"),
        };
        let encoding = command.object().get("objectEncoding").and_then(Value::as_number).unwrap_or(0.0);
        self.phase = Phase::Connecting { transaction: command.transaction, encoding };
        ServerEvent::Connect
    }

    fn stop(&mut self) -> ServerEvent {
        if self.phase == Phase::Publishing {
            self.status("NetStream.Unpublish.Success", "Publishing has stopped.");
        } else {
            self.status("NetStream.Play.Stop", "Playing has stopped.");
        }
        self.phase = Phase::Idle;
        self.connection.set_limits(Limits::COMMANDS);
        ServerEvent::Stop
    }

    pub fn accept_connect(&mut self) {
        let Phase::Connecting { transaction, encoding } = self.phase else { return };
        self.phase = Phase::Idle;
        self.connection.announce_window(WINDOW);
        const DYNAMIC_LIMIT: u8 = 2;
        self.connection.send(
            kind::SET_PEER_BANDWIDTH,
            0,
            &[&WINDOW.to_be_bytes()[..], &[DYNAMIC_LIMIT]].concat(),
        );
        self.connection.set_chunk_size(SERVER_CHUNK_SIZE);
        // Enhanced RTMP: any codec can be forwarded, also in multitrack and ModEx packets.
        let forwards_all = || Value::object([("*", 4.into())]);
        let server = Value::object([
            ("fmsVer", "FMS/3,0,1,123".into()),
            ("capabilities", 31.into()),
            ("videoFourCcInfoMap", forwards_all()),
            ("audioFourCcInfoMap", forwards_all()),
            ("capsEx", 6.into()),
        ]);
        let outcome = Value::object([
            ("level", "status".into()),
            ("code", "NetConnection.Connect.Success".into()),
            ("description", "Connection succeeded.".into()),
            ("objectEncoding", encoding.into()),
        ]);
        self.connection.command(0, "_result", transaction, &[server, outcome]);
    }

    pub fn accept_publish(&mut self) {
        self.connection.set_limits(Limits::MEDIA);
        self.connection.user_control(user_control::STREAM_BEGIN, &[self.stream_id]);
        self.status("NetStream.Publish.Start", "Publishing has started.");
    }

    pub fn accept_play(&mut self, reset: bool) {
        self.connection.user_control(user_control::STREAM_BEGIN, &[self.stream_id]);
        if reset {
            self.status("NetStream.Play.Reset", "Playing was reset.");
        }
        self.status("NetStream.Play.Start", "Playing has started.");
        let access = amf::encode(&["|RtmpSampleAccess".into(), true.into(), true.into()]);
        self.connection.send(flv::tag_type(Track::Data), self.stream_id, &access);
    }

    pub fn confirm_pause(&mut self, paused: bool) {
        if paused {
            self.status("NetStream.Pause.Notify", "Paused.");
        } else {
            self.status("NetStream.Unpause.Notify", "Playing again.");
        }
    }

    /// How far ahead a viewer wants to be sent a file.
    pub fn buffer_length(&self) -> Duration {
        Duration::from_millis(self.connection.buffer_millis.into())
    }

    pub fn announce_recording(&mut self) {
        self.connection.user_control(user_control::STREAM_IS_RECORDED, &[self.stream_id]);
    }

    /// For a file. A live stream's frames are serialised once for all its viewers.
    pub fn send_frame(&mut self, frame: &Frame) {
        self.connection.send_frame(frame, self.stream_id, frame.time);
    }

    pub fn confirm_seek(&mut self) {
        self.connection.user_control(user_control::STREAM_BEGIN, &[self.stream_id]);
        self.status("NetStream.Seek.Notify", "Seeking.");
        self.status("NetStream.Play.Start", "Playing has started.");
    }

    /// Tells a viewer that a file has been sent to its end. It may still seek.
    pub fn complete_play(&mut self) {
        self.connection.user_control(user_control::STREAM_EOF, &[self.stream_id]);
        self.status("NetStream.Play.Stop", "The file has ended.");
        let complete = ["onPlayStatus".into(), info("status", "NetStream.Play.Complete", "")];
        self.connection.send(flv::tag_type(Track::Data), self.stream_id, &amf::encode(&complete));
    }

    /// Tells a viewer that the stream is over.
    pub fn end_play(&mut self) {
        self.connection.user_control(user_control::STREAM_EOF, &[self.stream_id]);
        self.status("NetStream.Play.UnpublishNotify", "The stream has ended.");
        self.stop();
    }

    /// Turns down the connect, publish or play that was asked last.
    pub fn refuse(&mut self, refusal: Refusal, reason: &str) {
        let code = match (self.phase, refusal) {
            (Phase::Connecting { transaction, .. }, _) => {
                let outcome = info("error", "NetConnection.Connect.Rejected", reason);
                return self.connection.command(0, "_error", transaction, &[Value::Null, outcome]);
            }
            (Phase::Publishing, Refusal::Forbidden) => "NetStream.Publish.Denied",
            (Phase::Publishing, _) => "NetStream.Publish.BadName",
            (_, Refusal::Forbidden) => "NetStream.Play.Failed",
            (_, Refusal::Unavailable) => "NetStream.Failed",
            (_, Refusal::Loop) => "NetStream.Play.Loop",
            _ => "NetStream.Play.StreamNotFound",
        };
        self.phase = Phase::Idle;
        self.connection.command(self.stream_id, "onStatus", 0.0, &[Value::Null, info("error", code, reason)]);
    }

    fn result(&mut self, command: &Command, value: Value) {
        if command.transaction != 0.0 {
            self.connection.command(0, "_result", command.transaction, &[Value::Null, value]);
        }
    }

    fn notify(&mut self, name: &str, code: &str) {
        self.connection.command(0, name, 0.0, &[Value::Null, info("status", code, "")]);
    }

    fn status(&mut self, code: &str, description: &str) {
        let values = [Value::Null, info("status", code, description)];
        self.connection.command(self.stream_id, "onStatus", 0.0, &values);
    }
}

fn info(level: &str, code: &str, description: &str) -> Value {
    Value::object([("level", level.into()), ("code", code.into()), ("description", description.into())])
}
