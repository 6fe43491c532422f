//! A still of what a channel shows, decoded from its latest keyframe when somebody asks.

use std::collections::HashMap;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout};

use super::{Monitor, SAMPLE_SECONDS};
use crate::child::{self, Priority};
use crate::format::flv;
use crate::hub::{Reader, Stream};
use crate::media::{StreamName, Ticks};

/// For a keyframe to come, and to be decoded.
const PATIENCE: Duration = Duration::from_secs(10);
const FRESH: Duration = Duration::from_secs(SAMPLE_SECONDS);

/// One lock for all channels, so that at most one decoder runs however many ask.
#[derive(Default)]
pub(super) struct Pictures(tokio::sync::Mutex<HashMap<StreamName, Still>>);

struct Still {
    taken: Instant,
    keyframe: Bytes,
    jpeg: Option<Bytes>,
}

impl Monitor {
    /// A JPEG. `None` if the stream has no picture, or none that this ffmpeg can decode.
    pub(in crate::server) async fn picture(&self, stream: &Arc<Stream>) -> Option<Bytes> {
        stream.setup()?.tracks.video?;
        let keyframe = timeout(PATIENCE, keyframe(stream)).await.ok()??;
        let mut stills = self.pictures.0.lock().await;
        // A slate's keyframes are all alike, and so cost nothing.
        let is_good = |still: &&Still| still.taken.elapsed() < FRESH || still.keyframe == keyframe;
        if let Some(jpeg) = stills.get(stream.name()).filter(is_good).and_then(|still| still.jpeg.clone()) {
            return Some(jpeg);
        }
        let jpeg = timeout(PATIENCE, decode(&keyframe)).await.ok().flatten();
        stills.insert(stream.name().clone(), Still { taken: Instant::now(), keyframe, jpeg: jpeg.clone() });
        jpeg
    }
}

/// An FLV file of one picture.
async fn keyframe(stream: &Arc<Stream>) -> Option<Bytes> {
    let mut reader = Reader::new(stream);
    while reader.more().await {
        if let Some(entry) = reader.read(1).into_iter().find(|entry| entry.frame.is_keyframe()) {
            let mut file = flv::file_header(&entry.setup.tracks).to_vec();
            for frame in entry.setup.tracks.headers().iter().chain([&entry.frame]) {
                flv::write_tag(frame, Ticks::ZERO, &mut file);
            }
            return Some(file.into());
        }
    }
    None
}

async fn decode(file: &[u8]) -> Option<Bytes> {
    let mut command = child::command("ffmpeg");
    command.args("-loglevel quiet -threads 1 -f flv -i pipe:0 -an -frames:v 1 -q:v 5 -vf".split(' '));
    command.args(["scale='min(960,iw*sar)':ow/dar", "-f", "mjpeg", "pipe:1"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = child::spawn(command, Priority::Normal).await.ok()?;
    let mut input = child.stdin.take()?;
    let (_, output) = tokio::join!(async move { input.write_all(file).await }, child.wait_with_output());
    output.ok().map(|output| Bytes::from(output.stdout)).filter(|jpeg| !jpeg.is_empty())
}
