//! One file for each kind of fault. Each test says what must survive; `docs/faults.md` promises the same.

mod clock;
mod database;
mod descriptors;
mod disk;
mod files;
mod hangs;
mod inside;
mod kill;
mod panics;

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::support::flv::{self, VIDEO};
use crate::support::media::{Decoded, decode_tags};
use crate::support::{Film, PATIENCE, Server, Tag, Viewer, wait_for, wait_until};

const DATABASE: &str = "data/scheduler.db";

/// A server that wastes no time. It does not run yet, and `settings` may begin with dotted keys.
fn station(settings: &str) -> Server {
    Server::new(&format!(
        "prepare.settle = '0s'\nprepare.retry_wait = '100ms'\nprepare.encoder = 'x264'\n\
         prepare.x264_preset = 'superfast'\nschedule.check_interval = '300ms'\n{settings}"
    ))
}

fn film(id: u16, seconds: u32) -> Film {
    Film { id, ..Film::seconds(seconds) }
}

fn in_hours(hours: i64) -> Timestamp {
    Timestamp::now() + SignedDuration::from_hours(hours)
}

/// The start of a slot that is `seconds` to `seconds + 2` away.
fn slot_in(seconds: i64) -> Timestamp {
    Timestamp::from_second((Timestamp::now().as_second() + seconds + 2) / 2 * 2).unwrap()
}

/// Puts `film` in the library, and gives the id of a job for it that is prepared and an hour away.
#[track_caller]
fn prepared(server: &Server, title: &str, film: &Film) -> String {
    film.write(server.path(format!("films/{title}.mp4")));
    let job = server.add_job(title, in_hours(1));
    server.wait_for_job(&job, "prep_status", "done");
    job
}

#[track_caller]
fn move_to(server: &Server, job: &str, time: Timestamp) -> Timestamp {
    server.admin("PATCH", &format!("/api/v1/jobs/{job}")).json(&json!({"run_at": time})).send().expect(200);
    time
}

/// Waits until the job is over, and checks that it began once, at `start`.
#[track_caller]
fn assert_shown_once_at(server: &Server, job: &str, start: Timestamp) {
    server.wait_for_job(job, "play_status", "done");
    let log = cell(server, job, "log");
    assert_eq!(cell(server, job, "stream_start_time").parse::<Timestamp>().unwrap(), start, "{log}");
    assert_eq!(log.matches("] On air").count(), 1, "{log}");
}

/// A connection of another program's.
fn open(path: &Path) -> Connection {
    let connection = Connection::open(path).unwrap();
    connection.busy_timeout(PATIENCE).unwrap();
    connection
}

/// Of a job's row, read past the server.
fn cell(server: &Server, job: &str, column: &str) -> String {
    let select = format!("SELECT ifnull({column}, '') || '' FROM jobs WHERE nocodb_id = ?");
    open(&server.path(DATABASE)).query_row(&select, [job], |row| row.get(0)).unwrap()
}

#[track_caller]
fn assert_sound(database: &Connection) {
    let verdict: String = database.query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap();
    assert_eq!(verdict, "ok");
}

#[track_caller]
fn wait_for_health(server: &Server, status: &str, words: &str) {
    wait_until(&format!("the health to be {status}, with {words:?}"), || {
        let health: Value = server.admin("GET", "/api/v1/channels/main/health").send().json();
        health["status"] == status && health["reason"].as_str().unwrap().contains(words)
    });
}

/// A viewer of the channel, once that has something to show.
#[track_caller]
fn tune_in(server: &Server) -> Viewer {
    wait_until("the channel", || server.request("GET", "/live/main.flv").open().status == 200);
    let viewer = Viewer::flv(server.http_addr(), "/live/main.flv");
    viewer.wait_for_pictures(1);
    viewer
}

/// Lets `seconds` more reach `viewer`.
#[track_caller]
fn watch(viewer: &Viewer, seconds: usize) {
    viewer.wait_for_pictures(viewer.picture_count() + 30 * seconds);
}

/// Waits until the viewer has been sent the slot that begins at `time`.
#[track_caller]
fn watch_until(viewer: &Viewer, time: Timestamp) {
    wait_for("the time to come", 2 * PATIENCE, || (Timestamp::now() > time).then_some(()));
    watch(viewer, 3);
}

/// What the viewer has seen, up to the last keyframe.
#[track_caller]
fn seen(viewer: &Viewer) -> Decoded {
    assert!(viewer.is_connected());
    let tags = viewer.tags();
    decode_tags(&tags[..tags.iter().rposition(Tag::is_keyframe).unwrap()])
}

/// As [`seen`], for a viewer that must not have lost a frame.
#[track_caller]
fn seen_unbroken(viewer: &Viewer) -> Decoded {
    let steps = flv::steps(&viewer.tags(), VIDEO);
    assert_eq!(steps.iter().find(|step| !(33..=34).contains(*step)), None);
    seen(viewer)
}

/// Sends the head of an upload, and leaves its body to the caller.
fn begin_upload(server: &Server, name: &str, length: usize) -> TcpStream {
    let mut socket = TcpStream::connect(server.http_addr()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let head = format!("Host: x\r\nAuthorization: Bearer {}\r\nContent-Length: {length}", Server::TOKEN);
    write!(socket, "POST /api/v1/library?name={name} HTTP/1.1\r\n{head}\r\nConnection: close\r\n\r\n")
        .unwrap();
    socket
}

/// In order, and none if there is no such folder.
fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
    names.sort();
    names
}
