//! Who may publish and play: one decision for every protocol, and the list of those who were let in.
//!
//! Every connection comes through [`Gate::receive`].
//! RTMP then takes [`Gate::seat`], [`Gate::connect`] and [`Gate::enter`] in turn. An HTTP stream takes all three
//! through [`Gate::admit`], and each HLS or DASH request goes through [`Gate::watch`].

mod admins;
mod admit;
mod bans;
mod clients;
mod hooks;
mod keys;
mod lobby;
mod notices;
mod recorded;
mod request;
mod rules;
mod segmented;
mod signature;

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use admins::{Admins, Guess};
pub use bans::Ban;
pub use clients::{Caller, Client, Clients, Pass, Seat, Tally};
pub use keys::{Keys, NewStreamKey, StreamKey, stream_named};
pub use lobby::{Place, Purpose};
pub use request::{Action, Denied, Protocol, Request, Visitor};
pub use segmented::Viewing;
pub use signature::{secret_for, sign, values as query_values};

use self::bans::Bans;
use self::lobby::{Files, Lobby};
use self::recorded::Sources;
use self::segmented::Viewers;
use crate::clock::Clock;
use crate::config::{LiveSettings, Settings};
use crate::hub::Hub;
use crate::store::{Store, StoreError};

/// How often clients are looked over: for keys revoked by a command, `on_update`, and viewers who have left.
const ROUND: Duration = Duration::from_millis(500);
/// How long the last hooks may take when the server stops.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Gate(Arc<Shared>);

struct Shared {
    settings: LiveSettings,
    clock: Clock,
    hub: Hub,
    keys: Keys,
    bans: Bans,
    admins: Admins,
    lobby: Lobby,
    clients: Clients,
    viewers: Viewers,
    sources: Sources,
    opened: Instant,
    /// Hooks that nobody waits for.
    notices: TaskTracker,
}

impl Gate {
    pub async fn open(
        settings: LiveSettings,
        store: Store,
        hub: Hub,
        clock: Clock,
    ) -> Result<Self, StoreError> {
        let (bans, admins) =
            (Bans::load(store.clone()).await?, Admins::load(store.clone(), clock.clone()).await?);
        let (keys, opened, (clients, viewers, sources, notices)) =
            (Keys(store), Instant::now(), Default::default());
        Ok(Self(Arc::new(Shared {
            settings,
            clock,
            hub,
            keys,
            bans,
            admins,
            lobby: Lobby::new(Files::of_this_process()),
            clients,
            viewers,
            sources,
            opened,
            notices,
        })))
    }

    /// Has a new connection served, after closing others that wait if there is no room for it.
    pub async fn receive<F>(&self, address: IpAddr, serve: impl FnOnce(Place) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let most_waiting = self.0.settings.borrow().access.max_waiting_connections.get();
        self.0.lobby.receive(address, most_waiting, serve).await;
    }

    pub fn opened(&self) -> Instant {
        self.0.opened
    }

    pub fn clients(&self) -> &Clients {
        &self.0.clients
    }

    pub fn keys(&self) -> &Keys {
        &self.0.keys
    }

    pub fn admins(&self) -> &Admins {
        &self.0.admins
    }

    pub fn bans(&self) -> Vec<Ban> {
        self.0.bans.list(self.0.clock.now())
    }

    /// Drops the clients that it hits.
    pub async fn ban(&self, ban: Ban) -> Result<(), StoreError> {
        self.0.bans.add(ban).await?;
        self.drop_unwelcome();
        Ok(())
    }

    /// Returns whether there was such a ban.
    pub async fn lift_ban(&self, id: &str) -> Result<bool, StoreError> {
        let was_known = self.0.bans.remove(id).await?;
        self.0.viewers.pardon();
        Ok(was_known)
    }

    /// Takes the HLS and DASH viewers that were just dismissed off the list, ahead of the next round.
    pub fn tidy(&self) {
        self.0.viewers.sweep(self.settings().access.viewer_timeout.0);
    }

    pub async fn drop_revoked(&self) -> Result<(), StoreError> {
        let mut clients = self.clients().list();
        clients.retain(|client| client.key.is_some());
        if !clients.is_empty() {
            let keys = self.keys().list().await?;
            clients.retain(|client| !keys.iter().any(|key| client.key.as_ref() == Some(&key.id)));
        }
        clients.iter().for_each(|client| client.dismiss("its stream key has been revoked"));
        Ok(())
    }

    /// Keeps the clients to the rules until `stop`, and then tells the hooks that all have left.
    pub async fn run(self, stop: CancellationToken) {
        let (mut changes, mut rounds) = (self.0.settings.clone(), interval(ROUND));
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                Ok(()) = changes.changed() => {
                    self.0.viewers.pardon();
                    self.drop_unwelcome();
                }
                _ = rounds.tick() => self.look_over().await,
            }
        }
        let clients = self.clients().list();
        self.0.notices.close();
        let farewell = async {
            clients.iter().for_each(Client::tell_done);
            self.0.notices.wait().await;
            clients.iter().for_each(|client| client.caller.tell_disconnect());
            self.0.notices.wait().await;
        };
        let _ = timeout(FAREWELL, farewell).await;
    }

    async fn look_over(&self) {
        self.tidy();
        self.0.admins.forgive();
        self.0.sources.forget_ended(&self.0.hub);
        let settings = self.settings();
        if settings.apps.values().any(|app| app.on_update.is_some()) {
            for client in self.clients().list() {
                let every = settings.apps.get(client.name.app()).map(|app| app.hook_update_interval.0);
                let updated = *client.updated.lock();
                if updated.zip(every).is_some_and(|(updated, every)| updated.elapsed() + ROUND / 2 >= every) {
                    client.update();
                }
            }
        }
        if let Err(error) = self.drop_revoked().await {
            tracing::debug!("cannot look for revoked keys: {error}");
        }
    }

    fn drop_unwelcome(&self) {
        let settings = self.settings();
        for client in self.clients().list() {
            if let Err(denied) = self.check_place(&settings, client.name.app(), client.action, client.address)
            {
                client.dismiss(&denied.to_string());
            }
        }
        self.tidy();
    }

    fn settings(&self) -> Arc<Settings> {
        self.0.settings.borrow().clone()
    }
}

/// Who is behind an address, for counting: one IPv6 subscriber has a whole /64.
fn party(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

fn random_hex(bytes: usize) -> String {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).expect("the system has random numbers");
    hex::encode(random)
}

fn time_in(row: &rusqlite::Row, column: usize) -> rusqlite::Result<Option<Timestamp>> {
    Ok(row.get::<_, Option<String>>(column)?.and_then(|text| text.parse().ok()))
}
