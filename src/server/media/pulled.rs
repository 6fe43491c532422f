//! What HTTP viewers need of pulls.

use axum::http::StatusCode;

use super::Refused;
use crate::access::Viewing;
use crate::delivery::pull::{Miss, Via};
use crate::server::Services;

impl From<Miss> for Refused {
    fn from(miss: Miss) -> Self {
        let status = match miss {
            Miss::Unreachable => StatusCode::BAD_GATEWAY,
            Miss::Loop => StatusCode::LOOP_DETECTED,
            Miss::NotFound => StatusCode::NOT_FOUND,
            Miss::Forbidden => StatusCode::FORBIDDEN,
        };
        Self(status, miss.to_string())
    }
}

/// Begins the pull of an HLS or DASH viewer's stream, or keeps it going until the viewer's next request.
pub async fn keep_up(services: &Services, viewing: &Viewing, via: &str) -> Result<(), Refused> {
    let redirect = viewing.client.as_ref().and_then(|client| client.relay.as_deref());
    let gap = services.settings.borrow().access.viewer_timeout.0;
    match services.pulls.want(&viewing.name, redirect, &Via::parse(via)).await {
        Ok(lease) => lease.into_iter().for_each(|lease| lease.extend_by(gap)),
        // While the stream waits for an origin to return, so do its players.
        Err(_) if services.hub.get(&viewing.name).is_some() => {}
        Err(miss) => return Err(miss.into()),
    }
    Ok(())
}
