//! Goes past the limits of `docs/limits.md`, with the server under a cap on memory and a viewer watching.

mod connections;
mod files;
mod messages;
mod replies;
mod table;
mod time;

use std::fs;
use std::io::{ErrorKind, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::support::flv::VIDEO;
use crate::support::target::Certificate;
use crate::support::{Client, PATIENCE, Port, Process, Server, Tag, Viewer};

/// An allocation beyond this fails, which ends the server.
const MEMORY_CAP: u64 = 1 << 30;
const OPEN_FILES: usize = 256;
/// Another address of this machine, from which crowds come.
const ELSEWHERE: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

/// A running server with little memory and few files, on which someone watches `live/steady`.
struct Capped {
    viewer: Viewer,
    publisher: (Sender<()>, JoinHandle<Vec<Tag>>),
    process: Process,
    https: Port,
    server: Server,
}

impl Deref for Capped {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

/// `command`, with the caps.
fn capped(command: &Command) -> Command {
    let mut capped = Command::new("prlimit");
    capped.args([format!("--data={MEMORY_CAP}"), format!("--nofile={OPEN_FILES}")]);
    capped
        .arg(command.get_program())
        .args(command.get_args())
        .current_dir(command.get_current_dir().unwrap());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => capped.env(name, value),
            None => capped.env_remove(name),
        };
    }
    // Each thread's stack counts toward the cap.
    capped.env("TOKIO_WORKER_THREADS", "2");
    capped
}

fn keyframe(time: u32, bytes: usize) -> Tag {
    let unit = [&[0x65][..], &time.to_be_bytes(), &vec![1; bytes]].concat();
    Tag::new(VIDEO, time, [&[0x17, 1, 0, 0, 0][..], &(unit.len() as u32).to_be_bytes(), &unit].concat())
}

/// A publisher that has sent its header and a first picture.
fn publish(server: &Server, stream: &str) -> Client {
    let mut publisher = Client::publisher(server.rtmp_addr(), stream);
    let header = [0x17, 0, 0, 0, 0, 1, 66, 0, 30, 0xff, 0xe1, 0, 2, 0x67, 1, 1, 0, 2, 0x68, 1];
    publisher.send_all(&[Tag::new(VIDEO, 0, header), keyframe(0, 100)]);
    publisher.sync();
    publisher
}

impl Capped {
    fn start(settings: &str) -> Self {
        let (https, certificate) = (Port::reserve(), Certificate::generate());
        let tls = format!("http.tls_listen = '{}'\ntls.certificate = 'tls.pem'", https.addr());
        let server = Server::new(&format!("{tls}\n{settings}\n{}", Server::NO_SLATE));
        fs::write(server.path("tls.pem"), certificate.certificate_pem + &certificate.key_pem).unwrap();
        let process = Process::spawn(&mut capped(&server.command(&["serve"])));
        process.wait_for_stderr("watch at");

        let mut publisher = publish(&server, "live/steady");
        let viewer = Viewer::rtmp(server.rtmp_addr(), "live/steady");
        viewer.wait_for_pictures(1);
        let (stop, stopped) = channel();
        let sending = std::thread::spawn(move || {
            let mut sent = vec![keyframe(0, 100)];
            while stopped.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                sent.push(keyframe(sent.len() as u32 * 100, 100));
                publisher.send(sent.last().unwrap());
            }
            publisher.sync();
            sent
        });
        Self { viewer, publisher: (stop, sending), process, https, server }
    }

    fn open_files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(format!("/proc/{}/fd", self.process.id())).unwrap().flatten();
        entries.flat_map(|entry| fs::read_link(entry.path())).collect()
    }

    /// The viewer has had every frame, the database answers, and the server has never held over `most_mib`.
    #[track_caller]
    fn assert_unharmed(self, most_mib: u64) {
        self.admin("GET", "/api/v1/jobs").send().expect(200);
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        let peak_mib = peak.unwrap().parse::<u64>().unwrap() >> 10;
        assert!(peak_mib <= most_mib, "the server has held {peak_mib} MiB");
        let (stop, sending) = self.publisher;
        drop(stop);
        self.viewer.expect_frames(&sending.join().unwrap());
        let log = self.process.stderr();
        assert!(!log.contains("panicked") && !log.contains("oo many open files"));
    }
}

fn connect_from(source: Ipv4Addr, server: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((source, 0)).into()).unwrap();
    socket.connect(&server.into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}

fn connect(server: SocketAddr) -> TcpStream {
    connect_from(Ipv4Addr::LOCALHOST, server)
}

/// All that the server says until it closes the connection.
#[track_caller]
fn last_words(mut socket: &TcpStream) -> String {
    let mut words = Vec::new();
    let outcome = socket.read_to_end(&mut words).map_err(|error| error.kind());
    assert!(matches!(outcome, Ok(_) | Err(ErrorKind::ConnectionReset)), "it is not closed: {outcome:?}");
    String::from_utf8_lossy(&words).into_owned()
}
