//! Which variable means which setting: Matinee's own, and autobroadcaster's.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use config::{Value, ValueKind};

use super::{PushTarget, Secret, Settings, SettingsError};
use crate::media::StreamName;

pub(super) const PREFIX: &str = "MATINEE_";
/// Names the settings file, like `--config`.
pub(super) const CONFIG: &str = "MATINEE_CONFIG";
pub(super) const RTMP_SERVER: &str = "RTMP_SERVER";

/// autobroadcaster's variables, their settings, and the unit of those that are a bare number.
const INHERITED: &[(&str, &str, Option<&str>)] = &[
    ("NOCODB_URL", "nocodb.url", None),
    ("NOCODB_TOKEN", "nocodb.token", None),
    ("NOCODB_SYNC_INTERVAL_SECONDS", "nocodb.interval", Some("seconds")),
    ("RAW_DIR", "library.raw_dir", None),
    ("FINAL_DIR", "library.final_dir", None),
    ("WHISPER_MODEL", "subtitles.model", None),
    ("VAAPI_DEVICE", "prepare.vaapi_device", None),
    ("STREAM_GRACE_PERIOD_MINUTES", "schedule.grace", Some("minutes")),
    ("WATCHDOG_CHECK_INTERVAL_SECONDS", "schedule.check_interval", Some("seconds")),
];

pub(super) fn is_ours(name: &str) -> bool {
    name.starts_with(PREFIX) || name == RTMP_SERVER || INHERITED.iter().any(|(known, ..)| *known == name)
}

pub(super) fn variable_for(key: &str) -> String {
    format!("{PREFIX}{}", key.replace('.', "__").to_uppercase())
}

/// Whether a `MATINEE_` variable is like no setting at all. Such a one is not an error, because others
/// use the prefix too: Kubernetes sets `MATINEE_PORT` and more for a service of that name.
pub(super) fn is_stray(name: &str) -> bool {
    let Some(rest) = name.strip_prefix(PREFIX).map(str::to_lowercase) else { return false };
    let resembles = |key: &String| {
        let section = key.split('.').next().unwrap_or(key);
        rest.starts_with(section) || strsim::damerau_levenshtein(&rest, &key.replace('.', "_")) <= 2
    };
    name != CONFIG && !rest.contains("__") && !Settings::keys().iter().any(resembles)
}

/// The key and value that one of autobroadcaster's variables stands for.
pub(super) fn inherited(name: &str, value: &str) -> Result<Option<(Vec<String>, String)>, SettingsError> {
    let Some((_, key, unit)) = INHERITED.iter().find(|(known, ..)| *known == name) else { return Ok(None) };
    let value = match unit {
        None => value.to_owned(),
        Some(unit) if value.parse().is_ok_and(|number: f64| number >= 0.0) => format!("{value} {unit}"),
        Some(unit) => return Err(SettingsError::new(format_args!("write a number of {unit}, like 15"))),
    };
    Ok(Some((key.split('.').map(str::to_owned).collect(), value)))
}

/// The key that a `MATINEE_` variable stands for. Variables are written in capitals and cannot hold a
/// dash, so each part takes the spelling of a key that `so_far` has already.
pub(super) fn own(name: &str, so_far: &Value) -> Option<Vec<String>> {
    let rest = name.strip_prefix(PREFIX).filter(|_| name != CONFIG && !is_stray(name))?;
    let mut within = Some(so_far);
    let parts = rest.split("__").map(|part| {
        let existing = match within.map(|value| &value.kind) {
            Some(ValueKind::Table(table)) => table.get_key_value(part).or_else(|| {
                let alike = |key: &str| key.replace(['-', '.'], "_").eq_ignore_ascii_case(part);
                table.iter().filter(|(key, _)| alike(key)).max_by_key(|(key, _)| *key)
            }),
            _ => None,
        };
        within = existing.map(|(_, value)| value);
        match existing {
            Some((key, _)) => key.clone(),
            None if part.contains(char::is_lowercase) => part.to_owned(),
            None => part.to_lowercase(),
        }
    });
    Some(parts.collect())
}

/// Has the default channel pushed to `RTMP_SERVER` while a film is on.
pub(super) fn add_rtmp_server(
    settings: &mut Settings,
    address: &str,
    may_move: bool,
) -> Result<(), SettingsError> {
    let url = url::Url::parse(address)
        .ok()
        .filter(|url| matches!(url.scheme(), "rtmp" | "rtmps") && url.has_host())
        .ok_or_else(|| SettingsError::new("write a whole URL, like rtmp://host/live/key"))?;
    let name = settings.default_channel().to_owned();
    if names_address(&url, settings.rtmp.listen) {
        // A push to the channel's own stream would take the channel over with itself.
        if url.path().parse() == StreamName::of_channel(&name) {
            return Ok(());
        }
        settings.rtmp.spare = may_move.then(|| next_port(settings.rtmp.listen));
    }
    let address = Secret::new(address);
    let push = &mut settings.channels.entry(name).or_default().push;
    if !push.iter().any(|target| target.url == address) {
        push.push(PushTarget { showings_only: true, ..PushTarget::new(address) });
    }
    Ok(())
}

/// NocoDB's default port is ours too, and it was there first.
pub(super) fn make_way_for_nocodb(settings: &mut Settings) {
    if let Some(Ok((url, _))) = settings.nocodb.endpoint()
        && names_address(&url, settings.http.listen)
    {
        settings.http.listen = next_port(settings.http.listen);
    }
}

fn next_port(default: SocketAddr) -> SocketAddr {
    SocketAddr::new(default.ip(), default.port() + 1)
}

/// Whether a connection to `url` would reach whoever listens on `listen`.
pub fn names_address(url: &url::Url, listen: SocketAddr) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_ours = |ip: IpAddr| {
        // Only an address of this machine can be bound.
        ip == listen.ip() || (listen.ip().is_unspecified() && UdpSocket::bind((ip, 0)).is_ok())
    };
    url.port_or_known_default().unwrap_or(if url.scheme() == "rtmps" { 443 } else { 1935 }) == listen.port()
        && (host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(is_ours))
}
