//! Why a preparation failed.

use std::io;
use std::path::Path;
use std::time::Duration;

use super::{FindError, ReelError, ReelFault};
use crate::child::SpawnError;
use crate::config::{Period, PrepareSettings};
use crate::fault::{is_shortage, tells_of_shortage};

const RETRIES: u32 = 3;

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
    Hung { step: &'static str, waited: Period },
    /// Trying again would give the same result.
    #[error("{0}")]
    Unusable(String),
    #[error("the encoder's output did not pass the check: {0}")]
    Unverified(String),
    #[error("the file was written to while it was being prepared")]
    SourceChanged,
}

impl PrepareError {
    /// Whether the machine is short of room, descriptors or memory, which says nothing about the film.
    pub fn is_shortage(&self) -> bool {
        match self {
            Self::NoRoom { .. } => true,
            Self::Disk { cause, .. }
            | Self::Spawn(SpawnError::Failed { cause, .. })
            | Self::Find(FindError::Folder { cause, .. }) => is_shortage(cause),
            Self::Step { said, .. } => said.split("; ").any(tells_of_shortage),
            _ => false,
        }
    }

    pub fn is_worth_retrying(&self) -> bool {
        !matches!(self, Self::Unusable(_) | Self::Find(FindError::Tie { .. }))
    }
}

/// How long to wait after a step has failed once more than `earlier_failures`; `None` means give up.
pub fn retry_wait(settings: &PrepareSettings, earlier_failures: u32) -> Option<Duration> {
    (earlier_failures < RETRIES).then(|| settings.retry_wait.0 * 3_u32.pow(earlier_failures))
}

impl From<ReelError> for PrepareError {
    fn from(error: ReelError) -> Self {
        match error.fault {
            ReelFault::Unreadable(cause) => cannot("read", &error.path)(cause),
            fault => Self::Unverified(fault.to_string()),
        }
    }
}

/// For `map_err`: says what could not be done to which file.
pub(super) fn cannot(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> PrepareError + use<> {
    let doing = format!("{verb} {}", path.display());
    move |cause| PrepareError::Disk { doing, cause }
}
