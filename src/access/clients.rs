//! The publishers and viewers that are connected.

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use dashmap::DashMap;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::{Action, Protocol, Request};
use crate::media::StreamName;

pub struct Client {
    pub id: u64,
    pub action: Action,
    pub protocol: Protocol,
    pub name: StreamName,
    pub address: IpAddr,
    pub since: Instant,
    pub tally: Arc<Tally>,
    /// Cancel it to drop the client.
    pub dismissed: CancellationToken,
}

/// What has passed to or from one client.
#[derive(Debug, Default)]
pub struct Tally {
    pub bytes: AtomicU64,
    pub dropped_frames: AtomicU64,
    /// Of the latest frame, in milliseconds.
    pub timestamp: AtomicU32,
}

#[derive(Default)]
pub struct Clients {
    connected: DashMap<u64, Arc<Client>>,
    admitted: AtomicU64,
}

/// A client is listed for as long as its pass is held.
pub struct Pass {
    client: Arc<Client>,
    clients: Arc<Clients>,
}

impl Clients {
    /// In the order that they came.
    pub fn list(&self) -> Vec<Arc<Client>> {
        let mut clients: Vec<_> = self.connected.iter().map(|client| client.clone()).collect();
        clients.sort_by_key(|client| client.id);
        clients
    }

    pub(super) fn enrol(self: &Arc<Self>, request: Request) -> Pass {
        let Request { action, protocol, name, address, .. } = request;
        let id = self.admitted.fetch_add(1, Ordering::Relaxed) + 1;
        let (since, tally, dismissed) = (Instant::now(), Arc::default(), CancellationToken::new());
        let client = Arc::new(Client { id, action, protocol, name, address, since, tally, dismissed });
        self.connected.insert(id, client.clone());
        Pass { client, clients: self.clone() }
    }
}

impl Deref for Pass {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.clients.connected.remove(&self.client.id);
    }
}
