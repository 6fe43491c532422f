//! A disk that is really full: a small file system of the test's own, with everything on it.

use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use super::*;
use crate::support::media::{decode, publish_in_a_loop};
use crate::support::process::run;
use crate::support::server::without_settings;
use crate::support::{Process, isolated, temp_dir};

/// Mounted over a server's folder, whose settings it keeps.
struct SmallDisk(PathBuf);

impl SmallDisk {
    fn under(server: &Server) -> Self {
        let settings = fs::read(server.path("matinee.toml")).unwrap();
        run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=48m", "small"]).arg(server.dir()))
            .success();
        fs::write(server.path("matinee.toml"), settings).unwrap();
        fs::create_dir(server.path("films")).unwrap();
        Self(server.dir().to_owned())
    }

    /// Leaves `room` bytes free.
    fn fill(&self, room: u64) {
        let mut ballast = fs::File::options().create(true).append(true).open(self.0.join("ballast")).unwrap();
        let error = std::io::copy(&mut std::io::repeat(0), &mut ballast).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
        ballast.set_len(ballast.metadata().unwrap().len() - room).unwrap();
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.0.join("log")).unwrap_or_default()).into_owned()
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("---- the server's log ----\n{}", self.log());
        }
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

/// Serves with its log on the disk. The encoding of a film called Raw makes the file `reached` in
/// `elsewhere`, and waits there for the file `go`.
fn serve(server: &Server, disk: &SmallDisk, elsewhere: &Path) -> Process {
    let (path, wrapper) = (std::env::var("PATH").unwrap(), elsewhere.join("ffmpeg"));
    let pause = "touch $here/reached; until [ -e $here/go ]; do sleep 0.1; done";
    let script = format!(
        "#!/bin/sh\nhere={elsewhere:?}\nPATH={path:?}\ncase \"$*\" in *Raw*libx264*) {pause};; esac\nexec ffmpeg \"$@\"\n"
    );
    fs::write(&wrapper, script).unwrap();
    fs::set_permissions(&wrapper, fs::Permissions::from_mode(0o755)).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", "exec \"$0\" serve 2>>log", env!("CARGO_BIN_EXE_matinee")]).current_dir(server.dir());
    let process =
        Process::spawn(without_settings(&mut shell).env("PATH", format!("{}:{path}", elsewhere.display())));
    wait_until("the server to listen", || disk.log().contains("HTTP listening on"));
    process
}

fn has_told(server: &Server, kind: &str, words: &str) -> bool {
    let events = server.admin("GET", "/api/v1/events").send().expect(200).json();
    let is_it = |event: &Value| event["event"] == kind && event["message"].as_str().unwrap().contains(words);
    events["events"].as_array().unwrap().iter().any(is_it)
}

#[test]
fn on_a_full_disk_a_prepared_film_starts_on_time_and_all_else_says_why_it_waits_and_goes_on_by_itself() {
    isolated(|| {
        let server = station("[apps.live]\nrecord = 'all'\nrecording.min_free_mb = 0");
        let (disk, elsewhere) = (SmallDisk::under(&server), temp_dir());
        let (ready, raw, camera) = (film(1, 4), film(2, 2), elsewhere.path().join("camera.mp4"));
        let _process = serve(&server, &disk, elsewhere.path());
        let (job, viewer) = (prepared(&server, "Ready", &ready), tune_in(&server));

        // A recording, an upload and an encoding are all under way.
        film(3, 2).write(&camera);
        let _encoder = publish_in_a_loop(&camera, &server.rtmp_url("live/cam"));
        let recordings = server.path("data/recordings/live");
        let size_of = |name: &String| recordings.join(name).metadata().unwrap().len();
        wait_until("a recording", || names_in(&recordings).first().map(size_of) > Some(10_000));
        let bytes = fs::read(&camera).unwrap();
        let mut upload = begin_upload(&server, "Sent.mp4", bytes.len());
        wait_until("the upload to begin", || !names_in(&server.path("films/.matinee")).is_empty());
        raw.write(server.path("films/Raw.mp4"));
        let unprepared = server.add_job("Raw", in_hours(2));
        wait_until("the encoding", || elsewhere.path().join("reached").exists());
        let start = move_to(&server, &job, slot_in(4));

        disk.fill(0);
        upload.write_all(&bytes).unwrap();
        let mut reply = String::new();
        let _ = upload.read_to_string(&mut reply);
        assert!(reply.starts_with("HTTP/1.1 507") && reply.contains("make room"), "{reply}");
        let upload =
            || server.admin("POST", "/api/v1/library?name=Sent.mp4").body("video/mp4", &*bytes).send();
        assert!(upload().expect(507).text().contains("make room"));
        wait_until("the recording to stop", || has_told(&server, "recording_failed", "No space left"));
        disk.fill(0);
        fs::write(elsewhere.path().join("go"), "").unwrap();

        // The database goes on for as long as it can reuse the room of its log.
        let mut taken = Vec::new();
        let refusal = wait_for("the database to be full", PATIENCE, || {
            let job = json!({"title": "long ".repeat(90), "run_at": in_hours(500)});
            let reply =
                (0..20).map(|_| server.admin("POST", "/api/v1/jobs").json(&job).send()).find(|reply| {
                    taken.extend(
                        (reply.status == 201).then(|| reply.json()["id"].as_str().unwrap().to_owned()),
                    );
                    reply.status != 201
                });
            reply.map(|reply| reply.expect(507).text())
        });
        assert!(refusal.contains("its disk is full: make room"), "{refusal}");
        wait_for_health(&server, "warning", "its disk is full");
        watch_until(&viewer, start + SignedDuration::from_secs(4));
        Viewer::rtmp(server.rtmp_addr(), "live/cam").wait_for_pictures(1);

        // Room for the database, and too little for a film.
        fs::remove_file(server.path("ballast")).unwrap();
        disk.fill(8 << 20);
        assert_shown_once_at(&server, &job, start);
        wait_until("the wait to be told", || has_told(&server, "preparation_late", "No space left"));
        wait_for_health(&server, "warning", "MB free and this needs");

        fs::remove_file(server.path("ballast")).unwrap();
        server.wait_for_job(&unprepared, "prep_status", "done");
        assert_eq!(cell(&server, &unprepared, "prep_attempts"), "0");
        decode(cell(&server, &unprepared, "final_path")).assert_shows_all_of(&raw);
        upload().expect(201);
        wait_until("another recording", || names_in(&recordings).get(1).map(size_of) > Some(0));
        assert!(!decode(recordings.join(&names_in(&recordings)[0])).pictures.is_empty());
        wait_for_health(&server, "ok", "slate");
        assert!(disk.log().contains("\"Raw\" is prepared"), "the log goes on");
        taken.iter().for_each(|job| drop(server.job(job)));
        assert_sound(&open(&server.path(DATABASE)));
        assert_eq!(names_in(&server.path("films")), ["Raw.mp4", "Ready.mp4", "Sent.mp4"]);
        seen_unbroken(&viewer).assert_shows_all_of(&ready);
    });
}
