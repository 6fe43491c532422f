//! Running out of file descriptors. That a crowd cannot bring it about is tested in `limits/connections.rs`.

use std::time::Instant;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::*;

fn limit_open_files(server: &Server, current: Option<u64>) {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let limit = Rlimit { current: current.or(maximum), maximum };
    prlimit(Pid::from_raw(server.process().id() as i32), Resource::Nofile, limit).unwrap();
}

/// Fails if the server is busy for more than half of the time that `meanwhile` takes.
#[track_caller]
fn assert_no_busy_loop(server: &Server, meanwhile: impl FnOnce()) {
    let busy_seconds = || {
        let stat = fs::read_to_string(format!("/proc/{}/stat", server.process().id())).unwrap();
        stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
    };
    let (began, before) = (Instant::now(), busy_seconds());
    meanwhile();
    let (busy, passed) = (busy_seconds() - before, began.elapsed().as_secs_f64());
    assert!(busy < passed / 2.0, "it was busy for {busy} s of {passed}");
}

/// Through the database, since the server takes no connection.
fn add_job(server: &Server, id: &str, time: Timestamp) {
    let insert = "INSERT INTO jobs (nocodb_id, title, run_at) VALUES (?1, ?1, ?2)";
    open(&server.path(DATABASE)).execute(insert, [id, &time.to_string()]).unwrap();
}

#[test]
fn with_no_descriptor_at_all_viewers_stay_and_jobs_wait_until_there_are_some() {
    let (mut server, ready) = (station(""), film(1, 4));
    server.serve();
    let (job, viewer) = (prepared(&server, "Ready", &ready), tune_in(&server));
    film(2, 1).write(server.path("films/Raw.mp4"));
    limit_open_files(&server, Some(3));
    let _waiting = TcpStream::connect(server.http_addr()).unwrap();
    add_job(&server, "Raw", in_hours(2));
    let start = slot_in(0);
    let update = "UPDATE jobs SET run_at = ? WHERE nocodb_id = ?";
    open(&server.path(DATABASE)).execute(update, [&start.to_string(), &job]).unwrap();

    // Longer than the film, and than all the retries of a preparation that fails.
    assert_no_busy_loop(&server, || {
        server.wait_for_log("the slate stands in until \"Ready\" can be opened");
        watch(&viewer, 6);
    });
    assert!(cell(&server, "Raw", "error").contains("Too many open files"));
    assert_eq!([cell(&server, &job, "prep_status"), cell(&server, &job, "play_status")], ["done", "pending"]);

    limit_open_files(&server, None);
    server.wait_for_job("Raw", "prep_status", "done");
    server.wait_for_job(&job, "play_status", "done");
    watch(&viewer, 3);
    seen_unbroken(&viewer).assert_shows_all_of(&ready);
    let log = server.log();
    assert_eq!(log.matches("cannot be prepared for now").count(), 1, "{log}");
    assert!(!log.contains("has no film") && cell(&server, "Raw", "prep_attempts") == "0", "{log}");
}
