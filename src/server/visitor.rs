//! Who sent an HTTP request: from which address, and on behalf of which page.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{Method, header};

use super::http::Remote;
use super::{Services, admin};
use crate::access::Visitor;
use crate::config::Range;
use crate::delivery::pull::Via;
use crate::net;

/// How much is kept of a header that describes the client.
const MAX_TEXT: usize = 512;
/// Room for the longest chain of pulls.
const MAX_VIA: usize = 4096;

pub fn text(request: &Parts, name: impl header::AsHeaderName) -> Option<&str> {
    request.headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// The first of a header's comma-separated values, which is the one that the outermost proxy wrote.
fn first<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    text(request, name)?.split(',').next().map(str::trim)
}

pub fn remote(request: &Parts) -> &Remote {
    request.extensions.get().expect("every request has its remote end")
}

fn peer(request: &Parts) -> IpAddr {
    remote(request).address.ip()
}

pub fn is_from_trusted_proxy(services: &Services, request: &Parts) -> bool {
    Range::any_contains(&services.settings.borrow().access.trusted_proxies, peer(request))
}

pub fn address(services: &Services, request: &Parts) -> IpAddr {
    let lines = request.headers.get_all("x-forwarded-for").iter();
    let hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    behind(&services.settings.borrow().access.trusted_proxies, peer(request), hops)
}

/// Each proxy appends whom it heard from, so the list is believed from its end for as long as the
/// speaker is trusted. An entry that is no address belongs to no range that anyone would allow.
fn behind<'a>(
    proxies: &[Range],
    peer: IpAddr,
    mut hops: impl DoubleEndedIterator<Item = &'a [u8]>,
) -> IpAddr {
    let mut address = peer;
    while Range::any_contains(proxies, address)
        && let Some(hop) = hops.next_back()
    {
        let hop = str::from_utf8(hop).unwrap_or_default().trim();
        match hop.parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip())) {
            Ok(hop) => address = IpAddr::to_canonical(&hop),
            Err(_) => return Ipv4Addr::UNSPECIFIED.into(),
        }
    }
    address
}

/// The host that was asked for, perhaps with a port.
pub fn host<'a>(services: &Services, request: &'a Parts) -> &'a str {
    let forwarded = first(request, "x-forwarded-host").filter(|_| is_from_trusted_proxy(services, request));
    forwarded.or_else(|| text(request, header::HOST)).unwrap_or_default()
}

/// As [`host`], but from any proxy: for links that go only to whoever asked, which need no trust.
fn link_host(request: &Parts) -> Option<Authority> {
    ["x-forwarded-host", "host"].into_iter().find_map(|name| first(request, name)?.parse().ok())
}

/// The scheme and host by which the request came.
pub fn origin(services: &Services, request: &Parts) -> String {
    let own = || services.settings.borrow().http.listen.to_string();
    let scheme = if is_secure(request) { "https" } else { "http" };
    format!("{scheme}://{}", link_host(request).map_or_else(own, |host| host.to_string()))
}

/// Where whoever sent the request reaches RTMP.
pub fn rtmp_origin(services: &Services, request: &Parts) -> String {
    let listen = *services.rtmp_address.lock();
    let host = link_host(request).filter(|_| listen.ip().is_unspecified());
    format!("rtmp://{}", net::authority(listen, host.as_ref().map(Authority::host)))
}

/// A client that claims HTTPS falsely harms only itself, so this needs no trust.
pub fn is_secure(request: &Parts) -> bool {
    request.extensions.get::<Remote>().is_some_and(|remote| remote.is_tls)
        || first(request, "x-forwarded-proto") == Some("https")
}

pub fn of(services: &Services, request: &Parts) -> Visitor {
    let kept =
        |text: Option<&str>| text.map(|text| text[..text.len().min(MAX_TEXT)].to_owned()).unwrap_or_default();
    let via =
        Vec::from_iter(request.headers.get_all(Via::HEADER).iter().flat_map(|line| line.to_str())).join(",");
    Visitor {
        host: kept(Some(host(services, request))),
        agent: kept(text(request, header::USER_AGENT)),
        page_url: kept(text(request, header::REFERER)),
        playback_id: kept(text(request, "x-playback-session-id")),
        via: via[..via.len().min(MAX_VIA)].to_owned(),
        is_admin: admin::is_signed_in(services, request) && !is_for_another_site(services, request),
        ..Visitor::at(address(services, request))
    }
}

/// Whether a browser says that a page of another origin, be it only another port, made this request.
pub fn is_for_another_site(services: &Services, request: &Parts) -> bool {
    match text(request, "sec-fetch-site") {
        Some("same-origin") => false,
        Some("none") => !matches!(request.method, Method::GET | Method::HEAD),
        Some(_) => true,
        // Browsers send that header only to HTTPS and loopback.
        None => {
            text(request, header::ORIGIN).or_else(|| text(request, header::REFERER)).is_some_and(|page| {
                let authority = page.split_once("://").and_then(|(_, rest)| rest.split('/').next());
                !authority.is_some_and(|authority| authority.eq_ignore_ascii_case(host(services, request)))
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_counts_only_as_far_as_the_proxies_are_trusted() {
        let proxies = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, client) in [
            ("192.0.2.1", "192.0.2.2", "192.0.2.1"),
            ("10.0.0.1", "127.0.0.1, 192.0.2.2, 10.0.0.2", "192.0.2.2"),
            ("10.0.0.1", "[::ffff:192.0.2.2]:443", "192.0.2.2"),
            ("10.0.0.1", "127.0.0.1, unknown", "0.0.0.0"),
        ] {
            let found = behind(&proxies, peer.parse().unwrap(), forwarded.split(',').map(str::as_bytes));
            assert_eq!(found.to_string(), client);
        }
    }
}
