//! Puts new settings in force. What can fail is tried first, so they are taken whole or not at all.
//! Every other part reads the settings where it uses them, or watches them.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Context;
use serde_json::Value;
use tokio::sync::{mpsc, watch};

use crate::config::{self, Secret, Settings, Sources};
use crate::fault::panics;
use crate::server::{Doors, ReloadRequest, Reloaded, Services};

pub(super) struct Reloader {
    pub sources: Option<Sources>,
    pub services: Services,
    pub doors: Doors,
    pub settings: watch::Sender<Arc<Settings>>,
    pub token: watch::Sender<Secret>,
}

impl Reloader {
    /// The listeners close when this is dropped.
    pub async fn run(mut self, mut requests: mpsc::Receiver<ReloadRequest>) {
        while panics("reloading", self.serve(&mut requests)).await {
            self.doors.accept(&self.services);
        }
    }

    async fn serve(&mut self, requests: &mut mpsc::Receiver<ReloadRequest>) {
        while let Some(request) = requests.recv().await {
            let outcome = self.reload().await.map_err(|error| format!("the old settings stay: {error:#}"));
            self.doors.accept(&self.services);
            match &outcome {
                Err(refusal) => tracing::error!("{refusal}"),
                Ok(Reloaded { changed, needs_restart }) => {
                    if !needs_restart.is_empty() {
                        tracing::warn!("only a restart changes {}", needs_restart.join(", "));
                    }
                    let changed = if changed.is_empty() { "nothing".to_owned() } else { changed.join(", ") };
                    tracing::info!("reloaded the settings, and changed {changed}");
                }
            }
            let _ = request.send(outcome);
        }
    }

    async fn reload(&mut self) -> anyhow::Result<Reloaded> {
        let sources = self.sources.clone().context("the demo makes its own settings: use matinee serve")?;
        let old = self.settings.borrow().clone();
        let read = tokio::task::spawn_blocking(move || {
            let mut new = sources.load()?;
            let needs_restart = keep_fixed(&old, &mut new);
            let (token, changed) = (config::admin_token(&new)?, changed_keys(&old, &new));
            anyhow::Ok((new, token, Reloaded { changed, needs_restart }))
        });
        let (new, mut token, mut outcome) = read.await??;
        self.doors.arrange(&new).await?;
        super::tell_of_token(&token);
        self.token.send_modify(|known| std::mem::swap(known, &mut token.secret));
        if token.secret != *self.token.borrow() && !outcome.changed.iter().any(|key| key == "admin.token") {
            outcome.changed.push("admin.token".to_owned());
        }
        self.settings.send_replace(Arc::new(new));
        Ok(outcome)
    }
}

/// Gives `new` the old values of what is open and locked for as long as the server runs, and names those.
fn keep_fixed(old: &Settings, new: &mut Settings) -> Vec<String> {
    let mut kept = Vec::new();
    if new.data_dir != old.data_dir {
        if new.library.final_dir.starts_with(&new.data_dir) {
            new.library.final_dir.clone_from(&old.library.final_dir);
        }
        new.data_dir.clone_from(&old.data_dir);
        kept.push("data_dir".to_owned());
    }
    if new.database_path() != old.database_path() {
        kept.push("schedule.database".to_owned());
    }
    new.schedule.database.clone_from(&old.schedule.database);
    kept
}

fn changed_keys(old: &Settings, new: &Settings) -> Vec<String> {
    fn compare(key: &str, old: &Value, new: &Value) -> Vec<String> {
        match (old, new) {
            _ if old == new => Vec::new(),
            (Value::Object(before), Value::Object(after)) => {
                let names: BTreeSet<_> = before.keys().chain(after.keys()).collect();
                names
                    .into_iter()
                    .flat_map(|name| compare(&format!("{key}.{name}"), &old[name], &new[name]))
                    .collect()
            }
            _ => vec![key.trim_start_matches('.').to_owned()],
        }
    }
    let plain = |settings| serde_json::to_value(settings).unwrap_or_default();
    compare("", &plain(old), &plain(new))
}
