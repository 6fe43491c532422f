//! Preparation in a running server: crashes, a hung or failing encoder, slates and filler.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use jiff::{SignedDuration, Timestamp};

use crate::support::media::{decode, decode_tags};
use crate::support::process::name_if_alive;
use crate::support::{Film, PATIENCE, Server, Tag, Viewer, wait_for, wait_until};

/// A server whose `ffmpeg` first runs the shell commands in `script`, where `$here` is the server's folder.
/// It has a film to prepare, whose job's id is returned too.
fn with_ffmpeg(script: &str, prepare: &str, film: &Film) -> (Server, String) {
    let server = Server::new(&format!("channels.main.idle = 'off'\n[prepare]\nsettle = '0s'\n{prepare}"));
    let (path, wrapper) = (std::env::var("PATH").unwrap(), server.path("ffmpeg"));
    fs::write(
        &wrapper,
        format!("#!/bin/sh\nhere={:?}\nPATH={path:?}\n{script}\nexec ffmpeg \"$@\"\n", server.dir()),
    )
    .unwrap();
    fs::set_permissions(&wrapper, fs::Permissions::from_mode(0o755)).unwrap();
    film.write(server.path("films/Metropolis.mp4"));
    let path = format!("{}:{path}", server.dir().display());
    let mut server = server.env("PATH", path);
    server.serve();
    let job = server.add_job("Metropolis", Timestamp::now() + SignedDuration::from_hours(1));
    (server, job)
}

/// Shell commands that run `instead` the first time that the film is encoded, and note the process's id.
fn on_first_encoding(instead: &str) -> String {
    format!(
        r#"case "$*" in *Metropolis*libx264*) [ -e $here/id ] || {{ echo $$ >$here/id; exec {instead}; }};; esac"#
    )
}

fn first_encoder(server: &Server) -> u32 {
    wait_for("the encoder", PATIENCE, || fs::read_to_string(server.path("id")).ok()?.trim().parse().ok())
}

#[test]
fn kill_9_while_preparing_leaves_no_child_and_no_half_made_film() {
    let film = Film::seconds(4);
    let (mut server, job) = with_ffmpeg(&on_first_encoding(r#"ffmpeg -readrate 0.02 "$@""#), "", &film);
    let (encoder, shelf) = (first_encoder(&server), server.path("data/prepared"));
    let names = |folder: &str| {
        let entries = fs::read_dir(shelf.join(folder)).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().into_string().unwrap()).collect::<Vec<_>>()
    };
    wait_until("a half-made file", || {
        names(".matinee").iter().any(|work| shelf.join(".matinee").join(work).join("encoding").exists())
    });
    assert!(server.process().children().iter().any(|(id, _)| *id == encoder));
    server.kill();
    wait_until("the encoder to die with the server", || name_if_alive(encoder).is_none());
    assert_eq!(names(""), [".matinee"]);

    server.serve();
    let job = server.wait_for_job(&job, "prep_status", "done");
    decode(job["final_path"].as_str().unwrap()).assert_shows_all_of(&film);
    wait_until("only the film's record to be left", || names(".matinee").len() == 1);
}

#[test]
fn a_hung_ffmpeg_is_killed_and_the_film_tried_again() {
    let prepare = "stall_timeout = '15s'\nretry_wait = '100ms'";
    let (server, job) = with_ffmpeg(&on_first_encoding("sleep 600"), prepare, &Film::seconds(1));
    let encoder = first_encoder(&server);
    server.wait_for_job(&job, "prep_status", "done");
    server.wait_for_log("encoding made no progress for 15s");
    assert_eq!(name_if_alive(encoder), None);
}

#[test]
fn software_takes_over_from_a_card_that_passes_the_trial_and_fails_on_the_film() {
    let trial_passes = r#"case "$*" in *h264_vaapi*"-f null"*) exit 0;; esac"#;
    let film = Film::seconds(1);
    let (server, job) = with_ffmpeg(trial_passes, "encoder = 'auto'\nvaapi_device = 'matinee.toml'", &film);
    let job = server.wait_for_job(&job, "prep_status", "done");
    decode(job["final_path"].as_str().unwrap()).assert_shows_all_of(&film);
    let log = server.log();
    assert!(log.contains("encoding with VAAPI") && log.contains("since VAAPI did not work"), "{log}");
}

#[test]
fn the_users_slate_is_shown_until_filler_is_put_in_its_folder() {
    let mut server = Server::new(
        "schedule.check_interval = '1s'\nprepare.settle = '1s'\nchannels.main = { slate = 'slate.mov', idle = 'filler' }",
    );
    let (slate, filler) = (Film::seconds(2), Film { id: 2, ..Film::seconds(2) });
    slate.write(server.path("slate.mov"));
    fs::create_dir(server.path("filler")).unwrap();
    server.serve();
    wait_until("the channel", || server.request("GET", "/live/main.flv").open().status == 200);
    let viewer = Viewer::flv(server.http_addr(), "/live/main.flv");
    let wait_until_shown = |film: &Film| {
        let mut seen = 0;
        wait_until("the clip to be shown", || {
            let tags = viewer
                .wait_for("another GOP", |tags| tags.iter().rposition(Tag::is_keyframe) > Some(seen + 30));
            seen = tags.iter().rposition(Tag::is_keyframe).unwrap();
            decode_tags(&tags[..seen]).frames_of(film).len() >= 60
        });
    };
    wait_until_shown(&slate);
    filler.write(server.path("short.mp4"));
    fs::rename(server.path("short.mp4"), server.path("filler/short.mp4")).unwrap();
    wait_until_shown(&filler);
}
