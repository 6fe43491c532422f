//! Stream keys. They are read from the database each time, so that commands and a running server agree.

use jiff::Timestamp;
use rusqlite::{OptionalExtension, Row, params};
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{random_hex, time_in};
use crate::config::{Secret, Settings};
use crate::media::{NameError, StreamName};
use crate::store::{Store, StoreError};

const PREFIX: &str = "sk_";
const RANDOM_BYTES: usize = 20;
const LIVE_KEYS: &str = "SELECT id, app, name, label, created_at FROM stream_keys WHERE revoked_at IS NULL";

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct StreamKey {
    pub id: String,
    /// The public `APP/NAME` that it publishes under.
    pub stream: String,
    pub label: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
}

/// A key at the one moment that it can be shown.
#[derive(Serialize, ToSchema)]
pub struct NewStreamKey {
    #[serde(flatten)]
    pub about: StreamKey,
    /// For "Server" in OBS.
    pub server: String,
    /// For "Stream Key" in OBS.
    #[schema(value_type = String)]
    pub key: Secret,
}

#[derive(Clone)]
pub struct Keys(pub Store);

/// The key in a name or a query's value, as pasted. What looks like one never becomes a public name.
pub(super) fn key_in(text: &str) -> Option<&str> {
    text.match_indices(PREFIX).find_map(|(at, _)| {
        let key = text.get(at..at + PREFIX.len() + 2 * RANDOM_BYTES)?;
        key.bytes().skip(PREFIX.len()).all(|byte| byte.is_ascii_hexdigit()).then_some(key)
    })
}

/// `text` with no key in it.
pub(super) fn without_keys(text: &str) -> String {
    let mut text = text.to_owned();
    while let Some(key) = key_in(&text) {
        text = text.replace(key, "***");
    }
    text
}

/// The stream that a person means by `APP/NAME`, or by a name alone in `live`.
pub fn stream_named(settings: &Settings, text: &str) -> Result<StreamName, String> {
    let name = match text.trim().parse() {
        Err(NameError::Incomplete) if !text.contains('/') => StreamName::of_channel(text.trim()),
        name => name,
    };
    let name = name.map_err(|error| error.to_string())?;
    if !settings.apps.contains_key(name.app()) {
        let known: Vec<_> = settings.apps.keys().map(String::as_str).collect();
        return Err(format!("there is no app {:?}: the apps are {}", name.app(), known.join(", ")));
    }
    Ok(name)
}

fn read(row: &Row) -> rusqlite::Result<StreamKey> {
    let stream = format!("{}/{}", row.get::<_, String>(1)?, row.get::<_, String>(2)?);
    let created_at = time_in(row, 4)?.unwrap_or_default();
    Ok(StreamKey { id: row.get(0)?, stream, label: row.get(3)?, created_at })
}

impl Keys {
    /// `origin` is like `rtmp://example.org:1935`.
    pub async fn add(
        &self,
        name: StreamName,
        label: Option<String>,
        origin: &str,
        now: Timestamp,
    ) -> Result<NewStreamKey, StoreError> {
        let key = format!("{PREFIX}{}", random_hex(RANDOM_BYTES));
        let about = StreamKey { id: random_hex(4), stream: name.to_string(), label, created_at: now };
        let (server, digest, row) = (format!("{origin}/{}", name.app()), Sha256::digest(&key), about.clone());
        let insert =
            "INSERT INTO stream_keys (id, digest, app, name, label, created_at) VALUES (?, ?, ?, ?, ?, ?)";
        self.0
            .write(move |db| {
                db.execute(
                    insert,
                    params![row.id, &digest[..], name.app(), name.name(), row.label, now.to_string()],
                )
            })
            .await?;
        Ok(NewStreamKey { about, server, key: Secret::new(key) })
    }

    /// Those that are not revoked, oldest first.
    pub async fn list(&self) -> Result<Vec<StreamKey>, StoreError> {
        self.0
            .call(|db| {
                db.prepare_cached(&format!("{LIVE_KEYS} ORDER BY rowid"))?.query_map([], read)?.collect()
            })
            .await
    }

    /// Returns whether there was such a key.
    pub async fn revoke(&self, id: &str, now: Timestamp) -> Result<bool, StoreError> {
        let values = [now.to_string(), id.to_owned()];
        let update = "UPDATE stream_keys SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL";
        Ok(self.0.write(move |db| db.execute(update, values)).await? > 0)
    }

    pub(super) async fn find(&self, key: &str) -> Result<Option<StreamKey>, StoreError> {
        let (select, digest) = (format!("{LIVE_KEYS} AND digest = ?"), Sha256::digest(key));
        self.0.call(move |db| db.query_row(&select, [&digest[..]], read).optional()).await
    }

    /// Whether a key was ever made for `app`.
    pub(super) async fn guard(&self, app: &str) -> Result<bool, StoreError> {
        let app = app.to_owned();
        self.0.call(|db| db.prepare_cached("SELECT 1 FROM stream_keys WHERE app = ?")?.exists([app])).await
    }
}
