//! `/api/v1/clients`: who publishes and who watches.

use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Json, Path, Problem, Query};
use crate::access::{Action, Client, Protocol};
use crate::config::Range;
use crate::server::Services;

const DEFAULT_LIMIT: usize = 1000;

pub(super) fn routes() -> OpenApiRouter<Services> {
    OpenApiRouter::new().routes(routes!(list_clients)).routes(routes!(drop_client))
}

#[derive(Serialize, ToSchema)]
struct ClientView {
    /// What hooks and `/control` call `clientid`.
    id: u64,
    action: Action,
    protocol: Protocol,
    /// `APP/NAME`.
    stream: String,
    address: String,
    /// What the program calls itself.
    agent: String,
    /// The id of the stream key that it publishes with.
    key: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    connected_at: Timestamp,
    /// Received from a publisher, or sent to a viewer.
    bytes: u64,
    /// Left out because the viewer read too slowly.
    dropped_frames: u64,
}

impl From<&Client> for ClientView {
    fn from(client: &Client) -> Self {
        Self {
            id: client.id,
            action: client.action,
            protocol: client.protocol,
            stream: client.name.to_string(),
            address: client.address.to_string(),
            agent: client.caller.visitor.agent.clone(),
            key: client.key.clone(),
            connected_at: client.connected_at,
            bytes: client.tally.bytes.load(Ordering::Relaxed),
            dropped_frames: client.tally.dropped_frames.load(Ordering::Relaxed),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct ClientList {
    clients: Vec<ClientView>,
    /// How many the filters match, on all pages together.
    total: usize,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ClientFilter {
    /// `APP/NAME`.
    stream: Option<String>,
    app: Option<String>,
    #[param(inline)]
    action: Option<Action>,
    #[param(inline)]
    protocol: Option<Protocol>,
    /// An address, or a range like `10.0.0.0/8`.
    #[param(value_type = Option<String>)]
    address: Option<Range>,
    /// The id of the last client on the page before.
    after: Option<u64>,
    /// 1000 by default.
    limit: Option<usize>,
}

impl ClientFilter {
    fn takes(&self, client: &Client) -> bool {
        self.stream.as_ref().is_none_or(|stream| stream == client.name.as_str())
            && self.app.as_ref().is_none_or(|app| app == client.name.app())
            && self.action.is_none_or(|action| action == client.action)
            && self.protocol.is_none_or(|protocol| protocol == client.protocol)
            && self.address.is_none_or(|range| range.contains(client.address))
    }
}

/// List publishers and viewers
#[utoipa::path(get, path = "/api/v1/clients", tag = "access", params(ClientFilter), responses((status = 200, description = "In the order that they came", body = ClientList)))]
async fn list_clients(
    State(services): State<Services>,
    Query(filter): Query<ClientFilter>,
) -> Json<ClientList> {
    let mut all = services.gate.clients().list();
    all.retain(|client| filter.takes(client));
    let page = all
        .iter()
        .filter(|client| Some(client.id) > filter.after)
        .take(filter.limit.unwrap_or(DEFAULT_LIMIT));
    Json(ClientList { clients: page.map(|client| (&**client).into()).collect(), total: all.len() })
}

/// Drop a client
///
/// It may come back, unless its address is banned or its key is revoked.
#[utoipa::path(delete, path = "/api/v1/clients/{id}", tag = "access", params(("id" = u64, Path)), responses((status = 204, description = "Dropped")))]
async fn drop_client(State(services): State<Services>, Path(id): Path<u64>) -> Result<StatusCode, Problem> {
    let client = services.gate.clients().get(id);
    client
        .ok_or_else(|| Problem::not_found("there is no such client: it may have left"))?
        .dismiss("an admin said so");
    services.gate.tidy();
    Ok(StatusCode::NO_CONTENT)
}
