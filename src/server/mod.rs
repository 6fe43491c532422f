//! The listeners: RTMP, and HTTP for media, the API and the pages.

mod admin;
mod api;
mod doors;
mod download;
mod guide;
pub mod http;
mod listener;
mod media;
mod monitor;
mod nginx;
mod pages;
mod reload;
pub mod rtmp;
mod services;
mod visitor;

pub use doors::Doors;
pub use monitor::Monitor;
pub use reload::{ReloadRequest, Reloaded, Reloads};
pub use services::{Services, Station};
