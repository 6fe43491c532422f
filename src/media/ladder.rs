//! The smaller pictures that a stream is also offered in.

use serde::{Deserialize, Serialize};

use super::PictureSize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Rung {
    pub size: PictureSize,
    pub video_kbps: u32,
}

impl Rung {
    /// As good a picture at another size. Smaller pictures need more bits for each pixel.
    pub fn scaled_to(self, size: PictureSize) -> Self {
        let share = size.pixels() as f64 / self.size.pixels() as f64;
        Self {
            size,
            video_kbps: ((f64::from(self.video_kbps) * (share * share.sqrt()).sqrt()) as u32).max(16),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ladder([Option<Rung>; Self::MOST_RUNGS]);

impl Ladder {
    pub const MOST_RUNGS: usize = 6;
    pub const NONE: Self = Self([None; Self::MOST_RUNGS]);

    /// Largest first.
    pub fn rungs(self) -> impl Iterator<Item = Rung> + Clone {
        self.0.into_iter().flatten()
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::NONE
    }
}

impl FromIterator<Rung> for Ladder {
    fn from_iter<I: IntoIterator<Item = Rung>>(rungs: I) -> Self {
        let mut rungs: Vec<_> = rungs.into_iter().collect();
        rungs.sort_by_key(|rung| std::cmp::Reverse(rung.size.pixels()));
        Self(std::array::from_fn(|index| rungs.get(index).copied()))
    }
}
