//! `matinee demo`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use crate::support::{PATIENCE, Port, Process, Server, Signal, Viewer, wait_for, wait_until};

/// Starts the demo among a real station's settings, and waits until it has scheduled its film.
fn start(station: &Server) -> Process {
    let demo = Process::spawn(&mut station.command(&["demo"]));
    wait_for("the film to be scheduled", 4 * PATIENCE, || {
        assert!(demo.is_running());
        demo.stdout().contains("starts in a few seconds").then_some(())
    });
    assert!(demo.stdout().contains(&station.http_url("/watch/live/main")));
    demo
}

fn jobs(station: &Server) -> Vec<serde_json::Value> {
    station.admin("GET", "/api/v1/jobs").send().expect(200).json()["jobs"].as_array().unwrap().clone()
}

/// The kept subtitles of the first showing, once it is on air.
fn subtitles_on_air(station: &Server) -> PathBuf {
    let job = station.wait_for_job(jobs(station)[0]["id"].as_str().unwrap(), "play_status", "streaming");
    assert!(job["error"].is_null(), "{job:#}");
    job["subtitles_path"].as_str().unwrap().into()
}

#[test]
fn the_demo_airs_a_spoken_film_with_generated_subtitles_and_touches_nothing_of_the_users() {
    let station = Server::new("subtitles.model = 'tiny'\nchannels.main.fps = 5")
        .env("XDG_CACHE_HOME", crate::speech::model_cache().parent().unwrap());
    let demo = start(&station);
    let srt = subtitles_on_air(&station);
    let text = fs::read_to_string(&srt).unwrap();
    assert!(text.contains("welcome to the show") && text.contains("you for watching"), "{text}");
    Viewer::flv(station.http_addr(), "/live/main.flv").wait_for_pictures(5);
    station.get("/watch/live/main").expect(200);
    wait_until("the next showing to be scheduled", || jobs(&station).len() > 1);

    demo.signal(Signal::INT);
    assert!(demo.wait().success());
    assert!(!srt.exists() && !station.path("data").exists());
}

#[test]
fn without_a_voice_or_a_model_the_demo_says_so_and_still_shows_a_film() {
    let nobody = Port::reserve();
    let settings = format!("subtitles.model_hub = 'http://{}'\nchannels.main.fps = 1", nobody.addr());
    let tools = crate::support::temp_dir();
    let path = std::env::var_os("PATH").unwrap();
    for tool in ["ffmpeg", "ffprobe"] {
        let found = std::env::split_paths(&path).map(|folder| folder.join(tool)).find(|file| file.exists());
        symlink(found.unwrap(), tools.path().join(tool)).unwrap();
    }
    let cases =
        [(tools.path(), "apt install espeak-ng"), (Path::new(&path), "fetching the speech model failed")];
    let stations =
        cases.map(|(path, _)| Server::new(&settings).env("PATH", path).env("XDG_CACHE_HOME", tools.path()));
    for (station, (_, reason)) in stations.iter().zip(cases) {
        let demo = start(station);
        assert!(demo.stderr().lines().any(|line| line.starts_with("warning:") && line.contains(reason)));
        assert!(fs::read_to_string(subtitles_on_air(station)).unwrap().contains("a file beside it"));
        demo.signal(Signal::TERM);
        demo.wait();
    }
}
