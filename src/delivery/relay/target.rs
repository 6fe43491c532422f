//! The targets: those of the settings and those of the API, with the changes that are kept in the database.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::str::FromStr;

use rusqlite::params;
use sha2::{Digest, Sha256};

use crate::config::{PushTarget, Settings};
use crate::media::{NameError, StreamName};
use crate::rtmp::RemoteUrl;
use crate::store::{Store, StoreError};

/// What a target is sent: `APP/NAME`, or `APP/*` for all that is published in an app.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope(StreamName);

impl Scope {
    pub fn app(&self) -> &str {
        self.0.app()
    }

    fn is_whole_app(&self) -> bool {
        self.0.name() == "*"
    }
}

impl FromStr for Scope {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        text.parse().map(Self)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[derive(Clone, Debug)]
pub struct Target {
    pub id: String,
    pub scope: Scope,
    pub options: PushTarget,
    pub paused: bool,
    pub is_from_settings: bool,
}

/// A row of the table `relays`.
#[derive(Clone, Debug, Default)]
pub(super) struct Change {
    pub scope: Option<Scope>,
    pub options: Option<PushTarget>,
    pub paused: bool,
    pub removed: bool,
}

pub(super) fn new_id() -> String {
    format!("{:012x}", RandomState::new().hash_one(()) >> 16)
}

impl Target {
    pub(super) fn all(settings: &Settings, changes: &BTreeMap<String, Change>) -> Vec<Self> {
        let of_channels = settings.channels.iter().flat_map(|(name, channel)| {
            channel.push.iter().map(|options| (StreamName::of_channel(name), options))
        });
        let of_apps = settings.apps.iter().flat_map(|(app, rules)| {
            rules
                .push
                .iter()
                .map(|options| (StreamName::new(app, options.name.as_deref().unwrap_or("*")), options))
        });
        let mut targets: Vec<Self> = Vec::new();
        for (scope, options) in of_channels.chain(of_apps) {
            let (Ok(scope), Ok(url)) = (scope.map(Scope), options.remote()) else { continue };
            // The id follows the destination, so a change lapses when the settings name another.
            let id = hex::encode(
                &Sha256::digest(format!("{scope} {} {} {}", url.tc_url, url.app, url.play_path))[..6],
            );
            let change = changes.get(&id).cloned().unwrap_or_default();
            if !change.removed && targets.iter().all(|known| known.id != id) {
                let options = change.options.unwrap_or_else(|| options.clone());
                targets.push(Self { id, scope, options, paused: change.paused, is_from_settings: true });
            }
        }
        targets.extend(changes.iter().filter_map(|(id, change)| {
            let (scope, options) = change.scope.clone().zip(change.options.clone())?;
            Some(Self { id: id.clone(), scope, options, paused: change.paused, is_from_settings: false })
        }));
        targets
    }

    pub(super) fn takes(&self, name: &StreamName, settings: &Settings) -> bool {
        match self.scope.is_whole_app() {
            true => self.scope.app() == name.app() && settings.channel_on(name).is_none(),
            false => self.scope.0 == *name,
        }
    }

    pub(super) fn url_for(&self, name: &StreamName) -> Option<RemoteUrl> {
        let mut url = self.options.remote().ok()?;
        if url.play_path.is_empty() && (self.scope.is_whole_app() || self.options.name.is_some()) {
            url.play_path = "{name}".to_owned();
        }
        Some(url.for_stream(name))
    }
}

impl Change {
    pub async fn load(store: &Store) -> Result<BTreeMap<String, Self>, StoreError> {
        let rows = store.call(|database| {
            let mut query = database.prepare("SELECT id, stream, options, paused, removed FROM relays")?;
            let rows = query
                .query_map([], |row| <(String, Option<String>, Option<String>, bool, bool)>::try_from(row))?;
            rows.collect::<Result<Vec<_>, _>>()
        });
        let read =
            |(id, stream, options, paused, removed): (String, Option<String>, Option<String>, bool, bool)| {
                let scope = stream.map(|text| text.parse()).transpose().ok();
                let options = options.map(|json| serde_json::from_str(&json)).transpose().ok();
                let Some((scope, options)) = scope.zip(options) else {
                    tracing::error!(
                        "relay {id:?} in the database cannot be read and is left out: add it again"
                    );
                    return None;
                };
                Some((id, Self { scope, options, paused, removed }))
            };
        Ok(rows.await?.into_iter().filter_map(read).collect())
    }

    /// `None` forgets the row.
    pub async fn save(store: &Store, id: &str, change: Option<Self>) -> Result<(), StoreError> {
        let id = id.to_owned();
        let written = store.write(move |database| match change {
            None => database.execute("DELETE FROM relays WHERE id = ?", [id]),
            Some(Self { scope, options, paused, removed }) => {
                let options =
                    options.map(|options| serde_json::to_string(&options).expect("a target is plain data"));
                let row = params![id, scope.map(|scope| scope.to_string()), options, paused, removed];
                database.execute("REPLACE INTO relays VALUES (?, ?, ?, ?, ?)", row)
            }
        });
        written.await.map(drop)
    }
}
