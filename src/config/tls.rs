//! Settings for RTMPS and HTTPS, and the addresses that are listened on.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize};

use super::{Settings, SettingsError, listen_address};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    pub certificate: Option<PathBuf>,
    /// Unset, it is in the certificate's file.
    pub key: Option<PathBuf>,
}

/// One of the four ways in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Door {
    Rtmps,
    Https,
    Rtmp,
    Http,
}

impl Door {
    pub fn key(self) -> &'static str {
        match self {
            Self::Rtmp => "rtmp.listen",
            Self::Rtmps => "rtmp.tls_listen",
            Self::Http => "http.listen",
            Self::Https => "http.tls_listen",
        }
    }

    pub fn is_tls(self) -> bool {
        matches!(self, Self::Rtmps | Self::Https)
    }
}

impl Settings {
    /// What is to be listened on.
    pub fn doors(&self) -> Vec<(Door, SocketAddr)> {
        let all = [
            (Door::Rtmp, Some(self.rtmp.listen)),
            (Door::Http, Some(self.http.listen)),
            (Door::Rtmps, self.rtmp.tls_listen),
            (Door::Https, self.http.tls_listen),
        ];
        all.into_iter().filter_map(|(door, address)| Some((door, address?))).collect()
    }
}

pub(super) fn optional_listen_address<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<SocketAddr>, D::Error> {
    listen_address(from).map(Some)
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsError> {
    let doors = settings.doors();
    for (index, (door, address)) in doors.iter().enumerate() {
        if let Some((other, _)) =
            doors[..index].iter().find(|(_, other)| other == address && other.port() != 0)
        {
            let problem = format!("{} is {address} too; give each its own port", other.key());
            return Err(SettingsError::at(door.key(), problem));
        }
        if door.is_tls() && settings.tls.certificate.is_none() {
            return Err(SettingsError::at(
                door.key(),
                "it needs a certificate; set tls.certificate and tls.key",
            ));
        }
    }
    Ok(())
}
