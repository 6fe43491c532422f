//! Shares out the process's open files among connections, so that strangers can take neither all of them nor
//! the place of a newcomer.
//!
//! A connection *waits* until it is let in to publish, to watch a continuous stream or to use the API. One
//! that fetches HLS or pages waits for all its life: its client connects again if it is closed.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::{Denied, party};

/// One open file in so many is kept from connections, for the database, films, children and hooks.
const RESERVE_SHARE: usize = 8;
const LEAST_RESERVE: usize = 96;
/// One in so many of the rest is kept from viewers, so that publishers and the API can always come in.
const HEADROOM_SHARE: usize = 16;
/// One waiting connection in so many is closed at a time, since choosing takes a look at them all.
const CLOSED_SHARE: usize = 64;
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

/// How the limit on open files is divided.
#[derive(Clone, Copy, Debug)]
pub(super) struct Files {
    pub reserve: usize,
    for_connections: usize,
}

impl Files {
    pub fn of_this_process() -> Self {
        Self::within(getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 30) as usize)
    }

    fn within(limit: usize) -> Self {
        let reserve = (limit / RESERVE_SHARE).max(LEAST_RESERVE).min(limit / 2);
        Self { reserve, for_connections: limit - reserve }
    }
}

/// What a connection has been let in for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Watching,
    WatchingAFile,
    Publishing,
    Administering,
}

impl Purpose {
    /// With what it has the server open: a file, or a recording and relays.
    fn files(self) -> usize {
        match self {
            Self::Watching => 1,
            Self::WatchingAFile | Self::Administering => 2,
            Self::Publishing => 4,
        }
    }

    /// How many files may be taken once it has its own.
    fn ceiling(self, for_connections: usize) -> usize {
        let headroom = for_connections.div_ceil(HEADROOM_SHARE);
        match self {
            Self::Watching | Self::WatchingAFile => for_connections - headroom,
            Self::Publishing | Self::Administering => for_connections - headroom.div_ceil(2),
        }
    }
}

#[derive(Clone)]
pub(super) struct Lobby(Arc<Shared>);

struct Shared {
    for_connections: usize,
    /// Counts connections, and so serves as a clock that is cheap to read.
    arrivals: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    waiting: HashMap<u64, Waiter>,
    /// The files of the connections that have been let in.
    taken: usize,
    complained: Option<Instant>,
}

struct Waiter {
    party: IpAddr,
    heard: Arc<AtomicU64>,
    task: Option<JoinHandle<()>>,
}

/// One connection's share, for as long as it is held.
pub struct Place {
    lobby: Lobby,
    id: u64,
    heard: Arc<AtomicU64>,
    /// None while it waits.
    files: AtomicUsize,
}

impl Lobby {
    pub fn new(Files { for_connections, .. }: Files) -> Self {
        Self(Arc::new(Shared { for_connections, arrivals: AtomicU64::new(0), state: Mutex::default() }))
    }

    /// Makes room for a new connection, and serves it on a task of its own.
    pub async fn receive<F>(&self, address: IpAddr, most_waiting: usize, serve: impl FnOnce(Place) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let id = self.0.arrivals.fetch_add(1, Relaxed);
        let heard = Arc::new(AtomicU64::new(id));
        let closed = self.0.state.lock().make_room(most_waiting, self.0.for_connections);
        closed.iter().for_each(JoinHandle::abort);
        for task in closed {
            let _ = task.await;
        }
        let waiter = Waiter { party: party(address), heard: heard.clone(), task: None };
        self.0.state.lock().waiting.insert(id, waiter);
        let task = tokio::spawn(serve(Place { lobby: self.clone(), id, heard, files: AtomicUsize::new(0) }));
        if let Some(waiter) = self.0.state.lock().waiting.get_mut(&id) {
            waiter.task = Some(task);
        }
    }
}

impl State {
    /// Gives the tasks to end: those of the addresses that have the most waiting, the longest silent first.
    fn make_room(&mut self, most_waiting: usize, for_connections: usize) -> Vec<JoinHandle<()>> {
        let count = self.waiting.len();
        let mend = match count {
            _ if count >= most_waiting => "access.max_waiting_connections",
            _ if count + self.taken >= for_connections => "the limit on open files (ulimit -n)",
            _ => return Vec::new(),
        };
        let closable = self.waiting.iter().filter(|(_, waiter)| waiter.task.is_some());
        let mut all: Vec<_> =
            closable.map(|(id, waiter)| (waiter.party, waiter.heard.load(Relaxed), *id)).collect();
        all.sort_unstable_by(|a, b| b.cmp(a));
        let ranked = all.chunk_by(|a, b| a.0 == b.0).flat_map(|of_party| of_party.iter().enumerate());
        let mut ranked: Vec<_> =
            ranked.map(|(rank, &(party, heard, id))| (Reverse(rank), heard, id, party)).collect();
        ranked.sort_unstable();
        if let Some((Reverse(rank), .., party)) = ranked.first()
            && self.complained.is_none_or(|last| last.elapsed() > COMPLAINT_INTERVAL)
        {
            tracing::warn!(
                "{count} connections are waiting, {} of them from {party}, so the longest silent are closed: \
                 if they are viewers, raise {mend}",
                rank + 1
            );
            self.complained = Some(Instant::now());
        }
        let room = most_waiting.min(for_connections.saturating_sub(self.taken));
        ranked.truncate(count.div_ceil(CLOSED_SHARE).max(count + 1 - room));
        ranked.iter().filter_map(|(_, _, id, _)| self.waiting.remove(id)?.task).collect()
    }
}

impl Place {
    /// Notes a request, which puts the connection last in line for closing.
    pub fn hear(&self) {
        self.heard.store(self.lobby.0.arrivals.load(Relaxed), Relaxed);
    }

    /// From now on it is not closed to make room.
    pub fn settle(&self, purpose: Purpose) -> Result<(), Denied> {
        let mut state = self.lobby.0.state.lock();
        let (held, wanted) = (self.files.load(Relaxed), purpose.files());
        let taken = state.taken - held + wanted;
        if wanted > held && taken > purpose.ceiling(self.lobby.0.for_connections) {
            return Err(Denied::Full("open files (ulimit -n)"));
        }
        state.taken = taken;
        state.waiting.remove(&self.id);
        self.files.store(wanted, Relaxed);
        Ok(())
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.lobby.0.state.lock();
        state.taken -= *self.files.get_mut();
        state.waiting.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Weak;

    use super::*;

    /// A connection that stays until it is closed.
    async fn arrive(lobby: &Lobby, address: &str, most_waiting: usize) -> Weak<Place> {
        let mut seen = Weak::new();
        let serve = |place| {
            let place = Arc::new(place);
            seen = Arc::downgrade(&place);
            async move {
                let _place = place;
                std::future::pending().await
            }
        };
        lobby.receive(address.parse().unwrap(), most_waiting, serve).await;
        seen
    }

    fn open(places: &[Weak<Place>]) -> usize {
        places.iter().filter_map(Weak::upgrade).count()
    }

    #[tokio::test]
    async fn a_crowd_from_one_network_pushes_out_only_its_own_silent_connections() {
        let lobby = Lobby::new(Files::within(100_000));
        let mut kept = vec![arrive(&lobby, "192.0.2.1", 100).await];
        kept.extend([arrive(&lobby, "2001:db8::1", 100).await, arrive(&lobby, "2001:db8::1", 100).await]);
        kept[1].upgrade().unwrap().settle(Purpose::Watching).unwrap();
        let mut crowd = Vec::new();
        for number in 0..1000 {
            kept[2].upgrade().unwrap().hear();
            crowd.push(arrive(&lobby, &format!("2001:db8::{number}"), 100).await);
        }
        assert_eq!((open(&kept), open(&crowd[..900]), open(&crowd[910..])), (3, 0, 90));
    }

    #[tokio::test]
    async fn viewers_leave_room_for_publishers_and_both_for_newcomers() {
        let (lobby, mut all) = (Lobby::new(Files::within(1024)), Vec::new());
        let mut let_in = async |purpose| {
            let mut count = 0;
            for _ in 0..1024 {
                all.push(arrive(&lobby, "192.0.2.1", usize::MAX).await);
                count += usize::from(all.last().unwrap().upgrade().unwrap().settle(purpose).is_ok());
            }
            count
        };
        assert_eq!((let_in(Purpose::Watching).await, let_in(Purpose::Publishing).await), (840, 7));
        assert_eq!(open(&all), 840 + 7 + 28);
    }
}
