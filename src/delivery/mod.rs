//! The ways out of the hub: viewers' connections, HLS segments, relays, recordings and files on demand.
//! Pulls are here too, since it is viewers who call for them.

mod connection;
pub mod fanout;
mod follower;
pub mod hls;
pub mod pull;
pub mod record;
pub mod relay;
mod rewrite;
#[cfg(test)]
mod tests;
pub mod vod;

use connection::Connection;
pub use follower::Follower;
use rewrite::Rewriter;
