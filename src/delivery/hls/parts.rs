//! Divides a segment into the parts of Low-Latency HLS, by nothing but its frames.

use std::ops::Range;

use crate::media::{Frame, Role, Ticks, Track, Tracks};

/// The usual frame rates all fill 85% of this or more, as HLS asks.
pub const TARGET: Ticks = Ticks::from_millis(340);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Which of the segment's frames it has.
    pub frames: Range<usize>,
    pub time: Range<Ticks>,
    pub is_independent: bool,
}

impl Part {
    pub fn duration(&self) -> Ticks {
        self.time.end - self.time.start
    }
}

/// The parts that are complete: all of them once the segment's `end` is known.
pub fn split(frames: &[Frame], tracks: &Tracks, begins: Ticks, end: Option<Ticks>) -> Vec<Part> {
    let lead = if tracks.video.is_some() { Track::Video } else { Track::Audio };
    let is_independent =
        frames.iter().find(|frame| frame.track == lead).is_some_and(|it| it.role == Role::Key);
    let (mut parts, mut last) = (Vec::new(), begins);
    let mut open = Part { frames: 0..0, time: begins..begins, is_independent };
    for (index, frame) in frames.iter().enumerate().filter(|(_, frame)| frame.track == lead) {
        // A frame is taken to last as long as the one before it.
        let step = frame.time - std::mem::replace(&mut last, frame.time);
        if step > Ticks::ZERO && frame.time + step - open.time.start > TARGET {
            (open.frames.end, open.time.end) = (index, frame.time);
            let (time, is_independent) = (frame.time..frame.time, frame.role == Role::Key);
            parts.push(std::mem::replace(&mut open, Part { frames: index..index, time, is_independent }));
        }
    }
    if let Some(end) = end {
        (open.frames.end, open.time.end) = (frames.len(), end.max(open.time.start + Ticks::from_millis(1)));
        parts.push(open);
    }
    parts
}
