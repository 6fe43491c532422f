//! Signed URLs: Matinee's own form, and Monibuca's.

use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use md5::{Digest, Md5};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::{Action, Denied};
use crate::config::{AppSettings, Secret};
use crate::media::StreamName;

/// A channel list's URL may carry one signature for each private channel.
const MAX_SIGNATURES: usize = 64;

pub(super) fn hmac(key: &Secret, message: &str) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key.expose().as_bytes()).expect("a key may have any length");
    mac.chain_update(message).finalize().into_bytes().into()
}

pub fn secret_for(app: &AppSettings, action: Action) -> Option<&Secret> {
    match action {
        Action::Publish => app.publish_secret.as_ref(),
        Action::Play => app.play_secret.as_ref(),
    }
}

fn own(secret: &Secret, action: Action, name: &StreamName, expires: &str) -> [u8; 32] {
    hmac(secret, &format!("{}\n{name}\n{expires}", action.as_str()))
}

/// The query that allows `action` on `name` until `expires`.
pub fn sign(secret: &Secret, action: Action, name: &StreamName, expires: Timestamp) -> String {
    let expires = expires.as_second().to_string();
    format!("expires={expires}&signature={}", hex::encode(own(secret, action, name, &expires)))
}

pub fn values<'a>(query: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    query.split('&').filter_map(move |pair| pair.strip_prefix(key)?.strip_prefix('='))
}

/// Gives the part of `query` that is a valid signature.
pub(super) fn verify(
    app: &AppSettings,
    action: Action,
    name: &StreamName,
    query: &str,
    now: Timestamp,
) -> Result<String, Denied> {
    let secret = secret_for(app, action).ok_or(Denied::NeedsSignature)?;
    let mut verdict = Denied::NeedsSignature;
    let mut holds = |given: &str, right: &[u8], expires: Option<i64>| {
        let is_right = hex::decode(given).is_ok_and(|given| given.ct_eq(right).into());
        match expires.filter(|_| is_right) {
            Some(expires) if now.as_second() <= expires => return true,
            Some(_) => verdict = Denied::Expired,
            None if verdict == Denied::NeedsSignature => verdict = Denied::BadSignature,
            None => {}
        }
        false
    };
    for (expires, given) in values(query, "expires").zip(values(query, "signature")).take(MAX_SIGNATURES) {
        if holds(given, &own(secret, action, name, expires), expires.parse().ok()) {
            return Ok(format!("expires={expires}&signature={given}"));
        }
    }
    let monibuca = values(query, "expire").zip(values(query, "secret"));
    for (expire, given) in monibuca.filter(|_| app.monibuca_signatures).take(MAX_SIGNATURES) {
        let right = Md5::digest(format!("{}{name}{expire}", secret.expose()));
        // Nothing parts the name from the time, so with a ninth digit the URL of cam1 would open cam.
        if holds(given, &right, i64::from_str_radix(expire, 16).ok().filter(|_| expire.len() == 8)) {
            return Ok(format!("secret={given}&expire={expire}"));
        }
    }
    Err(verdict)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: i64 = 0x6b00_0000;

    fn check(action: Action, name: &str, query: &str) -> Result<String, Denied> {
        let app = AppSettings {
            publish_secret: Some(Secret::new("key")),
            play_secret: Some(Secret::new("key")),
            monibuca_signatures: true,
            ..AppSettings::default()
        };
        verify(&app, action, &name.parse().unwrap(), query, Timestamp::from_second(NOW).unwrap())
    }

    fn signed(name: &str, expires: i64) -> String {
        sign(
            &Secret::new("key"),
            Action::Play,
            &name.parse().unwrap(),
            Timestamp::from_second(expires).unwrap(),
        )
    }

    #[test]
    fn a_signature_is_for_one_action_on_one_stream_until_one_time() {
        let query = signed("live/a", NOW);
        assert_eq!(
            check(Action::Play, "live/a", &format!("x=1&{}&{query}", signed("live/b", NOW))),
            Ok(query.clone())
        );
        assert_eq!(check(Action::Publish, "live/a", &query), Err(Denied::BadSignature));
        assert_eq!(check(Action::Play, "live/b", &query), Err(Denied::BadSignature));
        assert_eq!(
            check(Action::Play, "live/a", &query.replace("expires=", "expires=1")),
            Err(Denied::BadSignature)
        );
        assert_eq!(check(Action::Play, "live/a", &query[..query.len() - 2]), Err(Denied::BadSignature));
        assert_eq!(check(Action::Play, "live/a", &signed("live/a", NOW - 1)), Err(Denied::Expired));
        assert_eq!(check(Action::Play, "live/a", ""), Err(Denied::NeedsSignature));
    }

    #[test]
    fn the_end_of_a_name_cannot_be_moved_into_monibucas_time() {
        let secret = hex::encode(Md5::digest("keylive/cam16b000001"));
        assert!(check(Action::Play, "live/cam1", &format!("secret={secret}&expire=6b000001")).is_ok());
        let shifted = check(Action::Play, "live/cam", &format!("secret={secret}&expire=16b000001"));
        assert_eq!(shifted, Err(Denied::BadSignature));
    }
}
