//! `kill -9` at 50 moments, which are random but the same in every run.

use std::collections::HashMap;
use std::io::Read;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use super::*;
use crate::support::media::decode;
use crate::support::process::name_if_alive;
use crate::support::{Client, Process, Signal, temp_dir};

/// SplitMix64, from a seed.
struct Moments(u64);

impl Moments {
    /// Sleeps for a random part of `span`.
    fn wait_within(&mut self, span: Duration) {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        sleep(span.mul_f64((mixed >> 40) as f64 / f64::from(1 << 24)));
    }
}

/// Checks a copy, so that recovering the database is left to the server. Gives the number of jobs.
#[track_caller]
fn jobs_in_sound_copy(path: &Path) -> i64 {
    let folder = temp_dir();
    for end in ["", "-wal", "-journal"] {
        let _ = fs::copy(format!("{}{end}", path.display()), folder.path().join(format!("copy{end}")));
    }
    let copy = open(&folder.path().join("copy"));
    assert_sound(&copy);
    copy.query_row("SELECT count(*) FROM jobs", [], |row| row.get(0)).unwrap()
}

/// Kills the server, and checks what must hold after any crash.
#[track_caller]
fn crash(server: &mut Server) {
    let children = server.process().children();
    server.kill();
    wait_until("its children to die", || children.iter().all(|(id, _)| name_if_alive(*id).is_none()));
    jobs_in_sound_copy(&server.path(DATABASE));
}

#[test]
fn ten_kills_while_starting_and_adopting_a_database_lose_no_row_and_leave_no_half_backup() {
    const ROWS: i64 = 3000;
    let (mut server, mut moments) = (station(Server::NO_SLATE), Moments(1));
    let (old, data) = (server.path("old.db"), server.path("data"));
    let rows = format!(
        "CREATE TABLE jobs (nocodb_id TEXT PRIMARY KEY, title, run_at, prep_status, play_status, log);
         WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {ROWS})
         INSERT INTO jobs SELECT i, 'Film', '2020-01-01 21:00:00', 'done', 'done', hex(zeroblob(500)) FROM n"
    );
    open(&old).execute_batch(&rows).unwrap();
    let begin_anew = || {
        let _ = fs::remove_dir_all(&data);
        fs::create_dir(&data).unwrap();
        fs::copy(&old, data.join("scheduler.db")).unwrap();
    };
    let backups = || names_in(&data).into_iter().filter(|name| name.ends_with(".bak")).collect::<Vec<_>>();

    begin_anew();
    let began = Instant::now();
    server.serve();
    let start_up = began.elapsed();
    server.kill();
    for _ in 0..10 {
        begin_anew();
        let process = Process::spawn(&mut server.command(&["serve"]));
        moments.wait_within(start_up);
        process.signal(Signal::KILL);
        process.wait();
        for name in backups().into_iter().chain(["scheduler.db".into()]) {
            assert_eq!(jobs_in_sound_copy(&data.join(&name)), ROWS, "in {name}");
        }
        // A command opens the database as the server does.
        server.cli(&["keys", "list"]).success();
        assert_eq!(jobs_in_sound_copy(&server.path(DATABASE)), ROWS);
        let names = names_in(&data);
        assert!(!backups().is_empty() && !names.iter().any(|name| name.contains(".part")), "{names:?}");
    }
    server.serve();
    assert_eq!(server.job("3000")["play_status"], "done");
}

#[test]
fn ten_kills_while_jobs_are_added_lose_none_that_was_acknowledged() {
    let (mut server, mut moments, mut acknowledged) = (station(Server::NO_SLATE), Moments(2), Vec::new());
    for _ in 0..10 {
        server.serve();
        acknowledged.push(server.add_job("Film", in_hours(500)));
        let address = server.http_addr();
        let add = move || {
            let request = crate::support::http::Request::new("POST", address, "/api/v1/jobs")
                .header("Authorization", &format!("Bearer {}", Server::TOKEN))
                .json(&json!({"title": "Film", "run_at": in_hours(500)}));
            let reply = request.open_on(TcpStream::connect(address).ok()?).ok()?;
            assert_eq!(reply.status, 201);
            Some(serde_json::from_reader::<_, Value>(reply.body).ok()?["id"].as_str()?.to_owned())
        };
        scope(|scope| {
            let adders = [(); 2].map(|()| scope.spawn(|| std::iter::from_fn(add).collect::<Vec<_>>()));
            moments.wait_within(Duration::from_millis(150));
            crash(&mut server);
            acknowledged.extend(adders.into_iter().flat_map(|adder| adder.join().unwrap()));
        });
    }
    acknowledged.iter().for_each(|job| assert_eq!(cell(&server, job, "play_status"), "pending"));
}

#[test]
fn ten_kills_while_films_are_prepared_shelve_only_whole_films_and_leave_no_work_behind() {
    let (mut server, mut moments, film) = (station(Server::NO_SLATE), Moments(3), film(1, 2));
    server.serve();
    let mut jobs = vec![prepared(&server, "Film 0", &film)];
    let (shelf, bytes) = (server.path("data/prepared"), fs::read(server.path("films/Film 0.mp4")).unwrap());
    // An empty box at its end makes it another film.
    let add = |server: &Server, number: usize| {
        let title = format!("Film {number}");
        let padded = [&bytes[..], &b"\0\0\0\x08free".repeat(number)].concat();
        fs::write(server.path(format!("films/{title}.mp4")), padded).unwrap();
        server.add_job(&title, in_hours(2))
    };
    let began = Instant::now();
    jobs.push(add(&server, 1));
    server.wait_for_job(&jobs[1], "prep_status", "done");
    let preparation = began.elapsed();

    for number in 2..12 {
        if server.job(jobs.last().unwrap())["prep_status"] == "done" {
            jobs.push(add(&server, number));
        }
        moments.wait_within(preparation);
        crash(&mut server);
        // Each is made of the same pictures and sound, so it is whole if it has its index, which comes last.
        for name in names_in(&shelf).iter().filter(|name| *name != ".matinee") {
            let made = fs::read(shelf.join(name)).unwrap();
            assert!(
                mp4::Mp4Reader::read_header(std::io::Cursor::new(&made), made.len() as u64).is_ok(),
                "{name}"
            );
        }
        server.serve();
    }
    for job in &jobs {
        server.wait_for_job(job, "prep_status", "done");
        assert_eq!(cell(&server, job, "prep_attempts"), "0");
    }
    decode(cell(&server, jobs.last().unwrap(), "final_path")).assert_shows_all_of(&film);
    wait_until("only the films' records to be left", || {
        names_in(&shelf.join(".matinee")).len() == jobs.len()
    });
    assert_eq!(names_in(&shelf).len(), jobs.len() + 1);
}

#[test]
fn ten_kills_around_showtime_air_each_film_once_and_never_from_its_start_again() {
    let (mut server, mut moments) = (station(Server::NO_SLATE), Moments(4));
    server.serve();
    let mut jobs = vec![prepared(&server, "Film", &film(1, 2))];
    for _ in 0..4 {
        let follower =
            server.admin("POST", "/api/v1/jobs").json(&json!({"title": "Film", "after": jobs.last()}));
        jobs.push(follower.send().expect(201).json()["id"].as_str().unwrap().to_owned());
        server.wait_for_job(jobs.last().unwrap(), "prep_status", "done");
    }
    move_to(&server, &jobs[0], slot_in(0));
    let mut starts = HashMap::new();
    for _ in 0..10 {
        moments.wait_within(Duration::from_secs(2));
        crash(&mut server);
        server.serve();
        for job in &jobs {
            if let Ok(start) = cell(&server, job, "stream_start_time").parse::<Timestamp>() {
                starts.entry(job).or_insert(start);
            }
        }
    }
    server.wait_for_job(jobs.last().unwrap(), "play_status", "done");
    let mut free_from = Timestamp::MIN;
    for job in &jobs {
        let start =
            *starts.entry(job).or_insert_with(|| cell(&server, job, "stream_start_time").parse().unwrap());
        assert_shown_once_at(&server, job, start);
        assert!(start >= std::mem::replace(&mut free_from, start + SignedDuration::from_secs(2)));
    }
}

#[test]
fn ten_kills_while_recording_and_uploading_leave_only_files_that_play() {
    let (mut server, mut moments) =
        (station(&format!("apps.live.record = 'all'\n{}", Server::NO_SLATE)), Moments(5));
    let (film, mut acknowledged) = (film(1, 1), Vec::new());
    film.write(server.path("sent.mp4"));
    let (tags, bytes) = (film.tags(), fs::read(server.path("sent.mp4")).unwrap());
    for round in 0..10 {
        server.serve();
        let name = format!("{round}.mp4");
        let mut publisher = Client::publisher(server.rtmp_addr(), &format!("live/cam{round}"));
        publisher.send_all(&tags);
        let mut upload = begin_upload(&server, &name, bytes.len());
        scope(|scope| {
            let uploader = scope.spawn(|| {
                for piece in bytes.chunks(bytes.len() / 5) {
                    let _ = upload.write_all(piece);
                    sleep(Duration::from_millis(50));
                }
                let mut status = [0; 12];
                upload.read_exact(&mut status).is_ok() && status.ends_with(b"201")
            });
            moments.wait_within(Duration::from_millis(900));
            crash(&mut server);
            acknowledged.extend(uploader.join().unwrap().then_some(name));
        });
    }

    server.serve();
    let (films, recordings) = (server.path("films"), server.path("data/recordings/live"));
    let is_whole = |name: &String| fs::read(films.join(name)).is_ok_and(|stored| stored == bytes);
    let has_frames = |name: &String| recordings.join(name).metadata().is_ok_and(|file| file.len() > 0);
    wait_until("the leftovers to go", || {
        names_in(&films).iter().all(is_whole) && names_in(&recordings).iter().all(has_frames)
    });
    assert!(acknowledged.iter().all(is_whole));
    for name in names_in(&recordings) {
        decode(recordings.join(name)).assert_shows_a_run_of(&film, 10);
    }
}
