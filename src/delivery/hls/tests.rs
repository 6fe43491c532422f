use super::cutter::Cutter;
use super::*;
use crate::format::subtitles::Cue;
use crate::hub::{Entry, Origin, Rerun, Setup};
use crate::media::{Slot, Ticks, Track, Tracks};
use crate::testing::{Bench, Recital, audio_header, footage, picture, video_header};

const START: i64 = Bench::START * 1000;

/// Feeds a cutter with stints that follow each other on one timeline.
struct Stints {
    cutter: Cutter,
    time: i64,
    segments: Vec<Segment>,
}

impl Stints {
    fn new(is_channel: bool) -> Self {
        Self { cutter: Cutter::new(is_channel, 0, 7), time: 0, segments: Vec::new() }
    }

    /// `wall` counts from `START`. Without a `gop` it is played from a file.
    fn play(&mut self, wall: std::ops::Range<i64>, gop: Option<i64>) {
        let tracks: Tracks = [video_header(gop.is_some().into()), audio_header()].iter().collect();
        let rerun = gop.is_none().then(|| Arc::new(Recital::new(0)) as Arc<dyn Rerun>);
        let epoch_offset = Ticks::from_millis(START + wall.start - self.time);
        let setup = Arc::new(Setup { tracks, origin: Origin::Live, epoch_offset, rerun });
        for mut frame in footage(0..wall.end - wall.start, gop.unwrap_or(2000)) {
            frame.time += Ticks::from_millis(self.time);
            let entry = Entry { index: 0, tune_in: frame.is_keyframe(), frame, setup: setup.clone() };
            self.segments.extend(self.cutter.push(entry));
        }
        self.time += wall.end - wall.start;
    }

    fn lengths(&self) -> Vec<i64> {
        self.segments.iter().map(|segment| segment.duration.millis()).collect()
    }
}

#[test]
fn a_channel_is_cut_by_slots_and_is_back_on_them_soon_after_any_takeover() {
    for gop in [1000, 2000, 3000, 8320, 600_000] {
        for (from, until) in [(4040, 5000), (5960, 30_040), (5000, 301_000)] {
            let mut stints = Stints::new(true);
            stints.play(0..from, None);
            stints.play(from..until, Some(gop));
            let back = until / 2000 * 2000;
            stints.play(back..back + 40_000, None);

            let Stints { segments, time, .. } = &stints;
            assert!(segments.windows(2).all(|pair| pair[1].id.sequence == pair[0].id.sequence + 1));
            assert!(stints.lengths().iter().all(|length| *length < 2500), "{:?}", stints.lengths());
            assert_eq!(stints.lengths().iter().sum::<i64>(), time - 2000, "nothing is left out");
            for segment in [&segments[0], segments.last().unwrap()] {
                let slot = Slot(segment.id.sequence as i64);
                assert_eq!((segment.begins, segment.id.tag), (slot.start(), slot.0 as u64), "GOP {gop}");
            }
            assert_eq!(segments.last().unwrap().period.number, 2);
            let pictures = |segment: &Segment| {
                segment.frames().unwrap().iter().filter(|f| f.track == Track::Video).count()
            };
            assert_eq!(segments.iter().map(pictures).sum::<usize>() as i64, (time - 2000) / 40);
        }
    }
}

#[test]
fn the_sequence_keeps_rising_whichever_way_the_clock_is_set() {
    let mut stints = Stints::new(true);
    for wall in [0, 3_600_000, -3_600_000] {
        stints.play(wall..wall + 6000, None);
    }
    let first = stints.segments[0].id.sequence;
    let numbers: Vec<_> = stints.segments.iter().map(|segment| segment.id.sequence - first).collect();
    assert_eq!((numbers, stints.lengths()), (vec![0, 1, 2, 1800, 1801, 1802, 1803, 1804], vec![2000; 8]));
}

#[test]
fn the_sequence_keeps_rising_over_a_restart_long_after_the_clock_was_set_back() {
    let mut before = Stints::new(true);
    before.play(0..4000, None);
    before.play(-3_600_000..-3_500_000, None);
    let cut = before.segments.iter().find(|segment| segment.is_discontinuous).unwrap();
    let (period, next_sequence, bias) = (cut.period, cut.id.sequence + 1, before.cutter.bias());

    let mut after = Stints::new(true);
    after.cutter.resume(period::Bookmark { period, next_sequence, bias });
    after.play(-3_500_000..-3_496_000, None);
    assert_eq!(after.segments[0].id.sequence, before.cutter.next_sequence());
}

#[test]
fn a_live_stream_is_cut_at_keyframes_and_never_beyond_its_target() {
    let mut stints = Stints::new(false);
    stints.play(0..9000, Some(3000));
    assert_eq!(stints.cutter.target(Ticks::from_secs(3)), 3);
    stints.play(9000..20_000, Some(60_000));
    assert_eq!(stints.lengths(), [3000, 3000, 3000, 3480, 3480, 3480]);
    assert_eq!(stints.cutter.target(Ticks::from_secs(9)), 3);
}

#[test]
fn a_restart_in_mid_takeover_is_one_more_discontinuity_and_recalls_nothing() {
    let mut before = Stints::new(true);
    before.play(0..4000, None);
    before.play(4000..10_000, Some(2000));
    let live = before.segments.iter().find(|segment| segment.is_discontinuous).unwrap();

    let mut after = Stints::new(true);
    after.cutter.resume(period::Bookmark {
        period: live.period,
        next_sequence: live.id.sequence + 1,
        bias: 0,
    });
    let past = Slot::at(Ticks::from_millis(START + 18_000));
    assert!(after.cutter.recall(past, Arc::new(Recital::new(0))).is_none());
    after.play(20_000..26_000, None);
    let counts: Vec<_> = after.segments.iter().map(|it| (it.period.number, it.is_discontinuous)).collect();
    assert_eq!(counts, [(2, true), (2, false)]);
}

#[test]
fn a_long_window_of_films_holds_no_frames_and_a_short_one_of_live_video_lets_them_go() {
    let fill = |gop, seconds, is_watched| {
        let (mut stints, mut window) = (Stints::new(true), window::Window::default());
        stints.play(0..200_000, gop);
        for segment in stints.segments {
            window.push(segment, Ticks::from_secs(seconds), is_watched);
        }
        let held = window.kept().filter(|segment| segment.weight() > 0).count();
        (window.listed().len(), window.kept().count(), held)
    };
    assert_eq!(fill(None, 120, false), (60, 67, 0));
    assert_eq!(fill(None, 12, false), (6, 13, 0));
    assert_eq!(fill(Some(2000), 12, true), (6, 13, 13));
    assert_eq!(fill(Some(2000), 12, false), (3, 3, 3));
    assert_eq!(fill(Some(2000), 30, false), (15, 15, 15));
}

#[test]
fn segments_that_were_listed_before_the_clock_leapt_ahead_can_still_be_fetched() {
    let (mut stints, mut window) = (Stints::new(true), window::Window::default());
    stints.play(0..6000, None);
    stints.play(3_600_000..3_606_000, None);
    let first = stints.segments[0].id.sequence;
    stints.segments.into_iter().for_each(|segment| window.push(segment, Ticks::from_secs(12), true));
    assert_eq!(window.listed().map(|it| it.id.sequence - first).collect::<Vec<_>>(), [1800, 1801]);
    let found = |number| window.get(first + number).map(|it| it.id.sequence - first);
    assert_eq!([2, 3, 1801].map(found), [Some(2), None, Some(1801)]);
}

#[test]
fn parts_are_nearly_as_long_as_their_target_at_every_usual_rate() {
    let tracks = [video_header(1)].iter().collect();
    for fps in [10, 15, 24, 25, 30, 48, 50, 60, 120] {
        let frames: Vec<_> = (0..2 * fps).map(|index| picture(index * 1000 / fps, index == 0)).collect();
        let parts = parts::split(&frames, &tracks, Ticks::ZERO, Some(Slot::LENGTH));
        assert!(parts.iter().flat_map(|part| part.frames.clone()).eq(0..frames.len()));
        let (last, others) = parts.split_last().unwrap();
        let allowed = Ticks(parts::TARGET.0 * 85 / 100)..=parts::TARGET;
        assert!(others.iter().all(|part| allowed.contains(&part.duration())), "{fps}: {parts:?}");
        assert!(last.duration() <= parts::TARGET && last.time.end == Slot::LENGTH);
    }
}

#[test]
fn a_cue_meets_its_picture_when_the_33_bit_clock_wraps_in_mid_film() {
    let first = Slot::at(Ticks(18_860 << 33)) - 5;
    let vtt = |slot| {
        let [start, end] = [20, 21].map(Duration::from_secs);
        let cues = [Cue { start, end, text: "Later".into(), at_top: false }].into();
        let film = Arc::new(Recital { cues: Some((cues, first.start())), ..Recital::new(0) });
        let segment = Arc::new(Cutter::new(true, 0, 7).recall(slot, film).unwrap());
        let source = make::Source { segment, rendition: Rendition::Subtitles, live: None };
        String::from_utf8(source.vtt(None, false).unwrap()).unwrap()
    };
    let zero = first.start().0 % (1 << 33);
    assert!(zero + 20 * 90_000 > 1 << 33);
    let head = format!("WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:{zero},LOCAL:00:00:00.000\n\n");
    let cue = "00:00:20.000 --> 00:00:21.000\nLater\n\n";
    assert_eq!([9, 10, 11].map(|slots| vtt(first + slots)), [head.clone(), head.clone() + cue, head]);
}
