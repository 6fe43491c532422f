//! Settings for the webhook.

use serde::{Deserialize, Serialize};

use super::Secret;
use crate::events::EventKind;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotifySettings {
    pub urls: Vec<Secret>,
    pub events: Vec<EventKind>,
}

impl Default for NotifySettings {
    fn default() -> Self {
        use EventKind::*;
        Self {
            urls: Vec::new(),
            events: vec![
                PreparationFailed,
                PreparationLate,
                FilmMissing,
                OnAir,
                Ended,
                NotShown,
                LiveOn,
                LiveOff,
                FallbackOn,
                FallbackOff,
                RelayUp,
                RelayDown,
                RecordingFailed,
                PullUp,
                PullDown,
            ],
        }
    }
}
