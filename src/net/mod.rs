//! Sockets, TLS and outgoing HTTP, set up in one place: ring, and the platform's root certificates.

mod certificate;
mod popular;
mod socket;

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls_platform_verifier::BuilderVerifierExt;

pub use certificate::{Certificate, CertificateError};
pub use popular::{Courier, Notice, Popular};
pub use socket::{Sink, Socket, Source, dial, limit_unsent, receive, split, write_some};

pub const USER_AGENT: &str = concat!("Matinee/", env!("CARGO_PKG_VERSION"));

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
pub fn crypto() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The start of every HTTP client. Show its errors through [`cause`].
pub fn http_client() -> reqwest::ClientBuilder {
    // An error means that it is installed already.
    let _ = Arc::unwrap_or_clone(crypto()).install_default();
    reqwest::Client::builder().user_agent(USER_AGENT)
}

/// What went wrong at the bottom of `error`. It has no URL, which may hold a secret.
pub fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    causes.last().unwrap_or(&error).to_string()
}

/// The `HOST:PORT` for a URL that leads to `listen`.
pub fn authority(listen: SocketAddr, host: Option<&str>) -> String {
    match host.or(listen.ip().is_unspecified().then_some("localhost")) {
        Some(host) => format!("{host}:{}", listen.port()),
        None => listen.to_string(),
    }
}

/// Reads the root certificates from disk, so call it off the runtime.
fn tls_client() -> Result<Arc<rustls::ClientConfig>, rustls::Error> {
    let builder =
        rustls::ClientConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_platform_verifier()?.with_no_client_auth()))
}
