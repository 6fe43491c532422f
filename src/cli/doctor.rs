//! `matinee doctor`.

use crate::config::Sources;

pub(super) fn run(sources: &Sources) -> anyhow::Result<()> {
    super::load_settings(sources)?;
    say!("The settings are sound.");
    Ok(())
}
