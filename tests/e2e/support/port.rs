//! Free ports that stay free.

use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};

/// A loopback port that the system gives to nobody else while this lives.
///
/// The socket is bound with `SO_REUSEADDR` and never listens. A server that is told the number can
/// listen on it, die, and listen again; in between, connections are refused.
pub struct Port(Socket);

impl Port {
    pub fn reserve() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).expect("a free port");
        Self(socket)
    }

    pub fn addr(&self) -> SocketAddr {
        self.0.local_addr().unwrap().as_socket().unwrap()
    }
}
