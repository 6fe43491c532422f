//! The values that every other module speaks in: time, frames, stream names and the house format.

mod frame;
mod house;
mod ladder;
mod language;
mod name;
mod time;
mod tracks;

pub use frame::{Codec, Frame, HeaderId, Role, Track};
pub use house::{HouseFormat, PictureSize};
pub use ladder::{Ladder, Rung};
pub use language::Language;
pub use name::{NameError, StreamName};
pub use time::{Slot, Ticks};
pub use tracks::Tracks;
