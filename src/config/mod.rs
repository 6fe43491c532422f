//! Settings: their types, defaults, sources and checks.

mod prepare;
mod settings;
mod streams;
mod values;

use std::sync::Arc;

pub use prepare::*;
pub use settings::*;
pub use streams::*;
pub use values::*;

/// The settings in force. Read them where they are used, so that a reload takes effect.
pub type LiveSettings = tokio::sync::watch::Receiver<Arc<Settings>>;

impl Settings {
    /// These settings, never to be reloaded.
    pub fn fixed(self) -> LiveSettings {
        tokio::sync::watch::channel(Arc::new(self)).1
    }
}
