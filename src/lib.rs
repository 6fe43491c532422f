//! Matinee: an RTMP media server, and a film scheduler that plays into it.
//!
//! This library is internal. It exists for the binary, the benchmarks and the fuzz targets, and may
//! change in any release. The stable interfaces are the commands, settings, URLs and stored files.
//!
//! A module uses only those declared above it; `docs/architecture.md` draws the whole.

pub mod clock;

pub mod fault;

pub mod events;

pub mod net;

pub mod child;

pub mod media;

pub mod format;

pub mod transcoder;

pub mod rtmp;

pub mod config;

pub mod notify;

pub mod store;

pub mod hub;

pub mod access;

pub mod schedule;

pub mod prepare;

pub mod playout;

pub mod delivery;

pub mod server;

pub mod app;

pub mod cli;

#[cfg(test)]
mod testing;
