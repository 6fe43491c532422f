//! Banned addresses: kept in the database, and looked up in memory.

use std::net::IpAddr;

use jiff::Timestamp;
use parking_lot::RwLock;
use rusqlite::{Connection, Row, params};
use serde::Serialize;
use utoipa::ToSchema;

use super::{random_hex, time_in};
use crate::config::Range;
use crate::store::{Store, StoreError};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Ban {
    pub id: String,
    /// An address, or a range like `10.0.0.0/8`.
    #[schema(value_type = String)]
    pub address: Range,
    pub reason: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    /// `null` for a ban that lasts until it is lifted.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires_at: Option<Timestamp>,
}

impl Ban {
    pub fn new(
        address: Range,
        reason: Option<String>,
        now: Timestamp,
        expires_at: Option<Timestamp>,
    ) -> Self {
        Self { id: random_hex(4), address, reason, created_at: now, expires_at }
    }

    fn holds(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }
}

pub(super) struct Bans {
    store: Store,
    known: RwLock<Vec<Ban>>,
    /// Held across a whole change, so that the database and the memory agree.
    changing: tokio::sync::Mutex<()>,
}

fn read_all(db: &Connection) -> rusqlite::Result<Vec<Ban>> {
    let read = |row: &Row| {
        let Ok(address) = row.get::<_, String>(1)?.parse() else { return Ok(None) };
        let (created_at, expires_at) = (time_in(row, 3)?.unwrap_or_default(), time_in(row, 4)?);
        Ok(Some(Ban { id: row.get(0)?, address, reason: row.get(2)?, created_at, expires_at }))
    };
    let select = "SELECT id, address, reason, created_at, expires_at FROM bans ORDER BY rowid";
    db.prepare(select)?.query_map([], read)?.filter_map(Result::transpose).collect()
}

impl Bans {
    pub async fn load(store: Store) -> Result<Self, StoreError> {
        Ok(Self {
            known: RwLock::new(store.call(|db| read_all(db)).await?),
            store,
            changing: Default::default(),
        })
    }

    pub fn list(&self, now: Timestamp) -> Vec<Ban> {
        self.known.read().iter().filter(|ban| ban.holds(now)).cloned().collect()
    }

    pub fn hit(&self, address: IpAddr, now: impl Fn() -> Timestamp) -> bool {
        self.known.read().iter().any(|ban| ban.address.contains(address) && ban.holds(now()))
    }

    /// It replaces a ban of the same range.
    pub async fn add(&self, ban: Ban) -> Result<(), StoreError> {
        let insert = "INSERT OR REPLACE INTO bans (id, address, reason, created_at, expires_at) VALUES (?, ?, ?, ?, ?)";
        let (now, end) = (ban.created_at.to_string(), ban.expires_at.map(|end| end.to_string()));
        let change = move |db: &Connection| {
            db.execute("DELETE FROM bans WHERE unixepoch(expires_at) < unixepoch(?)", [&now])?;
            db.execute(insert, params![ban.id, ban.address.to_string(), ban.reason, now, end])
        };
        self.change(change).await.map(drop)
    }

    /// Returns whether there was such a ban.
    pub async fn remove(&self, id: &str) -> Result<bool, StoreError> {
        let id = id.to_owned();
        Ok(self.change(|db| db.execute("DELETE FROM bans WHERE id = ?", [id])).await? > 0)
    }

    async fn change(
        &self,
        change: impl FnOnce(&Connection) -> rusqlite::Result<usize> + Send + 'static,
    ) -> Result<usize, StoreError> {
        let _changing = self.changing.lock().await;
        let (count, bans) = self.store.write(|db| Ok((change(db)?, read_all(db)?))).await?;
        *self.known.write() = bans;
        Ok(count)
    }
}
