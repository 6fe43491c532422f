//! Settings for who may do what.

use std::fmt;
use std::net::IpAddr;
use std::num::NonZero;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Period, Secret, Settings, SettingsError};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessSettings {
    pub allow: Vec<Range>,
    pub deny: Vec<Range>,
    pub trusted_proxies: Vec<Range>,
    pub max_connections: Option<usize>,
    pub max_connections_per_address: Option<usize>,
    /// Of those that neither publish, watch a continuous stream nor use the API.
    pub max_waiting_connections: NonZero<usize>,
    /// How long an HLS or DASH viewer may go without a request before it counts as gone.
    pub viewer_timeout: Period,
    /// For apps that have none of their own, and for names that are no app's.
    pub on_connect: Option<HookUrl>,
    pub on_disconnect: Option<HookUrl>,
}

impl Default for AccessSettings {
    fn default() -> Self {
        Self {
            allow: Vec::new(),
            deny: Vec::new(),
            trusted_proxies: Vec::new(),
            max_connections: None,
            max_connections_per_address: None,
            max_waiting_connections: const { NonZero::new(40_000).unwrap() },
            viewer_timeout: Period::secs(20),
            on_connect: None,
            on_disconnect: None,
        }
    }
}

/// An address, a range of them like `10.0.0.0/8`, or `all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Range(Option<IpNet>);

impl Range {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.is_none_or(|net| net.contains(&address))
    }

    pub fn any_contains(ranges: &[Self], address: IpAddr) -> bool {
        ranges.iter().any(|range| range.contains(address))
    }

    /// The narrowest range that holds `address` decides. If none does, it passes unless some are allowed.
    pub fn lets_pass(allow: &[Self], deny: &[Self], address: IpAddr) -> bool {
        let narrowest = |ranges: &[Self]| {
            let holding = ranges.iter().filter(|range| range.contains(address));
            holding.map(|range| range.0.map(|net| net.prefix_len())).max()
        };
        match (narrowest(allow), narrowest(deny)) {
            (None, None) => allow.is_empty(),
            (allowed, denied) => allowed > denied,
        }
    }
}

impl FromStr for Range {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text == "all" {
            return Ok(Self(None));
        }
        let net = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
            format!(
                "{text:?} is not an address or a range: write it like 192.0.2.7, 10.0.0.0/8, fd00::/8 or all"
            )
        })?;
        // Clients' addresses are compared as IPv4 also when they came through an IPv6 socket.
        let net = match (net.addr().to_canonical(), net.prefix_len().checked_sub(96)) {
            (address @ IpAddr::V4(_), Some(length)) => IpNet::new(address, length).unwrap_or(net),
            _ => net,
        };
        Ok(Self(Some(net.trunc())))
    }
}

impl fmt::Display for Range {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            None => out.write_str("all"),
            Some(net) if net.prefix_len() == net.max_prefix_len() => net.addr().fmt(out),
            Some(net) => net.fmt(out),
        }
    }
}

impl TryFrom<String> for Range {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Range> for String {
    fn from(range: Range) -> Self {
        range.to_string()
    }
}

/// An HTTP or HTTPS URL, which may hold a secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Secret")]
pub struct HookUrl(Secret);

impl HookUrl {
    pub fn expose(&self) -> &str {
        self.0.expose()
    }
}

impl TryFrom<Secret> for HookUrl {
    type Error = &'static str;

    fn try_from(url: Secret) -> Result<Self, Self::Error> {
        match url::Url::parse(url.expose()).is_ok_and(|url| matches!(url.scheme(), "http" | "https")) {
            true => Ok(Self(url)),
            false => Err("write a URL like http://127.0.0.1:3000/hook, or with https://"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HookMethod {
    #[default]
    Post,
    Get,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatFormat {
    #[default]
    Xml,
    Json,
}

/// `a.example`, `*.example` or `www.a.*`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct HostPattern(String);

impl HostPattern {
    /// How well it fits a lower-case `host`, in nginx's order: exact, then `*.`, then `.*`, the longest first.
    fn fit(&self, host: &str) -> Option<(u8, usize)> {
        let rank = match (self.0.strip_prefix('*'), self.0.strip_suffix('*')) {
            (Some(end), _) => host.ends_with(end).then_some(1),
            (_, Some(start)) => host.starts_with(start).then_some(0),
            _ => (host == self.0).then_some(2),
        };
        Some((rank?, self.0.len()))
    }
}

impl TryFrom<String> for HostPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let fixed = text.strip_prefix("*.").or(text.strip_suffix(".*")).unwrap_or(&text);
        match !fixed.is_empty() && fixed.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
            true => Ok(Self(text.to_ascii_lowercase())),
            false => Err(format!("{text:?} is not a host: write it like a.example, *.example or www.a.*")),
        }
    }
}

impl Settings {
    /// The app that stands for `app` at a virtual host. `authority` may have a port.
    pub fn virtual_app(&self, authority: &str, app: &str) -> Option<&str> {
        let apps = self.apps.iter().filter(|(_, rules)| rules.virtual_app == app);
        let fits = apps.flat_map(|(name, rules)| {
            rules.virtual_hosts.iter().filter_map(move |pattern| {
                let host = authority.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
                Some((pattern.fit(&host)?, name.as_str()))
            })
        });
        fits.max().map(|(_, name)| name)
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), SettingsError> {
    let not_too_short = |key: String, period: Period| match period.0 < Duration::from_millis(100) {
        true => Err(SettingsError::at(key, "write at least 100ms")),
        false => Ok(()),
    };
    not_too_short("access.viewer_timeout".to_owned(), settings.access.viewer_timeout)?;
    for (name, app) in &settings.apps {
        not_too_short(format!("apps.{name}.hook_timeout"), app.hook_timeout)?;
        not_too_short(format!("apps.{name}.hook_update_interval"), app.hook_update_interval)?;
        for (key, secret) in [("publish_secret", &app.publish_secret), ("play_secret", &app.play_secret)] {
            if secret.as_ref().is_some_and(|secret| secret.expose().is_empty()) {
                let problem = "the secret is empty; write one, or remove the key";
                return Err(SettingsError::at(format!("apps.{name}.{key}"), problem));
            }
        }
        if app.monibuca_signatures && app.play_secret.is_some() && app.play_secret == app.publish_secret {
            let problem =
                "with monibuca_signatures a viewer's URL could then publish; write two different secrets";
            return Err(SettingsError::at(format!("apps.{name}.play_secret"), problem));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_narrowest_range_decides() {
        let ranges =
            |texts: &str| texts.split_whitespace().map(|text| text.parse().unwrap()).collect::<Vec<_>>();
        for (allow, deny, address, passes) in [
            ("", "", "192.0.2.1", true),
            ("10.0.0.0/8", "", "192.0.2.1", false),
            ("127.0.0.1", "all", "127.0.0.1", true),
            ("10.0.0.0/8", "10.1.0.0/16", "10.1.2.3", false),
            ("all 10.1.2.3", "10.0.0.0/8", "10.1.2.3", true),
            ("10.1.2.3", "10.1.2.3/32", "10.1.2.3", false),
            ("", "all", "2001:db8::1", false),
            ("", "::ffff:192.0.2.0/120", "192.0.2.9", false),
        ] {
            let verdict = Range::lets_pass(&ranges(allow), &ranges(deny), address.parse().unwrap());
            assert_eq!(verdict, passes, "{allow} / {deny} / {address}");
        }
    }

    #[test]
    fn an_exact_host_beats_a_leading_star_which_beats_a_trailing_one() {
        let apps = "a.virtual_hosts = ['www.a.example']\nb.virtual_hosts = ['*.example']\nc.virtual_hosts = ['www.a.*']";
        let settings = Settings { apps: toml::from_str(apps).unwrap(), ..Settings::default() };
        let hosts =
            ["WWW.a.example:1935", "x.y.example.", "www.a.test", "www.a.b.example", "example", "notexample"];
        let found = hosts.map(|host| settings.virtual_app(host, "live"));
        assert_eq!(found, [Some("a"), Some("b"), Some("c"), Some("b"), None, None]);
        assert_eq!(settings.virtual_app("www.a.example", "other"), None);
    }
}
