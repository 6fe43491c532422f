//! Every test that runs the real binary. They share one executable, since linking is slow;
//! `docs/development.md` describes the harness in `support`.

pub mod support;

mod access;
mod architecture;
mod autobroadcaster;
mod browsers;
mod demo;
mod doctor;
mod encoders;
mod faults;
mod harness;
mod import;
mod jobs;
mod jobs_api;
mod library;
mod lifecycle;
mod limits;
mod listeners;
mod monitoring;
mod never_dark;
mod nocodb;
mod on_air;
mod preparing;
mod publishers;
mod pull;
mod recording;
mod relay_api;
mod relay_push;
mod reload;
mod segmented;
mod speech;
mod twins;
mod viewers;
