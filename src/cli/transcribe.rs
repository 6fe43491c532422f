//! `matinee transcribe`: the child process of a preparation. It is no interface for users.

use std::path::PathBuf;

use crate::media::Language;
use crate::prepare::Transcription;

#[derive(clap::Args)]
pub(super) struct Args {
    #[arg(long)]
    model: PathBuf,
    #[arg(long)]
    sound: PathBuf,
    #[arg(long, value_parser = |code: &str| Language::parse(code).ok_or("not a known language"))]
    language: Option<Language>,
    #[arg(long)]
    translate: bool,
}

pub(super) fn run(Args { model, sound, language, translate }: Args) -> anyhow::Result<()> {
    let transcription = Transcription { model: &model, sound: &sound, language, translate };
    Ok(transcription.run(|report| say!("{}", serde_json::json!(report)))?)
}
