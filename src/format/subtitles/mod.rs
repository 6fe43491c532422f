//! Subtitles: SRT, WebVTT and ASS are read as people save them; SRT and WebVTT are written.

mod markup;
mod read;
#[cfg(test)]
mod tests;
mod write;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

pub use markup::{Span, spans};
pub use read::{Parsed, parse};
pub use write::{to_srt, vtt_cue};

pub const MAX_FILE_BYTES: usize = 32 << 20;
pub const MAX_CUES: usize = 200_000;
pub const MAX_CUE_BYTES: usize = 4096;
/// The time that laying cues out takes grows with the square of how many there are at once.
pub const MAX_AT_ONCE: usize = 100;
pub const MAX_TIME: Duration = Duration::from_secs(100 * 3600);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cue {
    pub start: Duration,
    /// After `start`.
    pub end: Duration,
    /// Lines, none of them empty. `<i>`, `<b>`, `<u>` and their closing tags are markup; all else is text.
    pub text: String,
    /// Whether its author moved it to the top, clear of something in the picture.
    pub at_top: bool,
}

/// When the cues end that are being shown.
#[derive(Default)]
pub struct Screen(BinaryHeap<Reverse<Duration>>);

impl Screen {
    /// Shows `cue` if there is room for it. Cues must come in order of their start.
    pub fn takes(&mut self, cue: &Cue) -> bool {
        while self.0.peek().is_some_and(|Reverse(end)| *end <= cue.start) {
            self.0.pop();
        }
        let has_room = self.0.len() < MAX_AT_ONCE;
        self.0.extend(has_room.then_some(Reverse(cue.end)));
        has_room
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SubtitleError {
    #[error("it is larger than {} MB, which no subtitle file is", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("it has more than {MAX_CUES} cues")]
    TooManyCues,
    #[error("it is not SRT, WebVTT or ASS: no line gives times like 00:01:02,500 --> 00:01:04,000")]
    NotSubtitles,
    #[error(transparent)]
    Cue(#[from] BadCue),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {fault}")]
pub struct BadCue {
    /// Counted from 1.
    pub line: usize,
    pub fault: CueFault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CueFault {
    #[error("the times cannot be read; write them like 00:01:02,500 --> 00:01:04,000")]
    Times,
    #[error("the cue does not end after it begins")]
    Backwards,
    #[error("the cue has more than {MAX_CUE_BYTES} bytes of text")]
    TooLong,
    #[error("more than {MAX_AT_ONCE} cues are shown at once; check their times")]
    Crowded,
}
