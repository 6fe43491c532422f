//! Viewers by the thousand, from one core.
//!
//! A few are probes, which parse the stream and time each picture. The rest only count their bytes, and
//! have the kernel discard them: copying gigabytes a second would make the load the bottleneck.

use std::io::{self, BufReader};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::net::{RecvFlags, recv};

use crate::clip::Stamp;
use crate::peers::{Peer, Protocol};
use crate::support::http::Request;
use crate::support::{Client, Tag, flv};

/// How many of each group of viewers are probes, spread evenly through it.
const PROBES: usize = 20;
/// How many viewers may be in the middle of joining.
const JOINING: usize = 64;
/// An overloaded server gets this long to answer one viewer, and three times as long to admit all.
const JOIN_LIMIT: Duration = Duration::from_secs(10);
const DRAIN_PERIOD: Duration = Duration::from_millis(50);

type NextTag = Box<dyn FnMut() -> io::Result<Tag> + Send>;

#[derive(Clone, Copy)]
pub struct Arrival {
    pub stamp: Stamp,
    pub at: Instant,
}

pub struct Viewer {
    socket: TcpStream,
    bytes: AtomicU64,
    pub probe: Option<Mutex<Probe>>,
}

#[derive(Default)]
pub struct Probe {
    /// From beginning to connect until the first keyframe was whole.
    pub first_picture: Option<Duration>,
    pub arrivals: Vec<Arrival>,
}

impl Viewer {
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    fn observe(&self, began: Instant, mut next: NextTag) {
        while let (Ok(tag), Some(probe)) = (next(), &self.probe) {
            let (at, mut probe) = (Instant::now(), probe.lock());
            self.bytes.fetch_add(tag.data.len() as u64, Ordering::Relaxed);
            if tag.is_keyframe() {
                probe.first_picture.get_or_insert(at - began);
            }
            probe.arrivals.extend(Stamp::of(&tag).map(|stamp| Arrival { stamp, at }));
        }
    }
}

pub struct Audience {
    viewers: Arc<Mutex<Vec<Arc<Viewer>>>>,
    gone: Arc<AtomicBool>,
}

impl Audience {
    pub fn new() -> Self {
        let audience = Self { viewers: Arc::default(), gone: Arc::default() };
        let (viewers, gone) = (audience.viewers.clone(), audience.gone.clone());
        std::thread::spawn(move || {
            let mut untouched = vec![0u8; 16 << 20];
            while !gone.load(Ordering::Relaxed) {
                let (began, viewers) = (Instant::now(), viewers.lock().clone());
                for viewer in viewers.iter().filter(|viewer| viewer.probe.is_none()) {
                    let received =
                        recv(&viewer.socket, &mut untouched[..], RecvFlags::TRUNC | RecvFlags::DONTWAIT);
                    viewer.bytes.fetch_add(received.map_or(0, |(_, count)| count as u64), Ordering::Relaxed);
                }
                // The pause also lets the probes in when a round takes longer than the period.
                std::thread::sleep(DRAIN_PERIOD.saturating_sub(began.elapsed()).max(DRAIN_PERIOD / 2));
            }
        });
        audience
    }

    /// Adds `count` viewers, spread over `streams` and over the time `over`. Those turned away are left out.
    pub fn admit(&self, peer: &Peer, protocol: Protocol, streams: usize, count: usize, over: Duration) {
        let (next, start) = (AtomicUsize::new(0), Instant::now());
        let admit_in_turn = || {
            for index in
                std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&n| n < count)
            {
                std::thread::sleep(over.mul_f64(index as f64 / count as f64).saturating_sub(start.elapsed()));
                let began = Instant::now();
                if start.elapsed() > over + 3 * JOIN_LIMIT {
                    break;
                }
                let Some((socket, next_tag)) = join(peer, protocol, index * streams / count) else {
                    continue;
                };
                // A stride that is odd falls into no step with the groups in which a server writes.
                let is_probe = index % ((count / PROBES) | 1) == 0;
                let viewer =
                    Arc::new(Viewer { socket, bytes: 0.into(), probe: is_probe.then(Mutex::default) });
                self.viewers.lock().push(viewer.clone());
                if is_probe {
                    std::thread::spawn(move || viewer.observe(began, next_tag));
                }
            }
        };
        std::thread::scope(|scope| (0..JOINING.min(count)).for_each(|_| drop(scope.spawn(admit_in_turn))));
    }

    pub fn viewers(&self) -> Vec<Arc<Viewer>> {
        self.viewers.lock().clone()
    }
}

impl Drop for Audience {
    fn drop(&mut self) {
        self.gone.store(true, Ordering::Relaxed);
        for viewer in self.viewers.lock().drain(..) {
            // A reset leaves no port waiting, of which the next run needs thousands.
            let _ = socket2::SockRef::from(&viewer.socket).set_linger(Some(Duration::ZERO));
            let _ = viewer.socket.shutdown(Shutdown::Read);
        }
    }
}

fn join(peer: &Peer, protocol: Protocol, stream: usize) -> Option<(TcpStream, NextTag)> {
    let addr = if protocol == Protocol::Rtmp { peer.rtmp.addr() } else { peer.http.addr() };
    let socket = TcpStream::connect_timeout(&addr, JOIN_LIMIT).ok()?;
    let handle = socket.try_clone().ok()?;
    let next_tag: NextTag = match protocol {
        Protocol::Rtmp => {
            let mut client = Client::over(socket);
            handle.set_read_timeout(Some(JOIN_LIMIT)).ok()?;
            client.wire.greet([0; 4]).ok()?;
            client.connect("live").and_then(|()| client.play(&Peer::stream(stream))).ok()?;
            Box::new(move || client.next_tag())
        }
        Protocol::HttpFlv => {
            handle.set_read_timeout(Some(JOIN_LIMIT)).ok()?;
            let request = Request::new("GET", addr, &format!("/live/{}.flv", Peer::stream(stream)));
            let reply = request.header("Connection", "keep-alive").open_on(socket).ok()?;
            let mut body = (reply.status == 200).then_some(reply.body)?;
            flv::read_header(&mut body).ok()?;
            Box::new(move || Tag::read(&mut body))
        }
        Protocol::Bare => {
            let mut reader = BufReader::new(socket);
            Box::new(move || Tag::read(&mut reader))
        }
    };
    Some((handle, next_tag))
}
