//! A publisher's way into the hub: straight, or through an ffmpeg that gives it a channel's house format.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::config::Settings;
use crate::format::flv::synth;
use crate::hub::Publisher;
use crate::media::{Frame, HouseFormat, Role, Ticks, Track, Tracks};
use crate::transcoder::{TranscodeError, Transcoder};

/// How long after a failure ffmpeg is started again, at a keyframe.
const RESTART_WAIT: Duration = Duration::from_secs(1);
/// A longer jump in the source's time would have ffmpeg fill the gap, so it is started anew instead.
const MAX_JUMP: Ticks = Ticks::from_secs(3);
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

struct Run {
    ffmpeg: Transcoder,
    tracks: Tracks,
    /// From the source's time to ffmpeg's.
    shift: Ticks,
    latest: Ticks,
}

async fn conform(mut frames: mpsc::Receiver<Frame>, publisher: Arc<Publisher>, house: HouseFormat) {
    let (mut tracks, mut run, mut not_before) = (Tracks::default(), None::<Run>, Instant::now());
    publisher.offer(synth::metadata(&house));
    loop {
        let outcome = tokio::select! {
            biased;
            Some(made) = async { Some(run.as_mut()?.ffmpeg.next_frame().await) } => {
                made.map(|frame| if frame.track != Track::Data { publisher.offer(frame) })
            }
            frame = frames.recv() => {
                let Some(frame) = frame else { return };
                tracks.learn(&frame);
                run.take_if(|run| frame.is_sample() && !run.can_take(&frame, &tracks));
                let may_start = run.is_none() && frame.is_keyframe() && Instant::now() >= not_before;
                let started = if may_start { Run::start(&tracks, &frame, &house).await.map(|new| run = Some(new)) } else { Ok(()) };
                started.and_then(|()| run.as_mut().map_or(Ok(()), |run| run.feed(&frame)))
            }
        };
        if let Err(error) = outcome {
            tracing::warn!(
                "cannot conform the live source of {}, and will try again: {error}",
                publisher.stream().name()
            );
            (run, not_before) = (None, Instant::now() + RESTART_WAIT);
        }
    }
}

impl Run {
    async fn start(tracks: &Tracks, keyframe: &Frame, house: &HouseFormat) -> Result<Self, TranscodeError> {
        let ffmpeg = Transcoder::start(arguments(house, tracks.audio.is_some())).await?;
        ffmpeg.feed_headers(tracks, HEADROOM)?;
        Ok(Self { ffmpeg, tracks: tracks.clone(), shift: HEADROOM - keyframe.time, latest: keyframe.time })
    }

    fn can_take(&self, frame: &Frame, tracks: &Tracks) -> bool {
        // Sound that has only now begun can wait for a keyframe.
        let differs = |track| !self.tracks.decodes_like(tracks, track);
        let is_unlike = differs(Track::Video) || differs(Track::Audio) && frame.is_keyframe();
        !is_unlike && (frame.track != Track::Video || (frame.time - self.latest).abs() <= MAX_JUMP)
    }

    fn feed(&mut self, frame: &Frame) -> Result<(), TranscodeError> {
        match (frame.track, frame.role) {
            (Track::Video, Role::Key | Role::Delta) => self.latest = frame.time,
            (Track::Audio, Role::Key) if self.tracks.audio.is_some() => {}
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
