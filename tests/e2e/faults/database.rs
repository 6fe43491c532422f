//! A database that another program has locked, and one that is damaged.

use std::os::unix::fs::FileExt;

use super::*;
use crate::support::{Client, Process, Signal};

fn locked(server: &Server) -> Connection {
    let other = open(&server.path(DATABASE));
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    other
}

#[test]
fn a_lock_holds_up_neither_a_start_nor_a_film_nor_a_publisher_and_all_is_written_afterwards() {
    let (mut server, film) = (station(""), film(1, 4));
    server.serve();
    let job = prepared(&server, "Film", &film);
    server.stop(Signal::TERM);
    // An edit by hand, which the server would like to take in.
    open(&server.path(DATABASE)).execute_batch("UPDATE jobs SET prep_at = '2020-01-01 00:00:00'").unwrap();
    let lock = locked(&server);
    server.serve();
    let viewer = tune_in(&server);
    assert_eq!(server.job(&job)["play_status"], "pending");
    drop(lock);

    let start = move_to(&server, &job, slot_in(4));
    let lock = locked(&server);
    let refused = server.admin("POST", "/api/v1/jobs").json(&json!({"title": "x", "run_at": in_hours(9)}));
    assert!(refused.send().expect(503).text().contains("locked by another program"));
    wait_for_health(&server, "warning", "The database is locked");
    Client::publisher(server.rtmp_addr(), "live/cam").sync();
    watch_until(&viewer, start + SignedDuration::from_secs(4));
    seen_unbroken(&viewer).assert_shows_all_of(&film);

    drop(lock);
    assert_shown_once_at(&server, &job, start);
    wait_for_health(&server, "ok", "slate");
}

#[test]
fn a_database_that_cannot_even_be_read_is_waited_for_unless_the_server_is_told_to_stop() {
    let server = station(Server::NO_SLATE);
    fs::create_dir(server.path("data")).unwrap();
    let lock = locked(&server);
    let waiting = || {
        let process = Process::spawn(&mut server.command(&["serve"]));
        process.wait_for_stderr("scheduler.db is locked by another program: waiting");
        process
    };
    let impatient = waiting();
    impatient.signal(Signal::TERM);
    impatient.finish().success();

    let patient = waiting();
    drop(lock);
    patient.wait_for_stderr("HTTP listening on");
    server.add_job("Film", in_hours(9));
}

#[test]
fn a_damaged_database_is_refused_and_left_as_it_is_and_a_backup_takes_its_place() {
    let mut server = station(Server::NO_SLATE);
    let (path, backup) = (server.path(DATABASE), server.path("backup.db"));
    server.serve();
    let job = server.add_job("Film", in_hours(9));
    open(&path).execute("VACUUM INTO ?", [backup.to_str()]).unwrap();
    server.stop(Signal::TERM);
    let whole = fs::read(&path).unwrap();
    assert!(fs::read(server.path(format!("{DATABASE}-wal"))).unwrap_or_default().is_empty());

    let scribbled = |from: usize| [&whole[..from], &vec![0xA5; whole.len() - from]].concat();
    for damaged in [scribbled(0), scribbled(100), whole[..whole.len() / 2].to_vec()] {
        fs::write(&path, &damaged).unwrap();
        for command in [&["serve"][..], &["jobs", "list"]] {
            let error = server.cli(command).failure();
            let parts = [path.to_str().unwrap(), "is damaged", "restore a backup"];
            assert!(parts.iter().all(|part| error.contains(part)), "{error}");
            assert!(fs::read(&path).unwrap() == damaged);
        }
    }

    // With only an index damaged, it starts and says so, and the jobs can be saved.
    let page = "SELECT rootpage FROM sqlite_schema WHERE name = 'jobs_by_skipped_at'";
    fs::write(&path, &whole).unwrap();
    let page: u32 = open(&path).query_row(page, [], |row| row.get(0)).unwrap();
    let file = fs::File::options().write(true).open(&path).unwrap();
    file.write_all_at(&[0xA5; 4096], u64::from(page - 1) * 4096).unwrap();
    assert!(server.cli(&["jobs", "list", "--json"]).success().contains(&job));
    server.serve();
    wait_for_health(&server, "warning", "The database is damaged");
    server.kill();

    ["-wal", "-shm"].iter().for_each(|end| drop(fs::remove_file(server.path(format!("{DATABASE}{end}")))));
    fs::copy(backup, path).unwrap();
    server.serve();
    assert_eq!(server.job(&job)["title"], "Film");
}

#[test]
fn a_database_that_is_damaged_or_deleted_on_air_stops_no_film_and_health_says_so() {
    let (mut server, film) = (station(""), film(1, 4));
    server.serve();
    let (job, viewer) = (prepared(&server, "Film", &film), tune_in(&server));
    let start = move_to(&server, &job, slot_in(6));
    // The channel reads its jobs once a slot.
    watch(&viewer, 4);
    // With the log emptied, the server has nothing but the file to read from.
    open(&server.path(DATABASE)).execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
    let file = fs::File::options().write(true).open(server.path(DATABASE)).unwrap();
    file.write_all_at(&vec![0xA5; file.metadata().unwrap().len() as usize - 4096], 4096).unwrap();

    wait_for_health(&server, "warning", "The database is damaged");
    server.wait_for_log("restore a backup");
    server.get("/healthz/main").expect(200);
    server.admin("GET", "/api/v1/channels").send().expect(200);
    assert!(server.admin("GET", "/metrics").send().text().contains("matinee_database_up 0"));
    watch_until(&viewer, start + SignedDuration::from_secs(4));
    fs::remove_file(server.path(DATABASE)).unwrap();
    wait_for_health(&server, "warning", "deleted or replaced");
    seen_unbroken(&viewer).assert_shows_all_of(&film);
}
