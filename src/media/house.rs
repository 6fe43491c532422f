//! The one format that everything on a channel is encoded to, so that any item can follow any other.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Ladder, Slot, Ticks};

/// H.264 with a closed GOP of one slot, and AAC-LC stereo at 48 kHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct HouseFormat {
    pub size: PictureSize,
    pub fps: u32,
    pub video_kbps: u32,
    pub audio_kbps: u32,
    /// Further pictures on the same grid, which a prepared file has as further tracks.
    #[serde(default, skip_serializing_if = "Ladder::is_empty")]
    pub ladder: Ladder,
}

impl HouseFormat {
    pub const SAMPLE_RATE: u32 = 48_000;
    pub const AUDIO_FRAME_SAMPLES: u32 = 1024;
    pub const AUDIO_FRAME: Ticks =
        Ticks(Ticks::PER_SECOND * Self::AUDIO_FRAME_SAMPLES as i64 / Self::SAMPLE_RATE as i64);
    /// How many frames before it is shown a picture may have to be decoded. On air every item has
    /// this delay, whatever its encoder needed, so that both clocks run on evenly across a join.
    pub const REORDER_FRAMES: u32 = 2;

    pub fn frames_per_slot(&self) -> u32 {
        self.fps * Slot::SECONDS
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PictureSize {
    pub width: u32,
    pub height: u32,
}

impl PictureSize {
    pub fn pixels(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    /// The ffmpeg filters that fit any picture into this size, with its proportions.
    pub fn fitting_filters(self) -> String {
        let Self { width, height } = self;
        format!(
            "scale=w='clip(2*round({height}*dar/2),2,{width})':h='clip(2*round({width}/dar/2),2,{height})',\
             setsar=1,format=yuv420p,pad={width}:{height}:-1:-1"
        )
    }
}

impl FromStr for PictureSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |text: &str| text.trim().parse().ok().filter(|n| (16..=8192).contains(n) && n % 2 == 0);
        text.split_once(['x', 'X', '×'])
            .and_then(|(width, height)| Some(Self { width: side(width)?, height: side(height)? }))
            .ok_or_else(|| {
                format!(
                    "{text:?} is not a picture size: write two even numbers from 16 to 8192, like 1280x720"
                )
            })
    }
}

impl TryFrom<String> for PictureSize {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<PictureSize> for String {
    fn from(size: PictureSize) -> Self {
        size.to_string()
    }
}

impl fmt::Display for PictureSize {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}x{}", self.width, self.height)
    }
}
