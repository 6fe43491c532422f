//! RTMP as state machines: bytes go in, events and bytes come out. Nothing here does I/O or reads a clock.
//!
//! Section numbers are those of Adobe's RTMP specification 1.0.

mod address;
pub mod chunk;
mod client;
mod connection;
mod message;
mod server;
#[cfg(test)]
mod tests;

pub use address::{Address, RemoteUrl, UrlError};
pub use client::{ClientEvent, ClientSession, Intent};
pub use server::{Connect, Play, Refusal, SERVER_CHUNK_SIZE, ServerEvent, ServerSession};

use crate::format::amf::AmfError;

/// Why a connection cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RtmpError {
    #[error("the peer does not speak plain RTMP; is it using TLS, RTMPE or HTTP on this port?")]
    Handshake,
    #[error(transparent)]
    Chunk(#[from] chunk::ChunkError),
    #[error(transparent)]
    Amf(#[from] AmfError),
    #[error("the peer sent {0}")]
    Protocol(&'static str),
    /// The other server said no, with this status code.
    #[error("the server refused with {0}")]
    Refused(String),
}
