//! Has a film's speech transcribed by a child process.

use std::path::{Path, PathBuf};

use super::compose;
use super::kept::Draft;
use crate::child;
use crate::media::Language;
use crate::prepare::film::Production;
use crate::prepare::probe::Stream;
use crate::prepare::run::{Line, ffmpeg, ffmpeg_progress, file_url};
use crate::prepare::speech::{Report, SAMPLE_RATE};
use crate::prepare::survey::Survey;
use crate::prepare::{PrepareError, SpeechModel, filters};

/// In the work folder.
const SOUND_FILE: &str = "speech";
/// The voice detector misses quiet speech, so every film is brought to this loudness.
const LOUDNESS_LUFS: i32 = -20;
const STEP: &str = "transcribing";

pub(super) async fn run(
    production: &Production<'_>,
    survey: &Survey,
    folder: &Path,
) -> Result<Draft, PrepareError> {
    let (settings, runner) = (&production.settings, production.runner());
    let speechless = || Draft { cues: Vec::new(), notes: vec!["there is no speech to subtitle".into()] };
    let (Some(sound), Some(_)) = (&survey.sound, survey.loudness) else { return Ok(speechless()) };
    let model = SpeechModel::of(settings)?.obtain(runner).await?;

    let mut command = ffmpeg(folder, "error");
    command.args(["-progress", "pipe:1", "-i"]).arg(file_url(&survey.path));
    let filter = filters::for_listening(sound, SAMPLE_RATE, survey.loudness, LOUDNESS_LUFS);
    command.args(["-map", &sound.specifier(), "-af", &filter, "-ac", "1", "-f", "s16le", SOUND_FILE]);
    // Without the picture, ffmpeg would move the beginning of a transport stream to that of its sound.
    command.args(["-map", &survey.picture.specifier(), "-c", "copy", "-f", "null", "-"]);
    runner.ticket.begin("reading the sound", 0.02);
    runner.run("reading the sound", command, ffmpeg_progress(survey.seconds)).await?;

    let wanted = settings.subtitles.language.named();
    let (spoken, translate) = plan(wanted, settings.subtitles.translate, sound);
    let mut command = child::command(this_program());
    command.current_dir(folder).args(["transcribe", "--sound", SOUND_FILE, "--model"]).arg(model);
    command.args(spoken.into_iter().flat_map(|language| ["--language", language.code()]));
    command.args(translate.then_some("--translate"));

    let (mut pieces, mut done, mut heard) = (Vec::new(), 0.0, None);
    let read = |line: Line| {
        let Line::Out(line) = line else { return None };
        match serde_json::from_str(line).ok()? {
            Report::Busy => {}
            Report::Language(code) => heard = Language::parse(&code),
            Report::Piece { share, words } => {
                done += share;
                pieces.extend((!words.is_empty()).then_some(words));
            }
        }
        Some(done)
    };
    runner.ticket.begin(STEP, 0.65);
    runner.run(STEP, command, read).await?;
    let _ = tokio::fs::remove_file(folder.join(SOUND_FILE)).await;

    let Some(heard) = heard.filter(|_| !pieces.is_empty()) else { return Ok(speechless()) };
    pieces.sort_by(|one, other| one[0].start.total_cmp(&other[0].start));
    let cues = crate::prepare::blocking(move || compose::cues(&pieces.concat())).await;
    let how = if translate && heard != Language::ENGLISH { "translated into English" } else { "transcribed" };
    let mut notes = vec![format!(
        "the subtitles were {how} from speech in {:?} with the model {}",
        heard.code(),
        settings.subtitles.model
    )];
    if wanted.is_some_and(|wanted| wanted != heard) && !translate {
        notes.push("they are not in subtitles.language, since Whisper translates only into English".into());
    }
    Ok(Draft { cues, notes })
}

/// The language to listen for, and whether to translate. Told to hear a language that is not spoken,
/// Whisper writes nonsense, so a sound track that is marked otherwise has its language detected.
fn plan(wanted: Option<Language>, translate: bool, sound: &Stream) -> (Option<Language>, bool) {
    let is_marked_otherwise = wanted.zip(sound.language()).is_some_and(|(wanted, marked)| wanted != marked);
    let wants_english = wanted == Some(Language::ENGLISH);
    let is_unknown = is_marked_otherwise || translate && wants_english;
    (wanted.filter(|_| !is_unknown), translate || is_marked_otherwise && wants_english)
}

/// After an upgrade has replaced the file, the running version can still be reached through `/proc`.
fn this_program() -> PathBuf {
    let named = std::env::current_exe().ok().filter(|path| path.exists());
    named.unwrap_or_else(|| "/proc/self/exe".into())
}
