//! HLS and DASH viewers, who have no connection to be known by.
//!
//! Requests from one address and one player for one stream are one client. Where credentials count, the
//! query is part of who that is, and every further URL carries it on. No URL holds anything else that
//! differs between viewers, so a public stream's are the same for all.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use dashmap::DashMap;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio::time::Instant;

use super::rules::{asks_backend, goes_by_address, in_app};
use super::{Client, Denied, Gate, Pass, Request, signature};
use crate::media::StreamName;

/// Far above any audience of one server, and a bound on what made-up players can cost.
const MAX_VIEWERS: usize = 100_000;
/// Names the stream that was asked for, on the further URLs of one that was renamed or redirected.
const ASKED_AS: &str = "asked_as";
/// What could end a URL in a playlist or a manifest. `$` begins a template in DASH.
const UNSAFE_IN_QUERY: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'$');

/// The answer to one request for a playlist, a manifest or a segment.
pub struct Viewing {
    /// The stream to serve, after virtual hosts and hooks.
    pub name: StreamName,
    /// For every URL in the reply, without its `?`. Empty for a public stream.
    pub query: String,
    /// No shared cache may keep the reply.
    pub is_private: bool,
    /// `None` for a public stream that is not on air, or has more viewers than can be kept track of.
    pub client: Option<Arc<Client>>,
}

impl Viewing {
    pub fn count_sent(&self, bytes: u64) {
        if let Some(client) = &self.client {
            client.tally.bytes.fetch_add(bytes, Ordering::Relaxed);
        }
    }
}

#[derive(Default)]
pub(super) struct Viewers {
    /// Its keys are secret, so nobody can aim at another viewer's hash.
    hasher: RandomState,
    known: DashMap<u64, Arc<Viewer>>,
}

struct Viewer {
    /// Held while the hooks are asked, so that a player's parallel requests ask them once.
    standing: tokio::sync::Mutex<Standing>,
    seen: Mutex<Instant>,
}

enum Standing {
    New,
    Watching(Pass),
    /// Refused until the viewer's time runs out, or the player would simply carry on.
    Dropped,
}

/// The query without what players add to each request.
fn lasting(query: &str) -> String {
    let is_passing = |pair: &str| {
        let key = pair.split('=').next().unwrap_or_default();
        key.is_empty() || key.starts_with("_HLS_") || key == "CMCD" || key == ASKED_AS
    };
    let pairs: Vec<_> = query.split('&').filter(|pair| !is_passing(pair)).collect();
    utf8_percent_encode(&pairs.join("&"), UNSAFE_IN_QUERY).to_string()
}

impl Gate {
    /// The one call that every request for a playlist, a manifest, a segment or a part makes.
    pub async fn watch(&self, mut request: Request) -> Result<Viewing, Denied> {
        let settings = self.settings();
        let own_name = |request: &Request| {
            let app = request.name.app();
            in_app(&request.name, settings.virtual_app(&request.visitor.host, app).unwrap_or(app))
        };
        let is_hooked = |name: &StreamName| match settings.apps.get(name.app()) {
            Some(app) => asks_backend(&settings, app),
            None => settings.access.on_connect.is_some(),
        };
        let mut name = own_name(&request)?;
        let mut is_private = is_hooked(&name);
        if let Some(asked) = signature::values(&request.query, ASKED_AS).next() {
            // The path no longer says what is served, so no cache may keep it.
            is_private = true;
            request.name =
                percent_decode_str(asked).decode_utf8_lossy().parse().map_err(|_| Denied::NoSuchApp)?;
            name = own_name(&request)?;
        }
        is_private |= settings.apps.get(name.app()).is_some_and(|app| app.play_secret.is_some());
        // `on_connect` may lead to another app, whose rules are then the ones to hold the viewer to.
        let may_move = settings.access.on_connect.is_some()
            || settings.apps.get(name.app()).is_some_and(|app| app.on_connect.is_some());
        let mut query = String::new();
        if !may_move {
            query = self.check_viewer(&settings, &name, &request.query, &request.visitor)?.1;
        }
        if is_hooked(&name) {
            query = lasting(&request.query);
        }
        if is_private {
            request.query.clone_from(&query);
        }

        let visitor = &request.visitor;
        let who = (visitor.address, &visitor.agent, &visitor.playback_id, visitor.is_admin);
        let key = self.0.viewers.hasher.hash_one((who, &name, &query));
        let is_full = || self.0.viewers.known.len() >= MAX_VIEWERS;
        let has_limit = || {
            let of_stream = settings.apps.get(name.app()).and_then(|app| app.max_viewers);
            of_stream
                .or(settings.access.max_connections)
                .or(settings.access.max_connections_per_address)
                .is_some()
        };
        let viewer = match self.0.viewers.known.get(&key).map(|viewer| viewer.clone()) {
            Some(viewer) => viewer,
            None if !is_private && (self.0.hub.get(&name).is_none() || is_full() && !has_limit()) => {
                let is_private = goes_by_address(&settings, &name);
                return Ok(Viewing { name, query, is_private, client: None });
            }
            None if is_full() => return Err(Denied::Full("HLS and DASH viewers of one server")),
            None => {
                let new = || Arc::new(Viewer { standing: Standing::New.into(), seen: Instant::now().into() });
                self.0.viewers.known.entry(key).or_insert_with(new).clone()
            }
        };
        let client = self.client_of(&viewer, &request).await?;
        if may_move {
            self.check_viewer(&settings, &in_app(&name, &client.caller.app)?, &query, visitor)?;
        }
        if client.name != name {
            let asked = utf8_percent_encode(request.name.as_str(), NON_ALPHANUMERIC);
            query = format!("{query}&{ASKED_AS}={asked}").trim_start_matches('&').to_owned();
            is_private = true;
        }
        let is_private = is_private || goes_by_address(&settings, &client.name);
        Ok(Viewing { name: client.name.clone(), query, is_private, client: Some(client) })
    }

    async fn client_of(&self, viewer: &Viewer, request: &Request) -> Result<Arc<Client>, Denied> {
        let mut standing = viewer.standing.lock().await;
        let pass = match std::mem::replace(&mut *standing, Standing::Dropped) {
            Standing::Watching(pass) if pass.dismissed.is_cancelled() => Box::pin(pass.follow()).await?,
            Standing::Watching(pass) => pass,
            Standing::Dropped => return Err(Denied::Dropped),
            Standing::New => {
                *standing = Standing::New;
                Box::pin(self.admit(request.clone())).await?
            }
        };
        let client = pass.client.clone();
        (*standing, *viewer.seen.lock()) = (Standing::Watching(pass), Instant::now());
        Ok(client)
    }
}

impl Viewers {
    /// Lets go of those who were dropped, were refused, or have not asked for `timeout`.
    pub fn sweep(&self, timeout: Duration) {
        self.known.retain(|_, viewer| {
            let is_in_use = Arc::strong_count(viewer) > 1;
            let Ok(mut standing) = viewer.standing.try_lock() else { return true };
            match &*standing {
                Standing::New => return is_in_use,
                Standing::Watching(pass) if pass.dismissed.is_cancelled() && !pass.is_redirected() => {
                    *standing = Standing::Dropped;
                }
                _ => {}
            }
            is_in_use || viewer.seen.lock().elapsed() < timeout
        });
    }

    /// Has those who were dropped judged afresh, since the rules have changed.
    pub fn pardon(&self) {
        self.sweep(Duration::MAX);
        self.known
            .retain(|_, viewer| !viewer.standing.try_lock().is_ok_and(|it| matches!(*it, Standing::Dropped)));
    }
}
