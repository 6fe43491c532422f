//! The ways out of the hub: viewers' connections, HLS segments and relays.

pub mod fanout;
mod follower;
pub mod hls;
pub mod relay;

pub use follower::Follower;
