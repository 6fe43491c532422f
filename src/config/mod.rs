//! Settings: their types, defaults, sources and checks.

mod access;
mod check;
mod env_file;
mod environment;
mod error;
mod ladder;
mod notify;
mod paths;
mod prepare;
mod pull;
mod push;
mod reader;
mod record;
mod schedule;
mod settings;
mod shorthand;
mod sources;
mod streams;
#[cfg(test)]
mod tests;
mod tls;
mod token;
mod values;
mod zones;

use std::sync::Arc;

pub use access::{AccessSettings, HookMethod, HookUrl, HostPattern, Range, StatFormat};
pub use environment::names_address;
pub use error::{SettingsError, nearest};
pub use ladder::RungSettings;
pub use notify::NotifySettings;
pub use prepare::*;
pub use pull::{Location, PullAudio, PullSource};
pub use push::PushTarget;
pub use record::{Record, RecordFormat, RecordingSettings, bytes_of_mb};
pub use schedule::*;
pub use settings::*;
pub use sources::{Flag, Sources};
pub use streams::*;
pub use tls::{Door, TlsSettings};
pub use token::{AdminToken, admin_token};
pub use values::*;

/// The settings in force. Read them where they are used, so that a reload takes effect.
pub type LiveSettings = tokio::sync::watch::Receiver<Arc<Settings>>;

impl Settings {
    /// These settings, never to be reloaded.
    pub fn fixed(self) -> LiveSettings {
        tokio::sync::watch::channel(Arc::new(self)).1
    }
}
