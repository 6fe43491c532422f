//! RTMP's handshake and chunk layer, for either end, with every choice of a sender left open.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};

use super::Tag;
use super::amf::{self, Amf};
use super::flv::read_number;

pub const SET_CHUNK_SIZE: u8 = 1;
pub const ABORT: u8 = 2;
pub const ACKNOWLEDGEMENT: u8 = 3;
pub const USER_CONTROL: u8 = 4;
pub const WINDOW_SIZE: u8 = 5;
pub const AMF3_COMMAND: u8 = 17;
pub const COMMAND: u8 = 20;
pub const AGGREGATE: u8 = 22;

pub const PING: [u8; 2] = [0, 6];
pub const PONG: [u8; 2] = [0, 7];

pub const HANDSHAKE_SIZE: usize = 1536;
const EXTENDED: u32 = 0xFF_FFFF;

/// What the last header on a chunk stream said, and the message being gathered there.
#[derive(Default)]
struct Incoming {
    kind: u8,
    time: u32,
    delta: u32,
    extended: bool,
    length: usize,
    data: Vec<u8>,
}

pub struct Wire<S> {
    stream: BufReader<S>,
    incoming: HashMap<u32, Incoming>,
    peer_chunk_size: usize,
    chunk_size: usize,
    /// Whether the chunks that continue a message repeat its extended timestamp.
    pub repeat_extended_time: bool,
}

impl<S: Read + Write> Wire<S> {
    pub fn new(stream: S) -> Self {
        let stream = BufReader::new(stream);
        Self {
            stream,
            incoming: HashMap::new(),
            peer_chunk_size: 128,
            chunk_size: 128,
            repeat_extended_time: true,
        }
    }

    pub fn stream(&self) -> &S {
        self.stream.get_ref()
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)?;
        self.stream.get_mut().flush()
    }

    /// The client's plain handshake, with `version` in C1. It fails unless S2 echoes C1.
    pub fn greet(&mut self, version: [u8; 4]) -> io::Result<()> {
        let mut c1: Vec<u8> = (0..HANDSHAKE_SIZE).map(|index| (index * 7 % 251) as u8).collect();
        c1[4..8].copy_from_slice(&version);
        self.write(&[&[3], &c1[..]].concat())?;
        let mut reply = [0; 1 + 2 * HANDSHAKE_SIZE];
        self.stream.read_exact(&mut reply)?;
        let (s1, s2) = reply[1..].split_at(HANDSHAKE_SIZE);
        if reply[0] != 3 || s2[8..] != c1[8..] {
            return Err(io::Error::other("S2 does not echo C1"));
        }
        self.write(s1)
    }

    /// The server's plain handshake.
    pub fn answer_greeting(&mut self) -> io::Result<()> {
        let mut greeting = [0; 1 + HANDSHAKE_SIZE];
        self.stream.read_exact(&mut greeting)?;
        self.write(&[&[3], &[0; HANDSHAKE_SIZE][..], &greeting[1..]].concat())?;
        self.stream.read_exact(&mut greeting[1..])
    }

    /// The chunks of `message`, for the caller to send in any order.
    pub fn chunks(&self, chunk_stream: u32, message_stream: u32, message: &Tag) -> Vec<Vec<u8>> {
        let basic = |format: u8| match chunk_stream {
            ..64 => vec![format << 6 | chunk_stream as u8],
            64..320 => vec![format << 6, (chunk_stream - 64) as u8],
            _ => [&[format << 6 | 1], &((chunk_stream - 64) as u16).to_le_bytes()[..]].concat(),
        };
        let time = message.time.to_be_bytes();
        let extended = if message.time >= EXTENDED { &time[..] } else { &[] };
        let first = [
            &basic(0),
            &message.time.min(EXTENDED).to_be_bytes()[1..],
            &(message.data.len() as u32).to_be_bytes()[1..],
            &[message.kind],
            &message_stream.to_le_bytes(),
            extended,
        ];
        let next = [&basic(3)[..], if self.repeat_extended_time { extended } else { &[] }].concat();
        let mut pieces = message.data.chunks(self.chunk_size);
        let first = [&first.concat(), pieces.next().unwrap_or_default()].concat();
        [first].into_iter().chain(pieces.map(|piece| [&next, piece].concat())).collect()
    }

    /// Sends `message` whole, on a chunk stream that only its type uses.
    pub fn send(&mut self, message_stream: u32, message: &Tag) -> io::Result<()> {
        let chunk_stream = if message.kind < 8 { 2 } else { message.kind.into() };
        self.write(&self.chunks(chunk_stream, message_stream, message).concat())
    }

    pub fn command(&mut self, message_stream: u32, values: &[Amf]) -> io::Result<()> {
        self.send(message_stream, &Tag::new(COMMAND, 0, amf::encode(values)))
    }

    pub fn set_chunk_size(&mut self, size: u32) -> io::Result<()> {
        self.send(0, &Tag::new(SET_CHUNK_SIZE, 0, size.to_be_bytes()))?;
        self.chunk_size = size as usize;
        Ok(())
    }

    /// The next whole message, of any type.
    pub fn receive(&mut self) -> io::Result<Tag> {
        loop {
            if let Some(message) = self.read_chunk()? {
                if message.kind == SET_CHUNK_SIZE {
                    self.peer_chunk_size = read_number(&mut &message.data[..], 4)? as usize;
                }
                return Ok(message);
            }
        }
    }

    fn read_chunk(&mut self) -> io::Result<Option<Tag>> {
        let input = &mut self.stream;
        let first = read_number(input, 1)?;
        let chunk_stream = match first & 63 {
            0 => 64 + read_number(input, 1)?,
            1 => 64 + read_number(input, 1)? + 256 * read_number(input, 1)?,
            id => id,
        };
        let (format, state) = (first >> 6, self.incoming.entry(chunk_stream).or_default());
        if format < 3 {
            assert!(state.data.is_empty(), "a new header in the middle of a message");
            state.delta = read_number(input, 3)?;
            state.extended = state.delta == EXTENDED;
        }
        if format < 2 {
            state.length = read_number(input, 3)? as usize;
            state.kind = read_number(input, 1)? as u8;
        }
        if format == 0 {
            read_number(input, 4)?;
            state.time = 0;
        }
        if state.extended {
            let field = read_number(input, 4)?;
            assert!(state.data.is_empty() || field == state.delta, "the extended timestamp is not repeated");
            state.delta = field;
        }
        let gathered = state.data.len();
        if gathered == 0 {
            state.time = state.time.wrapping_add(state.delta);
        }
        state.data.resize(state.length.min(gathered + self.peer_chunk_size), 0);
        input.read_exact(&mut state.data[gathered..])?;
        let whole = state.data.len() == state.length;
        Ok(whole.then(|| Tag::new(state.kind, state.time, std::mem::take(&mut state.data))))
    }
}
