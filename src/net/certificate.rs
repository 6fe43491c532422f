//! The server's certificate, which follows its files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

/// Says which file is wrong, and how.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CertificateError(String);

#[derive(Clone)]
pub struct Certificate {
    files: [PathBuf; 2],
    contents: [Vec<u8>; 2],
    acceptor: TlsAcceptor,
}

fn problem(file: &Path, what: impl std::fmt::Display) -> CertificateError {
    CertificateError(format!("{} {what}", file.display()))
}

fn read(file: &Path) -> Result<Vec<u8>, CertificateError> {
    std::fs::read(file).map_err(|error| problem(file, format_args!("cannot be read: {error}")))
}

impl Certificate {
    /// Reads PEM files. Blocks.
    pub fn load(chain_file: &Path, key_file: &Path) -> Result<Self, CertificateError> {
        let contents = [read(chain_file)?, read(key_file)?];
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&contents[0]).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain
            .ok_or_else(|| problem(chain_file, "holds no certificate: set tls.certificate to a PEM file"))?;
        // The parser's own words might quote the key.
        let key = PrivateKeyDer::from_pem_slice(&contents[1]).map_err(|_| {
            problem(key_file, "holds no private key: set tls.key to a PEM file without a passphrase")
        })?;
        let config = ServerConfig::builder_with_provider(super::crypto())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| {
                problem(key_file, format_args!("does not go with {}: {error}", chain_file.display()))
            })?;
        Ok(Self { files: [chain_file.into(), key_file.into()], contents, acceptor: Arc::new(config).into() })
    }

    /// What its files now hold, if that is something else. Blocks.
    pub fn renewed(&self) -> Result<Option<Self>, CertificateError> {
        let [chain, key] = &self.files;
        if [read(chain)?, read(key)?] == self.contents { Ok(None) } else { Self::load(chain, key).map(Some) }
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.acceptor.clone()
    }
}
