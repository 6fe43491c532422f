//! Jobs: what is to be shown when, and the rules that take each from `pending` to `done`.

mod job;
mod jobs;
mod marquee;
mod mirror;
mod playbill;
mod preparation;
mod query;
mod row;
mod rules;
mod table;
#[cfg(test)]
mod tests;
pub mod when;

pub use job::{Job, Origin, PlayStatus, PrepStatus, Progress};
pub use jobs::{Change, JobError, Jobs, NewJob};
pub use marquee::{Marquee, Showing};
pub use mirror::Mirrored;
pub use preparation::Prepared;
pub use query::{Filter, OddRow, Page};
