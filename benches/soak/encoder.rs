//! A publisher whose every frame says which take it is of, and its place in it.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use crate::station::Station;
use crate::support::amf::Amf;
use crate::support::flv::{self, AUDIO, VIDEO};
use crate::support::{Client, Film, Tag};

/// The same for the channels and the publishers, so that all pictures are equally far apart.
pub const FPS: u32 = 25;
const FILLER_DATA: u8 = 12;
const MAGIC: &str = "soak";

/// A tiny film with a keyframe each second.
pub fn picture(seconds: u16) -> Film {
    Film { fps: FPS, gop: FPS, size: (160, 90), ..Film::seconds(seconds) }
}

/// It rides at a frame's end, where FLV and TS alike leave it.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub take: u32,
    pub number: u32,
}

impl Stamp {
    pub fn of(frame: &[u8]) -> Option<Self> {
        let text = str::from_utf8(frame.last_chunk::<20>()?).ok()?.strip_prefix(MAGIC)?;
        let (take, number) = text.split_at_checked(8)?;
        Some(Self { take: take.parse().ok()?, number: number.parse().ok()? })
    }

    fn append_to(self, frame: &mut Tag, padding: usize) {
        let text = format!("{MAGIC}{:08}{:08}", self.take, self.number);
        if frame.kind == VIDEO {
            frame.data.extend(((1 + padding + text.len()) as u32).to_be_bytes());
            frame.data.extend([FILLER_DATA].into_iter().chain(vec![0xff; padding]));
        }
        frame.data.extend(text.bytes());
    }
}

/// One GOP, which is sent over and over.
pub struct Footage {
    headers: Vec<Tag>,
    pictures: Vec<Tag>,
    sound: Tag,
    takes: AtomicU32,
}

impl Footage {
    pub fn make() -> Self {
        let tags = picture(1).tags();
        Self {
            headers: tags.iter().filter(|tag| tag.is_sequence_header()).cloned().collect(),
            pictures: flv::frames(&tags, VIDEO).into_iter().cloned().collect(),
            sound: flv::frames(&tags, AUDIO)[2].clone(),
            takes: AtomicU32::new(1),
        }
    }
}

pub struct Encoder<'a> {
    pub client: Client,
    /// Bytes that are added to each picture.
    pub padding: usize,
    footage: &'a Footage,
    take: u32,
    /// Where its clock begins. Some takes cross the extended timestamp, the sign bit or the wrap.
    zero: u32,
    pictures: u32,
    sounds: u32,
}

impl<'a> Encoder<'a> {
    pub fn connect(station: &'a Station, stream: &str) -> Result<Self, String> {
        let (mut client, footage) =
            (Client::try_publisher(station.server.rtmp_addr(), stream)?, &station.footage);
        client.wire.set_chunk_size(4096).map_err(|error| error.to_string())?;
        client.send_all(&footage.headers);
        let take = footage.takes.fetch_add(1, Ordering::Relaxed);
        let zero = [1000, 1 << 24, 1 << 31, 0, 1000_u32][take as usize % 5].wrapping_sub(1000);
        Ok(Self { client, padding: 0, footage, take, zero, pictures: 0, sounds: 0 })
    }

    /// Sends so many more pictures with their sound, in real time.
    pub fn send(&mut self, pictures: u32) -> io::Result<()> {
        let began = Instant::now();
        for sent in 0..pictures {
            std::thread::sleep((Duration::from_secs(1) * sent / FPS).saturating_sub(began.elapsed()));
            let (footage, number) = (self.footage, self.pictures);
            self.send_frame(&footage.pictures[(number % FPS) as usize], number, number * 1000 / FPS)?;
            self.pictures += 1;
            while self.sounds * 64 / 3 < self.pictures * 1000 / FPS {
                self.send_frame(&footage.sound, self.sounds, self.sounds * 64 / 3)?;
                self.sounds += 1;
            }
        }
        Ok(())
    }

    fn send_frame(&mut self, frame: &Tag, number: u32, millis: u32) -> io::Result<()> {
        let mut frame = Tag { time: self.zero.wrapping_add(millis), ..frame.clone() };
        Stamp { take: self.take, number }.append_to(&mut frame, self.padding);
        self.client.wire.send(self.client.stream_id, &frame)
    }

    pub fn say_goodbye(mut self) {
        let stream = f64::from(self.client.stream_id);
        self.client.command(&["deleteStream".into(), 0.into(), Amf::Null, Amf::Number(stream)]);
        self.client.sync();
    }

    /// As if its process had been killed.
    pub fn vanish(self) -> io::Result<()> {
        crate::players::reset_on_close(self.client.wire.stream())
    }
}
