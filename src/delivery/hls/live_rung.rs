//! One rung of a live source, from an ffmpeg that keeps the source's keyframes and times.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::Segment;
use super::make::{Pictures, ROUNDING};
use crate::format::fmp4::Coding;
use crate::hub::{Entry, Reader, Setup, Stream};
use crate::media::{Frame, PictureSize, Rung, Ticks, Track, Tracks};
use crate::transcoder::{TranscodeError, Transcoder};

/// How long after a failure ffmpeg is started again, at a keyframe: at first, and at most.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// How often a stream is looked at while it needs no encoder.
const IDLE_LOOK: Duration = Duration::from_millis(250);
/// How long a request waits for an encoder that is behind.
const PATIENCE: Duration = Duration::from_secs(4);

/// Times are those of the stream's own timeline, which only rises.
#[derive(Default)]
struct Output {
    pictures: VecDeque<(Frame, Arc<Tracks>)>,
    /// The time before which nothing more will be made. `None` while there is no point in waiting.
    reached: Option<Ticks>,
}

/// The encoder ends when this is dropped.
pub struct LiveRung {
    output: watch::Sender<Output>,
    _encoder: AbortOnDropHandle<()>,
}

/// A channel has its rungs whatever is on. Any other stream has only those below its own picture.
pub fn is_wanted(rung: Rung, is_channel: bool, source: &Tracks) -> bool {
    let is_below = |source: PictureSize| rung.size.pixels() < source.pixels();
    Coding::of(source, Track::Video).is_some_and(|coding| is_channel || coding.size.is_none_or(is_below))
}

impl LiveRung {
    pub fn start(stream: &Arc<Stream>, rung: Rung, is_channel: bool) -> Self {
        let output = watch::Sender::new(Output { reached: Some(Ticks::ZERO), ..Output::default() });
        let encoder = Encoder { rung, is_channel, output: output.clone(), run: None, wait: FIRST_WAIT };
        Self {
            output,
            _encoder: AbortOnDropHandle::new(tokio::spawn(encoder.supervise(Reader::new(stream)))),
        }
    }

    pub fn tracks(&self) -> Option<Arc<Tracks>> {
        self.output.borrow().pictures.back().map(|(_, tracks)| tracks.clone())
    }

    /// Waits for the pictures of `segment` up to `until`. `None` if the encoder missed its beginning.
    pub async fn pictures(&self, segment: &Segment, until: Ticks) -> Option<Pictures> {
        let offset = segment.setup.epoch_offset;
        let Range { start, end } = segment.begins - offset - ROUNDING..until - offset - ROUNDING;
        let mut output = self.output.subscribe();
        let is_done = |output: &Output| output.reached.is_none_or(|reached| reached >= end);
        drop(timeout(PATIENCE, output.wait_for(is_done)).await);

        let Output { pictures, .. } = &*output.borrow();
        let place = |time| pictures.partition_point(|(frame, _)| frame.time < time);
        let own = pictures.range(place(start)..place(end));
        let (first, tracks) = own.clone().next()?;
        let follows_on = place(start) > 0 && !segment.parts.first()?.is_independent;
        let frames = own.map(|(frame, _)| Frame { time: frame.time + offset, ..frame.clone() }).collect();
        (first.is_keyframe() && first.time - start <= ROUNDING * 2 || follows_on)
            .then(|| Pictures { tracks: tracks.clone(), frames })
    }

    pub fn forget_before(&self, segment: &Segment) {
        let begins = segment.begins - segment.setup.epoch_offset - ROUNDING;
        self.output.send_if_modified(|Output { pictures, .. }| {
            pictures.drain(..pictures.partition_point(|(frame, _)| frame.time < begins));
            false
        });
    }
}

struct Encoder {
    rung: Rung,
    is_channel: bool,
    output: watch::Sender<Output>,
    run: Option<Run>,
    wait: Duration,
}

struct Run {
    ffmpeg: Transcoder,
    began: Instant,
    source: Arc<Setup>,
    /// The source's first keyframe. ffmpeg's time counts from it, and the rung keeps its delay.
    zero: Ticks,
    delay: Ticks,
    made: Arc<Tracks>,
}

impl Encoder {
    async fn supervise(mut self, mut reader: Reader) {
        while let Err(error) = self.encode(&mut reader).await {
            if self.stop().is_some_and(|run| run.began.elapsed() > LONGEST_WAIT) {
                self.wait = FIRST_WAIT;
            }
            let (size, name) = (self.rung.size, reader.stream().name());
            tracing::warn!("cannot encode the {size} rung of {name}, and will try again: {error}");
            sleep(self.wait).await;
            (self.wait, reader) = (LONGEST_WAIT.min(self.wait * 2), Reader::new(reader.stream()));
        }
        self.stop();
    }

    fn stop(&mut self) -> Option<Run> {
        self.output.send_modify(|output| output.reached = None);
        self.run.take()
    }

    /// Returns when the stream has ended.
    async fn encode(&mut self, reader: &mut Reader) -> Result<(), TranscodeError> {
        loop {
            let has_more = match &mut self.run {
                Some(run) => tokio::select! {
                    biased;
                    made = run.ffmpeg.next_frame() => {
                        run.keep(made?, &self.output);
                        continue;
                    }
                    has_more = reader.more() => has_more,
                },
                None => {
                    sleep(IDLE_LOOK).await;
                    reader.more().await
                }
            };
            if !has_more {
                return Ok(());
            }
            let entries = reader.read(usize::MAX);
            if reader.take_skipped() > 0 {
                self.stop();
            }
            for entry in entries.iter().filter(|it| it.frame.track == Track::Video && it.frame.is_sample()) {
                self.feed(entry).await?;
            }
            if let (None, Some(last)) = (&self.run, entries.last()) {
                self.output.send_modify(|output| output.reached = Some(last.frame.time));
            }
        }
    }

    async fn feed(&mut self, Entry { frame, setup, .. }: &Entry) -> Result<(), TranscodeError> {
        let goes_on = |Run { source, .. }: &Run| {
            source.epoch_offset == setup.epoch_offset
                && source.tracks.decodes_like(&setup.tracks, Track::Video)
        };
        if self.run.as_ref().is_some_and(|run| setup.rerun.is_some() || !goes_on(run)) {
            self.stop();
        }
        let may_begin = self.run.is_none() && setup.rerun.is_none() && frame.is_keyframe();
        if may_begin && is_wanted(self.rung, self.is_channel, &setup.tracks) {
            self.output.send_modify(|output| output.reached = Some(frame.time - ROUNDING));
            let ffmpeg = Transcoder::start(arguments(self.rung)).await?;
            let headers = setup.tracks.headers().iter().filter(|header| header.track == Track::Video);
            ffmpeg.feed_headers(&headers.collect(), Ticks::ZERO)?;
            let (source, zero, delay) = (setup.clone(), frame.time, frame.composition);
            self.run = Some(Run { ffmpeg, began: Instant::now(), source, zero, delay, made: Arc::default() });
        }
        self.run.as_ref().map_or(Ok(()), |run| run.ffmpeg.feed(frame, frame.time - run.zero))
    }
}

impl Run {
    fn keep(&mut self, frame: Frame, output: &watch::Sender<Output>) {
        if !frame.is_sample() {
            Arc::make_mut(&mut self.made).learn(&frame);
            return;
        }
        let time = self.zero + frame.time + frame.composition - self.delay;
        output.send_modify(|output| {
            if output.pictures.back().is_none_or(|(last, _)| last.time < time) {
                output
                    .pictures
                    .push_back((Frame { time, composition: self.delay, ..frame }, self.made.clone()));
            }
            output.reached = Some(time);
        });
    }
}

/// The rate that x264 is told only sets the level: its bitrate goes by the frames' own times.
fn arguments(Rung { size, video_kbps: kbps }: Rung) -> Vec<String> {
    let filters = size.fitting_filters();
    let output = format!(
        "-copyts -map 0:v:0 -vf {filters} \
         -fps_mode passthrough -enc_time_base 1:1000 -force_key_frames source -forced-idr 1 \
         -c:v libx264 -preset veryfast -tune zerolatency -profile:v high \
         -x264-params keyint=infinite:scenecut=0:force-cfr=0:fps=30:stitchable=1 \
         -b:v {kbps}k -maxrate {kbps}k -bufsize {kbps}k"
    );
    // Decoding several frames at once would hold each back until the later ones have come.
    let input = ["-thread_type", "slice"].into_iter().chain(Transcoder::FED);
    input.chain(output.split_whitespace()).map(str::to_owned).collect()
}
