//! Every test that runs the real binary. They share one executable, since linking is slow;
//! `docs/development.md` describes the harness in `support`.

pub mod support;

mod doctor;
mod harness;
mod import;
mod jobs;
mod nocodb;
mod speech;
