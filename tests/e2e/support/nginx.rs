//! A real nginx-rtmp, as a relay target or an origin.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::http::Request;
use super::{Port, Process, Tag, flv, temp_dir, wait_until};

pub const PROGRAM: &str = "/usr/sbin/nginx";

/// One process that keeps to `dir`, serves its files and `/stat`, and has `directives` in the app `live`.
pub fn config(dir: &Path, rtmp: SocketAddr, http: SocketAddr, log_level: &str, directives: &str) -> String {
    let dir = dir.display();
    let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temp_paths = kinds.map(|kind| format!("{kind}_temp_path {dir};")).concat();
    // Only root's nginx heeds `user`, and without it would give the folder away.
    format!(
        "load_module /usr/lib/nginx/modules/ngx_rtmp_module.so;
        daemon off; master_process off; user root; pid {dir}/nginx.pid; error_log stderr {log_level};
        events {{ worker_connections 10000; }}
        rtmp {{
            access_log off;
            server {{ listen {rtmp}; application live {{ live on; {directives} }} }}
        }}
        http {{
            access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000; {temp_paths}
            server {{ listen {http}; root {dir}; location /stat {{ rtmp_stat all; }} location /control {{ rtmp_control all; }} }}
        }}"
    )
}

/// It has one app, `live`, which records every stream.
pub struct Nginx {
    process: Option<Process>,
    rtmp: Port,
    http: Port,
    dir: TempDir,
}

impl Nginx {
    pub fn start() -> Self {
        Self::start_with("")
    }

    /// With further `directives` in the app, such as `push URL;`.
    pub fn start_with(directives: &str) -> Self {
        let mut nginx = Self { process: None, rtmp: Port::reserve(), http: Port::reserve(), dir: temp_dir() };
        let dir = nginx.dir.path();
        let directives = format!("record all; record_path {}; {directives}", dir.display());
        let config = config(dir, nginx.addr(), nginx.http.addr(), "info", &directives);
        fs::write(nginx.dir.path().join("nginx.conf"), config).unwrap();
        nginx.serve();
        nginx
    }

    /// Starts it again after [`Self::kill`], on the same port.
    pub fn serve(&mut self) {
        let mut command = Command::new(PROGRAM);
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(self.dir.path());
        let process = self.process.insert(Process::spawn(&mut command));
        wait_until("nginx to listen", || {
            assert!(process.is_running(), "nginx ended");
            TcpStream::connect(self.http.addr()).is_ok()
        });
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn addr(&self) -> SocketAddr {
        self.rtmp.addr()
    }

    pub fn http_addr(&self) -> SocketAddr {
        self.http.addr()
    }

    /// The URL of the stream `live/NAME`.
    pub fn url(&self, name: &str) -> String {
        format!("rtmp://{}/live/{name}", self.addr())
    }

    /// Its statistics, as XML.
    pub fn stat(&self) -> String {
        Request::new("GET", self.http.addr(), "/stat").send().expect(200).text()
    }

    /// How many RTMP connections it has accepted since it started.
    pub fn connections(&self) -> usize {
        self.stat().split("<naccepted>").nth(1).unwrap().split('<').next().unwrap().parse().unwrap()
    }

    pub fn is_receiving(&self, name: &str) -> bool {
        let name = format!("<name>{name}</name>");
        self.stat()
            .split("<stream>")
            .skip(1)
            .any(|stream| stream.contains(&name) && stream.contains("<publishing/>"))
    }

    /// What the latest publisher of `name` has sent so far.
    pub fn recording(&self, name: &str) -> Vec<Tag> {
        flv::parse(&fs::read(self.dir.path().join(format!("{name}.flv"))).unwrap_or_default())
    }
}
