//! HAProxy and Varnish, run from the examples in `conf/` with nothing changed but addresses and the log.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use tempfile::TempDir;

use super::{Port, Process, temp_dir, wait_until};

pub struct Proxy {
    process: Process,
    port: Port,
    _dir: TempDir,
}

fn example(text: &str, changes: &[(&str, String)]) -> String {
    changes.iter().fold(text.to_owned(), |text, (from, to)| {
        assert!(text.contains(from), "the example has no {from}");
        text.replace(from, to)
    })
}

impl Proxy {
    pub fn haproxy([a, b]: [SocketAddr; 2]) -> Self {
        let (dir, port) = (temp_dir(), Port::reserve());
        let changes = [
            ("127.0.0.1:8000", port.addr().to_string()),
            ("192.0.2.1:8080", a.to_string()),
            ("192.0.2.2:8080", b.to_string()),
            ("/dev/log", "stdout format raw".to_owned()),
        ];
        let path = dir.path().join("haproxy.cfg");
        fs::write(&path, example(include_str!("../../../conf/haproxy.cfg"), &changes)).unwrap();
        Self::start(Command::new("/usr/sbin/haproxy").args(["-db", "-f"]).arg(path), port, dir)
    }

    pub fn varnish(origin: SocketAddr) -> Self {
        let (dir, port) = (temp_dir(), Port::reserve());
        let (path, changes) = (dir.path().join("varnish.vcl"), [("127.0.0.1:8000", origin.to_string())]);
        fs::write(&path, example(include_str!("../../../conf/varnish.vcl"), &changes)).unwrap();
        let mut command = Command::new("/usr/sbin/varnishd");
        command.args(["-j", "none", "-F", "-T", "none", "-s", "malloc,64m", "-a", &port.addr().to_string()]);
        Self::start(command.arg("-n").arg(dir.path().join("work")).arg("-f").arg(path), port, dir)
    }

    fn start(command: &mut Command, port: Port, dir: TempDir) -> Self {
        let process = Process::spawn(command);
        wait_until("the proxy to listen", || {
            assert!(process.is_running());
            TcpStream::connect(port.addr()).is_ok()
        });
        Self { process, port, _dir: dir }
    }

    pub fn addr(&self) -> SocketAddr {
        self.port.addr()
    }

    /// What HAProxy has had answered so far: the twin, `a` or `b`, and the path.
    pub fn served(&self) -> Vec<(String, String)> {
        let line = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
            [_, twin, "200", _, _, "GET", path] => Some((twin.to_owned(), path.to_owned())),
            _ => None,
        };
        self.process.stdout().lines().filter_map(line).collect()
    }
}
