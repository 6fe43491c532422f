//! A frame as readers get it: on the stream's timeline, with all that is needed to make sense of it.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::format::subtitles::Cue;
use crate::media::{Frame, PictureSize, Slot, Ticks, Tracks};

#[derive(Clone)]
pub struct Entry {
    /// Its place among all the stream's entries.
    pub index: u64,
    /// Never a header: those are in `setup`.
    pub frame: Frame,
    pub setup: Arc<Setup>,
    /// A player can begin here.
    pub tune_in: bool,
}

/// What holds for a run of entries. A reader that meets another passes on the headers that changed.
#[derive(Clone)]
pub struct Setup {
    pub tracks: Tracks,
    pub origin: Origin,
    /// Added to a frame's time, this gives the time since the Unix epoch. It changes at every cut.
    pub epoch_offset: Ticks,
    /// For what is played from a file.
    pub rerun: Option<Arc<dyn Rerun>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    Live,
    Film {
        job: String,
        title: String,
    },
    Filler {
        title: String,
    },
    Slate,
    /// The clip that stands in for an app's lost publisher.
    Fallback,
}

impl Origin {
    /// Whether this is what viewers came for, rather than what fills the time between.
    pub fn is_showing(&self) -> bool {
        matches!(self, Self::Live | Self::Film { .. })
    }
}

/// Something on the slot grid that can be read again, so that nobody has to keep its frames.
pub trait Rerun: Send + Sync {
    fn tracks(&self) -> &Tracks;

    /// The slot's frames in the order that they are sent, timed from the Unix epoch. This blocks.
    fn frames(&self, slot: Slot) -> io::Result<Vec<Frame>>;

    /// The same wherever and whenever `slot` has these very frames.
    fn fingerprint(&self, slot: Slot) -> u64;

    /// The same with a smaller picture, if it has been prepared in that size.
    fn rung(&self, _size: PictureSize) -> Option<Arc<dyn Rerun>> {
        None
    }

    fn captions(&self) -> Option<Captions> {
        None
    }
}

/// A film's subtitles, at the film's place on a channel's timeline.
pub struct Captions {
    pub cues: Arc<[Cue]>,
    /// When the film's first picture is shown, counted from the Unix epoch.
    pub zero: Ticks,
    /// How long after they are decoded pictures are shown.
    pub delay: Ticks,
}

impl Captions {
    /// The cues that go with the pictures that are decoded in `time`.
    pub fn during(&self, time: Range<Ticks>) -> impl Iterator<Item = &Cue> {
        let [from, until] = [time.start, time.end].map(|time| (time + self.delay - self.zero).duration());
        self.cues.iter().filter(move |cue| cue.start < until && cue.end > from)
    }
}
