//! Puts chunks together into messages.

use super::{EXTENDED, INITIAL_CHUNK_SIZE, Message};
use crate::format::cursor::Cursor;
use crate::rtmp::message::kind;

/// A three-byte basic header, a type 0 message header and an extended timestamp.
const LONGEST_HEADER: usize = 18;
const MAX_COMMAND_BYTES: usize = 64 << 10;
const MAX_COMMAND_STREAMS: usize = 32;
/// As long as a message's length field can say.
const MAX_MEDIA_BYTES: usize = 16 << 20;
const MAX_MEDIA_STREAMS: usize = 256;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub message_bytes: usize,
    /// The lengths of all messages that are begun and not finished.
    pub unfinished_bytes: usize,
    pub chunk_streams: usize,
}

impl Limits {
    /// For a peer that may only send commands.
    pub const COMMANDS: Self = Self::new(MAX_COMMAND_BYTES, MAX_COMMAND_STREAMS);
    /// For a peer that may send media.
    pub const MEDIA: Self = Self::new(MAX_MEDIA_BYTES, MAX_MEDIA_STREAMS);

    const fn new(message_bytes: usize, chunk_streams: usize) -> Self {
        Self { message_bytes, unfinished_bytes: 2 * message_bytes, chunk_streams }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChunkError {
    #[error("a message of {length} bytes is over the limit of {limit}")]
    MessageTooLong { length: usize, limit: usize },
    #[error("unfinished messages are over the limit of {0} bytes")]
    TooMuchUnfinished(usize),
    #[error("more chunk streams are open than the limit of {0}")]
    TooManyChunkStreams(usize),
    #[error("chunk stream {0} begins with a header that builds on an earlier one")]
    NoEarlierHeader(u32),
    #[error("chunk stream {0} begins a new message in the middle of another")]
    Interrupted(u32),
    #[error("the chunk size is not between 1 and 2^31")]
    BadChunkSize,
}

/// What later headers of a chunk stream leave out.
#[derive(Clone, Copy, Default)]
struct Header {
    /// The last timestamp or delta field, which a type 3 header repeats.
    field: u32,
    extended: bool,
    stamp: u32,
    length: usize,
    kind: u8,
    stream_id: u32,
}

struct ChunkStream {
    id: u32,
    header: Header,
    /// The message so far, if one is begun.
    body: Option<Vec<u8>>,
}

/// Takes input in pieces of any size, and needs no buffer of the caller's to be kept.
pub struct ChunkReader {
    pub limits: Limits,
    chunk_size: usize,
    streams: Vec<ChunkStream>,
    unfinished_bytes: usize,
    /// The stream whose chunk is being read, and how many bytes of it are to come.
    current: Option<(usize, usize)>,
    /// Input that was too short to make a header.
    carry: Vec<u8>,
    /// Whether this sender was seen to leave the extended timestamp out of type 3 chunks.
    omits_extended: bool,
}

impl ChunkReader {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            chunk_size: INITIAL_CHUNK_SIZE,
            streams: Vec::new(),
            unfinished_bytes: 0,
            current: None,
            carry: Vec::new(),
            omits_extended: false,
        }
    }

    /// Consumes `input` up to the end of the next message, or all of it. Set Chunk Size and Abort are
    /// obeyed here and not returned.
    pub fn read(&mut self, input: &mut &[u8]) -> Result<Option<Message>, ChunkError> {
        loop {
            let Some((index, wanted)) = self.current else {
                if self.begin_chunk(input)? {
                    continue;
                }
                self.carry.extend_from_slice(std::mem::take(input));
                return Ok(None);
            };
            let stream = &mut self.streams[index];
            let body = stream.body.get_or_insert_default();
            let carried = wanted.min(self.carry.len());
            let fresh = (wanted - carried).min(input.len());
            body.extend(self.carry.drain(..carried));
            body.extend_from_slice(&input[..fresh]);
            *input = &input[fresh..];
            if carried + fresh < wanted {
                self.current = Some((index, wanted - carried - fresh));
                return Ok(None);
            }
            self.current = None;
            let Header { length, kind, stream_id, stamp, .. } = stream.header;
            if let Some(body) = stream.body.take_if(|body| body.len() == length) {
                self.unfinished_bytes -= length;
                match (kind, Cursor(&body).u32()) {
                    (kind::SET_CHUNK_SIZE, Some(size @ 1..=0x7fff_ffff)) => self.chunk_size = size as usize,
                    (kind::SET_CHUNK_SIZE, _) => return Err(ChunkError::BadChunkSize),
                    (kind::ABORT, id) => self.abort(id),
                    _ => return Ok(Some(Message { kind, stream_id, stamp, body: body.into() })),
                }
            }
        }
    }

    fn abort(&mut self, id: Option<u32>) {
        if let Some(stream) = self.streams.iter_mut().find(|stream| Some(stream.id) == id)
            && stream.body.take().is_some()
        {
            self.unfinished_bytes -= stream.header.length;
        }
    }

    /// Reads a chunk's header, or changes nothing if it is not all there.
    fn begin_chunk(&mut self, input: &mut &[u8]) -> Result<bool, ChunkError> {
        let joined;
        let window = if self.carry.is_empty() {
            *input
        } else {
            joined = [&self.carry, &input[..input.len().min(LONGEST_HEADER)]].concat();
            &joined
        };
        let mut cursor = Cursor(window);
        let Some((form, id)) = basic_header(&mut cursor) else { return Ok(false) };
        let known = self.streams.iter().position(|stream| stream.id == id);
        // librtmp opens its control stream with type 1, so that much is allowed.
        if known.is_none() && form > 1 {
            return Err(ChunkError::NoEarlierHeader(id));
        }
        let earlier = known.map(|index| self.streams[index].header).unwrap_or_default();
        let continues = known.is_some_and(|index| self.streams[index].body.is_some());
        let Some(header) = self.message_header(&mut cursor, form, earlier, continues) else {
            return Ok(false);
        };
        let used = window.len() - cursor.0.len();
        let carried = used.min(self.carry.len());
        self.carry.drain(..carried);
        *input = &input[used - carried..];

        let index = known.map_or_else(|| self.open_stream(id), Ok)?;
        if !continues {
            self.begin_message(index, header)?;
        } else if (header.length, header.kind) != (earlier.length, earlier.kind) {
            return Err(ChunkError::Interrupted(id));
        }
        let have = self.streams[index].body.as_ref().map_or(0, Vec::len);
        self.current = Some((index, self.chunk_size.min(header.length - have)));
        Ok(true)
    }

    /// Section 5.3.1.2.
    fn message_header(
        &mut self,
        input: &mut Cursor<'_>,
        form: u8,
        earlier: Header,
        continues: bool,
    ) -> Option<Header> {
        let mut header = earlier;
        if form < 3 {
            header.field = input.u24()?;
            header.extended = header.field == EXTENDED;
        }
        if form < 2 {
            (header.length, header.kind) = (input.u24()? as usize, input.u8()?);
        }
        if form == 0 {
            header.stream_id = u32::from_le_bytes(input.array()?);
        }
        if form < 3 && header.extended {
            header.field = input.u32()?;
        }
        if !continues {
            header.stamp = if form == 0 { header.field } else { earlier.stamp.wrapping_add(header.field) };
        }
        if form == 3 && header.extended && !self.omits_extended {
            // Senders differ on whether the field is repeated, and on whether as a delta or a time.
            let seen = &input.0[..input.0.len().min(4)];
            if [header.field, header.stamp].iter().any(|value| value.to_be_bytes().starts_with(seen)) {
                input.take(4)?;
            } else {
                self.omits_extended = continues;
            }
        }
        Some(header)
    }

    fn open_stream(&mut self, id: u32) -> Result<usize, ChunkError> {
        if self.streams.len() >= self.limits.chunk_streams {
            return Err(ChunkError::TooManyChunkStreams(self.limits.chunk_streams));
        }
        self.streams.push(ChunkStream { id, header: Header::default(), body: None });
        Ok(self.streams.len() - 1)
    }

    fn begin_message(&mut self, index: usize, header: Header) -> Result<(), ChunkError> {
        if header.length > self.limits.message_bytes {
            return Err(ChunkError::MessageTooLong {
                length: header.length,
                limit: self.limits.message_bytes,
            });
        }
        self.unfinished_bytes += header.length;
        if self.unfinished_bytes > self.limits.unfinished_bytes {
            return Err(ChunkError::TooMuchUnfinished(self.limits.unfinished_bytes));
        }
        self.streams[index].header = header;
        self.streams[index].body = Some(Vec::with_capacity(header.length));
        Ok(())
    }
}

/// Section 5.3.1.1: the header's type, and the chunk stream's id.
fn basic_header(input: &mut Cursor<'_>) -> Option<(u8, u32)> {
    let first = input.u8()?;
    let id = match first & 63 {
        0 => 64 + u32::from(input.u8()?),
        1 => 64 + u32::from(u16::from_le_bytes(input.array()?)),
        id => id.into(),
    };
    Some((first >> 6, id))
}
