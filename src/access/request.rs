//! What a client asks for, and why it may be turned away.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::media::StreamName;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Publish,
    Play,
}

impl Action {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Publish => "publish",
            Self::Play => "play",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    Rtmp,
    Flv,
    Ts,
    Hls,
    Dash,
}

/// The name and the query may be secret.
#[derive(Clone)]
pub struct Request {
    pub action: Action,
    pub protocol: Protocol,
    pub name: StreamName,
    pub query: String,
    pub visitor: Visitor,
    /// What RTMP's `publish` or `play` said besides the name, for the hook.
    pub arguments: Vec<(&'static str, String)>,
}

/// Who is at the other end of a connection. All but the address is their own word.
#[derive(Clone)]
pub struct Visitor {
    pub address: IpAddr,
    /// The host that was asked for, perhaps with a port.
    pub host: String,
    /// RTMP's `flashVer`, or HTTP's `User-Agent`.
    pub agent: String,
    /// RTMP's `pageUrl`, or HTTP's `Referer`.
    pub page_url: String,
    pub swf_url: String,
    pub tc_url: String,
    /// For another Matinee: the pulls that it asks for.
    pub via: String,
    /// What Apple's players call one viewing, which tells apart those behind one address.
    pub playback_id: String,
    /// Signed in to the control room, and so allowed to watch anything.
    pub is_admin: bool,
}

impl Visitor {
    pub fn at(address: IpAddr) -> Self {
        let (host, agent, page_url, swf_url, tc_url, via, playback_id) = Default::default();
        Self { address, host, agent, page_url, swf_url, tc_url, via, playback_id, is_admin: false }
    }
}

/// These go to the client and to the log, so they never quote a name or a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("there is no such app: add it to the settings as [apps.NAME]")]
    NoSuchApp,
    #[error(
        "publishing needs credentials, since RTMP is open to other machines: make a key with `matinee keys add`, or set publish = \"open\" in the app"
    )]
    NeedsCredentials,
    #[error("this app takes only publishers with a stream key: make one with `matinee keys add`")]
    NeedsKey,
    #[error("this stream key is unknown, revoked, or for something else: `matinee keys add` makes a new one")]
    BadKey,
    #[error("this stream needs a signed URL: `matinee sign` makes one")]
    NeedsSignature,
    #[error("the URL's signature is wrong, or is for another stream")]
    BadSignature,
    #[error("the signed URL has expired: ask for a new one")]
    Expired,
    #[error("this address is not allowed")]
    Address,
    #[error("this address is banned")]
    Banned,
    #[error("the site's {0} hook has not allowed it")]
    Hook(&'static str),
    #[error("this viewer has been dropped")]
    Dropped,
    #[error("the limit of {0} has been reached: try again later")]
    Full(&'static str),
    #[error("the credentials cannot be checked now: try again later")]
    Unavailable,
}
