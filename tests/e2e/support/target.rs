//! A stand-in for a streaming platform, which notes what a relay sends and misbehaves on request.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::amf::{self, Amf};
use super::chunks::{COMMAND, Wire};
use super::flv::{AUDIO, DATA, VIDEO};
use super::{PATIENCE, Tag, wait_for};

/// How the target treats each connection.
#[derive(Clone, Default)]
pub struct Script {
    pub tls: Option<Certificate>,
    /// The chunk size that it sets for what it sends.
    pub chunk_size: Option<u32>,
    /// Messages, such as pings, that it sends once publishing has begun.
    pub after_publish: Vec<Tag>,
    /// Refuses `publish`, quoting the stream's name as platforms do.
    pub refuse: bool,
}

/// A certificate for `localhost`, from an authority made for the occasion.
#[derive(Clone)]
pub struct Certificate {
    pub authority_pem: String,
    pub config: Arc<ServerConfig>,
    pub certificate_pem: String,
    pub key_pem: String,
}

impl Certificate {
    pub fn generate() -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "Test authority");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let leaf =
            CertificateParams::new(["localhost".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
        #[allow(deprecated, reason = "ring is the only provider that the crate builds")]
        let config = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![leaf.der().clone()], key.serialize_der().try_into().unwrap())
            .unwrap();
        Self {
            authority_pem: authority.pem(),
            certificate_pem: leaf.pem(),
            key_pem: key.serialize_pem(),
            config: config.into(),
        }
    }
}

/// What one connection has brought so far.
#[derive(Clone, Debug, Default)]
pub struct Session {
    pub server_name: Option<String>,
    pub commands: Vec<Vec<Amf>>,
    /// Audio, video and data.
    pub tags: Vec<Tag>,
    /// Protocol and user control messages.
    pub control: Vec<Tag>,
    pub closed: bool,
}

impl Session {
    pub fn command(&self, name: &str) -> Option<&[Amf]> {
        self.commands.iter().find(|command| command[0].text() == name).map(Vec::as_slice)
    }
}

struct Shared {
    script: Script,
    sessions: Mutex<Vec<Session>>,
    sockets: Mutex<Vec<TcpStream>>,
    /// Connections with a lower number than this are not read.
    stalled_below: Mutex<usize>,
    ended: AtomicBool,
}

pub struct RelayTarget {
    addr: SocketAddr,
    shared: Arc<Shared>,
}

impl RelayTarget {
    pub fn start(script: Script) -> Self {
        Self::start_on(([127, 0, 0, 1], 0).into(), script)
    }

    /// On the address of a [`super::Port`], a target can come and go.
    pub fn start_on(addr: SocketAddr, script: Script) -> Self {
        let listener = TcpListener::bind(addr).unwrap();
        // A small window, so that a sender soon notices a stall.
        socket2::SockRef::from(&listener).set_recv_buffer_size(64 * 1024).unwrap();
        let shared = Arc::new(Shared {
            script,
            sessions: Mutex::default(),
            sockets: Mutex::default(),
            stalled_below: Mutex::default(),
            ended: AtomicBool::default(),
        });
        let target = Self { addr: listener.local_addr().unwrap(), shared: shared.clone() };
        std::thread::spawn(move || {
            for (number, socket) in listener.incoming().flatten().enumerate() {
                if shared.ended.load(Ordering::SeqCst) {
                    break;
                }
                shared.sessions.lock().push(Session::default());
                shared.sockets.lock().push(socket.try_clone().unwrap());
                let shared = shared.clone();
                std::thread::spawn(move || {
                    let _ = shared.accept(number, socket);
                    shared.sessions.lock()[number].closed = true;
                });
            }
        });
        target
    }

    /// Its URL, with a `path` such as `live2/secret-key`.
    pub fn url(&self, path: &str) -> String {
        match self.shared.script.tls {
            Some(_) => format!("rtmps://localhost:{}/{path}", self.addr.port()),
            None => format!("rtmp://{}/{path}", self.addr),
        }
    }

    /// Every connection so far, oldest first.
    pub fn sessions(&self) -> Vec<Session> {
        self.shared.sessions.lock().clone()
    }

    /// Waits until connection `number`, counted from 0, is `ready`.
    #[track_caller]
    pub fn wait_for(&self, what: &str, number: usize, ready: impl Fn(&Session) -> bool) -> Session {
        wait_for(what, PATIENCE, || self.shared.sessions.lock().get(number).filter(|got| ready(got)).cloned())
    }

    /// Stops reading the present connections, without closing them. Later ones are read.
    pub fn stall(&self) {
        let count = self.shared.sessions.lock().len();
        *self.shared.stalled_below.lock() = count;
    }

    pub fn resume(&self) {
        *self.shared.stalled_below.lock() = 0;
    }

    /// Closes the present connections.
    pub fn hang_up(&self) {
        for socket in self.shared.sockets.lock().drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for RelayTarget {
    fn drop(&mut self) {
        self.shared.ended.store(true, Ordering::SeqCst);
        // Wakes the listener, so that it sees the end.
        let _ = TcpStream::connect(self.addr);
        self.hang_up();
        self.resume();
    }
}

impl Shared {
    fn accept(&self, number: usize, mut socket: TcpStream) -> io::Result<()> {
        let Some(certificate) = &self.script.tls else { return self.converse(number, Wire::new(socket)) };
        let mut tls = ServerConnection::new(certificate.config.clone()).unwrap();
        tls.complete_io(&mut socket)?;
        self.sessions.lock()[number].server_name = tls.server_name().map(str::to_owned);
        self.converse(number, Wire::new(StreamOwned::new(tls, socket)))
    }

    fn converse(&self, number: usize, mut wire: Wire<impl Read + Write>) -> io::Result<()> {
        wire.answer_greeting()?;
        loop {
            while number < *self.stalled_below.lock() {
                std::thread::sleep(Duration::from_millis(20));
            }
            let message = wire.receive()?;
            match message.kind {
                COMMAND => {
                    let command = amf::decode(&message.data);
                    self.sessions.lock()[number].commands.push(command.clone());
                    self.answer(&mut wire, &command)?;
                }
                AUDIO | VIDEO | DATA => self.sessions.lock()[number].tags.push(message),
                _ => self.sessions.lock()[number].control.push(message),
            }
        }
    }

    fn answer(&self, wire: &mut Wire<impl Read + Write>, command: &[Amf]) -> io::Result<()> {
        let status = |level: &str, code: &str, description: &str| {
            Amf::object([("level", level.into()), ("code", code.into()), ("description", description.into())])
        };
        let result = |value| ["_result".into(), command[1].clone(), Amf::Null, value];
        let on_status = |value| ["onStatus".into(), 0.into(), Amf::Null, value];
        match command[0].text() {
            "connect" => {
                self.script.chunk_size.map(|size| wire.set_chunk_size(size)).transpose()?;
                wire.command(0, &result(status("status", "NetConnection.Connect.Success", "Connected.")))
            }
            "createStream" => wire.command(0, &result(1.into())),
            "publish" if self.script.refuse => {
                let description = format!("{} is not a valid stream key", command[3].text());
                wire.command(1, &on_status(status("error", "NetStream.Publish.BadName", &description)))
            }
            "publish" => {
                wire.command(1, &on_status(status("status", "NetStream.Publish.Start", "Publishing.")))?;
                self.script.after_publish.iter().try_for_each(|message| wire.send(0, message))
            }
            _ => Ok(()),
        }
    }
}
