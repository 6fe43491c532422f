//! Someone who runs autobroadcaster starts Matinee in the same folder.

use std::fs;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};

use crate::support::isolate::isolated;
use crate::support::media::decode_tags;
use crate::support::nocodb::{Api, Fault, Nocodb, date_cell};
use crate::support::process::run;
use crate::support::target::Script;
use crate::support::{Film, RelayTarget, Server, Signal, wait_until};

const ZONE: &str = "Europe/Warsaw";

fn in_seconds(seconds: i64) -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second() + seconds).unwrap()
}

/// As Python writes a time that has no zone.
fn naive(time: Timestamp) -> String {
    time.in_tz(ZONE).unwrap().strftime("%FT%T").to_string()
}

#[track_caller]
fn sqlite3(server: &Server, file: &str, sql: &str) -> String {
    let mut shell = Command::new("sqlite3");
    run(shell.args(["-cmd", ".timeout 60000"]).arg(server.path(file)).arg(sql)).success().trim().to_owned()
}

/// The folder as autobroadcaster's README has it, with every variable set.
fn their_folder(nocodb: &Nocodb, rtmp_server: &str, settings: &str) -> Server {
    let server = Server::new(settings).env("TZ", ZONE);
    for folder in ["raw", "final", "models"] {
        fs::create_dir(server.path(folder)).unwrap();
    }
    // No transcription could succeed with this.
    fs::write(server.path("models/ggml-base.bin"), "no model").unwrap();
    let (url, token) = (nocodb.url(Api::V2), Nocodb::TOKEN);
    let env = format!(
        r#"export NOCODB_URL="{url}"
export NOCODB_TOKEN="{token}"
export RTMP_SERVER="{rtmp_server}"
export RAW_DIR="./raw"
export FINAL_DIR="./final"
export WHISPER_MODEL="./models/ggml-base.bin"
export VAAPI_DEVICE="./no-such-card"
export STREAM_GRACE_PERIOD_MINUTES=30
export NOCODB_SYNC_INTERVAL_SECONDS=1
export WATCHDOG_CHECK_INTERVAL_SECONDS=1
"#
    );
    fs::write(server.path(".env"), env).unwrap();
    server
}

#[test]
fn their_database_and_prepared_film_go_on_as_they_were() {
    let (nocodb, target) = (Nocodb::start(), RelayTarget::start(Script::default()));
    let mut server = their_folder(&nocodb, &target.url("live/hunter2"), "subtitles.mode = 'burn'");
    let film = Film { size: (480, 270), ..Film::seconds(4) };
    film.write(server.path("final/harbour_subtitled.mp4"));
    let their_film = fs::read(server.path("final/harbour_subtitled.mp4")).unwrap();
    // Only their own grace period, which is twice the default, lets the second film begin.
    let (long_ago, late) = (in_seconds(-86_400), in_seconds(-20 * 60));
    nocodb.add("Shown", date_cell(long_ago));
    nocodb.add("Harbour", date_cell(late));
    let old_database = format!(
        "CREATE TABLE jobs (nocodb_id TEXT PRIMARY KEY, title TEXT, run_at TEXT, prep_at TEXT, raw_path TEXT,
             final_path TEXT, prep_status TEXT, play_status TEXT, log TEXT, stream_start_time TEXT,
             stream_retry_count INTEGER);
         INSERT INTO jobs VALUES ('1', 'Shown', '{0}', '{0}', NULL, NULL, 'done', 'done', 'All went well', '{0}', 0),
             ('2', 'Harbour', '{1}', '{2}', 'raw/gone.mkv', './final/harbour_subtitled.mp4', 'done', 'pending', '', NULL, 0)",
        naive(long_ago),
        naive(late),
        naive(late - SignedDuration::from_hours(6)),
    );
    sqlite3(&server, "scheduler.db", &old_database);
    let (dump, bytes) =
        (sqlite3(&server, "scheduler.db", ".dump"), fs::read(server.path("scheduler.db")).unwrap());
    assert!(server.cli(&["doctor"]).stdout.contains("1 to come; the next is \"Harbour\""));
    assert!(fs::read(server.path("scheduler.db")).unwrap() == bytes, "the doctor changed the database");

    server.serve();
    // The doctor made connection 0.
    let first = target.wait_for("the film to be pushed, and the push to end", 1, |session| session.closed);
    assert_eq!(first.command("publish").unwrap()[3].text(), "hunter2");
    let shown = decode_tags(&first.tags);
    shown.assert_shows_all_of(&film);
    let job = server.wait_for_job("2", "play_status", "done");
    assert!(job["error"].is_null() && job["subtitles_path"].is_null(), "{job:#}");
    let mut probe = Command::new("ffprobe");
    probe.args([
        "-v",
        "error",
        "-select_streams",
        "v",
        "-of",
        "csv=p=0",
        "-show_entries",
        "stream=width,height",
    ]);
    assert_eq!(run(probe.arg(job["final_path"].as_str().unwrap())).success().trim(), "320,180");
    assert!(fs::read(server.path("final/harbour_subtitled.mp4")).unwrap() == their_film);

    assert_eq!(sqlite3(&server, "scheduler.db.autobroadcaster.bak", ".dump"), dump);
    assert!(!server.path("data/scheduler.db").exists());
    let query =
        "SELECT nocodb_id, title, prep_status, play_status, stream_retry_count, log LIKE 'All went well%'
                 FROM jobs WHERE run_at < datetime('now') AND stream_start_time IS NOT NULL ORDER BY run_at";
    assert_eq!(sqlite3(&server, "scheduler.db", query), "1|Shown|done|done|0|1\n2|Harbour|done|done|0|0");

    sqlite3(&server, "scheduler.db", "UPDATE jobs SET play_status = 'pending' WHERE nocodb_id = '2'");
    let again = target.wait_for("the film to be pushed again", 2, |session| session.closed);
    decode_tags(&again.tags).assert_shows_all_of(&film);
    assert!(server.stop(Signal::INT).success());
    fs::copy(server.path("scheduler.db"), server.path("copy.db")).unwrap();
    assert_eq!(
        sqlite3(&server, "copy.db", "SELECT log LIKE '%reset by hand%' FROM jobs WHERE nocodb_id = 2"),
        "1"
    );
    assert!(!server.log().contains("hunter2") && !server.log().contains(Nocodb::TOKEN));
}

#[test]
fn a_new_row_goes_on_air_through_an_outage_and_is_told_so() {
    let (nocodb, target) = (Nocodb::start(), RelayTarget::start(Script::default()));
    let settings =
        "nocodb = { status_column = 'Status', error_column = 'Error' }\nprepare.retry_wait = '10ms'";
    let mut server = their_folder(&nocodb, &target.url("live"), settings);
    let film = Film::seconds(8);
    film.write(server.path("raw/[1080p] The Harbour.mp4"));
    server.serve();

    let (row, later) = (nocodb.add("the harbour", date_cell(in_seconds(3600))), date_cell(in_seconds(7200)));
    let (lost, garbled) = (nocodb.add("Lighthouse", later), nocodb.add("Garbled", "Invalid Date"));
    nocodb.wait_for_cell(row, "Status", "ready");
    nocodb.wait_for_cell(lost, "Status", "failed");
    assert!(nocodb.cell(lost, "Error").as_str().unwrap().contains("Lighthouse"));
    server.wait_for_log(&format!("Id {garbled}"));
    assert!(target.sessions().is_empty(), "nothing is pushed between films");

    nocodb.set(row, "Date", date_cell(in_seconds(3)));
    nocodb.wait_for_cell(row, "Status", "streaming");
    nocodb.table().fault = Some(Fault::HangUp);
    let pushed = target.wait_for("the film to be pushed, and the push to end", 0, |session| session.closed);
    decode_tags(&pushed.tags).assert_shows_all_of(&film);
    // This is what ffmpeg makes of a URL with no stream name.
    assert_eq!(pushed.command("connect").unwrap()[2].get("app").text(), "live");
    assert_eq!(pushed.command("publish").unwrap()[3].text(), "");
    server.wait_for_log("the schedule stays as it is");
    assert_eq!(server.job(&lost.to_string())["play_status"], "pending");

    nocodb.table().fault = None;
    nocodb.wait_for_cell(row, "Status", "done");
    assert!(server.job("1")["final_path"].as_str().unwrap().contains("/final/"));
    wait_until("the log to say that the outage is over", || server.log().contains("in step again"));
    assert_eq!(target.sessions().len(), 1);
}

#[test]
fn their_own_rtmp_server_keeps_the_default_port() {
    isolated(|| {
        let target = RelayTarget::start_on(([127, 0, 0, 1], 1935).into(), Script::default());
        let mut server = Server::new("").env("RTMP_SERVER", "rtmp://localhost/live/tv");
        fs::write(server.path("matinee.toml"), "subtitles.mode = 'off'\nchannels.main.size = '320x180'")
            .unwrap();
        Film::seconds(2).write(server.path("films/harbour.mp4"));
        server.cli(&["jobs", "add", "Harbour", "--at", "now"]).success();
        server.serve();
        server.wait_for_log("RTMP listening on 127.0.0.1:1936");
        target.wait_for("the film to be pushed", 0, |session| session.tags.iter().any(|tag| tag.is_frame()));
        server.stop(Signal::INT);
        assert!(server.cli(&["doctor"]).success().contains("127.0.0.1:1936 is free"));
    });
}
