//! The ports to listen on, and the servers to push to.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::net::{TcpListener, TcpStream};
use url::Url;

use super::Report;
use crate::config::Settings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn check(report: &mut Report, settings: &Settings) {
    report.topic("ports");
    let is_serving = crate::app::is_running_on(&settings.data_dir);
    for (key, address) in [("rtmp.listen", settings.rtmp.listen), ("http.listen", settings.http.listen)] {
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
    check_push_targets(report, settings).await;
}

/// Only connects: publishing would put something on the air there.
async fn check_push_targets(report: &mut Report, settings: &Settings) {
    report.topic("relays");
    let channels = settings.channels.values().flat_map(|channel| &channel.push);
    let targets = channels.chain(settings.apps.values().flat_map(|app| &app.push));
    let mut servers: BTreeSet<_> = targets.filter_map(|target| server_of(target.url.expose())).collect();
    let port = settings.rtmp.listen.port();
    for own in [settings.rtmp.listen.to_string(), format!("localhost:{port}"), format!("127.0.0.1:{port}")] {
        servers.remove(&own);
    }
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
fn server_of(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    let port = url.port().unwrap_or(if url.scheme() == "rtmps" { 443 } else { 1935 });
    Some(format!("{}:{port}", url.host_str()?))
}

async fn connect(server: &str) -> io::Result<()> {
    tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(server)).await?.map(drop)
}
