//! `matinee doctor`.

use std::fs;
use std::net::TcpListener;

use jiff::{SignedDuration, Timestamp};

use crate::support::nocodb::{Api, Nocodb, date_cell};
use crate::support::process::run;
use crate::support::{Film, Port, Server};

/// Fails unless one line of `report` begins with `verdict` and holds all the `parts`.
#[track_caller]
fn assert_finds(report: &str, verdict: &str, parts: &[&str]) {
    let fits = |line: &str| line.starts_with(verdict) && parts.iter().all(|part| line.contains(part));
    assert!(report.lines().any(fits), "no {verdict} with {parts:?} in\n{report}");
}

#[track_caller]
fn failing(server: &Server) -> String {
    let output = server.cli(&["doctor"]);
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    output.stdout
}

#[test]
fn a_fresh_installation_passes_and_is_left_as_it_was() {
    let server = Server::new("timezone = 'Europe/Warsaw'");
    fs::remove_dir(server.path("films")).unwrap();
    let report = server.cli(&["doctor"]).success();
    assert_finds(&report, "ok", &["x264 encodes 320x180"]);
    assert_finds(&report, "ok", &["Europe/Warsaw"]);
    assert_finds(&report, "warn", &["films", "library.raw_dir"]);
    assert_eq!(fs::read_dir(server.dir()).unwrap().count(), 1);
}

#[test]
fn every_fault_of_the_machine_is_named_with_its_mend() {
    let closed = Port::reserve();
    let server = Server::new(
        "library = { raw_dir = 'gone', final_dir = 'matinee.toml/prepared' }
         prepare = { encoder = 'vaapi', vaapi_device = 'no-card' }
         schedule.database = 'broken.db'
         subtitles = { mode = 'burn', model = './matinee.toml' }
         channels.main = { idle = 'no-filler', slate = 'no.png' }",
    )
    .env("RTMP_SERVER", format!("rtmp://{}/live/hunter2", closed.addr()));
    fs::write(server.path("broken.db"), "not a database, and long enough to be read as one".repeat(9))
        .unwrap();
    let _squatter = TcpListener::bind(server.rtmp_addr()).unwrap();
    let report = failing(&server);
    assert_finds(&report, "FAIL", &["not a ggml file", "subtitles.model"]);
    for parts in [
        ["gone", "library.raw_dir"],
        ["cannot write", "library.final_dir"],
        ["no-card", "prepare.encoder"],
        ["broken.db", "restore a backup"],
        ["no-filler", "channels.main.idle"],
        ["no.png", "channels.main.slate"],
        ["in use", "rtmp.listen"],
    ] {
        assert_finds(&report, "FAIL", &parts);
    }
    assert_finds(&report, "warn", &["cannot connect", &closed.addr().to_string()]);
    assert!(!report.contains("hunter2"));

    let without_ffmpeg = run(server.command(&["doctor"]).env("PATH", server.dir()));
    assert_finds(&without_ffmpeg.stdout, "FAIL", &["apt install ffmpeg"]);
    server.configure("[prepare]\nleed = '1h'");
    assert_finds(&failing(&server), "FAIL", &["prepare.leed", "prepare.lead"]);
}

#[test]
fn the_coming_rows_of_nocodb_are_checked_before_any_server_has_seen_them() {
    let nocodb = Nocodb::start();
    let server = Server::new(&(nocodb.settings(Api::V2) + "status_column = 'State'"));
    Film::seconds(6).write(server.path("films/harbour.mp4"));
    fs::write(server.path("films/rubbish.mkv"), "no film").unwrap();
    let at = |seconds| date_cell(Timestamp::now() + SignedDuration::from_secs(seconds));
    for (title, seconds) in [("Harbour", 3600), ("Harbour", 3602), ("Harbor", 9000), ("Rubbish", 9900)] {
        nocodb.add(title, at(seconds));
    }
    nocodb.add("Next year's", at(30_000_000));
    nocodb.add("Garbled", "Invalid Date");

    let report = failing(&server);
    assert_finds(&report, "ok", &["6 rows"]);
    assert_finds(&report, "warn", &["(job 2) overlaps", "(job 1)"]);
    assert_finds(&report, "FAIL", &["job 3", "did you mean"]);
    assert_finds(&report, "FAIL", &["job 4", "rubbish.mkv"]);
    assert_finds(&report, "warn", &["job 5", "no film"]);
    assert_finds(&report, "warn", &["Id 6", "Invalid Date"]);
    assert_finds(&report, "warn", &["State", "nocodb.status_column"]);
    assert!(!server.path("data").exists());

    let report = failing(&server.env("NOCODB_TOKEN", "hunter2"));
    assert_finds(&report, "FAIL", &["401", "nocodb.token"]);
    assert!(!report.contains("hunter2"));
}

#[test]
fn the_speech_model_is_checked_without_being_fetched() {
    let closed = Port::reserve();
    let server =
        Server::new(&format!("subtitles = {{ mode = 'burn', model_hub = 'http://{}' }}", closed.addr()));
    let report = server.cli(&["doctor"]).success();
    assert_finds(&report, "warn", &["subtitles", "has not been fetched"]);
    assert_finds(&report, "ok", &["subtitles", "burnt in"]);

    fs::write(server.path("ggml-base.bin"), "<html>Not found</html>").unwrap();
    let report = failing(&server.env("WHISPER_MODEL", "ggml-base.bin"));
    assert_finds(&report, "FAIL", &["ggml-base.bin", "not a ggml file", "WHISPER_MODEL"]);
}

#[test]
fn a_running_server_is_not_taken_for_a_squatter() {
    let server = Server::start("channels.main.idle = 'off'");
    let report = server.cli(&["doctor"]).success();
    assert_finds(&report, "ok", &[&server.rtmp_addr().to_string(), "Matinee is running"]);
    assert_finds(&report, "ok", &["scheduler.db is sound"]);
}
