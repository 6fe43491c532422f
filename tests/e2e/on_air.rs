//! A scheduled film's whole way, from a file to viewers and a relay, and through a crash.

use std::fs;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};

use crate::support::flv::{self, VIDEO};
use crate::support::media::{Decoded, backdate, decode_bytes, decode_tags, ffmpeg};
use crate::support::{Client, Film, HlsViewer, Nginx, Process, Server, Signal, Tag, Viewer, wait_until};

/// Puts `film` in the library, has it prepared, and schedules it for a slot `seconds` to `seconds + 2`
/// from then. However long preparing takes, it is not late. Gives the job's id and start.
fn schedule_prepared(
    server: &Server,
    film: &Film,
    seconds: i64,
    meanwhile: impl FnOnce(),
) -> (String, Timestamp) {
    let path = server.path("films/the-general-1926.mkv");
    film.write(&path);
    backdate(&path);
    let later = server.add_job("The General", Timestamp::now() + SignedDuration::from_hours(1));
    server.wait_for_job(&later, "prep_status", "done");
    meanwhile();
    let start = Timestamp::from_second((Timestamp::now().as_second() + seconds + 2) / 2 * 2).unwrap();
    (server.add_job("The General", start), start)
}

#[track_caller]
fn assert_slate_film_slate(decoded: &Decoded, film: &Film) {
    decoded.assert_shows_all_of(film);
    let is_film: Vec<bool> = decoded.pictures.iter().map(Option::is_some).collect();
    let runs: Vec<bool> = is_film.chunk_by(PartialEq::eq).map(|run| run[0]).collect();
    assert_eq!(runs, [false, true, false]);
    assert!((decoded.audible_seconds() - film.seconds).abs() < 0.5, "{}", decoded.audible_seconds());
    for (times, frame) in [(&decoded.video_times, 1.0 / 30.0), (&decoded.audio_times, 1024.0 / 48_000.0)] {
        let uneven = times.windows(2).find(|pair| (pair[1] - pair[0] - frame).abs() > 0.002);
        assert_eq!(uneven, None, "a step that is not one frame");
    }
}

/// The video frames among `tags` up to the last keyframe, so that no picture lacks its successors.
fn whole_gops(mut tags: Vec<Tag>) -> Vec<Tag> {
    tags.truncate(tags.iter().rposition(Tag::is_keyframe).unwrap());
    tags
}

#[test]
fn a_scheduled_film_reaches_every_kind_of_viewer_and_a_relay_whole() {
    let (film, nginx) = (Film::seconds(5), Nginx::start());
    let server = Server::start(&format!("[channels.main]\npush = [{:?}]", nginx.url("copy")));
    let mut hls = HlsViewer::new(server.http_addr(), "/live/main.m3u8");
    let (mut viewers, mut players) = (Vec::new(), Vec::new());
    let (job, start) = schedule_prepared(&server, &film, 4, || {
        wait_until("the slate in HLS and at the relay", || {
            hls.poll().seconds() > 0.0 && nginx.is_receiving("copy")
        });
        viewers.push(Viewer::rtmp(server.rtmp_addr(), "live/main"));
        viewers.push(Viewer::flv(server.http_addr(), "/live/main.flv"));
        let urls = [server.rtmp_url("live/main"), server.http_url("/live/main.flv")];
        for (url, file) in urls.iter().zip(["by-rtmp.flv", "by-http.flv"]) {
            let copy = ["-c", "copy", "-flush_packets", "1"];
            let mut command = ffmpeg("-analyzeduration 500000 -i");
            players.push(Process::spawn(command.arg(url).args(copy).arg(server.path(file))));
            wait_until("ffmpeg to play", || server.path(file).exists());
        }
        let mut rtmpdump = Command::new("rtmpdump");
        players.push(Process::spawn(
            rtmpdump.args(["--live", "-r", &urls[0], "-o"]).arg(server.path("dump.flv")),
        ));
        players[2].wait_for_stderr("Starting Live Stream");
    });

    let mut looks_while_on_air = 0;
    wait_until("the film to end", || {
        hls.poll();
        let job = server.job(&job);
        if job["play_status"] == "streaming" {
            assert_eq!(server.process().children(), [], "no process is behind a film on air");
            looks_while_on_air += 1;
        }
        job["play_status"] == "done"
    });
    assert!(looks_while_on_air > 0);
    let after = start + SignedDuration::from_secs(8);
    wait_until("the slate after it in HLS", || {
        hls.poll().segments.values().any(|(segment, _)| segment.date.is_some_and(|date| date >= after))
    });

    for player in &players {
        player.signal(Signal::INT);
        player.wait();
    }
    assert!(players[..2].iter().all(|ffmpeg| ffmpeg.stderr().is_empty()));
    for file in ["by-rtmp.flv", "by-http.flv", "dump.flv"] {
        let tags = flv::parse(&fs::read(server.path(file)).unwrap());
        assert_slate_film_slate(&decode_tags(&whole_gops(tags)), &film);
    }
    for viewer in viewers {
        assert_slate_film_slate(&decode_tags(&whole_gops(viewer.tags())), &film);
    }
    assert_slate_film_slate(&decode_bytes(&hls.bytes()), &film);
    assert_slate_film_slate(&decode_tags(&whole_gops(nginx.recording("copy"))), &film);
    assert_eq!(nginx.connections(), 1, "the relay stays connected across every join");
}

#[test]
fn after_kill_9_a_film_is_back_at_the_position_of_the_clock() {
    let film = Film::seconds(120);
    let mut server = Server::start("");
    let (job, start) = schedule_prepared(&server, &film, 2, || ());
    server.wait_for_job(&job, "play_status", "streaming");
    let mut hls = HlsViewer::new(server.http_addr(), "/live/main.m3u8");
    wait_until("the film in HLS", || {
        hls.poll().segments.values().any(|(segment, _)| segment.date.is_some_and(|date| date >= start))
    });

    server.kill();
    let killed = Timestamp::now();
    // Away for over a slot, so that going on from where it was would show.
    wait_until("the outage to pass", || Timestamp::now() > killed + SignedDuration::from_secs(3));
    let restarted = Timestamp::now();
    server.serve();
    let mut viewer = None;
    wait_until("the channel to be back", || {
        viewer = Client::try_player(server.rtmp_addr(), "live/main").ok().map(Viewer::from_player);
        viewer.is_some()
    });
    let tags = viewer
        .unwrap()
        .wait_for("a whole GOP", |tags| tags.iter().filter(|tag| tag.is_keyframe()).count() > 1);
    let received = Timestamp::now();

    let decoded = decode_tags(&whole_gops(tags));
    decoded.assert_shows_a_run_of(&film, 60);
    let first = f64::from(decoded.pictures[0].expect("the film, with no slate before it").frame) / 30.0;
    let position = |time: Timestamp| time.duration_since(start).as_secs_f64();
    assert!((position(restarted) - 2.1..position(received)).contains(&first), "it resumed at {first} s");
    assert_eq!(server.job(&job)["play_status"], "streaming");

    // The same viewer goes on polling, and checks that no sequence number or URL is used twice.
    let before = hls.segments.len();
    wait_until("HLS to go on", || hls.poll().segments.len() > before);
}

#[test]
fn an_encoder_takes_a_channel_over_and_hands_it_back() {
    let (server, guest) = (Server::start(""), Film { size: (480, 270), ..Film::seconds(3) });
    let path = server.path("guest.flv");
    guest.write(&path);
    wait_until("the slate", || server.request("GET", "/live/main.flv").open().status == 200);
    let viewer = Viewer::flv(server.http_addr(), "/live/main.flv");
    let slate = flv::frames(&viewer.wait_for_pictures(1), VIDEO)[0].data.clone();

    let mut encoder = ffmpeg("-re -i");
    Process::spawn(encoder.arg(&path).args(["-c", "copy", "-f", "flv", &server.rtmp_url("live/main")]))
        .finish()
        .success();
    let so_far = viewer.tags().len();
    let tags = viewer.wait_for("the slate again", |tags| tags[so_far..].iter().any(|tag| tag.data == slate));
    decode_tags(&tags).assert_shows_all_of(&guest);
}
