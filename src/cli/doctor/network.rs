//! The ports to listen on, and the servers to push to.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::net::{TcpListener, TcpStream};
use url::Url;

use super::Report;
use crate::config::{Door, Settings, names_address};
use crate::media::StreamName;
use crate::net::Certificate;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn check(report: &mut Report, settings: &Settings) {
    report.topic("ports");
    let is_serving = crate::app::is_running_on(&settings.data_dir);
    let mut rtmp = settings.rtmp.listen;
    if let Some(spare) = settings.rtmp.spare.filter(|_| !is_serving)
        && TcpListener::bind(rtmp).await.is_err()
    {
        report.pass(format_args!("{rtmp} is left to the server that RTMP_SERVER names"));
        rtmp = spare;
    }
    for (door, address) in settings.doors() {
        let (key, address) = (door.key(), if door == Door::Rtmp { rtmp } else { address });
        let Err(error) = TcpListener::bind(address).await else {
            report.pass(format_args!("{address} is free for {key}"));
            continue;
        };
        match error.kind() {
            ErrorKind::AddrInUse if is_serving => {
                report.pass(format_args!("{address} is in use, and Matinee is running on this data folder"));
            }
            ErrorKind::AddrInUse => {
                report.fail(format_args!("{address} is in use: stop the program that has it, or set {key}"));
            }
            _ => report.fail(format_args!(
                "cannot listen on {address}: {error}; set {key} to an address of this machine and a port above 1023"
            )),
        }
    }
    if let Some(chain) = &settings.tls.certificate {
        match Certificate::load(chain, settings.tls.key.as_ref().unwrap_or(chain)) {
            Ok(_) => report.pass("the certificate goes with its key"),
            Err(error) => report.fail(error),
        }
    }
    check_push_targets(report, settings, rtmp).await;
}

/// Only connects: publishing would put something on the air there.
async fn check_push_targets(report: &mut Report, settings: &Settings, own: SocketAddr) {
    report.topic("relays");
    let channels = settings.channels.values().flat_map(|channel| &channel.push);
    let targets = channels.chain(settings.apps.values().flat_map(|app| &app.push));
    let urls = targets.filter_map(|target| Url::parse(target.url.expose()).ok());
    let (inward, outward): (Vec<_>, Vec<_>) = urls.partition(|url| names_address(url, own));
    let is_known = |name: StreamName| settings.apps.contains_key(name.app());
    if inward.iter().any(|url| !url.path().parse().is_ok_and(is_known)) {
        report.warn(format_args!(
            "a push URL or RTMP_SERVER leads to {own}, where Matinee listens, and names no stream that it \
             takes: start the other server first, or end the URL like /live/tv"
        ));
    }
    let servers: BTreeSet<_> = outward.iter().filter_map(server_of).collect();
    let outcomes = join_all(servers.iter().map(|server| connect(server))).await;
    for (server, outcome) in servers.iter().zip(outcomes) {
        match outcome {
            Ok(()) => report.pass(format_args!("{server} accepts connections")),
            Err(error) => report.warn(format_args!(
                "cannot connect to {server}: {error}; start that server, or correct the push URL or RTMP_SERVER"
            )),
        }
    }
}

/// The host and port of a URL, which leaves out its key.
fn server_of(url: &Url) -> Option<String> {
    let port = url.port().unwrap_or(if url.scheme() == "rtmps" { 443 } else { 1935 });
    Some(format!("{}:{port}", url.host_str()?))
}

async fn connect(server: &str) -> io::Result<()> {
    tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(server)).await?.map(drop)
}
