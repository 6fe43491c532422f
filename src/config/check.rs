//! What a setting's type cannot say: ranges, names, and agreement between settings.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::{Period, PushTarget, Secret, Settings, SettingsError, WeakUplink, nearest};

/// The first parts of our own HTTP routes, which `/APP/NAME.flv` must not collide with.
const RESERVED_APPS: &[&str] = &["api", "watch", "control", "stat", "metrics", "assets", "healthz"];
const MAX_NAME_CHARACTERS: usize = 64;
const DAY: Period = Period::secs(86_400);

type Checked = Result<(), SettingsError>;

pub(super) fn all(settings: &Settings) -> Checked {
    zone("timezone", settings.timezone.as_deref())?;
    super::tls::check(settings)?;
    token("admin.token", settings.admin.token.as_ref())?;
    within(
        "schedule.check_interval",
        settings.schedule.check_interval,
        Period(Duration::from_millis(100))..=DAY,
    )?;
    nocodb(settings)?;
    webhooks(settings)?;
    super::access::check(settings)?;
    channels(settings)?;
    for (app, rules) in &settings.apps {
        let key = format!("apps.{app}");
        name(&key, app)?;
        push(&key, &rules.push)?;
        super::pull::check(app, rules)?;
        super::record::check(settings, app)?;
        weak_uplink(&key, &rules.weak_uplink)?;
        super::ladder::check(&key, &rules.ladder, None)?;
        within(&format!("{key}.hls_window"), rules.hls_window, Period::secs(12)..=DAY)?;
        if RESERVED_APPS.contains(&app.as_str()) {
            return Err(SettingsError::at(
                key,
                format_args!("/{app} is one of Matinee's own URLs; rename the app"),
            ));
        }
    }
    Ok(())
}

fn within<T: PartialOrd + Display>(key: &str, value: T, range: RangeInclusive<T>) -> Checked {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(SettingsError::at(key, format_args!("{value} is out of range; write from {least} to {most}")))
}

fn zone(key: &str, name: Option<&str>) -> Checked {
    let Some(name) = name.filter(|name| !TimeZone::get(name).is_ok_and(|zone| !zone.is_unknown())) else {
        return Ok(());
    };
    let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
    let city = format!("/{}", name.replace(' ', "_").to_lowercase());
    let by_city = known.iter().map(String::as_str).find(|zone| zone.to_lowercase().ends_with(&city));
    let mend = match by_city.or_else(|| nearest(name, known.iter().map(String::as_str))) {
        Some(zone) => format!("write an IANA name, like {zone}"),
        None => "this machine knows none, so install the tzdata package".to_owned(),
    };
    Err(SettingsError::at(key, format_args!("{name:?} is not a time zone; {mend}")))
}

/// A token travels in an HTTP header.
fn token(key: &str, token: Option<&Secret>) -> Checked {
    match token.map(Secret::expose) {
        Some("") => Err(SettingsError::at(key, "the token is empty; write one, or remove the key")),
        Some(text) if text.trim() != text || !text.chars().all(|c| c.is_ascii_graphic() || c == ' ') => {
            Err(SettingsError::at(key, "write the token in printable ASCII, with no space around it"))
        }
        _ => Ok(()),
    }
}

fn nocodb(settings: &Settings) -> Checked {
    let nocodb = &settings.nocodb;
    token("nocodb.token", nocodb.token.as_ref())?;
    within("nocodb.interval", nocodb.interval, Period(Duration::from_millis(100))..=DAY)?;
    nocodb.endpoint().transpose().map_err(|problem| SettingsError::at("nocodb.url", problem))?;
    let columns: Vec<_> = nocodb.columns().collect();
    for (index, (key, column)) in columns.iter().enumerate() {
        let key = format!("nocodb.{key}");
        if column.trim().is_empty() {
            return Err(SettingsError::at(key, "the name is empty; write one, or remove the key"));
        }
        if let Some((other, _)) =
            columns[..index].iter().find(|(_, other)| other.eq_ignore_ascii_case(column))
        {
            return Err(SettingsError::at(
                key,
                format_args!("{other} is {column:?} too; give each its own column"),
            ));
        }
    }
    Ok(())
}

fn webhooks(settings: &Settings) -> Checked {
    match settings.notify.urls.iter().position(|url| super::HookUrl::try_from(url.clone()).is_err()) {
        Some(index) => Err(SettingsError::at(
            "notify.urls",
            format_args!("number {} is not a URL; write it like https://example.com/hook", index + 1),
        )),
        None => Ok(()),
    }
}

fn channels(settings: &Settings) -> Checked {
    for (channel, format) in &settings.channels {
        let key = format!("channels.{channel}");
        name(&key, channel)?;
        push(&key, &format.push)?;
        weak_uplink(&key, &format.weak_uplink)?;
        zone(&format!("{key}.timezone"), format.timezone.as_deref())?;
        within(&format!("{key}.fps"), format.fps, 1..=120)?;
        within(&format!("{key}.video_kbps"), format.video_kbps, 16..=200_000)?;
        within(&format!("{key}.audio_kbps"), format.audio_kbps, 16..=512)?;
        super::ladder::check(&key, &format.ladder, Some(format.size))?;
    }
    match &settings.default_channel {
        Some(channel) if !settings.channels.contains_key(channel) => {
            let known: Vec<_> = settings.channels.keys().map(String::as_str).collect();
            let problem = format!("there is no channel {channel:?}; write one of: {}", known.join(", "));
            Err(SettingsError::at("default_channel", problem))
        }
        _ => Ok(()),
    }
}

fn push(key: &str, targets: &[PushTarget]) -> Checked {
    for (index, target) in targets.iter().enumerate() {
        target.remote().map_err(|problem| SettingsError::at(format!("{key}.push[{index}]"), problem))?;
    }
    Ok(())
}

fn weak_uplink(key: &str, rule: &WeakUplink) -> Checked {
    let problem = match (rule.below_kbps, rule.above_kbps) {
        (None, Some(_)) => "it has no effect alone; set below_kbps too",
        (Some(below), Some(above)) if above < below => "write no less than below_kbps",
        _ => return Ok(()),
    };
    Err(SettingsError::at(format!("{key}.weak_uplink.above_kbps"), problem))
}

/// A name becomes part of URLs and file names.
fn name(key: &str, name: &str) -> Checked {
    let is_sound = name.starts_with(char::is_alphanumeric)
        && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
        && name.chars().count() <= MAX_NAME_CHARACTERS
        && name.len() <= 2 * MAX_NAME_CHARACTERS;
    if is_sound {
        return Ok(());
    }
    let rule = format!("up to {MAX_NAME_CHARACTERS} letters, digits, \"-\", \"_\" and \".\"");
    Err(SettingsError::at(key, format_args!("write a name of {rule}, beginning with a letter or digit")))
}
