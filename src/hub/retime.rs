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
    /// The times that its last three frames stated, with the offset; the newest first.
    stated: [Ticks; 3],
    /// The time that its last frame was given.
    given: Ticks,
    arrived: Instant,
    /// The correction that the other track has needed, and that this one is likely to need next.
    expected: Ticks,
}

impl TrackClock {
    /// The spacing of its frames, which one stray time does not change.
    fn step(&self) -> Ticks {
        let [last, second, third] = self.stated;
        (last - second).min(second - third).clamp(SMALLEST_STEP, MAX_SKEW)
    }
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
            return if (time - clock.given).abs() <= MAX_LEAP { time } else { clock.given };
        }
        let Some(clock) = own else {
            let offset = match other {
                Some(other) if (frame.time + other.offset - other.given).abs() > MAX_SKEW => {
                    other.given - frame.time
                }
                Some(other) => other.offset,
                None => Ticks::ZERO,
            };
            let given = frame.time + offset;
            let stated = [0, 23, 46].map(|back| given - Ticks::from_millis(back));
            *own = Some(TrackClock { offset, stated, given, arrived: now, expected: Ticks::ZERO });
            return given;
        };
        let correction = correction(clock, other.as_mut(), frame.time + clock.offset, now);
        clock.offset += correction;
        let stated = frame.time + clock.offset;
        clock.stated = [stated, clock.stated[0], clock.stated[1]];
        // After one frame that was stamped too late, time is held until the true one has caught up.
        (clock.given, clock.arrived) = (stated.max(clock.given + SMALLEST_STEP), now);
        clock.given
    }
}

/// What has to be added to a track's offset from the frame that states `stated` on.
fn correction(
    clock: &mut TrackClock,
    mut other: Option<&mut TrackClock>,
    stated: Ticks,
    now: Instant,
) -> Ticks {
    let [last, second, _] = clock.stated;
    let next = last + clock.step();
    // A jump that the other track has not made, and that this one now takes back, was a stray time.
    if let Some(other) =
        other.as_mut().filter(|other| (stated - other.expected - next).abs() < (stated - next).abs())
    {
        return Ticks::ZERO - std::mem::take(&mut other.expected);
    }
    let by_itself = last + Ticks::from_duration(now - clock.arrived).max(clock.step() * 2);
    let latest = other.as_ref().map_or(by_itself, |other| by_itself.max(other.given)) + MAX_LEAP;
    let plausible = (last - MAX_JITTER).min(second + SMALLEST_STEP)..=latest;
    if plausible.contains(&stated) {
        return Ticks::ZERO;
    }
    let expected = std::mem::take(&mut clock.expected);
    if plausible.contains(&(stated + expected)) {
        return expected;
    }
    // A track that has paused for long rejoins where the other now is.
    let resume =
        other.as_ref().map(|other| other.given).filter(|time| *time - last > MAX_LEAP).unwrap_or(next);
    if let Some(other) = other {
        other.expected += resume - stated;
    }
    resume - stated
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
    fn one_stray_time_leaves_no_lasting_error() {
        for stray in [-3_600_000, -1000, -100, 1500, 3_600_000] {
            for track in [Track::Video, Track::Audio] {
                let errors = errors(|of, at| if (of, at) == (track, 1000) { stray } else { 0 });
                assert!(
                    errors[errors.len() - 60..].iter().all(|(_, error)| *error == 0),
                    "{stray}: {errors:?}"
                );
            }
        }
    }

    #[test]
    fn a_picture_that_trails_the_sound_is_left_alone() {
        for (track, error) in errors(|track, _| if track == Track::Audio { 500 } else { 0 }) {
            assert_eq!(error, if track == Track::Audio { 500 } else { 0 });
        }
    }
}
