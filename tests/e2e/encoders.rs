//! Encoders that send what the specification allows, or what they should not.

use std::net::TcpStream;

use crate::support::amf::{self, Amf};
use crate::support::chunks::{ABORT, ACKNOWLEDGEMENT, AMF3_COMMAND, COMMAND, SET_CHUNK_SIZE, WINDOW_SIZE};
use crate::support::flv::{self, AUDIO, VIDEO};
use crate::support::media::{decode_bytes, decode_tags};
use crate::support::{Client, Film, HlsViewer, PATIENCE, Server, Tag, Viewer, wait_for, wait_until};

const HOUR: u32 = 3_600_000;

/// Publishes `sent` as `live/NAME` by means of `send`, and gives what a viewer who was there all along got.
#[track_caller]
fn pass_through(server: &Server, name: &str, sent: &[Tag], send: impl FnOnce(&mut Client)) -> Vec<Tag> {
    let stream = format!("live/{name}");
    let mut publisher = Client::publisher(server.rtmp_addr(), &stream);
    let viewer = Viewer::rtmp(server.rtmp_addr(), &stream);
    send(&mut publisher);
    viewer.expect_frames(sent)
}

#[track_caller]
fn assert_same_spacing(got: &[Tag], sent: &[Tag]) {
    for kind in [VIDEO, AUDIO] {
        assert_eq!(flv::steps(got, kind), flv::steps(sent, kind));
    }
}

/// How far the last sound is ahead of the last picture, in milliseconds.
fn final_lead(tags: &[Tag]) -> i64 {
    let end = |kind| i64::from(flv::frames(tags, kind).last().unwrap().time);
    end(AUDIO) - end(VIDEO)
}

#[track_caller]
fn assert_time_runs_on(tags: &[Tag], longest_step: i64) {
    for kind in [VIDEO, AUDIO] {
        let steps = flv::steps(tags, kind);
        assert!(steps.iter().all(|step| (1..=longest_step).contains(step)), "type {kind}: {steps:?}");
    }
}

#[test]
fn frame_spacing_survives_every_limit_of_the_clock() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(2).tags());
    let starts = [0xFF_FFFF - 1000, 20_000_000, (1 << 31) - 1000, u32::MAX - 1000];
    for (start, repeat) in starts.into_iter().flat_map(|start| [(start, true), (start, false)]) {
        let got = pass_through(&server, &format!("from-{start}-{repeat}"), &film, |publisher| {
            publisher.wire.repeat_extended_time = repeat;
            publisher.send_all(&flv::later(&film, start));
        });
        assert_same_spacing(&got, &film);
    }
}

#[test]
fn a_jump_of_the_clock_is_closed_and_sync_is_kept() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(3).tags());
    for (name, jump) in [("forwards", HOUR), ("backwards", HOUR.wrapping_neg())] {
        let sent: Vec<Tag> = film
            .iter()
            .map(|tag| tag.later(2 * HOUR).later(if tag.time < 1500 { 0 } else { jump }))
            .collect();
        let got = pass_through(&server, name, &sent, |publisher| publisher.send_all(&sent));
        assert_time_runs_on(&got, 200);
        assert_eq!(final_lead(&got), final_lead(&film), "{name}");
    }
}

#[test]
fn clocks_minutes_apart_are_brought_together_but_half_a_second_is_left_alone() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(3).tags());
    let with_audio_ahead = |name, millis| {
        let sent: Vec<Tag> =
            film.iter().map(|tag| tag.later(if tag.kind == AUDIO { millis } else { 0 })).collect();
        pass_through(&server, name, &sent, |publisher| publisher.send_all(&sent))
    };
    let far = with_audio_ahead("far", 300_000);
    assert_time_runs_on(&far, 200);
    assert!((final_lead(&far) - final_lead(&film)).abs() <= 100, "{}", final_lead(&far));

    let near = with_audio_ahead("near", 500);
    assert_same_spacing(&near, &film);
    assert_eq!(final_lead(&near), final_lead(&film) + 500);
}

#[test]
fn frames_arrive_whole_however_they_are_packed() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(2).tags());
    let (headers, frames) = film.split_at(2);
    let interleaved = pass_through(&server, "interleaved", &film, |publisher| {
        publisher.wire.set_chunk_size(16).unwrap();
        publisher.send_all(headers);
        let (video, audio): (Vec<Tag>, Vec<Tag>) = frames.iter().cloned().partition(|tag| tag.kind == VIDEO);
        publisher.send(&video[0]);
        let (mut video, mut audio) = (video[1..].iter().peekable(), audio.iter());
        for sound in audio.by_ref() {
            let picture = video.next_if(|picture| picture.time <= sound.time);
            publisher.send_interleaved(&picture.into_iter().chain([sound]).cloned().collect::<Vec<_>>());
        }
        publisher.send_all(&video.cloned().collect::<Vec<_>>());
    });
    // The times inside an aggregate count only from its first part.
    let aggregated = pass_through(&server, "aggregated", &film, |publisher| {
        for group in film.chunks(7) {
            publisher.send_aggregate(group[0].time, &flv::later(group, 90_000));
        }
    });
    let aborted = pass_through(&server, "aborted", &film, |publisher| {
        let chunks =
            publisher.wire.chunks(VIDEO.into(), publisher.stream_id, &Tag::new(VIDEO, 0, [0x17; 500]));
        publisher.wire.write(&chunks[0]).unwrap();
        publisher.wire.send(0, &Tag::new(ABORT, 0, u32::from(VIDEO).to_be_bytes())).unwrap();
        publisher.send_all(&film);
    });
    for got in [interleaved, aggregated, aborted] {
        assert_same_spacing(&got, &film);
    }
}

#[test]
fn a_greeting_that_names_a_version_but_has_no_digest_is_echoed() {
    let server = Server::start(Server::NO_SLATE);
    let mut client = Client::over(TcpStream::connect(server.rtmp_addr()).unwrap());
    client.wire.greet([9, 0, 124, 2]).unwrap();
    client.connect("live").unwrap();
}

#[test]
fn commands_are_answered_as_encoders_expect() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    let mut publisher = Client::open(server.rtmp_addr());
    publisher.connect("live").unwrap();
    publisher.command(&["FCPublish".into(), 3.into(), Amf::Null, "cam".into()]);
    publisher.wait_for_command("onFCPublish").unwrap();

    let publish = amf::encode(&["publish".into(), 0.into(), Amf::Null, "cam".into(), "live".into()]);
    publisher.send(&Tag::new(AMF3_COMMAND, 0, [&[0], &publish[..]].concat()));
    publisher.wait_for_status("NetStream.Publish.Start").unwrap();

    publisher.wire.send(0, &Tag::new(WINDOW_SIZE, 0, 4096u32.to_be_bytes())).unwrap();
    publisher.send_all(&film);
    while publisher.receive().unwrap().kind != ACKNOWLEDGEMENT {}

    publisher.command(&["publish".into(), 0.into(), Amf::Bool(false)]);
    publisher.wait_for_status("NetStream.Unpublish.Success").unwrap();
    Client::publisher(server.rtmp_addr(), "live/cam");
}

#[test]
fn app_and_name_are_joined_however_the_encoder_splits_them() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    for (app, name, stream) in [
        ("live/one?note=x", "", "live/one"),
        ("", "live/two?note=x", "live/two"),
        ("live?a=1", "three?b=2", "live/three"),
        ("live/studio", "four", "live/studio/four"),
    ] {
        let mut publisher = Client::open(server.rtmp_addr());
        publisher.connect(app).and_then(|()| publisher.publish(name)).unwrap();
        let viewer = Viewer::rtmp(server.rtmp_addr(), stream);
        publisher.send_all(&film);
        viewer.expect_frames(&film);
    }
}

#[test]
fn metadata_passes_through_with_fields_of_its_own() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    let place = Amf::object([("room", "Sala Główna".into())]);
    let got = pass_through(&server, "cam", &film, |publisher| {
        publisher.send(&Tag::set_data_frame(Amf::object([("width", 320.into()), ("place", place.clone())])));
        publisher.send_all(&film);
    });
    let metadata = got.iter().find(|tag| tag.metadata().is_some()).expect("metadata");
    assert_eq!(amf::decode(&metadata.data)[0].text(), "onMetaData");
    assert_eq!(metadata.metadata().unwrap().get("place"), &place);
}

#[test]
fn the_video_plays_beside_an_audio_codec_that_hls_cannot_carry() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film { audio: false, ..Film::seconds(9) });
    let speex = |time| Tag::new(AUDIO, time, [0xB2, 1, 2, 3, 4]);
    let sent: Vec<Tag> = film.tags().into_iter().flat_map(|tag| [tag.clone(), speex(tag.time)]).collect();
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    publisher.send_all(&sent[..1]);
    publisher.send_all(&sent[2..]);
    viewer.expect_frames(&sent[2..]);

    let mut hls = HlsViewer::new(server.http_addr(), "/live/cam.m3u8");
    wait_until("a segment", || hls.poll().seconds() > 0.0);
    decode_bytes(&hls.bytes()).assert_shows_a_run_of(&film, 30);
}

#[test]
fn only_a_silent_publisher_is_replaced() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    let mut first = Client::publisher(server.rtmp_addr(), "live/cam");
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    first.send_all(&film);
    first.sync();
    let refusal = Client::try_publisher(server.rtmp_addr(), "live/cam").err();
    assert_eq!(refusal.as_deref(), Some("NetStream.Publish.BadName"));

    let mut second = wait_for("the newcomer to be let in", PATIENCE, || {
        Client::try_publisher(server.rtmp_addr(), "live/cam").ok()
    });
    second.send_all(&film);
    first.wait_until_closed();
    assert_time_runs_on(&viewer.expect_frames(&[film.clone(), film].concat()), i64::MAX);
}

#[test]
fn viewers_stay_while_an_encoder_restarts_and_are_let_go_when_it_stays_away() {
    let server = Server::start(Server::NO_SLATE);
    let films = [Film::seconds(1), Film { id: 2, ..Film::seconds(1) }];
    let [before, after] = films.map(|film| film.tags());
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    let rtmp = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    publisher.send_all(&before[..20]);
    let http = Viewer::flv(server.http_addr(), "/live/cam.flv");
    http.wait_for_pictures(1);
    publisher.send_all(&before[20..]);
    publisher.sync();
    drop(publisher);

    let mut publisher = wait_for("the name to be free", PATIENCE, || {
        Client::try_publisher(server.rtmp_addr(), "live/cam").ok()
    });
    publisher.send_all(&after);
    publisher.sync();
    drop(publisher);
    for viewer in [rtmp, http] {
        let decoded = decode_tags(&viewer.expect_frames(&[before.clone(), after.clone()].concat()));
        films.iter().for_each(|film| decoded.assert_shows_all_of(film));
        viewer.wait_until_closed();
    }
}

#[test]
fn a_peer_that_breaks_a_limit_loses_only_its_own_connection() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    let faults: [fn(&mut Client); 3] = [
        |client| drop(client.wire.send(0, &Tag::new(SET_CHUNK_SIZE, 0, [0; 4]))),
        |client| drop(client.wire.send(0, &Tag::new(COMMAND, 0, [10, 0, 0, 0, 1].repeat(10_000)))),
        |client| {
            for chunk_stream in 3..5000 {
                let chunks = client.wire.chunks(chunk_stream, 0, &Tag::new(COMMAND, 0, [5; 200]));
                let _ = client.wire.write(&chunks[0]);
            }
        },
    ];
    pass_through(&server, "cam", &film, |publisher| {
        publisher.send_all(&film[..20]);
        for fault in faults {
            let mut client = Client::open(server.rtmp_addr());
            let port = client.wire.stream().local_addr().unwrap().port();
            fault(&mut client);
            client.wait_until_closed();
            server.wait_for_log(&format!(":{port}"));
        }
        publisher.send_all(&film[20..]);
    });
    assert!(!server.log().contains("panicked"));
}
