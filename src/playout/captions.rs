//! Reads a film's subtitles, to be sent beside its picture.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use crate::format::subtitles::{self, Cue};
use crate::format::text::Hint;
use crate::prepare::read_subtitle_file;

/// A film whose subtitles cannot be read goes on air without them.
pub async fn read(path: PathBuf) -> Option<Arc<[Cue]>> {
    let file = path.clone();
    let read = move || {
        let parse = || {
            let bytes = read_subtitle_file(&path)?;
            if bytes.is_empty() {
                return Ok(Vec::new());
            }
            subtitles::parse(&bytes, Hint::None).map(|parsed| parsed.cues).map_err(io::Error::other)
        };
        parse()
            .inspect_err(|error| tracing::warn!("the subtitles in {} are left out: {error}", path.display()))
    };
    Some(super::disk::read(&file, read).await.ok()?.ok()?.into())
}
