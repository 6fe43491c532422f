//! Bytes to values and back. Nothing here does I/O.

pub mod amf;
pub mod codec;
pub(crate) mod cursor;
pub mod flv;
pub mod fmp4;
pub mod m3u8;
pub mod mp4;
pub mod mpd;
pub mod subtitles;
#[cfg(test)]
mod tests;
pub mod text;
pub mod ts;
pub mod websocket;
