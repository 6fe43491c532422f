//! Recording, the recordings' API, and playing a folder on demand.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::amf::Amf;
use crate::support::flv::{self, AUDIO, VIDEO};
use crate::support::media::{decode, decode_tags, ffmpeg, publish_in_a_loop};
use crate::support::process::run;
use crate::support::{Client, Film, PATIENCE, Server, Signal, Tag, Viewer, wait_for, wait_until};

fn recording_with(mode: &str, rules: &str) -> Server {
    Server::start(&format!(
        "{}[apps.live]\nrecord = '{mode}'\n[apps.live.recording]\n{rules}",
        Server::NO_SLATE
    ))
}

/// Oldest first.
fn recordings(server: &Server) -> Vec<Value> {
    let list = server.admin("GET", "/api/v1/recordings").send().expect(200).json();
    list["recordings"].as_array().unwrap().iter().rev().cloned().collect()
}

fn finished(server: &Server, count: usize) -> Vec<Value> {
    let is_done = |all: &Vec<Value>| all.len() == count && all.iter().all(|it| it["active"] == false);
    wait_for("finished recordings", PATIENCE, || Some(recordings(server)).filter(is_done))
}

fn path(recording: &Value) -> &Path {
    recording["path"].as_str().unwrap().as_ref()
}

fn publish(server: &Server, film: &Path, name: &str) {
    run(ffmpeg("-i").arg(film).args(["-c", "copy", "-f", "flv", &server.rtmp_url(name)])).success();
}

fn order(server: &Server, verb: &str, status: u16) -> Value {
    let request = server.admin("POST", &format!("/api/v1/recordings/{verb}"));
    request.json(&json!({"stream": "live/cam"})).send().expect(status).json()
}

#[test]
fn what_ffmpeg_publishes_is_recorded_whole_and_plays_on_demand() {
    let film = Film::seconds(3);
    for format in ["flv", "mp4"] {
        let server =
            recording_with("all", &format!("format = '{format}'\n[apps.vod]\nvod = 'data/recordings/live'"));
        film.write(server.path("in.flv"));
        publish(&server, &server.path("in.flv"), "live/cam");
        let recording = &finished(&server, 1)[0];
        assert_eq!((&recording["stream"], &recording["format"]), (&json!("live/cam"), &json!(format)));
        let decoded = decode(path(recording));
        decoded.assert_shows_all_of(&film);
        assert!(decoded.audible_seconds() > 2.8);
        let mut probe = std::process::Command::new("ffprobe");
        probe
            .args(["-v", "error", "-show_entries", "format=duration", "-of", "csv=p=0"])
            .arg(path(recording));
        let seconds: f64 = run(&mut probe).success().trim().parse().unwrap();
        assert!((2.9..3.2).contains(&seconds), "{format} lasts {seconds} s");

        let url = server.rtmp_url(&format!("vod/{}", recording["file"].as_str().unwrap()));
        run(ffmpeg(&format!("-i {url} -c copy")).arg(server.path("out.flv"))).success();
        decode(server.path("out.flv")).assert_shows_all_of(&film);
    }
}

#[test]
fn a_recording_plays_after_a_kill_and_is_finished_by_a_stop() {
    let film = Film::seconds(2);
    let tags = film.tags();
    for (format, signal) in [("flv", Signal::KILL), ("mp4", Signal::KILL), ("mp4", Signal::TERM)] {
        let mut server = recording_with("all", &format!("format = '{format}'"));
        let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
        publisher.send_all(&tags);
        publisher.sync();
        let is_written = || Some(recordings(&server).pop()?).filter(|it| it["bytes"].as_u64() > Some(15_000));
        let recording = wait_for("the frames to be written", PATIENCE, is_written);
        server.stop(signal);
        let least = if signal == Signal::KILL { 30 } else { film.frames().into() };
        assert!(decode(path(&recording)).frames_of(&film).len() >= least, "{format}");
    }
}

#[test]
fn files_are_split_at_keyframes_and_the_oldest_are_removed() {
    let film = Film { gop: 30, ..Film::seconds(4) };
    for (rules, count) in [("split_after = '2s'\nformat = 'mp4'", 2), ("split_mb = 0.001", 4)] {
        let server = recording_with("all", rules);
        film.write(server.path("in.flv"));
        publish(&server, &server.path("in.flv"), "live/cam");
        let all = finished(&server, count);
        let mut parts: Vec<_> = all.iter().map(|it| decode(path(it)).frames_of(&film)).collect();
        parts.sort();
        assert_eq!(parts.concat(), Vec::from_iter(0..film.frames()));

        let foreign = server.path("data/recordings/live/mine.flv");
        fs::write(&foreign, [0; 100_000]).unwrap();
        let room = (all[count - 1]["bytes"].as_f64().unwrap() + 1.0) / 1e6;
        server.configure(&format!("{}[apps.live.recording]\nkeep_mb = {room}", Server::NO_SLATE));
        server.process().signal(Signal::HUP);
        assert_eq!(finished(&server, 1)[0], all[count - 1]);
        assert!(foreign.exists());
    }
}

#[test]
fn a_recording_is_started_stopped_downloaded_scheduled_and_deleted() {
    let server = recording_with("manual", "");
    order(&server, "start", 404);
    let film = Film::seconds(2);
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    let tags = film.tags();
    publisher.send_all(&tags[..10]);
    publisher.sync();
    assert_eq!(recordings(&server), [] as [Value; 0]);
    let started = order(&server, "start", 201);
    let url = format!("/api/v1/recordings/live/{}", started["file"].as_str().unwrap());
    order(&server, "start", 409);
    server.admin("DELETE", &url).send().expect(409);
    publisher.send_all(&tags[10..]);
    publisher.sync();
    let stopped = order(&server, "stop", 200);
    assert_eq!((&stopped["path"], &stopped["active"]), (&started["path"], &json!(false)));
    order(&server, "stop", 409);
    decode(path(&stopped)).assert_shows_all_of(&film);

    let bytes = fs::read(path(&stopped)).unwrap();
    server.get(&url).expect(401);
    assert_eq!(server.admin("GET", &url).send().expect(200).body, bytes);
    let part = server.admin("GET", &url).header("Range", "bytes=10-99").send().expect(206);
    assert_eq!(part.header("Content-Range"), Some(&*format!("bytes 10-99/{}", bytes.len())));
    assert_eq!(part.body, bytes[10..100]);
    server.admin("GET", &url).header("Range", "bytes=99999999-").send().expect(416);
    server.admin("GET", "/api/v1/recordings/live/..%2F..%2Fscheduler.db").send().expect(404);

    let run_at = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(1);
    let job = server.admin("POST", &format!("{url}/schedule")).json(&json!({"run_at": run_at})).send();
    server.admin("DELETE", &url).send().expect(204);
    server.admin("GET", &url).send().expect(404);
    server.wait_for_job(job.expect(201).json()["id"].as_str().unwrap(), "prep_status", "done");
}

#[test]
fn a_full_disk_stops_the_recording_says_so_and_leaves_the_stream_alone() {
    let server = recording_with("all", "min_free_mb = 1e12");
    Film::seconds(2).write(server.path("in.flv"));
    let _encoder = publish_in_a_loop(&server.path("in.flv"), &server.rtmp_url("live/cam"));
    server.wait_for_log("the recording of live/cam has stopped");
    Viewer::rtmp(server.rtmp_addr(), "live/cam").wait_for_pictures(30);
    assert!(order(&server, "start", 507)["detail"].as_str().unwrap().contains("nearly full"));
    assert_eq!(server.log().matches("has stopped").count(), 1);

    server.configure(&format!("{}[apps.live]\nrecord = 'all'", Server::NO_SLATE));
    server.admin("POST", "/api/v1/reload").send().expect(200);
    order(&server, "start", 201);
    wait_until("the file to grow", || recordings(&server)[0]["bytes"].as_u64() > Some(0));
}

/// The media that comes before the status `code`.
fn tags_until(client: &mut Client, code: &str) -> Vec<Tag> {
    let mut tags = Vec::new();
    client.commands.clear();
    while !client.commands.iter().flatten().any(|value| value.get("code").text() == code) {
        tags.extend(Some(client.receive().unwrap()).filter(|tag| matches!(tag.kind, AUDIO | VIDEO)));
    }
    tags
}

#[test]
fn a_file_on_demand_seeks_and_pauses() {
    let server = Server::start(&format!("{}[apps.vod]\nvod = 'videos'", Server::NO_SLATE));
    let film = Film { gop: 30, ..Film::seconds(30) };
    fs::create_dir(server.path("videos")).unwrap();
    film.write(server.path("videos/plain.mp4"));
    for (options, file) in [("", "film.flv"), ("-movflags frag_keyframe+empty_moov", "fragments.mp4")] {
        let mut copy = ffmpeg("-i");
        copy.arg(server.path("videos/plain.mp4")).args(["-c", "copy"]).args(options.split_whitespace());
        run(copy.arg(server.path("videos").join(file))).success();
    }
    for name in ["vod/film", "vod/mp4:plain.mp4", "vod/fragments.mp4"] {
        let mut player = Client::player(server.rtmp_addr(), name);
        let length = player.next_tag().unwrap().metadata().unwrap().get("duration").clone();
        assert!(matches!(length, Amf::Number(29.9..30.2)), "{name} lasts {length:?}");
        player.command(&["pause".into(), 0.into(), Amf::Null, Amf::Bool(true), 0.into()]);
        tags_until(&mut player, "NetStream.Pause.Notify");
        player.command(&["seek".into(), 0.into(), Amf::Null, 28_500.into()]);
        assert_eq!(tags_until(&mut player, "NetStream.Seek.Notify"), [], "{name} is paused");
        player.command(&["pause".into(), 0.into(), Amf::Null, Amf::Bool(false), 0.into()]);
        assert_eq!(tags_until(&mut player, "NetStream.Unpause.Notify"), [], "{name} is paused");
        let tags = tags_until(&mut player, "NetStream.Play.Stop");
        assert!((27_900..28_100).contains(&flv::frames(&tags, VIDEO)[0].time));
        assert_eq!(decode_tags(&tags).frames_of(&film), Vec::from_iter(840..900), "{name}");
    }

    run(ffmpeg(&format!("-ss 28 -i {} -c copy", server.rtmp_url("vod/plain.mp4")))
        .arg(server.path("tail.flv")))
    .success();
    let tail = decode(server.path("tail.flv")).frames_of(&film);
    assert!(tail.len() <= 120 && tail.last() == Some(&899), "{tail:?}");

    fs::copy(server.path("videos/film.flv"), server.path("outside.flv")).unwrap();
    fs::write(server.path("videos/text.mp4"), "not a film at all").unwrap();
    for name in ["vod/missing", "vod/flv:../outside", "vod/../outside", "vod/text.mp4"] {
        let refusal =
            Client::try_player(server.rtmp_addr(), name).and_then(|mut it| it.wait_for_status("none"));
        assert_eq!(refusal.unwrap_err(), "NetStream.Play.StreamNotFound", "{name}");
    }
}

#[test]
fn a_change_of_picture_size_begins_another_file() {
    let server = recording_with("all", "format = 'mp4'");
    let films = [Film::seconds(1), Film { id: 2, size: (160, 90), ..Film::seconds(1) }];
    let tags = [films[0].tags(), flv::later(&films[1].tags(), 1100)].concat();
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    publisher.send_all(&tags);
    publisher.command(&["FCUnpublish".into(), 0.into(), Amf::Null, "cam".into()]);
    let mut all = finished(&server, 2);
    all.sort_by_key(|recording| recording["file"].to_string());
    all.iter().zip(&films).for_each(|(recording, film)| decode(path(recording)).assert_shows_all_of(film));
}

/// No ffmpeg before 6.1 speaks Enhanced RTMP, so a pull carries the file back to a recorder.
#[test]
fn hevc_and_opus_go_from_a_file_over_rtmp_into_a_recording() {
    let mut server = Server::new("");
    server.configure(&format!(
        "{}[apps.vod]\nvod = 'films'\n[apps.live]\nrecord = 'all'\nrecording.format = 'mp4'\npull = '{}'",
        Server::NO_SLATE,
        server.rtmp_url("vod")
    ));
    let film = Film::seconds(1);
    film.write(server.path("in.mp4"));
    let mut encode = ffmpeg("-i in.mp4 -c:v libx265 -preset ultrafast -tag:v hvc1 -c:a libopus films/a.mp4");
    run(encode.current_dir(server.dir())).success();
    server.serve();
    let player = Client::player(server.rtmp_addr(), "live/a");
    server.wait_for_log("publishing has ended");
    drop(player);
    server.wait_for_log("is recorded in");
    let recording = &recordings(&server)[0];
    let decoded = decode(path(recording));
    assert_eq!(recording["format"], "mp4");
    assert_eq!(decoded.frames_of(&film)[..30], Vec::from_iter(0..30));
    assert!(decoded.audible_seconds() > 0.8);
}
