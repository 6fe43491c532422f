//! The kinds of message (5.4, 6.2 and 7.1), and commands.

use super::RtmpError;
use crate::format::amf::{self, Value};

pub mod kind {
    pub const SET_CHUNK_SIZE: u8 = 1;
    pub const ABORT: u8 = 2;
    pub const ACKNOWLEDGEMENT: u8 = 3;
    pub const USER_CONTROL: u8 = 4;
    pub const WINDOW_SIZE: u8 = 5;
    pub const SET_PEER_BANDWIDTH: u8 = 6;
    pub const AUDIO: u8 = 8;
    pub const VIDEO: u8 = 9;
    pub const AMF3_DATA: u8 = 15;
    pub const AMF3_COMMAND: u8 = 17;
    pub const COMMAND: u8 = 20;
    pub const AGGREGATE: u8 = 22;
}

/// Section 7.1.7.
pub mod user_control {
    pub const STREAM_BEGIN: u16 = 0;
    pub const STREAM_EOF: u16 = 1;
    pub const SET_BUFFER_LENGTH: u16 = 3;
    pub const STREAM_IS_RECORDED: u16 = 4;
    pub const PING_REQUEST: u16 = 6;
    pub const PING_RESPONSE: u16 = 7;
}

#[derive(Debug)]
pub struct Command {
    pub name: String,
    pub transaction: f64,
    pub stream_id: u32,
    /// The command object, then the arguments.
    values: Vec<Value>,
}

impl Command {
    pub fn parse(stream_id: u32, body: &[u8]) -> Result<Self, RtmpError> {
        let mut values = amf::decode(body)?.into_iter();
        let Some(Value::String(name)) = values.next() else {
            return Err(RtmpError::Protocol("a command without a name"));
        };
        let transaction = values.next().and_then(|value| value.as_number()).unwrap_or(0.0);
        Ok(Self { name, transaction, stream_id, values: values.collect() })
    }

    pub fn object(&self) -> &Value {
        self.values.first().unwrap_or(&Value::Undefined)
    }

    pub fn argument(&self, index: usize) -> &Value {
        self.values.get(index + 1).unwrap_or(&Value::Undefined)
    }
}
