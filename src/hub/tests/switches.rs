//! A channel's timeline, as films, publishers and the clock change under it.

use std::collections::HashMap;

use jiff::SignedDuration;
use proptest::prelude::*;

use super::*;
use crate::config::WeakUplink;
use crate::events::EventKind;
use crate::media::{Frame, Slot};
use crate::testing::{Recital, seeded};

/// A channel with a publisher that can be made to do things, stepped 40 ms at a time.
struct Studio {
    bench: Bench,
    house: House,
    /// What the house plays, and what it plays from the next slot on.
    item: Item,
    next_item: Item,
    /// How far the clock has been set since the slot began.
    clock_step: i64,
    publisher: Option<Publisher>,
    encoder: Encoder,
    /// The house's time, from the epoch, and the publisher's own.
    now: i64,
    live: i64,
    /// For each picture's mark, its source and the header that it needs.
    needs: HashMap<i64, (Origin, Frame)>,
    reader: Reader,
    entries: Vec<Entry>,
}

type Item = (Origin, Arc<dyn Rerun>);

#[derive(Clone, Copy, Debug, Default)]
struct Encoder {
    variant: u8,
    /// Its first time, which need not be a keyframe's.
    zero: i64,
    /// How long after they are decoded its pictures are shown.
    reorder: i64,
    /// How far its sound is sent ahead of its picture.
    sound_lead: i64,
}

#[derive(Clone, Copy, Debug)]
enum Act {
    Send,
    /// Only keyframes and sound.
    Trickle,
    Silent,
    Leave,
    Vanish,
    /// Another encoder sends, in the place of any that did.
    Reconnect(Encoder),
    /// These two leave the publisher sending, if there is one. The number picks a film, filler or the slate.
    Show(u8),
    SetClock(i64),
}

fn item(number: u8) -> Item {
    let (job, title) = (number.to_string(), number.to_string());
    let origins = [Origin::Slate, Origin::Filler { title: title.clone() }, Origin::Film { job, title }];
    // Some items have the same headers.
    (origins[usize::from(number % 3)].clone(), Arc::new(Recital::new(100 + number / 2)))
}

impl Studio {
    fn new(settings: Settings) -> Self {
        let (bench, name) = (Bench::new(settings), "live/main".parse().unwrap());
        let (house, slate) = (bench.hub.house(&name, Vec::new()), item(0));
        Self {
            reader: Reader::new(&bench.hub.get(&name).unwrap()),
            bench,
            house,
            item: slate.clone(),
            next_item: slate,
            clock_step: 0,
            publisher: None,
            encoder: Encoder::default(),
            now: Bench::START * 1000,
            live: 0,
            needs: HashMap::new(),
            entries: Vec::new(),
        }
    }

    async fn run(&mut self, act: Act, millis: i64) {
        match act {
            Act::Leave => self.publisher.take().iter().for_each(Publisher::say_goodbye),
            Act::Vanish => self.publisher = None,
            Act::Reconnect(encoder) => (self.publisher, self.encoder) = (None, encoder),
            Act::Show(number) => self.next_item = item(number),
            Act::SetClock(millis) => {
                self.bench.clock.step(SignedDuration::from_millis(millis));
                self.clock_step += millis;
            }
            Act::Send | Act::Trickle | Act::Silent => {}
        }
        if matches!(act, Act::Send | Act::Trickle | Act::Reconnect(_)) && self.publisher.is_none() {
            let publisher = self.publisher.insert(self.bench.publish("live/main").await);
            publisher.push(video_header(self.encoder.variant));
            self.live = self.encoder.zero;
        }
        for _ in 0..millis / 40 {
            self.play();
            if !matches!(act, Act::Silent) {
                self.publish(matches!(act, Act::Trickle));
            }
            for entry in self.reader.read(usize::MAX) {
                if entry.frame.track == Track::Video {
                    let (origin, header) = &self.needs[&mark(&entry.frame)];
                    assert_eq!((&entry.setup.origin, &entry.setup.tracks.headers()[0]), (origin, header));
                }
                self.entries.push(entry);
            }
            advance(Duration::from_millis(40)).await;
        }
    }

    /// As the pacer does, it follows the clock only between slots, and then sends the new slot from its start.
    fn play(&mut self) {
        let mut from = self.now;
        if self.now % 2000 == 0 {
            self.now += std::mem::take(&mut self.clock_step);
            (from, self.item) = (self.now / 2000 * 2000, self.next_item.clone());
            self.house.cue(Slot(from / 2000), self.item.0.clone(), self.item.1.clone());
        }
        self.now += 40;
        let needs = (self.item.0.clone(), self.item.1.tracks().headers()[0].clone());
        self.needs.extend((from..self.now).step_by(40).map(|at| (at, needs.clone())));
        self.house.push(footage(from..self.now, 2000));
    }

    fn publish(&mut self, trickles: bool) {
        let Some(publisher) = &self.publisher else { return };
        let (Encoder { variant, reorder, sound_lead, .. }, at) = (self.encoder, self.live);
        self.needs.insert(at, (Origin::Live, video_header(variant)));
        publisher.push(Frame { composition: Ticks::from_millis(reorder), ..picture(at, at % 1600 == 0) });
        publisher.push(sound(at + sound_lead));
        if !trickles {
            publisher.push(sound(at + sound_lead + 20));
        }
        self.live += 40;
    }

    fn is_live(&self) -> bool {
        self.entries.last().unwrap().setup.origin == Origin::Live
    }

    fn told(&self) -> Vec<EventKind> {
        self.bench.events.recent().iter().map(|event| event.event).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn a_publisher_takes_over_until_it_falls_silent_or_leaves() {
    use EventKind::*;
    let mut studio = Studio::new(Settings::default());
    let script = [
        (Act::Leave, 1000, false),
        (Act::Send, 40, true),
        (Act::Silent, 1960, true),
        (Act::Silent, 80, false),
    ];
    let rest = [(Act::Send, 1520, false), (Act::Send, 80, true), (Act::Leave, 2000, false)];
    for (act, millis, is_live) in script.into_iter().chain(rest) {
        studio.run(act, millis).await;
        assert_eq!(studio.is_live(), is_live, "after {act:?} for {millis} ms");
    }
    assert_eq!(*pictures(&studio.entries).last().unwrap(), studio.now - 40, "the schedule has gone on");
    assert_sound_timeline(&studio.entries);
    assert_eq!(
        studio.told(),
        [PublishStarted, LiveOn, LiveOff, FallbackOn, FallbackOff, LiveOn, PublishEnded, LiveOff]
    );
}

#[tokio::test(start_paused = true)]
async fn a_weak_uplink_falls_back_and_returns_without_flapping() {
    // A trickle comes to 5 kbit/s, and full sending to 7.
    let mut settings = Settings::default();
    let rule = WeakUplink { below_kbps: Some(6), above_kbps: Some(6), ..WeakUplink::default() };
    settings.apps.get_mut("live").unwrap().weak_uplink = rule;
    let mut studio = Studio::new(settings);
    let wobble = [(Act::Trickle, 3000), (Act::Send, 3000)];
    studio.run(Act::Send, 8000).await;
    for (stays_live, turn) in [(true, Act::Trickle), (false, Act::Send)] {
        for (act, millis) in wobble.repeat(3) {
            studio.run(act, millis).await;
            assert_eq!(studio.is_live(), stays_live);
        }
        studio.run(turn, 10_000).await;
        assert_eq!(studio.is_live(), !stays_live);
    }
    assert!(!studio.publisher.as_ref().unwrap().replaced().is_cancelled());
    assert_sound_timeline(&studio.entries);
}

fn on_a_paused_clock(test: impl Future<Output = ()>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap().block_on(test);
}

fn any_act() -> impl Strategy<Value = Act> {
    let among = |values: &'static [i64]| prop::sample::select(values);
    let zeros = among(&[0, 1520, 16_776_000, 4_294_966_400]);
    let encoder = (0..3_u8, zeros, among(&[0, 120]), among(&[-400, 0, 0, 400]));
    prop_oneof![
        4 => prop::sample::select(vec![Act::Send, Act::Silent, Act::Leave, Act::Vanish]),
        2 => encoder.prop_map(|(variant, zero, reorder, sound_lead)| {
            Act::Reconnect(Encoder { variant, zero, reorder, sound_lead })
        }),
        2 => (0..6_u8).prop_map(Act::Show),
        1 => among(&[-3_600_520, -2000, 2440, 86_400_000]).prop_map(Act::SetClock),
    ]
}

#[track_caller]
fn assert_clean_cuts(entries: &[Entry]) {
    let of = |track| entries.iter().filter(move |entry| entry.frame.track == track).collect::<Vec<_>>();
    let shift = |entry: &Entry| entry.frame.time.millis() - mark(&entry.frame);
    for pair in of(Track::Audio).windows(2) {
        assert!(pair[0].frame.time < pair[1].frame.time, "the sound's time stands still or goes back");
    }
    for [earlier, later] in of(Track::Video).array_windows() {
        let shown = |entry: &Entry| entry.frame.time + entry.frame.composition;
        assert!(earlier.frame.time < later.frame.time && shown(earlier) < shown(later));
        let goes_on = mark(&later.frame) - mark(&earlier.frame) == 40 && shift(earlier) == shift(later);
        let is_same = goes_on && Arc::ptr_eq(&earlier.setup, &later.setup);
        assert!(is_same || later.frame.is_keyframe() && later.tune_in, "a cut to what is no keyframe");
    }
    // The house's items are one stint, and each publisher is one.
    let is_one_stint = |one: &Entry, next: &Entry| match (&one.setup.rerun, &next.setup.rerun) {
        (Some(_), Some(_)) => one.setup.epoch_offset == next.setup.epoch_offset,
        _ => Arc::ptr_eq(&one.setup, &next.setup),
    };
    for stint in entries.chunk_by(is_one_stint) {
        let from_first_picture = stint.iter().skip_while(|entry| entry.frame.track != Track::Video);
        let mut shifts: Vec<_> = from_first_picture.map(shift).collect();
        shifts.dedup();
        assert!(shifts.len() <= 1, "sound and picture part: {shifts:?}");
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn under_any_order_of_switches_time_rises_evenly_and_keeps_near_the_clock(
        script in prop::collection::vec((prop::sample::select(vec![Act::Send, Act::Silent, Act::Leave, Act::Vanish]), 1..120i64), 1..24),
    ) {
        on_a_paused_clock(async {
            let mut studio = Studio::new(Settings::default());
            let switches = script.len() as i64;
            for (act, steps) in script.into_iter().chain([(Act::Leave, 60)]) {
                studio.run(act, steps * 40).await;
            }
            assert_sound_timeline(&studio.entries);
            assert!(!studio.is_live());
            let played = (studio.entries.last().unwrap().frame.time - studio.entries[0].frame.time).millis();
            let ahead = played - (studio.now - Bench::START * 1000);
            assert!(ahead <= 1000 + switches * 50, "{ahead} ms ahead of the clock");
        });
    }

    #[test]
    fn among_films_publishers_and_clock_steps_every_cut_is_clean_and_sync_holds(
        script in prop::collection::vec((any_act(), prop_oneof![1..4i64, 1..120i64]), 1..32),
    ) {
        on_a_paused_clock(async {
            let mut studio = Studio::new(Settings::default());
            for (act, steps) in script.into_iter().chain([(Act::Leave, 110)]) {
                studio.run(act, steps * 40).await;
            }
            assert_clean_cuts(&studio.entries);
            assert_eq!(*pictures(&studio.entries).last().unwrap(), studio.now - 40, "the schedule is back");
        });
    }
}
