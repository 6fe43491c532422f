//! Speech to timed words. This is the child process that `matinee transcribe` runs, so that
//! whisper.cpp's memory and crashes never touch what is on air. Everything here blocks.

mod listener;
mod pieces;
mod words;

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use whisper_rs::{WhisperContext, WhisperContextParameters};

use self::listener::Listener;
pub(super) use self::words::Word;
use crate::media::Language;

/// The sound is mono at this rate, in little-endian 16-bit samples.
pub(super) const SAMPLE_RATE: u32 = 16_000;
/// Each listener takes a piece at a time, and has working memory of its own. whisper.cpp's own threads
/// spin while they wait for each other, which is ruinous on a busy machine, so they get only spare cores.
const MOST_LISTENERS: usize = 4;
const MOST_THREADS_EACH: usize = 4;
const PULSE: Duration = Duration::from_millis(500);
/// More of the processor's ticks than taking the pulse itself uses in minutes.
const TICKS_OF_WORK: u64 = 5;

pub struct Transcription<'a> {
    pub model: &'a Path,
    pub sound: &'a Path,
    /// What is spoken; `None` finds out.
    pub language: Option<Language>,
    pub translate: bool,
}

/// What the child tells its parent, each as a line of JSON.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Report {
    /// It is still computing.
    Busy,
    Language(String),
    /// The words of one piece, which is this share of the work. Pieces come in any order.
    Piece {
        share: f64,
        words: Vec<Word>,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum SpeechError {
    #[error("cannot read the sound: {0}")]
    Sound(#[from] io::Error),
    #[error("whisper.cpp: {0}")]
    Whisper(#[from] whisper_rs::WhisperError),
}

impl Transcription<'_> {
    pub fn run(&self, report: fn(&Report)) -> Result<(), SpeechError> {
        thread::spawn(move || pulse(report));
        let sound = File::open(self.sound)?;
        let pieces = pieces::find(BufReader::new(&sound))?;
        if pieces.is_empty() {
            return Ok(());
        }
        whisper_rs::install_logging_hooks();
        let model = WhisperContext::new_with_params(self.model, WhisperContextParameters::default())?;
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let listeners = cores.min(MOST_LISTENERS).min(pieces.len());
        let threads = (cores / 2 / listeners).clamp(1, MOST_THREADS_EACH);

        let language = match self.language {
            _ if !model.is_multilingual() => Language::ENGLISH,
            Some(language) => language,
            None => Listener::new(&model, &sound, threads)?.language(&pieces)?,
        };
        report(&Report::Language(language.code().into()));
        let translate = self.translate && language != Language::ENGLISH;

        let next = AtomicUsize::new(0);
        let listen = || {
            let mut listener = Listener::new(&model, &sound, threads)?;
            while let Some(piece) = pieces.get(next.fetch_add(1, Ordering::Relaxed)) {
                let words = words::place(&listener.hear(piece, language, translate)?, piece);
                report(&Report::Piece { share: 1.0 / pieces.len() as f64, words });
            }
            Ok(())
        };
        thread::scope(|scope| {
            let running: Vec<_> = (0..listeners).map(|_| scope.spawn(listen)).collect();
            running
                .into_iter()
                .try_for_each(|one| one.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

/// A large model can take minutes over one piece, so the use of the processor is the sign of life.
fn pulse(report: fn(&Report)) {
    let user_ticks = || {
        let stat = fs::read_to_string("/proc/self/stat").ok()?;
        stat.rsplit_once(") ")?.1.split(' ').nth(11)?.parse::<u64>().ok()
    };
    let mut before = user_ticks();
    loop {
        thread::sleep(PULSE);
        let now = user_ticks();
        if now.zip(before).is_none_or(|(now, before)| now >= before + TICKS_OF_WORK) {
            before = now;
            report(&Report::Busy);
        }
    }
}
