//! Why a preparation failed.

use std::io;
use std::path::Path;

use super::{FindError, ReelError};
use crate::child::SpawnError;

#[derive(Debug, thiserror::Error)]
pub enum PrepareError {
    #[error(transparent)]
    Find(#[from] FindError),
    #[error(transparent)]
    Spawn(#[from] SpawnError),
    #[error("cannot {doing}: {cause}")]
    Disk { doing: String, cause: io::Error },
    #[error(
        "{folder} has {free_mb} MB free and this needs {needed_mb} MB: make room, shorten prepare.keep, \
         or set library.final_dir"
    )]
    NoRoom { folder: String, free_mb: u64, needed_mb: u64 },
    #[error("{step} failed: {said}")]
    Step { step: &'static str, said: String },
    #[error("{step} made no progress for {waited} and was stopped (prepare.stall_timeout)")]
    Hung { step: &'static str, waited: crate::config::Period },
    /// Trying again would give the same result.
    #[error("{0}")]
    Unusable(String),
    #[error("the encoder's output did not pass the check: {0}")]
    Unverified(String),
    #[error("the file was written to while it was being prepared")]
    SourceChanged,
}

impl PrepareError {
    pub fn is_worth_retrying(&self) -> bool {
        !matches!(self, Self::Unusable(_) | Self::Find(FindError::Tie { .. }))
    }
}

impl From<ReelError> for PrepareError {
    fn from(error: ReelError) -> Self {
        Self::Unverified(error.fault.to_string())
    }
}

/// For `map_err`: says what could not be done to which file.
pub(super) fn cannot(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> PrepareError + use<> {
    let doing = format!("{verb} {}", path.display());
    move |cause| PrepareError::Disk { doing, cause }
}
