//! The way to ask for the settings to be read again.

use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use utoipa::ToSchema;

/// It names settings, and never gives their values.
#[derive(Debug, Serialize, ToSchema)]
pub struct Reloaded {
    /// The settings that are different now.
    pub changed: Vec<String>,
    /// The settings that are different in the file, but keep their old value until a restart.
    pub needs_restart: Vec<String>,
}

/// Takes the outcome, or why the new settings were refused.
pub type ReloadRequest = oneshot::Sender<Result<Reloaded, String>>;

#[derive(Clone)]
pub struct Reloads(mpsc::Sender<ReloadRequest>);

impl Reloads {
    pub fn channel() -> (Self, mpsc::Receiver<ReloadRequest>) {
        let (sender, requests) = mpsc::channel(1);
        (Self(sender), requests)
    }

    pub async fn ask(&self) -> Result<Reloaded, String> {
        let (request, outcome) = oneshot::channel();
        // Either error shows as a missing answer.
        let _ = self.0.send(request).await;
        outcome.await.unwrap_or_else(|_| Err("the server is stopping".to_owned()))
    }
}
