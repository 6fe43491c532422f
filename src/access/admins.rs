//! The admin token, the slowing of those who guess at it, and the browsers that have signed in with it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use parking_lot::{Mutex, RwLock};
use rusqlite::params;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::time::{Instant, sleep_until, timeout};

use super::signature::hmac;
use super::{party, random_hex};
use crate::clock::Clock;
use crate::config::Secret;
use crate::store::{Store, StoreError};

/// So many wrong tokens from one address cost nothing. After them it has one try in each `PAUSE`.
const FREE_GUESSES: u32 = 5;
const PAUSE: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const FORGIVEN_AFTER: Duration = Duration::from_secs(600);
/// Further addresses share one line.
const MAX_LINES: usize = 10_000;
/// A token of this length is out of a guesser's reach, so it need not wait in line behind one.
const LONG_TOKEN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guess {
    Right,
    Wrong,
    /// Too many from this address are waiting to be checked.
    TooMany,
}

struct Line {
    wrong: u32,
    next_turn: Instant,
}

type Lines = HashMap<Option<IpAddr>, Arc<tokio::sync::Mutex<Line>>>;

pub struct Admins {
    store: Store,
    clock: Clock,
    lines: Mutex<Lines>,
    /// When each ends, in seconds since the epoch.
    sign_ins: RwLock<HashMap<[u8; 32], i64>>,
}

impl Admins {
    pub const SIGN_IN_LASTS: SignedDuration = SignedDuration::from_hours(30 * 24);

    pub(super) async fn load(store: Store, clock: Clock) -> Result<Self, StoreError> {
        let now = clock.now().as_second();
        let sign_ins = store.call(move |db| {
            let mut select = db.prepare("SELECT digest, expires_at FROM sign_ins WHERE expires_at >= ?")?;
            select.query_map([now], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        });
        Ok(Self { sign_ins: RwLock::new(sign_ins.await?), store, clock, lines: Mutex::default() })
    }

    /// The wait comes before the answer is looked at, so that hanging up early teaches a guesser nothing.
    pub async fn check(&self, token: &Secret, guess: &str, address: IpAddr) -> Guess {
        // Digests have one length, so the time does not tell the token's.
        let is_right = bool::from(Sha256::digest(guess)[..].ct_eq(&Sha256::digest(token.expose())[..]));
        if is_right && token.expose().len() >= LONG_TOKEN {
            return Guess::Right;
        }
        let line = self.line_of(address);
        let Ok(mut line) = timeout(LONGEST_WAIT, line.lock()).await else { return Guess::TooMany };
        if line.wrong >= FREE_GUESSES {
            sleep_until(line.next_turn).await;
        }
        if is_right {
            return Guess::Right;
        }
        *line = Line { wrong: line.wrong.saturating_add(1), next_turn: Instant::now() + PAUSE };
        if line.wrong == FREE_GUESSES {
            tracing::warn!("{address} keeps sending a wrong admin token, and is now slowed");
        }
        Guess::Wrong
    }

    fn line_of(&self, address: IpAddr) -> Arc<tokio::sync::Mutex<Line>> {
        let mut lines = self.lines.lock();
        let party = Some(party(address));
        let key = party.filter(|_| lines.len() < MAX_LINES || lines.contains_key(&party));
        let new = || Arc::new(Line { wrong: 0, next_turn: Instant::now() }.into());
        lines.entry(key).or_insert_with(new).clone()
    }

    pub(super) fn forgive(&self) {
        let is_recent = |line: &Line| line.wrong > 0 && line.next_turn.elapsed() < FORGIVEN_AFTER;
        self.lines.lock().retain(|_, line| {
            Arc::strong_count(line) > 1 || line.try_lock().is_ok_and(|line| is_recent(&line))
        });
    }

    /// Gives the value for a cookie.
    pub async fn sign_in(&self, token: &Secret) -> Result<String, StoreError> {
        let cookie = random_hex(24);
        let (digest, now) = (hmac(token, &cookie), self.clock.now().as_second());
        let end = now + Self::SIGN_IN_LASTS.as_secs();
        let saved = self.store.write(move |db| {
            db.execute("DELETE FROM sign_ins WHERE expires_at < ?", [now])?;
            db.execute("INSERT INTO sign_ins VALUES (?, ?)", params![digest, end])
        });
        saved.await?;
        let mut sign_ins = self.sign_ins.write();
        sign_ins.retain(|_, end| *end >= now);
        sign_ins.insert(digest, end);
        Ok(cookie)
    }

    pub fn is_signed_in(&self, token: &Secret, cookie: &str) -> bool {
        self.sign_ins.read().get(&hmac(token, cookie)).is_some_and(|end| self.clock.now().as_second() < *end)
    }

    pub async fn sign_out(&self, token: &Secret, cookie: &str) -> Result<(), StoreError> {
        let digest = hmac(token, cookie);
        if self.sign_ins.read().contains_key(&digest) {
            self.store.write(move |db| db.execute("DELETE FROM sign_ins WHERE digest = ?", [digest])).await?;
            self.sign_ins.write().remove(&digest);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_guesser_is_slowed_and_the_admin_is_not() {
        let admins = Admins::load(Store::in_memory().unwrap(), Clock::system()).await.unwrap();
        let (guesser, other) = ("2001:db8::1".parse().unwrap(), "192.0.2.1".parse().unwrap());
        let (short, long) = (Secret::new("short"), Secret::new("x".repeat(LONG_TOKEN)));
        let answers = join_all((0..1000).map(|_| admins.check(&short, "guess", guesser))).await;
        assert!(answers.iter().filter(|answer| **answer == Guess::Wrong).count() < 30);

        let began = Instant::now();
        assert_eq!(admins.check(&short, "short", other).await, Guess::Right);
        assert_eq!(admins.check(&long, long.expose(), guesser).await, Guess::Right);
        assert_eq!(began.elapsed(), Duration::ZERO);
        assert_eq!(admins.check(&short, "short", "2001:db8::2".parse().unwrap()).await, Guess::Right);
        assert_eq!(began.elapsed(), PAUSE);
    }

    #[tokio::test]
    async fn a_year_of_daily_sign_ins_leaves_only_the_last_month() {
        let (clock, token) = (Clock::simulated(jiff::Timestamp::UNIX_EPOCH), Secret::new("token"));
        let admins = Admins::load(Store::in_memory().unwrap(), clock.clone()).await.unwrap();
        for _ in 0..365 {
            clock.step(SignedDuration::from_hours(24) + SignedDuration::from_secs(1));
            admins.sign_in(&token).await.unwrap();
        }
        let rows =
            admins.store.call(|db| db.query_row("SELECT count(*) FROM sign_ins", [], |row| row.get(0)));
        assert_eq!((rows.await.ok(), admins.sign_ins.read().len()), (Some(30), 30));
    }
}
