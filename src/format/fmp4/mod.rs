//! Writes fragmented MP4 (ISO 14496-12, 8.8), as CMAF has it: an init segment, and then fragments.
//!
//! Everything here depends on nothing but its arguments, so it can be made at any time, on any machine.

pub(super) mod boxes;
mod coding;
mod fragment;
mod init;
mod picture;
#[cfg(test)]
mod tests;

pub use coding::Coding;

use crate::media::{Frame, Ticks, Track, Tracks};

/// The tracks of one file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Movie {
    codings: Vec<Coding>,
    repeats_parameter_sets: bool,
}

impl Movie {
    /// Picture and sound together. A track that MP4 cannot carry is left out; `None` if that leaves none.
    pub fn new(tracks: &Tracks) -> Option<Self> {
        let codings: Vec<_> =
            [Track::Video, Track::Audio].into_iter().filter_map(|track| Coding::of(tracks, track)).collect();
        (!codings.is_empty()).then_some(Self { codings, repeats_parameter_sets: false })
    }

    /// One track alone, as streaming wants it. Each H.264 keyframe brings its parameter sets, for the
    /// players that never read a second init segment.
    pub fn single(coding: Coding) -> Self {
        Self { codings: vec![coding], repeats_parameter_sets: true }
    }

    pub fn codings(&self) -> &[Coding] {
        &self.codings
    }

    /// `ftyp` and `moov`.
    pub fn init(&self) -> Vec<u8> {
        init::write(&self.codings)
    }

    /// Appends `moof` and `mdat` with those of `frames` that are samples of this movie's tracks.
    ///
    /// `number` rises from one fragment to the next. `shift` is added to every time, and should make none
    /// negative. `next_picture` is the unshifted time of the picture that follows; without it the last
    /// picture lasts as long as the one before.
    pub fn fragment(
        &self,
        number: u32,
        frames: &[Frame],
        shift: Ticks,
        next_picture: Option<Ticks>,
        out: &mut Vec<u8>,
    ) {
        fragment::write(self, number, frames, shift, next_picture, out);
    }
}
