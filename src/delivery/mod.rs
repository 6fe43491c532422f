//! The ways out of the hub: viewers' connections, HLS segments, relays and recordings.

pub mod fanout;
mod follower;
pub mod hls;
pub mod record;
pub mod relay;
mod rewrite;

pub use follower::Follower;
use rewrite::Rewriter;
