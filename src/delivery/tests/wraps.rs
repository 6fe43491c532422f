//! Sixty days of one stream on a simulated clock. Frames flow only in the seconds around each moment at which
//! some format's clock wraps, and every way out must keep them all, with their spacing and their sync.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::time::advance;

use super::receivers::{self, Seen};
use crate::config::{RecordFormat, RecordingSettings, Settings, SubtitleMode};
use crate::delivery::Rewriter;
use crate::delivery::fanout::{Feed, Format};
use crate::delivery::hls::{File, Listing, Packager, Packagers, Reload, Rendition};
use crate::delivery::record::Take;
use crate::format::flv::{self, FlvReader, synth};
use crate::format::subtitles::Cue;
use crate::hub::{Origin, Reader, Stream};
use crate::media::{Frame, HouseFormat, Slot, Ticks, Track};
use crate::rtmp::{ClientSession, Intent, ServerEvent, ServerSession};
use crate::testing::{Bench, Recital, footage, mark};

const FIRST: Slot = Slot(Bench::START / 2);
const SIXTY_DAYS: Ticks = Ticks::from_secs(60 * 24 * 3600);
const TS_WRAP: i64 = 1 << 33;
/// Where a stream's own time begins.
const HEADROOM: Ticks = Ticks::from_secs(1);
const PICTURE: Ticks = Ticks(3000);
const REORDER: Ticks = Ticks(6000);
/// The publisher's clock is so far ahead of the stream's, and wraps at moments of its own.
const PUBLISHER_AHEAD: Ticks = Ticks::from_secs(3600);

/// The slots in which frames flow: at the start, and around each wrap.
fn stretches() -> Vec<Range<Slot>> {
    let every = |period: i64| (1..).map(move |n| Ticks(n * period)).take_while(|time| *time < SIXTY_DAYS);
    let in_millis = || every(Ticks::from_millis(1 << 30).0).chain([Ticks::from_millis(1 << 24)]);
    // Continuous TS goes by the stream's time, and HLS by the time since the epoch.
    let of_epoch = every(TS_WRAP).map(|time| time - Ticks(FIRST.start().0 % TS_WRAP));
    let moments = (in_millis().chain(every(TS_WRAP)).map(|time| time - HEADROOM))
        .chain(in_millis().map(|time| time - HEADROOM - PUBLISHER_AHEAD))
        .chain(of_epoch)
        .chain([Slot::LENGTH, SIXTY_DAYS]);
    let slots: BTreeSet<_> = moments.map(|time| Slot::at(FIRST.start() + time)).collect();
    slots.into_iter().map(|slot| slot - 1..slot + 3).collect()
}

/// 30 pictures a second and sound at 48 kHz, as a channel has them. Each frame holds its own time.
fn frames_of(slot: Slot) -> Vec<Frame> {
    let on_grid = |step: Ticks| {
        let first_from = move |slot: Slot| (slot.start().0 + step.0 - 1) / step.0;
        (first_from(slot)..first_from(slot + 1)).map(move |number| step * number)
    };
    let unit = |time: Ticks| [&[0, 0, 0, 9, 0x41][..], &time.0.to_be_bytes()].concat();
    let pictures =
        on_grid(PICTURE).map(|time| synth::h264_picture(time, REORDER, time == slot.start(), &unit(time)));
    let sounds = on_grid(HouseFormat::AUDIO_FRAME).map(|time| synth::aac_frame(time, &time.0.to_be_bytes()));
    let mut frames: Vec<_> = pictures.chain(sounds).collect();
    frames.sort_by_key(|frame| frame.time);
    frames
}

/// How a format counts time.
#[derive(Clone, Copy)]
enum Count {
    Millis,
    /// With the bits that it has, and the error that whole milliseconds before it may have left in the sound.
    Ticks(u32, i64),
}

/// Fails unless `seen` are the frames of `slots`, all moved by the same time.
#[track_caller]
fn assert_exact(what: &str, seen: &[Seen], slots: &[Slot], count: Count, is_rounded: bool) {
    let sent: Vec<_> = slots.iter().flat_map(|slot| frames_of(*slot)).collect();
    let (bits, slack) = if let Count::Ticks(bits, slack) = count { (bits, slack) } else { (32, 0) };
    let units = |time: Ticks| match count {
        Count::Millis => time.millis(),
        Count::Ticks(..) => if is_rounded { Ticks::from_millis(time.millis()) } else { time }.0,
    };
    let shift = seen[0].decoded - units(seen[0].mark);
    let error = |got: i64, time: Ticks| (got - units(time) - shift) << (64 - bits) >> (64 - bits);
    for (track, reorder, slack) in [(Track::Video, REORDER, 0), (Track::Audio, Ticks::ZERO, slack)] {
        let own = || seen.iter().filter(|it| it.track == track);
        let times = sent.iter().filter(|frame| frame.track == track).map(|frame| frame.time);
        assert!(own().map(|it| it.mark).eq(times), "{what} has lost or repeated {track:?}");
        let is_off = |it: &&Seen| {
            error(it.decoded, it.mark).abs().max(error(it.shown, it.mark + reorder).abs()) > slack
        };
        assert!(own().find(is_off).is_none(), "{what}: {:?}", own().find(is_off));
    }
}

/// Everyone who takes the stream from its first frame to its last.
struct Audience {
    stream: Arc<Stream>,
    /// Its frames came over RTMP, in whole milliseconds.
    is_rounded: bool,
    slots: Vec<Slot>,
    viewers: [(Feed, Vec<u8>); 3],
    reader: Reader,
    relay: (Rewriter, ClientSession),
    recordings: [(RecordFormat, Take, Vec<Vec<u8>>); 2],
    packager: Arc<Packager>,
}

impl Audience {
    fn new(stream: &Arc<Stream>, packagers: &Packagers, is_rounded: bool) -> Self {
        let mut relay = ClientSession::new("rtmp://host/live/cam".parse().unwrap(), Intent::Publish);
        converse(&mut relay, &mut ServerSession::default());
        Self {
            stream: stream.clone(),
            is_rounded,
            slots: Vec::new(),
            viewers: [Format::Rtmp { stream_id: 1 }, Format::Flv, Format::Ts]
                .map(|it| (Feed::new(stream, it), Vec::new())),
            reader: Reader::new(stream),
            relay: (Rewriter::new(false), relay),
            recordings: [RecordFormat::Flv, RecordFormat::Mp4]
                .map(|it| (it, Take::new(it), vec![Vec::new()])),
            packager: packagers.get(stream.name()).unwrap(),
        }
    }

    /// Takes what has just been sent in `stretch`.
    async fn take(&mut self, stretch: &Range<Slot>) {
        let slots: Vec<_> = (stretch.start.0..stretch.end.0).map(Slot).collect();
        self.slots.extend(&slots);
        for (feed, bytes) in &mut self.viewers {
            bytes.extend_from_slice(&feed.next_batch(usize::MAX).unwrap().bytes);
        }
        let rules = RecordingSettings::default();
        for entry in self.reader.read(usize::MAX) {
            for (format, take, files) in &mut self.recordings {
                if take.ends_before(&entry, &rules) {
                    files
                        .last_mut()
                        .unwrap()
                        .extend(std::mem::replace(take, Take::new(*format)).next_piece(true).bytes);
                    files.push(Vec::new());
                }
                take.add(entry.clone());
            }
            let (rewriter, session) = &mut self.relay;
            rewriter.frames(entry).iter().for_each(|frame| session.send_frame(frame, frame.time));
        }

        let (last, whole) = slots.split_last().unwrap();
        let newcomer =
            receivers::flv(&Feed::new(&self.stream, Format::Flv).next_batch(usize::MAX).unwrap().bytes);
        assert_exact("a newcomer", &newcomer, &[*last], Count::Millis, self.is_rounded);
        assert!(newcomer[0].decoded < (1 << 30) + 1000, "flv.js cannot begin at 2^31 ms");
        self.check_hls(whole).await;
        self.check_dash(whole).await;
    }

    async fn get(&self, file: File) -> Vec<u8> {
        self.packager.get(file, Reload::default(), "").await.unwrap().bytes.into()
    }

    async fn fetch(&self, uri: &str) -> Vec<u8> {
        self.get(File::parse(uri).unwrap().1).await
    }

    /// The newest `count` segments, in one piece.
    async fn newest(&self, rendition: Rendition, count: usize) -> Vec<u8> {
        let text = String::from_utf8(self.get(File::Listing(Listing::Playlist(rendition))).await).unwrap();
        assert!(!text.contains("#EXT-X-DISCONTINUITY\n"), "{text}");
        let (uris, mut bytes): (Vec<_>, _) =
            (text.lines().filter(|it| !it.starts_with('#')).collect(), Vec::new());
        for uri in &uris[uris.len() - count..] {
            bytes.extend(self.fetch(uri).await);
        }
        bytes
    }

    async fn check_hls(&self, slots: &[Slot]) {
        let seen = receivers::ts(&self.newest(Rendition::Video, slots.len()).await);
        assert_exact("HLS", &seen, slots, Count::Ticks(33, 0), self.is_rounded);
        if self.stream.setup().unwrap().rerun.is_some() {
            let text = String::from_utf8(self.newest(Rendition::Subtitles, 1).await).unwrap();
            let map = format!("MPEGTS:{},LOCAL:00:00:00.000\n\n00:00:04.500 --> ", seen[0].decoded);
            assert!(text.contains(&map), "{text}");
        }
    }

    async fn check_dash(&self, slots: &[Slot]) {
        let manifest = String::from_utf8(self.get(File::Listing(Listing::Manifest)).await).unwrap();
        assert_eq!(manifest.matches("<Period").count(), 1);
        let value = |text: &str, name: &str| {
            text.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().to_owned()
        };
        let number = |text: &str, name: &str| value(text, name).parse::<i64>().unwrap();
        let mut all = Vec::new();
        for (track, template) in
            [Track::Video, Track::Audio].into_iter().zip(manifest.split("<SegmentTemplate").skip(1))
        {
            let starts = template.split("<S").filter(|run| run.starts_with(" t=")).flat_map(|run| {
                (0..=number(run, "r")).map(move |repeat| number(run, "t") + repeat * number(run, "d"))
            });
            let segments: Vec<_> = (number(template, "startNumber")..).zip(starts).collect();
            let mut numbers = Vec::new();
            for (sequence, start) in &segments[segments.len() - slots.len()..] {
                assert!(u32::try_from(*sequence).is_ok(), "a segment's number has 32 bits");
                let uri = value(template, "media").replace("$Number$", &sequence.to_string());
                let (seen, own) = receivers::fmp4(&self.fetch(&uri).await, &[track]);
                assert!(
                    track == Track::Audio || seen[0].decoded == *start,
                    "the timeline is not the media's"
                );
                all.extend(seen);
                numbers.extend(own);
            }
            assert!(numbers.is_sorted_by(|one, next| one < next), "{numbers:?}");
        }
        assert_exact("DASH", &all, slots, Count::Ticks(64, self.sound_slack()), self.is_rounded);
    }

    /// MP4 closes the gaps that rounding has left between frames of sound.
    fn sound_slack(&self) -> i64 {
        if self.is_rounded { Ticks::from_millis(1).0 } else { 0 }
    }

    fn finish(mut self) {
        let (slots, is_rounded) = (&self.slots, self.is_rounded);
        let [(_, rtmp), (_, flv), (_, ts)] = &self.viewers;
        let relayed = receivers::rtmp(self.relay.1.output());
        for (what, seen) in
            [("RTMP", receivers::rtmp(rtmp)), ("FLV", receivers::flv(flv)), ("a relay", relayed)]
        {
            assert_exact(what, &seen, slots, Count::Millis, is_rounded);
            assert!(seen.windows(2).any(|pair| pair[0].decoded > 0xffff_ff00 && pair[1].decoded < 0x100));
        }
        assert_exact("TS", &receivers::ts(ts), slots, Count::Ticks(33, 0), is_rounded);

        let slack = self.sound_slack();
        let [flvs, mp4s] = self.recordings.map(|(_, mut take, mut files)| {
            files.last_mut().unwrap().extend(take.next_piece(true).bytes);
            files
        });
        let mut rest = &slots[..];
        for seen in flvs.iter().map(|file| receivers::flv(file)) {
            let own = rest.partition_point(|slot| slot.start() <= seen.last().unwrap().mark);
            assert_exact("an FLV file", &seen, rest.split_off(..own).unwrap(), Count::Millis, is_rounded);
            assert!(seen.is_sorted_by_key(|it| it.decoded) && seen.last().unwrap().shown < 1 << 31);
        }
        assert_eq!((flvs.len(), rest.len(), mp4s.len()), (3, 0, 1));
        let (seen, numbers) = receivers::fmp4(&mp4s[0], &[Track::Video, Track::Audio]);
        assert_exact("an MP4 file", &seen, slots, Count::Ticks(64, slack), is_rounded);
        assert!(numbers.into_iter().eq(1..=slots.len() as u32));
    }
}

/// Returns the frames that the server has got.
fn converse(client: &mut ClientSession, server: &mut ServerSession) -> Vec<Frame> {
    let mut frames = Vec::new();
    while !client.output().is_empty() {
        let mut request = &std::mem::take(client.output())[..];
        while let Some(event) = server.receive(&mut request).unwrap() {
            match event {
                ServerEvent::Connect => server.accept_connect(),
                ServerEvent::Publish { .. } => server.accept_publish(),
                ServerEvent::Frame(frame) => frames.push(frame),
                other => panic!("{other:?}"),
            }
        }
        let mut reply = &server.take_output()[..];
        while client.receive(&mut reply).unwrap().is_some() {}
    }
    frames
}

async fn station() -> (Bench, Packagers, TempDir) {
    let (folder, mut settings) = (tempfile::tempdir().unwrap(), Settings::default());
    (settings.library.final_dir, settings.subtitles.mode) = (folder.path().into(), SubtitleMode::Soft);
    let bench = Bench::new(settings);
    let packagers = Packagers::start(&bench.hub, bench.settings.clone()).await;
    (bench, packagers, folder)
}

async fn advance_to(slot: Slot, bench: &Bench) {
    advance((slot.start() - Ticks::since_epoch(bench.clock.now())).duration()).await;
}

#[tokio::test(start_paused = true)]
async fn a_publisher_passes_every_wrap_of_sixty_days() {
    let (bench, packagers, _folder) = station().await;
    let publisher = bench.publish("live/cam").await;
    let mut audience = Audience::new(publisher.stream(), &packagers, true);
    let mut encoder = ClientSession::new("rtmp://host/live/cam".parse().unwrap(), Intent::Publish);
    let mut server = ServerSession::default();
    converse(&mut encoder, &mut server);
    for stretch in stretches() {
        advance_to(stretch.start, &bench).await;
        for frame in (stretch.start.0..stretch.end.0).map(Slot).flat_map(frames_of) {
            encoder.send_frame(&frame, frame.time - FIRST.start() + HEADROOM + PUBLISHER_AHEAD);
        }
        converse(&mut encoder, &mut server).into_iter().for_each(|frame| publisher.push(frame));
        audience.take(&stretch).await;
    }
    audience.finish();
}

#[tokio::test(start_paused = true)]
async fn a_channel_passes_every_wrap_of_sixty_days() {
    let ((bench, packagers, _folder), name) = (station().await, "live/main".parse().unwrap());
    let house = bench.hub.house(&name, Vec::new());
    let mut audience = Audience::new(&bench.hub.get(&name).unwrap(), &packagers, false);
    let (start, end) = (Duration::from_millis(4500), Duration::from_secs(5));
    let cues: Arc<[Cue]> = [Cue { start, end, text: "After the wrap".into(), at_top: false }].into();
    let mut next = FIRST;
    for stretch in stretches() {
        advance_to(stretch.start, &bench).await;
        let cues = Some((cues.clone(), stretch.start.start()));
        let film = Arc::new(Recital { frames: frames_of, cues, ..Recital::new(1) });
        // A slot that was not cued would be taken for a step of the clock.
        for slot in (std::mem::replace(&mut next, stretch.end).0..stretch.end.0).map(Slot) {
            house.cue(slot, Origin::Slate, film.clone());
            if slot >= stretch.start {
                house.push(frames_of(slot));
            }
        }
        audience.take(&stretch).await;
    }
    audience.finish();
}

/// ffmpeg keeps 31 bits of its time, and some old encoders 24.
#[tokio::test(start_paused = true)]
async fn a_publisher_whose_clock_wraps_early_keeps_its_spacing_and_its_sync() {
    for bits in [24, 31, 32] {
        let publisher = Bench::new(Settings::default()).publish("live/cam").await;
        let (mut reader, mut wire) =
            (Reader::new(publisher.stream()), flv::file_header(&Default::default()).to_vec());
        for frame in footage(0..4000, 2000) {
            let stamp = (mark(&frame) + (1 << bits) - 2010) % (1 << bits);
            flv::write_tag(&frame, Ticks::from_millis(stamp), &mut wire);
        }
        let mut input = FlvReader::default();
        input.feed(&wire);
        std::iter::from_fn(|| input.next_frame().unwrap()).for_each(|frame| publisher.push(frame));
        let shifts: Vec<_> =
            reader.read(usize::MAX).iter().map(|it| it.frame.time.millis() - mark(&it.frame)).collect();
        assert_eq!(shifts, [HEADROOM.millis(); 300], "{bits} bits");
    }
}
