//! What client and server have in common: the handshake, control messages, and unpacking media.

use bytes::Bytes;
use rml_rtmp::handshake::{Handshake, HandshakeProcessResult, PeerType};

use super::RtmpError;
use super::chunk::{ChunkHeader, ChunkReader, INITIAL_CHUNK_SIZE, Limits, Message, write_message};
use super::message::{Command, kind, user_control};
use crate::format::amf::{self, Value};
use crate::format::cursor::Cursor;
use crate::format::flv::{self, Unwrapper};
use crate::media::{Frame, Ticks, Track};

/// The version byte and two packets (5.2).
const HANDSHAKE_BYTES: u64 = 1 + 2 * 1536;
/// The acknowledgement window that is asked of the peer, and used until the peer names its own.
pub const WINDOW: u32 = 5_000_000;
/// With a smaller window the acknowledgements could outweigh what they acknowledge.
const LEAST_WINDOW: u32 = 256;

pub enum Incoming {
    HandshakeDone,
    Command(Command),
    Frame(Frame),
}

/// What is left of an aggregate message (7.1.6).
struct Aggregate {
    rest: Bytes,
    /// From the stamps inside to the stream's own.
    shift: u32,
}

pub struct Connection {
    /// Boxed, and dropped when done: it is larger than all else that a viewer keeps.
    handshake: Option<Box<Handshake>>,
    reader: ChunkReader,
    aggregate: Option<Aggregate>,
    unwrapper: Unwrapper,
    received: u64,
    acknowledged: u64,
    peer_window: u32,
    announced_window: Option<u32>,
    chunk_size: usize,
    /// How much the peer says that it buffers.
    pub buffer_millis: u32,
    pub output: Vec<u8>,
}

impl Connection {
    pub fn new(side: PeerType, limits: Limits) -> Self {
        let speaks_first = matches!(side, PeerType::Client);
        let mut handshake = Box::new(Handshake::new(side));
        let greeting = speaks_first.then(|| handshake.generate_outbound_p0_and_p1().ok()).flatten();
        Self {
            handshake: Some(handshake),
            reader: ChunkReader::new(limits),
            aggregate: None,
            unwrapper: Unwrapper::default(),
            received: 0,
            acknowledged: 0,
            peer_window: WINDOW,
            announced_window: None,
            chunk_size: INITIAL_CHUNK_SIZE,
            buffer_millis: 0,
            output: greeting.unwrap_or_default(),
        }
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.reader.limits = limits;
    }

    /// Consumes `input` up to the next thing that the session must see, or all of it.
    pub fn receive(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, RtmpError> {
        if self.handshake.is_some() {
            return self.shake_hands(input);
        }
        loop {
            let message = match self.next_of_aggregate()? {
                Some(message) => message,
                None => {
                    let before = input.len();
                    let message = self.reader.read(input)?;
                    self.count(before - input.len());
                    let Some(message) = message else { return Ok(None) };
                    message
                }
            };
            if let Some(incoming) = self.handle(message)? {
                return Ok(Some(incoming));
            }
        }
    }

    fn shake_hands(&mut self, input: &mut &[u8]) -> Result<Option<Incoming>, RtmpError> {
        let Some(handshake) = self.handshake.as_mut().filter(|_| !input.is_empty()) else { return Ok(None) };
        let ours;
        (ours, *input) = input.split_at(input.len().min((HANDSHAKE_BYTES - self.received) as usize));
        self.received += ours.len() as u64;
        // `Completed` drops the reply to a peer that sent everything at once, so the last byte goes alone.
        for part in [&ours[..ours.len() - 1], &ours[ours.len() - 1..]] {
            match handshake.process_bytes(part).map_err(|_| RtmpError::Handshake)? {
                HandshakeProcessResult::InProgress { response_bytes } => self.output.extend(response_bytes),
                HandshakeProcessResult::Completed { .. } => {
                    self.handshake = None;
                    return Ok(Some(Incoming::HandshakeDone));
                }
            }
        }
        Ok(None)
    }

    fn count(&mut self, bytes: usize) {
        self.received += bytes as u64;
        if self.received - self.acknowledged >= self.peer_window.into() {
            self.acknowledged = self.received;
            self.send(kind::ACKNOWLEDGEMENT, 0, &(self.received as u32).to_be_bytes());
        }
    }

    fn next_of_aggregate(&mut self) -> Result<Option<Message>, RtmpError> {
        let Some(Aggregate { rest, shift }) = self.aggregate.take().filter(|left| !left.rest.is_empty())
        else {
            return Ok(None);
        };
        let (tag, after) = flv::split_tag(&rest)
            .filter(|(tag, _)| tag.kind != kind::AGGREGATE)
            .ok_or(RtmpError::Protocol("an aggregate message that is cut short or holds another"))?;
        self.aggregate = Some(Aggregate { rest: rest.slice_ref(after), shift });
        // A copy, or one small frame in the cache would keep the whole aggregate alive.
        let body = Bytes::copy_from_slice(tag.body);
        Ok(Some(Message { kind: tag.kind, stream_id: 0, stamp: tag.stamp.wrapping_add(shift), body }))
    }

    fn handle(&mut self, message: Message) -> Result<Option<Incoming>, RtmpError> {
        let Message { kind, stream_id, stamp, mut body } = message;
        // These two open with a format byte, and go on in AMF0.
        if matches!(kind, kind::AMF3_COMMAND | kind::AMF3_DATA) && body.first() == Some(&0) {
            body = body.slice(1..);
        }
        let mut fields = Cursor(&body);
        match kind {
            kind::COMMAND | kind::AMF3_COMMAND => {
                return Command::parse(stream_id, &body).map(|command| Some(Incoming::Command(command)));
            }
            kind::WINDOW_SIZE => {
                self.peer_window = fields.u32().filter(|size| *size > 0).unwrap_or(WINDOW).max(LEAST_WINDOW)
            }
            kind::SET_PEER_BANDWIDTH => {
                // TCP does the limiting; the reply is what 5.4.5 asks for.
                if let Some(size) = fields.u32().filter(|size| Some(*size) != self.announced_window) {
                    self.announce_window(size);
                }
            }
            kind::USER_CONTROL => match (fields.u16(), fields.u32(), fields.u32()) {
                (Some(user_control::PING_REQUEST), Some(time), _) => {
                    self.user_control(user_control::PING_RESPONSE, &[time])
                }
                (Some(user_control::SET_BUFFER_LENGTH), _, Some(millis)) => self.buffer_millis = millis,
                _ => {}
            },
            kind::AGGREGATE => {
                let first = flv::split_tag(&body).map_or(0, |(tag, _)| tag.stamp);
                self.aggregate = Some(Aggregate { shift: stamp.wrapping_sub(first), rest: body });
            }
            _ => {
                let track = if kind == kind::AMF3_DATA { Some(Track::Data) } else { flv::track_of(kind) };
                let frame = track.and_then(|track| self.unwrapper.frame(track, stamp, body));
                return Ok(frame.map(Incoming::Frame));
            }
        }
        Ok(None)
    }

    pub fn send(&mut self, kind: u8, stream_id: u32, body: &[u8]) {
        write_message(
            ChunkHeader::new(kind, stream_id, 0, body.len()),
            body,
            self.chunk_size,
            &mut self.output,
        );
    }

    pub fn send_frame(&mut self, frame: &Frame, stream_id: u32, time: Ticks) {
        let header = ChunkHeader::of_frame(frame, stream_id, time);
        write_message(header, &frame.body, self.chunk_size, &mut self.output);
    }

    pub fn command(&mut self, stream_id: u32, name: &str, transaction: f64, values: &[Value]) {
        let body = [amf::encode(&[name.into(), transaction.into()]), amf::encode(values)].concat();
        self.send(kind::COMMAND, stream_id, &body);
    }

    pub fn user_control(&mut self, event: u16, values: &[u32]) {
        let mut body = event.to_be_bytes().to_vec();
        body.extend(values.iter().flat_map(|value| value.to_be_bytes()));
        self.send(kind::USER_CONTROL, 0, &body);
    }

    pub fn announce_window(&mut self, size: u32) {
        self.announced_window = Some(size);
        self.send(kind::WINDOW_SIZE, 0, &size.to_be_bytes());
    }

    pub fn set_chunk_size(&mut self, size: usize) {
        self.send(kind::SET_CHUNK_SIZE, 0, &(size as u32).to_be_bytes());
        self.chunk_size = size;
    }
}
