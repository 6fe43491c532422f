//! Where a file's samples lie on a channel's timeline.
//!
//! Pictures are decoded on a grid that begins with each slot. Sound has a grid of its own, counted from the
//! epoch, and an item begins on the audio frame nearest to its start. So sound is never more than half a
//! frame from the picture, however long the channel runs.

use std::ops::Range;

use crate::format::flv::synth;
use crate::media::{Frame, HouseFormat, Slot, Ticks, Track};
use crate::prepare::ReelSlot;

/// The number, counted from the epoch, of the audio frame nearest to the start of `slot`.
fn first_audio_frame(slot: Slot) -> i64 {
    let frame = HouseFormat::AUDIO_FRAME.0;
    (slot.start().0 + frame / 2).div_euclid(frame)
}

/// Which of its own audio frames an item that began in `start` plays in `slot`.
pub fn audio_frames(start: Slot, slot: Slot) -> Range<u32> {
    let own = |slot| (first_audio_frame(slot) - first_audio_frame(start)) as u32;
    own(slot)..own(slot + 1)
}

fn pictures(house: &HouseFormat, count: u32) -> Ticks {
    Ticks(i64::from(count) * Ticks::PER_SECOND / i64::from(house.fps))
}

/// How long after its place on the grid everything is shown and heard, so that pictures can be reordered.
pub fn delay(house: &HouseFormat) -> Ticks {
    pictures(house, HouseFormat::REORDER_FRAMES)
}

/// When `frame` is to be sent, which is always within its slot.
pub fn due(house: &HouseFormat, frame: &Frame) -> Ticks {
    if frame.track == Track::Audio {
        frame.time - delay(house) + Ticks(HouseFormat::AUDIO_FRAME.0 / 2 - 1)
    } else {
        frame.time
    }
}

/// The frames of `slot`, in the order that they are sent. Silence stands in for sound that has run out.
pub fn frames(house: &HouseFormat, slot: Slot, samples: &ReelSlot) -> Vec<Frame> {
    let pictures = samples.pictures.iter().zip(0..).map(|(picture, place)| {
        let decoded = pictures(house, place);
        let shown = pictures(house, picture.shown_as + HouseFormat::REORDER_FRAMES);
        synth::h264_picture(slot.start() + decoded, shown - decoded, place == 0, &picture.data)
    });
    let sounds = samples.audio.iter().map(|raw| &raw[..]).chain(std::iter::repeat(synth::SILENT_AAC));
    let sounds = (first_audio_frame(slot)..first_audio_frame(slot + 1))
        .zip(sounds)
        .map(|(number, raw)| synth::aac_frame(HouseFormat::AUDIO_FRAME * number + delay(house), raw));
    let mut frames: Vec<Frame> = pictures.chain(sounds).collect();
    frames.sort_by_key(|frame| due(house, frame));
    frames
}
