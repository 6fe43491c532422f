//! The calls to whisper.cpp.

use std::fs::File;
use std::os::unix::fs::FileExt;

use whisper_rs::{FullParams, SamplingStrategy, WhisperContext, WhisperState};

use super::pieces::Piece;
use super::words::Phrase;
use super::{SAMPLE_RATE, SpeechError};
use crate::media::Language;

/// whisper.cpp passes over shorter sound.
const FEWEST_SAMPLES: usize = SAMPLE_RATE as usize * 3 / 2;
const MOST_LANGUAGE_SAMPLES: usize = 5;
/// Sampling ends once the likeliest language is this far ahead; one sample gives at most 1.
const CLEAR_LEAD: f32 = 1.2;
/// What Whisper invents for music is short, or it is unsure of it. Only then is it asked whether
/// there was speech at all, which costs as much again.
const SURE_TOKENS: usize = 12;
const SURE_LOG_PROBABILITY: f32 = -0.6;
const NO_SPEECH: f32 = 0.6;
/// Words less likely than this are guesses, and get less benefit of the doubt.
const GUESS_LOG_PROBABILITY: f32 = -1.0;

pub(super) struct Listener<'a> {
    model: &'a WhisperContext,
    state: WhisperState,
    sound: &'a File,
    threads: usize,
}

impl<'a> Listener<'a> {
    pub fn new(model: &'a WhisperContext, sound: &'a File, threads: usize) -> Result<Self, SpeechError> {
        Ok(Self { model, state: model.create_state()?, sound, threads })
    }

    /// Samples the whole film, since it may open with a song or a foreign line.
    pub fn language(&mut self, pieces: &[Piece]) -> Result<Language, SpeechError> {
        let parts = pieces.chunks(pieces.len().div_ceil(MOST_LANGUAGE_SAMPLES));
        let longer = |one: &&Piece, other: &&Piece| one.voiced_seconds().total_cmp(&other.voiced_seconds());
        let mut samples: Vec<_> = parts.filter_map(|part| part.iter().max_by(longer)).collect();
        samples.sort_by(|one, other| longer(other, one));

        let mut votes: Vec<_> = (0..=whisper_rs::get_lang_max_id()).map(|id| (id, 0.0_f32)).collect();
        for piece in samples {
            self.state.pcm_to_mel(&self.samples(piece)?, self.threads)?;
            let (languages, no_speech) = self.judge()?;
            votes.iter_mut().for_each(|(id, sum)| *sum += languages[*id as usize] * (1.0 - no_speech));
            votes.sort_by(|one, other| other.1.total_cmp(&one.1));
            if votes[0].1 - votes[1].1 >= CLEAR_LEAD {
                break;
            }
        }
        Ok(whisper_rs::get_lang_str(votes[0].0).and_then(Language::parse).unwrap_or(Language::ENGLISH))
    }

    pub fn hear(
        &mut self,
        piece: &Piece,
        language: Language,
        translate: bool,
    ) -> Result<Vec<Phrase>, SpeechError> {
        let mut params = FullParams::new(SamplingStrategy::Greedy { best_of: 2 });
        params.set_n_threads(self.threads as i32);
        params.set_language(Some(language.code()));
        params.set_translate(translate);
        // Fed its own earlier words, Whisper can repeat one mistake to the film's end.
        params.set_no_context(true);
        params.set_n_max_text_ctx(0);
        // Lifts the rule that the first words come within a second: music may come before them.
        params.set_max_initial_ts(0.0);
        params.set_temperature_inc(0.4);
        params.set_print_progress(false);
        self.state.full(params, &self.samples(piece)?)?;

        let (mut phrases, mut chances) = (Vec::new(), Vec::new());
        for segment in self.state.as_iter() {
            let tokens = (0..segment.n_tokens()).filter_map(|index| segment.get_token(index));
            let spoken =
                tokens.map(|token| token.token_data()).filter(|token| token.id < self.model.token_eot());
            chances.extend(spoken.map(|token| token.plog));
            let time = |hundredths: i64| piece.whole.start + hundredths as f64 / 100.0;
            let during = time(segment.start_timestamp())..time(segment.end_timestamp());
            phrases.extend(Phrase::spoken(&segment.to_str_lossy()?, during));
        }
        let mean = chances.iter().sum::<f32>() / chances.len() as f32;
        let is_sure = chances.len() >= SURE_TOKENS && mean >= SURE_LOG_PROBABILITY;
        let limit = if mean < GUESS_LOG_PROBABILITY { NO_SPEECH / 2.0 } else { NO_SPEECH };
        if !phrases.is_empty() && !is_sure && self.judge()?.1 > limit {
            phrases.clear();
        }
        Ok(phrases)
    }

    /// For the sound last given: the probability of each language, and that it is no speech.
    /// whisper.cpp's own figure for the latter is always zero.
    fn judge(&self) -> Result<(Vec<f32>, f32), SpeechError> {
        let (_, languages) = self.state.lang_detect(0, self.threads)?;
        let logits = self.state.get_logits()?;
        let no_speech = logits[self.model.token_nosp() as usize];
        Ok((languages, logits.iter().map(|logit| (logit - no_speech).exp()).sum::<f32>().recip()))
    }

    fn samples(&self, piece: &Piece) -> Result<Vec<f32>, SpeechError> {
        let offset = |seconds: f64| (seconds * f64::from(SAMPLE_RATE)) as u64 * 2;
        let mut bytes = vec![0; (offset(piece.whole.end) - offset(piece.whole.start)) as usize];
        self.sound.read_exact_at(&mut bytes, offset(piece.whole.start))?;
        let mut samples: Vec<_> =
            bytes.as_chunks().0.iter().map(|pair| f32::from(i16::from_le_bytes(*pair)) / 32768.0).collect();
        samples.resize(samples.len().max(FEWEST_SAMPLES), 0.0);
        Ok(samples)
    }
}
