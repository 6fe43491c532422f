//! The wall clock is set, both ways, by seconds and by hours.

use super::inside::Inside;
use super::*;
use crate::support::HlsViewer;
use crate::support::flv::AUDIO;

const HOUR: i64 = 3600;

#[test]
fn whichever_way_the_clock_is_set_the_film_goes_on_numbers_rise_and_each_job_airs_once() {
    let (server, long, short) = (station(""), film(1, 60), film(2, 2));
    let inside = Inside::start(&server, &[]);
    let (on_air, later) = (prepared(&server, "Long", &long), prepared(&server, "Short", &short));
    let later_start = move_to(&server, &later, slot_in(2 * HOUR));
    let (viewer, mut hls) = (tune_in(&server), HlsViewer::new(server.http_addr(), "/live/main.m3u8"));
    move_to(&server, &on_air, slot_in(0));
    server.wait_for_job(&on_air, "play_status", "streaming");

    // The viewer fails if a number falls, or if a URL is used twice.
    let mut steps = 0;
    let mut set_clock = |by: SignedDuration| {
        inside.clock.step(by);
        steps += 1;
        inside.wait_for_log("the clock has been set", steps);
        let before = hls.poll().segments.keys().last().copied();
        wait_until("another segment", || hls.poll().segments.keys().last().copied() > before);
    };
    for (seconds, expected) in
        [(7, "pending"), (-7, "pending"), (3 * HOUR, "skipped"), (-6 * HOUR, "pending")]
    {
        set_clock(SignedDuration::from_secs(seconds));
        server.wait_for_job(&later, "play_status", expected);
        assert_eq!(server.job(&on_air)["play_status"], "streaming");
    }

    set_clock(later_start.duration_since(inside.clock.now()) - SignedDuration::from_secs(6));
    assert_shown_once_at(&server, &later, later_start);
    set_clock(later_start.duration_since(inside.clock.now()) - SignedDuration::from_secs(4));
    watch(&viewer, 6);

    let decoded = seen(&viewer);
    decoded.assert_shows_all_of(&short);
    let frames = decoded.frames_of(&long);
    assert!(frames.len() > 300 && frames.iter().copied().eq(0..frames.len() as u16), "{frames:?}");
    for kind in [VIDEO, AUDIO] {
        assert_eq!(flv::steps(&viewer.tags(), kind).iter().find(|step| !(1..250).contains(*step)), None);
    }
    assert_eq!(cell(&server, &on_air, "log").matches("] On air").count(), 1);
    assert_eq!(server.job(&later)["play_status"], "done");
}
