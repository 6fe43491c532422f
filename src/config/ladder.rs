//! A rung of a ladder, as it is written.

use serde::{Deserialize, Serialize};

use super::SettingsError;
use super::shorthand::text_or_table;
use crate::media::{Ladder, PictureSize, Rung};

/// Written as its size, or as a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct RungSettings {
    pub size: PictureSize,
    pub video_kbps: Option<u32>,
}

text_or_table!(
    RungSettings,
    PictureSize,
    |size| RungSettings { size, video_kbps: None },
    "a size like \"640x360\", or a table with a size"
);

/// A rung that names no bitrate gets one in proportion to `model`.
pub(super) fn resolve(rungs: &[RungSettings], model: Rung) -> Ladder {
    let resolve = |&RungSettings { size, video_kbps }: &RungSettings| {
        video_kbps.map_or(model.scaled_to(size), |video_kbps| Rung { size, video_kbps })
    };
    rungs.iter().map(resolve).collect()
}

/// `top` is the channel's own picture, if `table` is a channel's.
pub(super) fn check(
    table: &str,
    rungs: &[RungSettings],
    top: Option<PictureSize>,
) -> Result<(), SettingsError> {
    for (index, RungSettings { size, video_kbps }) in rungs.iter().enumerate() {
        let problem = if index == Ladder::MOST_RUNGS {
            format!("a ladder has at most {} rungs; remove some", Ladder::MOST_RUNGS)
        } else if rungs[..index].iter().any(|earlier| earlier.size == *size) {
            format!("{size} is in the ladder twice; remove one")
        } else if let Some(top) = top.filter(|top| size.pixels() >= top.pixels()) {
            format!("the channel's own {top} is the top of its ladder; list only smaller sizes than that")
        } else if video_kbps.is_some_and(|kbps| !(16..=200_000).contains(&kbps)) {
            "video_kbps is out of range; write from 16 to 200000".to_owned()
        } else {
            continue;
        };
        return Err(SettingsError::at(format!("{table}.ladder[{index}]"), problem));
    }
    Ok(())
}
