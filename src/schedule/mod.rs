//! Jobs: what is to be shown when, and the rules that take each from `pending` to `done`.

mod editing;
pub mod import;
mod job;
mod jobs;
mod marquee;
pub mod nocodb;
mod on_air;
mod overview;
mod playbill;
mod preparation;
mod programme;
mod query;
mod row;
mod rules;
mod series;
mod table;
#[cfg(test)]
mod tests;
mod view;
mod watchdog;
pub mod when;

pub use editing::{Change, NewJob, checked_title};
pub use job::{Job, Origin, PlayStatus, PrepStatus, Progress};
pub use jobs::{JobError, Jobs};
pub use marquee::{Marquee, Showing};
pub use overview::Backlog;
pub use preparation::Prepared;
pub use programme::Listing;
pub use query::{Filter, OddRow, Page};
pub use series::{NewSeries, Series, SeriesList, Weekdays, time_of_day};
pub use view::{JobList, JobView};
