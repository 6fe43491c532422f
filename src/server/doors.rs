//! All the listeners, which follow the settings. Connections outlast the listener that they came to.

use std::collections::BTreeMap;
use std::future::ready;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::listener::Listener;
use super::{Services, http, rtmp};
use crate::config::{Door, Settings};
use crate::net::{Certificate, CertificateError, Socket};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How often the certificate's files are read.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum DoorError {
    #[error("cannot listen on {address}: {cause}; free that port, or set {}", door.key())]
    Listen { door: Door, address: SocketAddr, cause: std::io::Error },
    #[error(transparent)]
    Certificate(#[from] CertificateError),
}

struct Open {
    /// As the settings have it, perhaps with port 0.
    asked: SocketAddr,
    address: SocketAddr,
    listener: Arc<Listener>,
    accepting: Option<AbortOnDropHandle<()>>,
}

#[derive(Default)]
pub struct Doors {
    open: BTreeMap<Door, Open>,
    certificate: watch::Sender<Option<Certificate>>,
    renewing: Option<AbortOnDropHandle<()>>,
}

impl Open {
    fn bind(door: Door, asked: SocketAddr) -> Result<Self, DoorError> {
        let bound = Listener::bind(asked).and_then(|listener| Ok((listener.address()?, listener)));
        let (address, listener) = bound.map_err(|cause| DoorError::Listen { door, address: asked, cause })?;
        Ok(Self { asked, address, listener: Arc::new(listener), accepting: None })
    }

    /// Returns when the port is free.
    async fn close(self) {
        if let Some(task) = self.accepting {
            task.abort();
            let _ = task.await;
        }
    }
}

impl Doors {
    pub fn address(&self, door: Door) -> Option<SocketAddr> {
        self.open.get(&door).map(|open| open.address)
    }

    /// Listens where `settings` say, or after an error where it did before. Call [`Self::accept`] either way.
    pub async fn arrange(&mut self, settings: &Settings) -> Result<(), DoorError> {
        let (wanted, tls) = (settings.doors(), settings.tls.clone());
        let mut certificate = None;
        if let Some(chain) = tls.certificate.filter(|_| wanted.iter().any(|(door, _)| door.is_tls())) {
            let load = spawn_blocking(move || Certificate::load(&chain, tls.key.as_ref().unwrap_or(&chain)));
            certificate = Some(load.await.expect("reading a certificate does not panic")?);
        }
        let is_kept = |door: &Door, open: &Open| wanted.contains(&(*door, open.asked));
        let is_missing =
            |(door, _): &&(Door, SocketAddr)| !self.open.get(door).is_some_and(|open| is_kept(door, open));
        let missing: Vec<_> = wanted.iter().filter(is_missing).copied().collect();

        // A port that moves to another address or another door has to be given up first.
        let is_in_the_way = |door: &Door, open: &mut Open| {
            !is_kept(door, open) && missing.iter().any(|(_, address)| address.port() == open.address.port())
        };
        let mut given_up = Vec::new();
        for (door, open) in self.open.extract_if(.., is_in_the_way).collect::<Vec<_>>() {
            given_up.push((door, open.asked, open.address));
            open.close().await;
        }
        let bind = |door, asked| {
            Open::bind(door, asked).or_else(|taken| {
                let spare = settings.rtmp.spare.filter(|_| door == Door::Rtmp).ok_or(taken)?;
                tracing::info!("{asked} is left to the server that RTMP_SERVER names");
                Open::bind(door, spare).map(|open| Open { asked, ..open })
            })
        };
        let opened: Result<Vec<_>, _> =
            missing.iter().map(|&(door, asked)| Ok((door, bind(door, asked)?))).collect();
        let opened = opened.inspect_err(|_: &DoorError| {
            for (door, asked, address) in given_up {
                match Open::bind(door, address) {
                    Ok(open) => drop(self.open.insert(door, Open { asked, ..open })),
                    Err(error) => tracing::error!("{error}"),
                }
            }
        })?;
        for (_, open) in self.open.extract_if(.., |door, open| !is_kept(door, open)).collect::<Vec<_>>() {
            tracing::info!("no longer listening on {}", open.address);
            open.close().await;
        }
        self.open.extend(opened);
        self.renewing = certificate
            .clone()
            .map(|it| AbortOnDropHandle::new(tokio::spawn(renew(it, self.certificate.clone()))));
        self.certificate.send_replace(certificate);
        Ok(())
    }

    /// Serves on the listeners that are new.
    pub fn accept(&mut self, services: &Services) {
        self.address(Door::Rtmp).inspect(|address| *services.rtmp_address.lock() = *address);
        let router = http::router(services.clone());
        for (&door, open) in self.open.iter_mut().filter(|(_, open)| open.accepting.is_none()) {
            let porter = Porter {
                door,
                services: services.clone(),
                router: router.clone(),
                certificate: self.certificate.subscribe(),
            };
            let listener = open.listener.clone();
            let task =
                tokio::spawn(async move { listener.run(|socket, peer| porter.receive(socket, peer)).await });
            open.accepting = Some(AbortOnDropHandle::new(task));
            tracing::info!("{} listening on {}", format!("{door:?}").to_uppercase(), open.address);
        }
    }
}

struct Porter {
    door: Door,
    services: Services,
    router: Router,
    certificate: watch::Receiver<Option<Certificate>>,
}

impl Porter {
    async fn receive(&self, plain: TcpStream, peer: SocketAddr) {
        if !self.door.is_tls() {
            return self.serve(plain, peer, |plain| ready(Some(Socket::Left(plain)))).await;
        }
        let Some(acceptor) = self.certificate.borrow().as_ref().map(Certificate::acceptor) else { return };
        let shake_hands = async move |plain| {
            match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(plain)).await {
                Ok(Ok(encrypted)) => return Some(Socket::Right(Box::new(encrypted.into()))),
                Ok(Err(error)) => tracing::debug!("TLS with {peer} has failed: {error}"),
                Err(_) => tracing::debug!("{peer} has not begun TLS in time"),
            }
            None
        };
        // Boxed, so that a viewer's task does not carry room for its handshake.
        self.serve(plain, peer, |plain| Box::pin(async move { shake_hands(plain).await })).await;
    }

    async fn serve<F>(&self, plain: TcpStream, peer: SocketAddr, open: impl FnOnce(TcpStream) -> F)
    where
        F: Future<Output = Option<Socket>> + Send + 'static,
    {
        let gate = &self.services.gate;
        match self.door {
            Door::Rtmp | Door::Rtmps => {
                let (services, opening) = (self.services.clone(), open(plain));
                let serve = move |place| async move {
                    let Some(socket) = opening.await else { return };
                    rtmp::serve(services, socket, peer, place).await;
                };
                gate.receive(peer.ip(), serve).await;
            }
            Door::Http | Door::Https => {
                http::limit_patience(&plain);
                let (router, opening) = (self.router.clone(), open(plain));
                let serve = move |place| async move {
                    let Some(socket) = opening.await else { return };
                    http::serve(router, socket, peer, place).await;
                };
                gate.receive(peer.ip(), serve).await;
            }
        }
    }
}

async fn renew(mut current: Certificate, in_use: watch::Sender<Option<Certificate>>) {
    let (mut last, mut told) = (None, None);
    loop {
        tokio::time::sleep(RENEWAL_INTERVAL).await;
        let known = current.clone();
        match spawn_blocking(move || known.renewed()).await {
            Ok(Ok(Some(renewed))) => {
                current = renewed;
                in_use.send_replace(Some(current.clone()));
                tracing::info!("the renewed certificate is in use");
                (last, told) = (None, None);
            }
            // The two files are replaced one after the other, so only a fault that lasts is told.
            Ok(Err(error))
                if last.replace(error.clone()).as_ref() == Some(&error) && told.as_ref() != Some(&error) =>
            {
                tracing::warn!("the old certificate stays in use: {error}");
                told = Some(error);
            }
            _ => {}
        }
    }
}
