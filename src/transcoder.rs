//! An ffmpeg that works on a live stream: FLV goes in, or it has an input of its own, and FLV comes out.

use std::ffi::OsStr;
use std::process::Stdio;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use crate::child::{self, Priority, SpawnError};
use crate::format::flv::{self, FlvReader};
use crate::media::{Frame, Ticks, Tracks};

/// An ffmpeg that puts out nothing for this long has hung.
const STALL: Duration = Duration::from_secs(15);
/// About ten seconds of frames. An ffmpeg that falls further behind is too slow for this machine.
const BACKLOG: usize = 800;
const MAX_COMPLAINT: u64 = 1024;

#[derive(Debug, thiserror::Error)]
pub enum TranscodeError {
    #[error(transparent)]
    Spawn(#[from] SpawnError),
    /// Its last line, which may quote its arguments.
    #[error("ffmpeg has ended: {0}")]
    Ended(String),
    #[error("ffmpeg has put out nothing for {} s", STALL.as_secs())]
    Stalled,
    #[error("ffmpeg cannot keep up: choose a smaller picture, or a faster machine")]
    TooSlow,
}

/// The process is killed when this is dropped.
pub struct Transcoder {
    _child: Child,
    input: mpsc::Sender<Bytes>,
    _writer: AbortOnDropHandle<()>,
    output: ChildStdout,
    reader: FlvReader,
    /// When it last put something out.
    heard: Instant,
    last_line: AbortOnDropHandle<String>,
}

impl Transcoder {
    /// The arguments with which ffmpeg reads what is fed to it, and begins at once.
    pub const FED: [&str; 8] =
        ["-analyzeduration", "100000", "-fpsprobesize", "0", "-f", "flv", "-i", "pipe:0"];

    /// `arguments` name the inputs and how to encode; the output is added.
    pub async fn start(
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<Self, TranscodeError> {
        let mut command = child::command("ffmpeg");
        command.args(["-hide_banner", "-nostdin", "-loglevel", "error"]).args(arguments);
        command.args(["-flush_packets", "1", "-flvflags", "no_duration_filesize", "-f", "flv", "pipe:1"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = child::spawn(command, Priority::Normal).await?;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((stdin, output), stderr) = pipes.expect("all three were piped");
        let (input, backlog) = mpsc::channel(BACKLOG);
        Ok(Self {
            _child: child,
            input,
            _writer: AbortOnDropHandle::new(tokio::spawn(write(backlog, stdin))),
            output,
            reader: FlvReader::default(),
            heard: Instant::now(),
            last_line: AbortOnDropHandle::new(tokio::spawn(last_line(stderr))),
        })
    }

    /// Begins the input. A keyframe at `time` should follow.
    pub fn feed_headers(&self, tracks: &Tracks, time: Ticks) -> Result<(), TranscodeError> {
        let mut bytes = flv::file_header(tracks).to_vec();
        tracks.headers().iter().for_each(|header| flv::write_tag(header, time, &mut bytes));
        self.send(bytes)
    }

    pub fn feed(&self, frame: &Frame, time: Ticks) -> Result<(), TranscodeError> {
        let mut bytes = Vec::new();
        flv::write_tag(frame, time, &mut bytes);
        self.send(bytes)
    }

    fn send(&self, bytes: Vec<u8>) -> Result<(), TranscodeError> {
        match self.input.try_send(bytes.into()) {
            Err(mpsc::error::TrySendError::Full(_)) => Err(TranscodeError::TooSlow),
            // If it has ended, `next_frame` tells why.
            _ => Ok(()),
        }
    }

    /// May be cancelled and called again, but not after an error.
    pub async fn next_frame(&mut self) -> Result<Frame, TranscodeError> {
        loop {
            if let Some(frame) =
                self.reader.next_frame().map_err(|error| TranscodeError::Ended(error.to_string()))?
            {
                return Ok(frame);
            }
            let mut bytes = Vec::with_capacity(64 << 10);
            match timeout_at(self.heard + STALL, self.output.read_buf(&mut bytes))
                .await
                .map_err(|_| TranscodeError::Stalled)?
            {
                Ok(1..) => {
                    self.heard = Instant::now();
                    self.reader.feed(&bytes);
                }
                _ => return Err(TranscodeError::Ended((&mut self.last_line).await.unwrap_or_default())),
            }
        }
    }
}

async fn write(mut backlog: mpsc::Receiver<Bytes>, mut stdin: ChildStdin) {
    while let Some(bytes) = backlog.recv().await
        && stdin.write_all(&bytes).await.is_ok()
    {}
}

async fn last_line(stderr: ChildStderr) -> String {
    let (mut stderr, mut last) = (BufReader::new(stderr), b"it gave no reason".to_vec());
    loop {
        let mut line = Vec::new();
        match (&mut stderr).take(MAX_COMPLAINT).read_until(b'\n', &mut line).await {
            Ok(1..) => last = line,
            _ => return String::from_utf8_lossy(&last).replace(char::is_control, " ").trim().to_owned(),
        }
    }
}
