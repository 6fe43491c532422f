//! The client's side of a connection. It publishes with the commands that OBS sends, in their order,
//! since that is what every platform is sure to take.

use rml_rtmp::handshake::PeerType;

use super::chunk::Limits;
use super::connection::{Connection, Incoming, WINDOW};
use super::message::{Command, user_control};
use super::{RemoteUrl, RtmpError};
use crate::format::amf::Value;
use crate::format::flv::SET_DATA_FRAME;
use crate::media::{Frame, Role, Ticks, Track};

const CHUNK_SIZE: usize = 4096;
const BUFFER_MILLIS: u32 = 3000;
const CONNECT: f64 = 1.0;
const CREATE_STREAM: f64 = 4.0;
/// The most that is kept of a status code, which comes from the other server.
const MAX_CODE: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Publish,
    Play,
}

#[derive(Debug, PartialEq)]
pub enum ClientEvent {
    /// The server has accepted the publish or play.
    Started,
    Frame(Frame),
    /// The server says that the stream is over.
    Ended,
}

pub struct ClientSession {
    connection: Connection,
    url: RemoteUrl,
    intent: Intent,
    via: Option<String>,
    connected: bool,
    stream_id: Option<u32>,
}

impl ClientSession {
    pub fn new(url: RemoteUrl, intent: Intent) -> Self {
        let limits = if intent == Intent::Play { Limits::MEDIA } else { Limits::COMMANDS };
        let connection = Connection::new(PeerType::Client, limits);
        Self { connection, url, intent, via: None, connected: false, stream_id: None }
    }

    /// Names in `connect` the pulls that this one is made for.
    pub fn set_via(&mut self, via: String) {
        self.via = Some(via);
    }

    /// Whether it has got as far as sending `publish` or `play`.
    pub fn has_asked(&self) -> bool {
        self.stream_id.is_some()
    }

    /// The bytes that are to be sent to the server. Remove what has been.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.connection.output
    }

    /// Consumes `input` up to the next event, or all of it.
    pub fn receive(&mut self, input: &mut &[u8]) -> Result<Option<ClientEvent>, RtmpError> {
        while let Some(incoming) = self.connection.receive(input)? {
            match incoming {
                Incoming::HandshakeDone => self.connect(),
                Incoming::Frame(frame) => return Ok(Some(ClientEvent::Frame(frame))),
                Incoming::Command(command) => {
                    if let Some(event) = self.on_reply(&command)? {
                        return Ok(Some(event));
                    }
                }
            }
        }
        Ok(None)
    }

    pub fn send_frame(&mut self, frame: &Frame, time: Ticks) {
        let stream_id = self.stream_id.unwrap_or_default();
        if frame.track == Track::Data && matches!(frame.role, Role::Header(_)) {
            let kept = Frame { body: [SET_DATA_FRAME, &frame.body].concat().into(), ..*frame };
            self.connection.send_frame(&kept, stream_id, time);
        } else {
            self.connection.send_frame(frame, stream_id, time);
        }
    }

    /// Says goodbye, so that a platform ends its broadcast at once and does not wait for a reconnect.
    pub fn finish(&mut self) {
        let Some(stream_id) = self.stream_id.take() else { return };
        if self.intent == Intent::Publish {
            self.announce("FCUnpublish", 6.0);
        }
        self.connection.command(0, "deleteStream", 7.0, &[Value::Null, stream_id.into()]);
    }

    fn connect(&mut self) {
        self.connection.set_chunk_size(CHUNK_SIZE);
        let url = &self.url;
        let mut fields = vec![("app", url.app.as_str().into())];
        let flash_version = match self.intent {
            Intent::Publish => {
                fields.push(("type", "nonprivate".into()));
                "FMLE/3.0 (compatible; FMSc/1.0)"
            }
            Intent::Play => {
                let codecs = ["av01", "vp09", "hvc1", "Opus"].map(Value::from).to_vec();
                fields.extend([
                    ("fpad", false.into()),
                    ("capabilities", 15.into()),
                    ("audioCodecs", 4071.into()),
                    ("videoCodecs", 252.into()),
                    ("videoFunction", 1.into()),
                    ("fourCcList", Value::Array(codecs)),
                ]);
                "LNX 9,0,124,2"
            }
        };
        fields.extend([
            ("flashVer", url.flash_version.as_deref().unwrap_or(flash_version).into()),
            ("swfUrl", url.swf_url.as_ref().unwrap_or(&url.tc_url).as_str().into()),
            ("tcUrl", url.tc_url.as_str().into()),
        ]);
        fields.extend(url.page_url.as_deref().map(|page| ("pageUrl", page.into())));
        fields.extend(self.via.as_deref().map(|via| ("via", via.into())));
        self.connection.command(0, "connect", CONNECT, &[Value::object(fields)]);
    }

    fn on_reply(&mut self, reply: &Command) -> Result<Option<ClientEvent>, RtmpError> {
        let info = reply.argument(0);
        let code = info.text_of("code");
        // The description is left out: servers quote the stream key in it.
        let refused = || {
            let code: String = code.chars().filter(char::is_ascii_graphic).take(MAX_CODE).collect();
            Err(RtmpError::Refused(if code.is_empty() { "no reason".to_owned() } else { code }))
        };
        match (reply.name.as_str(), reply.transaction) {
            ("_result", CONNECT) if !self.connected => {
                self.connected = true;
                self.create_stream();
            }
            ("_result", CREATE_STREAM) if self.stream_id.is_none() => {
                let id = info.as_number().ok_or(RtmpError::Protocol("no stream id for createStream"))?;
                self.begin(id as u32);
            }
            // Servers that do not know releaseStream or FCPublish answer those with an error, and go on.
            ("_error", 2.0 | 3.0) => {}
            ("_error", _) => return refused(),
            ("onStatus", _) if info.text_of("level") == "error" => return refused(),
            ("onStatus", _) => {
                return Ok(match code {
                    "NetStream.Publish.Start" | "NetStream.Play.Start" => Some(ClientEvent::Started),
                    "NetStream.Play.Stop" | "NetStream.Play.UnpublishNotify" => Some(ClientEvent::Ended),
                    _ => None,
                });
            }
            ("close", _) => return Ok(Some(ClientEvent::Ended)),
            _ => {}
        }
        Ok(None)
    }

    fn create_stream(&mut self) {
        if self.intent == Intent::Publish {
            self.announce("releaseStream", 2.0);
            self.announce("FCPublish", 3.0);
        } else {
            self.connection.announce_window(WINDOW);
        }
        self.connection.command(0, "createStream", CREATE_STREAM, &[Value::Null]);
    }

    fn begin(&mut self, stream_id: u32) {
        self.stream_id = Some(stream_id);
        let name = self.url.play_path.as_str().into();
        if self.intent == Intent::Publish {
            self.connection.command(stream_id, "publish", 5.0, &[Value::Null, name, "live".into()]);
        } else {
            self.connection.command(stream_id, "play", 5.0, &[Value::Null, name, (-2000.0).into()]);
            self.connection.user_control(user_control::SET_BUFFER_LENGTH, &[stream_id, BUFFER_MILLIS]);
        }
    }

    fn announce(&mut self, command: &str, transaction: f64) {
        self.connection.command(0, command, transaction, &[Value::Null, self.url.play_path.as_str().into()]);
    }
}
