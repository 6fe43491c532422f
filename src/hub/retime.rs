//! Mends a publisher's clocks: jumps are closed, and sound and picture stay together.

use tokio::time::Instant;

use crate::media::{Frame, Ticks, Track};

/// Tracks that begin further apart than this run on different clocks.
const MAX_SKEW: Ticks = Ticks::from_secs(10);
/// How much further than the wall clock a track may run on at once, before it counts as a jump.
const MAX_LEAP: Ticks = Ticks::from_secs(3);
/// Time that goes back by no more than this is jitter, and is only held still.
const MAX_JITTER: Ticks = Ticks::from_millis(200);
const SMALLEST_STEP: Ticks = Ticks::from_millis(1);

#[derive(Clone, Copy)]
struct TrackClock {
    offset: Ticks,
    last: Ticks,
    arrived: Instant,
    /// The latest spacing of its frames.
    step: Ticks,
    /// The correction that the other track has needed, and that this one is likely to need next.
    expected: Ticks,
}

#[derive(Default)]
pub struct Retimer {
    video: Option<TrackClock>,
    audio: Option<TrackClock>,
}

impl Retimer {
    pub fn time_of(&mut self, frame: &Frame, now: Instant) -> Ticks {
        let (own, other) = match frame.track {
            Track::Audio => (&mut self.audio, &mut self.video),
            Track::Video | Track::Data => (&mut self.video, &mut self.audio),
        };
        if !frame.is_sample() {
            let Some(clock) = own.or(*other) else { return frame.time };
            let time = frame.time + clock.offset;
            return if (time - clock.last).abs() <= MAX_LEAP { time } else { clock.last };
        }
        let Some(clock) = own else {
            let offset = match other {
                Some(other) if (frame.time + other.offset - other.last).abs() > MAX_SKEW => {
                    other.last - frame.time
                }
                Some(other) => other.offset,
                None => Ticks::ZERO,
            };
            let (last, step) = (frame.time + offset, Ticks::from_millis(23));
            *own = Some(TrackClock { offset, last, arrived: now, step, expected: Ticks::ZERO });
            return last;
        };

        let by_itself = clock.last + Ticks::from_duration(now - clock.arrived).max(clock.step * 2);
        let latest = other.map_or(by_itself, |other| by_itself.max(other.last)) + MAX_LEAP;
        let plausible = clock.last - MAX_JITTER..=latest;
        let stated = frame.time + clock.offset;
        if !plausible.contains(&stated) {
            let expected = std::mem::take(&mut clock.expected);
            if plausible.contains(&(stated + expected)) {
                clock.offset += expected;
            } else {
                // A track that has paused for long rejoins where the other now is.
                let has_paused = |other: &TrackClock| other.last - clock.last > MAX_LEAP;
                let resume = other.filter(has_paused).map_or(clock.last + clock.step, |other| other.last);
                clock.offset += resume - stated;
                if let Some(other) = other {
                    other.expected += resume - stated;
                }
            }
        }
        let time = match frame.time + clock.offset {
            time if time < clock.last => clock.last + SMALLEST_STEP,
            time => time,
        };
        clock.step = (time - clock.last).clamp(SMALLEST_STEP, MAX_SKEW);
        (clock.last, clock.arrived) = (time, now);
        time
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{footage, mark};

    /// How far each frame comes out from its true time, when its clock is off by `error`.
    fn errors(error: impl Fn(Track, i64) -> i64) -> Vec<(Track, i64)> {
        let (mut retimer, now) = (Retimer::default(), Instant::now());
        let retimed = footage(0..4000, 2000).map(|frame| {
            let time = frame.time + Ticks::from_millis(error(frame.track, mark(&frame)));
            (frame.track, retimer.time_of(&Frame { time, ..frame.clone() }, now).millis() - mark(&frame))
        });
        retimed.collect()
    }

    #[test]
    fn a_jump_of_an_hour_either_way_is_closed() {
        for jump in [3_600_000, -3_600_000] {
            let errors = errors(|_, at| if at >= 2000 { jump } else { 0 });
            assert!(errors.iter().all(|(_, error)| *error == 0), "{errors:?}");
        }
    }

    #[test]
    fn a_clock_minutes_from_the_other_is_brought_to_it_and_jumps_with_it() {
        let errors =
            errors(|track, at| i64::from(track == Track::Audio) * 300_000 - i64::from(at >= 1000) * 9000);
        assert!(errors.iter().all(|(_, error)| *error == 0), "{errors:?}");
    }

    #[test]
    fn a_picture_that_trails_the_sound_is_left_alone() {
        for (track, error) in errors(|track, _| if track == Track::Audio { 500 } else { 0 }) {
            assert_eq!(error, if track == Track::Audio { 500 } else { 0 });
        }
    }
}
