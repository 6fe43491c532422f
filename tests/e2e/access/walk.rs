//! Every way in, with no, wrong, expired and another stream's credentials.

use std::collections::BTreeSet;
use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::credentials::{SECRETS, queries};
use super::{FILM, Source, start};
use crate::support::amf::Amf;
use crate::support::backend::{Backend, status};
use crate::support::http::Request;
use crate::support::target::Certificate;
use crate::support::{Client, Port, Server, Viewer, flv};

/// Where a walk knocks.
struct Doors {
    rtmp: SocketAddr,
    http: SocketAddr,
}

/// The ways in which clients split `APP/NAME?QUERY`, as an app and a name.
fn rtmp_forms(stream: &str, query: &str) -> [(String, String); 4] {
    let (app, name) = stream.split_once('/').unwrap();
    [
        (app.to_owned(), format!("{name}?{query}")),
        (format!("{app}?{query}"), name.to_owned()),
        (format!("{stream}?{query}"), String::new()),
        (String::new(), format!("{stream}?{query}")),
    ]
}

/// The URLs in a playlist or a manifest, but those of parts that are still to come.
fn links(text: &str) -> Vec<String> {
    let attribute = |line: &str, name: &str| {
        Some(line.split_once(&format!("{name}=\""))?.1.split('"').next()?.to_owned())
    };
    if text.starts_with("#EXTM3U") {
        let lines = text.lines().filter(|line| !line.is_empty() && !line.contains("PRELOAD-HINT"));
        return lines
            .filter_map(
                |line| if line.starts_with('#') { attribute(line, "URI") } else { Some(line.to_owned()) },
            )
            .collect();
    }
    assert_eq!(text.matches('&').count(), text.matches("&amp;").count(), "{text}");
    let of_template = |line| {
        let first = attribute(line, "media")?.replace("$Number$", &attribute(line, "startNumber")?);
        Some([first, attribute(line, "initialization")?].map(|url| url.replace("&amp;", "&")))
    };
    text.lines().filter_map(of_template).flatten().collect()
}

/// A file's first word, its number of words and its extension, which tell a part from a segment.
fn kind(path: &str) -> String {
    let words: Vec<_> = path.split('.').collect();
    format!("{}.{}.{}", words[0], words.len(), words[words.len() - 1])
}

impl Doors {
    fn of(server: &Server) -> Self {
        Self { rtmp: server.rtmp_addr(), http: server.http_addr() }
    }

    fn rtmp(&self, app: &str, command: impl FnOnce(&mut Client) -> Result<(), String>) -> bool {
        let mut client = Client::open(self.rtmp);
        client.connect_with(Amf::object([("app", app.into())])).and_then(|()| command(&mut client)).is_ok()
    }

    /// Follows the playlist and the manifest of `live/cam` as a player would. Gives a path of each kind of file.
    fn crawl(&self, valid: &str) -> Vec<String> {
        let mut waiting = vec![format!("cam.m3u8?{valid}"), format!("cam.mpd?{valid}")];
        let (mut kinds, mut paths) = (BTreeSet::new(), Vec::new());
        while let Some(url) = waiting.pop() {
            let path = url.split('?').next().unwrap();
            if kinds.insert(kind(path)) {
                let reply = Request::new("GET", self.http, &format!("/live/{url}")).send().expect(200);
                assert!(reply.header("Cache-Control").unwrap().contains("private"), "{url}");
                if path.ends_with(".m3u8") || path.ends_with(".mpd") {
                    waiting.extend(links(&reply.text()));
                }
                paths.push(format!("/live/{path}"));
            }
        }
        paths
    }

    /// Tries every way of watching `live/cam`, and gives the kinds of file that it met. The first query is valid.
    fn walk_viewers(&self, queries: &[(String, bool)], is_checked_at_connect: bool) -> Vec<String> {
        let files = self.crawl(&queries[0].0);
        let entries = "/live/cam.flv /live/cam.ts /live//c%61m.flv /hls/cam.m3u8 /dash/cam.mpd";
        for (query, is_valid) in queries {
            let ask = |method, path: &str| {
                Request::new(method, self.http, &format!("{path}?{query}&app=live&stream=cam"))
            };
            let expected = |allowed| if *is_valid { allowed } else { 403 };
            for (path, method) in
                entries.split(' ').chain(["/live"]).flat_map(|path| [(path, "GET"), (path, "HEAD")])
            {
                assert_eq!(ask(method, path).open().status, expected(200), "{method} {path}?{query}");
            }
            for path in &files {
                // It may have left the window by now.
                let status = ask("GET", path).open().status;
                assert!([expected(200), expected(404)].contains(&status), "{status} for {path}?{query}");
            }
            let upgrade =
                ask("GET", "/live/cam.flv").header("Connection", "Upgrade").header("Upgrade", "websocket");
            let upgrade = upgrade
                .header("Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA==")
                .header("Sec-WebSocket-Version", "13");
            assert_eq!(upgrade.open().status, expected(101), "WebSocket with {query}");
            for (app, name) in rtmp_forms("live/cam", query) {
                // `connect` comes before the name, and so before a query that is sent with it.
                let is_too_late = is_checked_at_connect && app == "live";
                assert_eq!(
                    self.rtmp(&app, |client| client.play(&name)),
                    *is_valid && !is_too_late,
                    "{app} {name}"
                );
            }
        }
        files.iter().map(|path| kind(path.trim_start_matches("/live/"))).collect()
    }

    fn walk_publishers(&self) {
        for (query, is_valid) in queries("publish", "live/new") {
            for (app, name) in rtmp_forms("live/new", &query) {
                assert_eq!(self.rtmp(&app, |client| client.publish(&name)), is_valid, "{app} {name}");
            }
        }
    }
}

/// A plain port that leads to `to` through TLS, as stunnel would.
fn tunnel(to: SocketAddr, certificate: &Certificate) -> SocketAddr {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(certificate.authority_pem.as_bytes()).unwrap()).unwrap();
    let config = rustls::ClientConfig::builder_with_provider(certificate.config.crypto_provider().clone());
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let connector = tokio_rustls::TlsConnector::from(Arc::new(config.with_no_client_auth()));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let addr = listener.local_addr().unwrap();
    let serve = async move {
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        while let Ok((mut near, _)) = listener.accept().await {
            let connector = connector.clone();
            tokio::spawn(async move {
                let far = tokio::net::TcpStream::connect(to).await?;
                near.set_nodelay(true).and(far.set_nodelay(true))?;
                let mut far = connector.connect("localhost".try_into().unwrap(), far).await?;
                tokio::io::copy_bidirectional(&mut near, &mut far).await
            });
        }
    };
    std::thread::spawn(|| {
        tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(serve)
    });
    addr
}

/// `APP/NAME?QUERY`, from `matinee sign`.
fn sign(server: &Server, action: &str, stream: &str) -> String {
    let url = server.cli(&["sign", action, stream, "--for", "1h"]).success();
    url.trim().strip_prefix(&server.rtmp_url("")).unwrap().to_owned()
}

#[test]
fn every_way_in_needs_its_signature() {
    let server = start(&format!("[apps.live]\n{SECRETS}"));
    let _source = Source::new(server.rtmp_addr(), &sign(&server, "publish", "live/cam"));
    Viewer::rtmp(server.rtmp_addr(), &sign(&server, "play", "live/cam")).wait_for_pictures(1);
    let kinds = Doors::of(&server).walk_viewers(&queries("play", "live/cam"), false);
    for kind in ["cam~video.3.ts", "cam~video.3.m4s", "cam~audio.4.mp4"] {
        assert!(kinds.contains(&kind.to_owned()), "{kinds:?}");
    }
    // The mark of a renamed stream leads to the stream that was signed for, whatever the path says.
    let other = sign(&server, "play", "live/other").replace("live/other", "");
    server.get(&format!("/live/cam.m3u8{other}&asked_as=live%2Fother")).expect(404);
    Doors::of(&server).walk_publishers();
    assert!(!server.log().contains("signature="));
}

#[test]
fn so_it_does_over_tls_and_for_the_parts_of_low_latency_hls() {
    let (rtmps, https, certificate) = (Port::reserve(), Port::reserve(), Certificate::generate());
    let mut server = Server::new(&format!(
        "rtmp.tls_listen = '{}'\nhttp.tls_listen = '{}'\ntls.certificate = 'both.pem'\n{}[apps.live]\nhls = 'low_latency'\n{SECRETS}",
        rtmps.addr(),
        https.addr(),
        Server::NO_SLATE
    ));
    fs::write(server.path("both.pem"), format!("{}{}", certificate.certificate_pem, certificate.key_pem))
        .unwrap();
    server.serve();
    let doors = Doors { rtmp: tunnel(rtmps.addr(), &certificate), http: tunnel(https.addr(), &certificate) };
    let _source = Source::new(doors.rtmp, &sign(&server, "publish", "live/cam"));
    let kinds = doors.walk_viewers(&queries("play", "live/cam"), false);
    for kind in ["cam~video.3.m3u8", "cam~video.4.m4s"] {
        assert!(kinds.contains(&kind.to_owned()), "{kinds:?}");
    }
    doors.walk_publishers();

    let sign_in = Request::new("POST", doors.http, "/api/v1/session")
        .json(&serde_json::json!({"token": Server::TOKEN}));
    assert!(sign_in.send().header("Set-Cookie").unwrap().ends_with("; Secure"));
}

#[test]
fn so_does_a_file_on_demand() {
    let server = start(&format!("[apps.live]\nvod = 'films'\n{SECRETS}"));
    fs::write(server.path("films/a.flv"), flv::to_file(&FILM)).unwrap();
    for (query, is_valid) in queries("play", "live/a.flv") {
        let player = Client::try_player(server.rtmp_addr(), &format!("live/a.flv?{query}"));
        assert_eq!(player.is_ok_and(|mut player| player.next_tag().is_ok()), is_valid, "{query}");
    }
}

#[test]
fn every_way_of_watching_asks_the_hook() {
    for hook in ["play", "connect"] {
        let backend = Backend::start(|call| status(if call.get("ticket") == "good" { 200 } else { 403 }));
        let server = start(&format!("[apps.live]\n{}", backend.settings(hook)));
        let _source = Source::new(server.rtmp_addr(), "live?ticket=good/cam");
        let tickets = [("ticket=good", true), ("", false), ("ticket=bad", false)];
        let queries = tickets.map(|(query, is_valid)| (query.to_owned(), is_valid));
        Doors::of(&server).walk_viewers(&queries, hook == "connect");
    }
}
