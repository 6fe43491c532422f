//! The stream that every server is given, and the encoders that publish it.

use std::io;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::flv::{self, VIDEO};
use crate::support::media::{backdate, ffmpeg};
use crate::support::process::run;
use crate::support::{Client, Tag, temp_dir};

const MILLIS: u32 = 8000;

/// H.264 at 2.5 Mbit/s and 30 frames a second with a 2 s GOP, and AAC at 128 kbit/s.
pub struct Clip {
    headers: Vec<Tag>,
    frames: Vec<Tag>,
    dir: TempDir,
}

impl Clip {
    /// Servers never look at the picture, and a small one is quick to prepare.
    pub const SIZE: &str = "640x360";

    pub fn make() -> Self {
        let mut clip = Self { headers: Vec::new(), frames: Vec::new(), dir: temp_dir() };
        let arguments = format!(
            "-f lavfi -i testsrc2=s={}:r=30,noise=alls=12:allf=t -f lavfi -i anoisesrc=r=48000 -t {MILLIS}ms \
             -c:v libx264 -preset ultrafast -g 60 -b:v 2500k -maxrate 2500k -bufsize 1000k -c:a aac -b:a 128k -ac 2",
            Self::SIZE
        );
        run(ffmpeg(&arguments).arg(clip.path())).success();
        let tags = flv::parse(&std::fs::read(clip.path()).unwrap());
        clip.headers = tags.iter().filter(|tag| tag.is_sequence_header()).cloned().collect();
        // The sound runs a little past the last picture, and must not overlap the next lap.
        clip.frames = tags
            .into_iter()
            .filter(|tag| tag.is_frame() && (tag.kind == VIDEO || tag.time < MILLIS))
            .collect();
        clip
    }

    pub fn path(&self) -> PathBuf {
        self.dir.path().join("clip.flv")
    }

    pub fn bytes_per_second(&self) -> f64 {
        self.frames.iter().map(|tag| tag.data.len() as f64).sum::<f64>() * 1000.0 / f64::from(MILLIS)
    }

    /// Writes a film of this clip over and over.
    pub fn write_film(&self, path: &Path, length: Duration) {
        let copy = ["-c", "copy", "-t", &length.as_secs().to_string()];
        run(ffmpeg("-stream_loop -1 -i").arg(self.path()).args(copy).arg(path)).success();
        backdate(path);
    }
}

/// A picture's number and the moment it was sent. It rides at the picture's end, as H.264 filler data.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub number: u64,
    pub sent: Instant,
}

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

impl Stamp {
    fn append_to(self, picture: &mut Tag) {
        let micros = self.sent.saturating_duration_since(*ORIGIN).as_micros();
        picture.data.extend([0, 0, 0, 33, 12]);
        picture.data.extend(format!("{:016}{micros:016}", self.number).bytes());
    }

    pub fn of(tag: &Tag) -> Option<Self> {
        let digits = tag.data.last_chunk::<32>().filter(|_| tag.kind == VIDEO)?;
        let (number, micros) = str::from_utf8(digits).ok()?.split_at_checked(16)?;
        Some(Self {
            number: number.parse().ok()?,
            sent: *ORIGIN + Duration::from_micros(micros.parse().ok()?),
        })
    }
}

pub enum Outlet {
    Rtmp(Box<Client>),
    /// Bare FLV tags, for the floor.
    Bare(TcpStream),
}

impl Outlet {
    fn send(&mut self, tag: &Tag) -> io::Result<()> {
        match self {
            Self::Rtmp(client) => client.wire.send(client.stream_id, tag),
            Self::Bare(socket) => io::Write::write_all(socket, &tag.to_bytes()),
        }
    }
}

/// Sends the clip to every outlet in real time, over and over, until dropped.
pub struct Encoders {
    sent: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl Encoders {
    pub fn start(clip: &Clip, mut outlets: Vec<Outlet>) -> Self {
        let (sent, stop) = (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let mut encoders = Self { sent: sent.clone(), stop: stop.clone(), thread: None };
        let (headers, frames) = (clip.headers.clone(), clip.frames.clone());
        LazyLock::force(&ORIGIN);
        encoders.thread = Some(std::thread::spawn(move || {
            for outlet in &mut outlets {
                headers.iter().try_for_each(|header| outlet.send(header))?;
            }
            let (start, mut number) = (Instant::now(), 0);
            let laps = (0..).flat_map(|lap| frames.iter().map(move |tag| tag.later(lap * MILLIS)));
            for tag in laps.take_while(|_| !stop.load(Ordering::Relaxed)) {
                std::thread::sleep(Duration::from_millis(tag.time.into()).saturating_sub(start.elapsed()));
                number += u64::from(tag.kind == VIDEO);
                for outlet in &mut outlets {
                    let mut tag = tag.clone();
                    if tag.kind == VIDEO {
                        Stamp { number, sent: Instant::now() }.append_to(&mut tag);
                    }
                    outlet.send(&tag)?;
                }
                sent.fetch_add(tag.data.len() as u64, Ordering::Relaxed);
            }
            Ok(())
        }));
        encoders
    }

    /// The bytes of media sent to each outlet so far.
    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }
}

impl Drop for Encoders {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(Ok(Err(error))) = self.thread.take().map(JoinHandle::join) {
            eprintln!("    publishing failed: {error}");
        }
    }
}
