//! The publishers and viewers that are connected, and the limits on their number.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::hooks::{Fields, Identity};
use super::{Action, Denied, Gate, Protocol, party};
use crate::config::AccessSettings;
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;

/// One connection that has been let in. An HLS or DASH viewer's requests count as one.
pub struct Caller {
    pub(super) who: Identity,
    /// The app that it is in, after virtual hosts and `on_connect`.
    pub(super) app: String,
    /// The app whose `on_connect` it passed, and so whose `on_disconnect` is owed.
    pub(super) entered_by: String,
    pub(super) query: String,
    pub(super) has_left: AtomicBool,
    pub(super) gate: Gate,
}

pub struct Client {
    pub id: u64,
    pub action: Action,
    pub protocol: Protocol,
    /// The stream, after any key or hook has renamed it.
    pub name: StreamName,
    pub address: IpAddr,
    pub since: Instant,
    pub connected_at: Timestamp,
    pub tally: Arc<Tally>,
    /// Cancelled to drop the client, and when it has left.
    pub dismissed: CancellationToken,
    pub caller: Arc<Caller>,
    /// The id of the stream key that it publishes with.
    pub key: Option<String>,
    /// Where its hook said to push the stream to, or to pull it from.
    pub relay: Option<Box<RemoteUrl>>,
    /// What the hooks are told: the name from before their redirect, the query, and RTMP's arguments.
    pub(super) asked: StreamName,
    pub(super) query: String,
    pub(super) arguments: Fields,
    pub(super) redirection: OnceLock<StreamName>,
    /// When `on_update` last answered. `None` while it is being asked.
    pub(super) updated: Mutex<Option<Instant>>,
    pub(super) is_done: AtomicBool,
}

/// What has passed to or from one client.
#[derive(Debug, Default)]
pub struct Tally {
    pub bytes: AtomicU64,
    pub dropped_frames: AtomicU64,
    /// Of the latest frame, in milliseconds.
    pub timestamp: AtomicU32,
    /// By how many milliseconds a publisher's sound is ahead of its picture.
    pub audio_lead: AtomicI32,
}

/// A client is listed for as long as its pass is held.
pub struct Pass {
    pub(super) client: Arc<Client>,
    /// For a client whose connection has none of its own.
    pub(super) seat: Option<Seat>,
}

/// One of the connections that the limits allow.
pub struct Seat {
    party: IpAddr,
    gate: Gate,
}

#[derive(Default)]
pub struct Clients {
    roster: Mutex<Roster>,
    accepted: AtomicU64,
}

#[derive(Default)]
struct Roster {
    connected: BTreeMap<u64, Arc<Client>>,
    seats: usize,
    seats_of: Counts<IpAddr>,
    viewers_of: Counts<StreamName>,
    viewers_at: Counts<(IpAddr, StreamName)>,
    /// Of the clients that have left, by whether they published.
    past_bytes: [u64; 2],
}

struct Counts<K>(HashMap<K, usize>);

impl<K> Default for Counts<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Hash + Eq> Counts<K> {
    fn get(&self, key: &K) -> usize {
        self.0.get(key).copied().unwrap_or(0)
    }

    fn add(&mut self, key: K) {
        *self.0.entry(key).or_default() += 1;
    }

    fn take(&mut self, key: &K) {
        match self.0.get_mut(key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.0.remove(key)),
        }
    }
}

impl Clients {
    /// In the order that they came.
    pub fn list(&self) -> Vec<Arc<Client>> {
        self.roster.lock().connected.values().cloned().collect()
    }

    pub fn get(&self, id: u64) -> Option<Arc<Client>> {
        self.roster.lock().connected.get(&id).cloned()
    }

    /// How many watch `name`, in any way.
    pub fn viewers(&self, name: &StreamName) -> usize {
        self.roster.lock().viewers_of.get(name)
    }

    /// How many connections there have been.
    pub fn accepted(&self) -> u64 {
        self.accepted.load(Ordering::Relaxed)
    }

    /// All that has come from publishers, or gone to viewers.
    pub fn bytes(&self, action: Action) -> u64 {
        let roster = self.roster.lock();
        let present = roster.connected.values().filter(|client| client.action == action);
        roster.past_bytes[usize::from(action == Action::Publish)]
            + present.map(|client| client.tally.bytes.load(Ordering::Relaxed)).sum::<u64>()
    }

    pub(super) fn is_watching(&self, address: IpAddr, name: &StreamName) -> bool {
        self.roster.lock().viewers_at.get(&(address, name.clone())) > 0
    }

    pub(super) fn next_id(&self) -> u64 {
        self.accepted.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub(super) fn enrol(&self, client: &Arc<Client>, max_viewers: Option<usize>) -> Result<(), Denied> {
        let mut roster = self.roster.lock();
        if client.action == Action::Play {
            if max_viewers.is_some_and(|most| roster.viewers_of.get(&client.name) >= most) {
                return Err(Denied::Full("viewers of this stream (max_viewers)"));
            }
            roster.viewers_of.add(client.name.clone());
            roster.viewers_at.add((client.address, client.name.clone()));
        }
        roster.connected.insert(client.id, client.clone());
        Ok(())
    }

    fn strike(&self, client: &Client) {
        let mut roster = self.roster.lock();
        if roster.connected.remove(&client.id).is_none() {
            return;
        }
        let bytes = client.tally.bytes.load(Ordering::Relaxed);
        roster.past_bytes[usize::from(client.action == Action::Publish)] += bytes;
        if client.action == Action::Play {
            roster.viewers_of.take(&client.name);
            roster.viewers_at.take(&(client.address, client.name.clone()));
        }
    }
}

impl Seat {
    pub(super) fn take(gate: &Gate, address: IpAddr, limits: &AccessSettings) -> Result<Self, Denied> {
        let (mut roster, party) = (gate.clients().roster.lock(), party(address));
        if limits.max_connections.is_some_and(|most| roster.seats >= most) {
            return Err(Denied::Full("connections (access.max_connections)"));
        }
        if limits.max_connections_per_address.is_some_and(|most| roster.seats_of.get(&party) >= most) {
            return Err(Denied::Full("connections from one address (access.max_connections_per_address)"));
        }
        roster.seats += 1;
        roster.seats_of.add(party);
        Ok(Self { party, gate: gate.clone() })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut roster = self.gate.clients().roster.lock();
        roster.seats -= 1;
        roster.seats_of.take(&self.party);
    }
}

impl Client {
    /// Dismisses it, so that whoever holds its pass moves it to `name` through [`Pass::follow`].
    pub fn redirect(&self, name: StreamName) {
        if !self.dismissed.is_cancelled() {
            self.redirection.get_or_init(|| name);
            self.dismissed.cancel();
        }
    }

    pub fn is_redirected(&self) -> bool {
        self.redirection.get().is_some()
    }
}

impl Deref for Caller {
    type Target = Identity;

    fn deref(&self) -> &Identity {
        &self.who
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
        self.caller.gate.clients().strike(self);
        self.dismissed.cancel();
        self.client.tell_done();
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        self.tell_disconnect();
    }
}
