//! Who may publish and play: one decision for every protocol, and the list of those who were let in.

mod clients;

use std::net::IpAddr;
use std::sync::Arc;

pub use clients::{Client, Clients, Pass, Tally};

use crate::config::{LiveSettings, Publish};
use crate::media::StreamName;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Publish,
    Play,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Rtmp,
    Flv,
    Ts,
    Hls,
}

/// The name and the query may be secret.
pub struct Request {
    pub action: Action,
    pub protocol: Protocol,
    pub name: StreamName,
    pub query: String,
    pub address: IpAddr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("there is no such app: add it to the settings as [apps.NAME]")]
    NoSuchApp,
    #[error(
        "publishing needs credentials, since RTMP is open to other machines: or set publish = \"open\" in the app"
    )]
    NeedsCredentials,
}

#[derive(Clone)]
pub struct Gate {
    settings: LiveSettings,
    clients: Arc<Clients>,
}

impl Gate {
    pub fn new(settings: LiveSettings) -> Self {
        Self { settings, clients: Arc::default() }
    }

    pub fn clients(&self) -> &Clients {
        &self.clients
    }

    /// Lets a connection in, for as long as it keeps the pass.
    pub async fn admit(&self, request: Request) -> Result<Pass, Denied> {
        self.check(&request)?;
        Ok(self.clients.enrol(request))
    }

    pub fn check(&self, request: &Request) -> Result<(), Denied> {
        let settings = self.settings.borrow();
        let app = settings.apps.get(request.name.app()).ok_or(Denied::NoSuchApp)?;
        let is_open = app.publish == Publish::Open || settings.rtmp.listen.ip().is_loopback();
        if request.action == Action::Publish && !is_open {
            return Err(Denied::NeedsCredentials);
        }
        Ok(())
    }
}
