//! The hooks that follow a client after it has been let in.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::time::Instant;

use super::hooks::{Hook, Reply, form};
use super::{Action, Caller, Client, Gate};

impl Gate {
    /// Waits a little for the calls that were begun after [`Gate::run`] ended: those for the last recordings.
    pub async fn finish_notices(&self) {
        let _ = tokio::time::timeout(super::FAREWELL, self.0.notices.wait()).await;
    }

    pub(super) fn in_background(&self, work: impl Future<Output = ()> + Send + 'static) {
        // Without a runtime the process is ending.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            self.0.notices.spawn_on(work, &runtime);
        }
    }
}

impl Caller {
    fn hook(&self, app: &str, setting: &'static str) -> Option<Hook> {
        Hook::of(&self.gate.settings(), app, setting).filter(|_| !self.visitor.is_admin)
    }

    pub(super) fn tell_disconnect(&self) {
        if !self.has_left.swap(true, Ordering::Relaxed)
            && let Some(hook) = self.hook(&self.entered_by, "on_disconnect")
        {
            let form = form(self, "disconnect", &[], &self.query);
            self.gate.in_background(async move { drop(hook.call(form).await) });
        }
    }
}

impl Client {
    fn hook(&self, setting: &'static str) -> Option<Hook> {
        self.caller.hook(self.asked.app(), setting)
    }

    fn name_field(&self) -> (&'static str, String) {
        ("name", self.asked.name().to_owned())
    }

    /// The task keeps the caller, so `on_disconnect` comes after these.
    pub(super) fn tell_done(self: &Arc<Self>) {
        let own = if self.action == Action::Publish { "on_publish_done" } else { "on_play_done" };
        let hooks: Vec<_> = [own, "on_done"].into_iter().filter_map(|setting| self.hook(setting)).collect();
        if self.is_done.swap(true, Ordering::Relaxed) || hooks.is_empty() {
            return;
        }
        let client = self.clone();
        self.caller.gate.in_background(async move {
            for hook in hooks {
                let call = hook.setting.trim_start_matches("on_");
                hook.call(form(&client.caller, call, &[client.name_field()], &client.query)).await;
            }
        });
    }

    /// Asks `on_update` whether the client may stay.
    pub(super) fn update(self: &Arc<Self>) {
        let Some(hook) = self.hook("on_update") else { return };
        *self.updated.lock() = None;
        let extras = [
            ("time", self.since.elapsed().as_secs().to_string()),
            ("timestamp", self.tally.timestamp.load(Ordering::Relaxed).to_string()),
            self.name_field(),
        ];
        let form = form(&self.caller, &format!("update_{}", self.action.as_str()), &extras, &self.query);
        let (client, asked) = (Arc::downgrade(self), Instant::now());
        self.caller.gate.in_background(async move {
            match (hook.call(form).await, client.upgrade()) {
                (Reply::Refused, Some(client)) => client.dismiss("on_update has not let it stay"),
                (_, Some(client)) => *client.updated.lock() = Some(asked),
                (_, None) => {}
            }
        });
    }

    pub fn dismiss(&self, reason: &str) {
        if !self.dismissed.is_cancelled() {
            tracing::info!("dropping client {} of {} at {}: {reason}", self.id, self.name, self.address);
            self.dismissed.cancel();
        }
    }
}
