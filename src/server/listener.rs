//! Accepts connections.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::Instant;

use crate::fault::panics;
use crate::net;

/// Room for a whole audience that arrives at once. The kernel may cap it.
const BACKLOG: u32 = 4096;
/// What the kernel may hold for one viewer beyond what is in flight.
const MAX_UNSENT: u32 = 1 << 20;
/// After this much silence the kernel asks whether a peer is still there: a paused viewer is sent nothing.
const KEEPALIVE: Duration = Duration::from_secs(60);
/// How long accepting pauses when it fails, as it does when there are no descriptors left.
const PAUSE: Duration = Duration::from_millis(100);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

pub struct Listener(TcpListener);

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        if address.is_ipv6() {
            // `[::]` takes IPv4 too, whatever the system's default is.
            socket2::SockRef::from(&socket).set_only_v6(false)?;
        }
        // Connections inherit it.
        socket2::SockRef::from(&socket)
            .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(KEEPALIVE))?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG).map(Self)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// Runs until it is dropped.
    pub async fn run<F: Future<Output = ()>>(&self, receive: impl Fn(TcpStream, SocketAddr) -> F) {
        while panics("a listener", self.accept(&receive)).await {}
    }

    async fn accept<F: Future<Output = ()>>(&self, receive: impl Fn(TcpStream, SocketAddr) -> F) {
        let mut complained: Option<Instant> = None;
        loop {
            match self.0.accept().await {
                // It fails only for a connection that has gone already.
                Ok((socket, _)) if net::limit_unsent(&socket, MAX_UNSENT).is_err() => {}
                Ok((socket, peer)) => {
                    receive(socket, SocketAddr::new(peer.ip().to_canonical(), peer.port())).await
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if complained.is_none_or(|last| last.elapsed() > COMPLAINT_INTERVAL) {
                        tracing::error!(
                            "cannot accept connections: {error}; if there are too many open files, raise that limit"
                        );
                        complained = Some(Instant::now());
                    }
                    tokio::time::sleep(PAUSE).await;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_is_probed_when_it_falls_silent() {
        let listener = Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let _client = TcpStream::connect(listener.address().unwrap()).await.unwrap();
        let (socket, _) = listener.0.accept().await.unwrap();
        let socket = socket2::SockRef::from(&socket);
        assert_eq!((socket.keepalive().unwrap(), socket.tcp_keepalive_time().unwrap()), (true, KEEPALIVE));
    }
}
