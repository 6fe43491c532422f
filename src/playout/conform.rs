//! A publisher's way into the hub: straight, or through an ffmpeg that gives it a channel's house format.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::config::Settings;
use crate::format::flv::synth;
use crate::hub::{Publisher, Retimer};
use crate::media::{Frame, HouseFormat, Role, Ticks, Track, Tracks};
use crate::transcoder::{TranscodeError, Transcoder};

/// How long after a failure ffmpeg is started again, at a keyframe.
const RESTART_WAIT: Duration = Duration::from_secs(1);
/// ffmpeg would fill a longer gap in the source, so it is started anew instead.
const MAX_GAP: Ticks = Ticks::from_secs(3);
const MUTE_AFTER: Ticks = Ticks::from_millis(1500);
/// Where ffmpeg's input begins, which leaves room for sound that is a little behind.
const HEADROOM: Ticks = Ticks::from_secs(1);
const BACKLOG: usize = 4096;

pub struct Intake {
    publisher: Arc<Publisher>,
    conformer: Option<(mpsc::Sender<Frame>, AbortOnDropHandle<()>)>,
}

impl Intake {
    pub fn new(publisher: Publisher, settings: &Settings) -> Self {
        let publisher = Arc::new(publisher);
        let channel = settings.channel_on(publisher.stream().name()).filter(|channel| channel.conform);
        let conformer = channel.map(|channel| {
            let (sender, frames) = mpsc::channel(BACKLOG);
            let task = tokio::spawn(conform(frames, publisher.clone(), channel.house_format()));
            (sender, AbortOnDropHandle::new(task))
        });
        Self { publisher, conformer }
    }

    pub fn publisher(&self) -> &Publisher {
        &self.publisher
    }

    pub fn push(&self, frame: Frame) {
        let Some((conformer, _)) = &self.conformer else { return self.publisher.push(frame) };
        self.publisher.hear(&frame);
        // The task takes frames as they come, so only a flood is dropped here.
        let _ = conformer.try_send(frame);
    }
}

/// The live source, as far as it is known.
#[derive(Default)]
struct Source {
    tracks: Tracks,
    retimer: Retimer,
    picture: Ticks,
    /// The time of its latest sound, or until there is some, of its first picture.
    sound: Option<Ticks>,
}

impl Source {
    fn take(&mut self, frame: &mut Frame) {
        self.tracks.learn(frame);
        frame.time = self.retimer.time_of(frame, Instant::now());
        match frame.track {
            Track::Video if frame.is_sample() => {
                (self.picture, self.sound) = (frame.time, self.sound.or(Some(frame.time)))
            }
            Track::Audio if frame.is_sample() => self.sound = Some(frame.time),
            _ => {}
        }
    }

    /// ffmpeg would wait for ever for sound that is announced and does not come.
    fn has_sound(&self) -> bool {
        self.tracks.audio.is_some() && self.sound.is_some_and(|sound| self.picture - sound < MUTE_AFTER)
    }
}

struct Run {
    ffmpeg: Transcoder,
    tracks: Tracks,
    has_sound: bool,
    /// From the source's time to ffmpeg's.
    shift: Ticks,
    latest: Ticks,
}

async fn conform(mut frames: mpsc::Receiver<Frame>, publisher: Arc<Publisher>, house: HouseFormat) {
    let (mut source, mut run, mut not_before) = (Source::default(), None::<Run>, Instant::now());
    publisher.offer(synth::metadata(&house));
    loop {
        let outcome = tokio::select! {
            biased;
            Some(made) = async { Some(run.as_mut()?.ffmpeg.next_frame().await) } => {
                made.map(|frame| if frame.track != Track::Data { publisher.offer(frame) })
            }
            frame = frames.recv() => {
                let Some(mut frame) = frame else { return };
                source.take(&mut frame);
                run.take_if(|run| frame.is_sample() && !run.can_take(&frame, &source));
                let mut started = Ok(());
                if run.is_none() && frame.is_keyframe() && Instant::now() >= not_before {
                    started = Run::start(&source, &house).await.map(|new| run = Some(new));
                }
                started.and_then(|()| run.as_mut().map_or(Ok(()), |run| run.feed(&frame)))
            }
        };
        if let Err(error) = outcome {
            let name = publisher.stream().name();
            tracing::warn!("cannot conform the live source of {name}, and will try again: {error}");
            (run, not_before) = (None, Instant::now() + RESTART_WAIT);
        }
    }
}

impl Run {
    async fn start(source: &Source, house: &HouseFormat) -> Result<Self, TranscodeError> {
        let (has_sound, tracks) = (source.has_sound(), source.tracks.clone());
        let ffmpeg = Transcoder::start(arguments(house, has_sound)).await?;
        let mut fed: Tracks =
            tracks.headers().iter().filter(|header| has_sound || header.track != Track::Audio).collect();
        (fed.video, fed.audio) = (tracks.video, tracks.audio.filter(|_| has_sound));
        ffmpeg.feed_headers(&fed, HEADROOM)?;
        Ok(Self { ffmpeg, tracks, has_sound, shift: HEADROOM - source.picture, latest: source.picture })
    }

    fn can_take(&self, frame: &Frame, source: &Source) -> bool {
        let differs = |track| !self.tracks.decodes_like(&source.tracks, track);
        let sound_differs = self.has_sound != source.has_sound() || self.has_sound && differs(Track::Audio);
        // Sound that has only now begun can wait for a keyframe.
        let is_unlike = differs(Track::Video) || sound_differs && (self.has_sound || frame.is_keyframe());
        !is_unlike && source.picture - self.latest <= MAX_GAP
    }

    fn feed(&mut self, frame: &Frame) -> Result<(), TranscodeError> {
        match (frame.track, frame.role) {
            (Track::Video, Role::Key | Role::Delta) => self.latest = frame.time,
            (Track::Audio, Role::Key) if self.has_sound => {}
            _ => return Ok(()),
        }
        self.ffmpeg.feed(frame, frame.time + self.shift)
    }
}

fn arguments(house: &HouseFormat, has_sound: bool) -> Vec<String> {
    let HouseFormat { size, fps, video_kbps, audio_kbps, .. } = house;
    let (width, height, gop, rate) =
        (size.width, size.height, house.frames_per_slot(), HouseFormat::SAMPLE_RATE);
    let (silence, sound) =
        if has_sound { (String::new(), "0:a:0") } else { (format!("-f lavfi -i anullsrc=r={rate}"), "1:a") };
    let scale = format!("w='min({width},trunc({height}*dar/2)*2)':h='min({height},trunc({width}/dar/2)*2)'");
    let arguments = format!(
        "{silence} -map 0:v:0 -map {sound} \
         -vf fps={fps},scale={scale}:out_color_matrix=bt709:out_range=tv,setsar=1,pad={width}:{height}:-1:-1,format=yuv420p \
         -c:v libx264 -preset veryfast -tune zerolatency -profile:v high -g {gop} -keyint_min {gop} -sc_threshold 0 \
         -b:v {video_kbps}k -maxrate {video_kbps}k -bufsize {video_kbps}k \
         -colorspace bt709 -color_primaries bt709 -color_trc bt709 \
         -af aresample={rate}:async=1 -ac 2 -c:a aac -b:a {audio_kbps}k -max_interleave_delta 500000"
    );
    Transcoder::FED.into_iter().chain(arguments.split_whitespace()).map(str::to_owned).collect()
}
