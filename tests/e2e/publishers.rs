//! Real encoders.

use std::path::Path;
use std::process::Command;

use crate::support::flv::{self, VIDEO};
use crate::support::media::{decode_tags, ffmpeg};
use crate::support::{Client, Film, PATIENCE, Process, Server, Viewer, isolated, obs, wait_for};

/// Joins `live/cam` as soon as it is there.
fn viewer_of_cam(server: &Server) -> Viewer {
    Viewer::from_player(wait_for("the stream", PATIENCE, || {
        Client::try_player(server.rtmp_addr(), "live/cam").ok()
    }))
}

/// Has `encoder` publish a file to a URL in real time, and checks that a viewer sees it to its end.
fn assert_publishes(encoder: impl FnOnce(&Path, &str) -> Command) {
    let (server, film) = (Server::start(Server::NO_SLATE), Film { gop: 60, ..Film::seconds(4) });
    let path = server.path("film.flv");
    film.write(&path);
    let encoder = Process::spawn(&mut encoder(&path, &server.rtmp_url("live/cam")));
    let viewer = viewer_of_cam(&server);
    encoder.finish().success();

    let last = flv::frames(&flv::parse(&std::fs::read(path).unwrap()), VIDEO).pop().unwrap().data.clone();
    let decoded =
        decode_tags(&viewer.wait_for("the last frame", |tags| tags.iter().any(|tag| tag.data == last)));
    decoded.assert_shows_a_run_of(&film, 60);
    assert!(decoded.audible_seconds() > 1.5);
}

#[test]
fn ffmpeg_publishes() {
    assert_publishes(|file, url| {
        let mut command = ffmpeg("-re -i");
        command.arg(file).args(["-c", "copy", "-f", "flv", url]);
        command
    });
}

#[test]
fn gstreamer_publishes() {
    assert_publishes(|file, url| {
        let mut command = Command::new("gst-launch-1.0");
        let pipeline = "! flvdemux name=in in.video ! queue ! out.video in.audio ! queue ! out.audio \
                        flvmux name=out streamable=true ! rtmp2sink";
        command.arg("filesrc").arg(format!("location={}", file.display()));
        command.args(pipeline.split_whitespace()).arg(format!("location={url}"));
        command
    });
}

#[test]
fn obs_publishes() {
    isolated(|| {
        let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(10));
        let path = server.path("film.mp4");
        film.write(&path);
        let _obs = obs::stream(server.dir(), &path, &server.rtmp_url("live"), "cam");
        let viewer = viewer_of_cam(&server);
        let tags = viewer.wait_for_pictures(40);
        let metadata = tags.iter().find_map(|tag| tag.metadata()).expect("metadata");
        assert!(metadata.get("encoder").text().contains("obs"), "{metadata:?}");
        wait_for("the film's pictures and sound", PATIENCE, || {
            let decoded = decode_tags(&viewer.wait_for_pictures(viewer.picture_count() + 10));
            (decoded.frames_of(&film).len() >= 20 && decoded.audible_seconds() >= 1.0).then_some(())
        });
    });
}
