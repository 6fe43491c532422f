//! `matinee jobs` and `matinee series`, with no server.

use serde_json::{Value, json};

use crate::support::{Film, Server};

const WARSAW: &str =
    "timezone = 'Europe/Warsaw'\n[channels.main]\n[channels.late-night]\ntimezone = 'Asia/Tokyo'";

pub fn cli_json(server: &Server, args: &[&str]) -> Value {
    server.cli(&[args, &["--json"]].concat()).success().parse().unwrap()
}

pub fn id(job: &Value) -> &str {
    job["id"].as_str().unwrap()
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

#[test]
fn jobs_are_added_moved_cancelled_and_retried_with_warnings_at_once() {
    let server = Server::new(WARSAW);
    Film::seconds(9).write(server.path("films/the-matrix-1999.mp4"));
    let first = cli_json(&server, &["jobs", "add", "The Matrix", "--at", "2099-01-15 21:00"]);
    assert_eq!((&first["run_at"], &first["length_seconds"]), (&json!("2099-01-15T20:00:00Z"), &json!(10)));
    let second = cli_json(&server, &["jobs", "add", "The Matrix", "--after", id(&first)]);
    assert_eq!(second["run_at"], "2099-01-15T20:00:10Z");

    let added = server.cli(&["jobs", "add", "The Matrx", "--at", "2099-01-15T21:00:04+01:00"]);
    assert_has(&added.stderr, "did you mean");
    assert_has(&added.stderr, "cuts off the last 6s");
    assert_has(&added.success(), "\"The Matrx\" on main, Thu 2099-01-15 21:00:04 CET");

    server.cli(&["jobs", "edit", id(&first), "--at", "2099-01-16 9pm"]).success();
    assert_eq!(cli_json(&server, &["jobs", "show", id(&second)])["run_at"], "2099-01-16T20:00:10Z");
    server.cli(&["jobs", "cancel", id(&second)]).success();
    let table = server.cli(&["jobs", "list", "--from", "2099-01-16"]).success();
    assert_eq!(
        table,
        format!(
            "ID      WHEN                         LENGTH  CHANNEL  PREPARATION  SHOWING    TITLE\n\
             {}  Fri 2099-01-16 21:00 CET     10s     main     pending      pending    The Matrix\n\
             {}  Fri 2099-01-16 21:00:10 CET  10s     main     skipped      cancelled  The Matrix\n",
            id(&first),
            id(&second)
        )
    );
    server.cli(&["jobs", "retry", id(&second)]).success();
    let shown = server.cli(&["jobs", "show", id(&second)]).success();
    assert_has(&shown, "Showing      pending\n");
    assert_has(&shown, "] Retried\n");
}

#[test]
fn a_command_that_cannot_be_carried_out_says_why_and_adds_nothing() {
    let server = Server::new(WARSAW);
    for (args, cause) in [
        (&["add", "Film", "--at", "2099-03-29 02:30"][..], "skipped when the clocks go forward"),
        (&["add", "Film", "--at", "2099-10-25 02:30"], "02:30:00+02:00 or 2099-10-25T02:30:00+01:00"),
        (&["add", "Film", "--at", "soon"], "is not a date and time"),
        (&["add", "Film", "--at", "-1h"], "grace period"),
        (&["add", " ", "--at", "now"], "the title is empty"),
        (&["add", "Film", "--at", "now", "--channel", "mian"], "the channels are late-night, main"),
        (&["add", "Film"], "--at"),
        (&["play", "Film"], "no film in"),
        (&["stop"], "no film is on channel main"),
        (&["show", "nothing"], "there is no job"),
    ] {
        assert_has(&server.cli(&[&["jobs"], args].concat()).failure(), cause);
    }
    assert_eq!(cli_json(&server, &["jobs", "list"])["jobs"], json!([]));
}

#[test]
fn a_title_cannot_steer_the_terminal() {
    let server = Server::new("");
    let title = "-Up\u{1b}[2J\u{9b}31m\r\n\u{202e}side";
    let job = cli_json(&server, &["jobs", "add", title, "--at", "in 1h"]);
    assert_eq!(job["title"], title);
    for args in [
        &["jobs", "add", title, "--at", "in 2h"][..],
        &["series", "add", title, "--at", "21:00"],
        &["series", "list"],
        &["jobs", "list"],
        &["jobs", "list", "--json"],
        &["jobs", "show", id(&job)],
        &["jobs", "cancel", id(&job)],
    ] {
        let output = server.cli(args);
        let text = output.stderr.clone() + &output.success();
        assert!(text.contains("side") && !text.contains(['\u{1b}', '\u{9b}', '\r', '\u{202e}']), "{text:?}");
    }
}

#[test]
fn a_series_repeats_in_its_channels_zone_until_it_is_cancelled() {
    let server = Server::new(WARSAW);
    server
        .cli(&["series", "add", "News", "--at", "9pm", "--days", "sat,sun", "--channel", "late-night"])
        .success();
    assert_has(&server.cli(&["series", "list"]).success(), "sat,sun  21:00 Asia/Tokyo");
    let jobs = cli_json(&server, &["jobs", "list"])["jobs"].as_array().unwrap().clone();
    assert!((4..=5).contains(&jobs.len()), "{jobs:?}");
    for job in &jobs {
        let time: jiff::Timestamp = job["run_at"].as_str().unwrap().parse().unwrap();
        assert!(["Sat 12:00", "Sun 12:00"].contains(&&*time.strftime("%a %R").to_string()), "{time}");
    }
    server.cli(&["series", "cancel", jobs[0]["series"].as_str().unwrap()]).success();
    assert_eq!(cli_json(&server, &["jobs", "list", "--play-status", "pending"])["jobs"], json!([]));
}
