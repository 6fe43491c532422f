//! The listeners: RTMP, and HTTP for media, the API and the pages.

pub mod pages;
