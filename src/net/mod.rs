//! Sockets, TLS and outgoing HTTP, set up in one place: ring, and the platform's root certificates.

mod socket;

use std::sync::Arc;

use rustls_platform_verifier::BuilderVerifierExt;

pub use socket::{Sink, Socket, Source, dial, limit_unsent, receive, split};

pub const USER_AGENT: &str = concat!("Matinee/", env!("CARGO_PKG_VERSION"));

fn install_crypto() {
    // An error means that it is installed already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// The start of every HTTP client. Show its errors `without_url`, since a URL may hold a secret.
pub fn http_client() -> reqwest::ClientBuilder {
    install_crypto();
    reqwest::Client::builder().user_agent(USER_AGENT)
}

/// Reads the root certificates from disk, so call it off the runtime.
fn tls_client() -> Result<Arc<rustls::ClientConfig>, rustls::Error> {
    install_crypto();
    Ok(Arc::new(rustls::ClientConfig::builder().with_platform_verifier()?.with_no_client_auth()))
}
