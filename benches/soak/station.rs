//! The server under test, and all that stands around it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::encoder::{Footage, picture};
use crate::support::backend::{Backend, status};
use crate::support::media::backdate;
use crate::support::server::without_settings;
use crate::support::target::Certificate;
use crate::support::{Film, PATIENCE, Port, Process, Server, wait_for};

/// The first has filler between its films, and the second the slate.
pub const CHANNELS: [&str; 2] = ["main", "side"];
/// The lengths of the library's films, in seconds.
pub const FILMS: [u16; 3] = [2, 3, 6];

pub struct Station {
    pub process: Process,
    /// Has the folder and the ports. It does not run the process, which may be another build.
    pub server: Server,
    pub rtmps: Port,
    pub https: Port,
    /// Where the relays go: plain, and with TLS.
    pub targets: [Port; 2],
    pub certificate: Certificate,
    pub trust: Arc<ClientConfig>,
    pub footage: Footage,
}

impl Station {
    pub fn open(binary: &Path) -> Self {
        let (rtmps, https, targets) = (Port::reserve(), Port::reserve(), [(); 2].map(|()| Port::reserve()));
        let (server, certificate) = (Server::new(""), Certificate::generate());
        server.configure(&settings(&server, [&rtmps, &https], &targets));
        fs::write(server.path("tls.pem"), certificate.certificate_pem.clone() + &certificate.key_pem)
            .unwrap();
        fs::write(server.path("ca.pem"), &certificate.authority_pem).unwrap();
        fs::create_dir(server.path("filler")).unwrap();
        let films = FILMS.map(|seconds| (format!("films/Short{seconds}.mp4"), seconds));
        for (path, seconds) in
            films.into_iter().chain([("filler/a.mp4".into(), 2), ("filler/b.mp4".into(), 4)])
        {
            Film { id: seconds, ..picture(seconds) }.write(server.path(&path));
            backdate(server.path(path));
        }

        let mut command = Command::new(binary);
        without_settings(&mut command).current_dir(server.dir()).env("SSL_CERT_FILE", server.path("ca.pem"));
        let process = Process::spawn(command.args(["--config", "matinee.toml", "serve"]));
        process.wait_for_stderr("watch at http");
        let (trust, footage) = (trust_in(&certificate), Footage::make());
        let station = Self { process, server, rtmps, https, targets, certificate, trust, footage };
        for channel in CHANNELS {
            let is_on = || (station.source_of(channel) != "off").then_some(());
            wait_for(&format!("channel {channel} to be on air"), 3 * PATIENCE, is_on);
        }
        station
    }

    /// What a channel shows: `film`, `live`, `filler`, `slate` or `off`.
    pub fn source_of(&self, channel: &str) -> String {
        let reply = self.server.admin("GET", &format!("/api/v1/channels/{channel}")).send();
        reply.expect(200).json()["now"]["source"].as_str().unwrap().to_owned()
    }

    /// The sum of the series whose name and labels begin with `matinee_` and `start`.
    pub fn metric(&self, start: &str) -> u64 {
        let text = self.server.admin("GET", "/metrics").send().expect(200).text();
        let lines = text.lines().filter_map(|line| line.strip_prefix("matinee_")?.strip_prefix(start));
        lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum::<f64>() as u64
    }

    pub fn keep_log(&self) -> PathBuf {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("soak.log");
        fs::write(&path, self.process.stderr()).expect("room for the log");
        path
    }
}

/// Whatever lingers does so briefly, so that the rests can be short.
fn settings(server: &Server, [rtmps, https]: [&Port; 2], [plain, tls]: &[Port; 2]) -> String {
    let (rtmps, https, plain, tls) = (rtmps.addr(), https.addr(), plain.addr(), tls.addr().port());
    let backend = Backend::start(|_| status(200));
    let (webhook, hooks) = (backend.url(), backend.settings("publish play done record_done"));
    let (by_rtmp, by_http) = (server.rtmp_url("live/main"), server.http_url("/live/side.flv"));
    format!(
        "rtmp.tls_listen = '{rtmps}'
        http.tls_listen = '{https}'
        tls.certificate = 'tls.pem'
        access.viewer_timeout = '5s'
        notify.urls = ['{webhook}']
        prepare = {{ encoder = 'x264', keep = '1m', stall_timeout = '10m' }}
        delivery.publisher_grace = '1s'

        [channels.main]
        size = '160x90'
        fps = 25
        idle = 'filler'
        push = ['rtmp://{plain}/live/main']

        [channels.side]
        size = '160x90'
        fps = 25
        push = ['rtmps://localhost:{tls}/live/side']

        [apps.live]
        hls_window = '20s'
        record = 'manual'
        recording = {{ keep_mb = 5, min_free_mb = 1 }}

        [apps.guest]
        ladder = ['96x54']
        fallback = 'filler/a.mp4'
        fallback_hold = '3s'
        push = ['rtmp://{plain}/guest']
        record = 'all'
        recording = {{ format = 'mp4', split_after = '3s', keep_mb = 5, min_free_mb = 1 }}
        {hooks}

        [apps.cmaf]
        hls = 'fmp4'
        pull = ['{by_rtmp}']

        [apps.quick]
        hls = 'low_latency'
        pull = ['{by_http}']

        [apps.heavy]
        hls = 'off'

        [apps.vod]
        vod = 'filler'"
    )
}

fn trust_in(certificate: &Certificate) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(certificate.authority_pem.as_bytes()).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(certificate.config.crypto_provider().clone());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    Arc::new(builder.with_root_certificates(roots).with_no_client_auth())
}
