//! Bytes to values and back. Nothing here does I/O.

pub mod mp4;
pub mod subtitles;
pub mod text;
