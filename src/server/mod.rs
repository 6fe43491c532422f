//! The listeners: RTMP, and HTTP for media, the API and the pages.

pub mod api;
pub mod guide;
pub mod pages;
mod services;

pub use services::Services;
