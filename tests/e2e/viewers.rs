//! What viewers get, whenever they join and however they read.

use crate::support::amf::Amf;
use crate::support::flv::{self, AUDIO, HAS_AUDIO, HAS_VIDEO, VIDEO};
use crate::support::media::{decode_bytes, decode_tags};
use crate::support::{Client, Film, HlsViewer, Server, Tag, Viewer, wait_until};

fn both_viewers(server: &Server, stream: &str) -> [Viewer; 2] {
    [Viewer::rtmp(server.rtmp_addr(), stream), Viewer::flv(server.http_addr(), &format!("/{stream}.flv"))]
}

/// Publishes `tags` at once, and stays connected.
fn publish(server: &Server, stream: &str, tags: &[Tag]) -> Client {
    let mut publisher = Client::publisher(server.rtmp_addr(), stream);
    publisher.send_all(tags);
    publisher.sync();
    publisher
}

/// A picture that is one NAL unit of `bytes` bytes, none of which matter.
fn bulky_picture(time: u32, keyframe: bool, bytes: usize) -> Tag {
    let start = if keyframe { [0x17, 1, 0, 0, 0] } else { [0x27, 1, 0, 0, 0] };
    let unit = vec![if keyframe { 0x65 } else { 0x41 }; bytes];
    Tag::new(VIDEO, time, [&start[..], &(bytes as u32).to_be_bytes(), &unit].concat())
}

/// Sends `tags` two seconds at a time, and lets `hls` see the playlist after each.
fn send_watching(publisher: &mut Client, tags: &[Tag], hls: &mut HlsViewer) {
    for part in tags.chunk_by(|a, b| a.time / 2000 == b.time / 2000) {
        publisher.send_all(part);
        publisher.sync();
        hls.poll();
    }
}

#[test]
fn a_viewer_who_joins_mid_gop_gets_metadata_headers_and_the_last_keyframe() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(2.5));
    let metadata = Tag::set_data_frame(Amf::object([("width", 320.into())]));
    let _publisher = publish(&server, "live/cam", &[vec![metadata], film.tags()].concat());
    for viewer in both_viewers(&server, "live/cam") {
        let got = viewer.wait_for_pictures(15);
        assert!(got[0].metadata().is_some(), "{got:?}");
        assert!(got[1..3].iter().all(Tag::is_sequence_header), "{got:?}");
        assert!(flv::frames(&got, VIDEO)[0].is_keyframe());
        assert_eq!(decode_tags(&got).frames_of(&film), Vec::from_iter(60..75));
    }
}

#[test]
fn a_seek_in_a_live_stream_is_answered_and_the_stream_goes_on() {
    let (server, tags) = (Server::start(Server::NO_SLATE), Film::seconds(1).tags());
    let mut publisher = publish(&server, "live/cam", &tags[..10]);
    let mut player = Client::player(server.rtmp_addr(), "live/cam");
    player.command(&["seek".into(), 0.into(), Amf::Null, 5000.into()]);
    player.wait_for_status("NetStream.Seek.Notify").unwrap();
    publisher.send_all(&tags[10..]);
    while player.next_tag().unwrap().data != tags.last().unwrap().data {}
}

#[test]
fn other_sites_may_read_the_media_and_unknown_streams_are_not_found() {
    let server = Server::start(Server::NO_SLATE);
    let _publisher = publish(&server, "live/cam", &Film::seconds(9).tags());
    wait_until("a playlist", || server.get("/live/cam.m3u8").status == 200);
    for (path, status) in [
        ("/live/cam.flv", 200),
        ("/live/cam.m3u8", 200),
        ("/live/nobody.flv", 404),
        ("/live/nobody.m3u8", 404),
    ] {
        let reply = server.request("GET", path).header("Origin", "http://localhost").open();
        assert_eq!(
            (reply.status, reply.header("Access-Control-Allow-Origin")),
            (status, Some("*")),
            "{path}"
        );
    }
}

#[test]
fn a_new_picture_size_reaches_everyone_and_hls_marks_it_for_good() {
    let server = Server::start(Server::NO_SLATE);
    let (small, large) = (Film::seconds(6), Film { id: 2, size: (480, 270), ..Film::seconds(40) });
    let (before, after) = (small.tags(), flv::later(&large.tags(), 6100));
    let new_header = after.iter().find(|tag| tag.kind == VIDEO).unwrap();
    let mut publisher = publish(&server, "live/cam", &before[..20]);
    let early = both_viewers(&server, "live/cam");
    early.iter().for_each(|viewer| drop(viewer.wait_for_pictures(1)));
    let mut hls = HlsViewer::new(server.http_addr(), "/live/cam.m3u8");
    send_watching(&mut publisher, &before[20..], &mut hls);
    send_watching(&mut publisher, &after[..20], &mut hls);

    for viewer in early {
        let got = viewer.expect_frames(&[&before, &after[..20]].concat());
        assert!(got.iter().any(|tag| tag.data == new_header.data));
        decode_tags(&got).assert_shows_all_of(&small);
    }
    for late in both_viewers(&server, "live/cam") {
        let got = late.wait_for_pictures(1);
        assert_eq!(got.iter().find(|tag| tag.kind == VIDEO).unwrap().data, new_header.data);
        assert!(decode_tags(&got).frames_of(&small).is_empty());
    }

    send_watching(&mut publisher, &after[20..], &mut hls);
    wait_until("the discontinuity to leave the window", || {
        let (first, last) = (hls.poll().playlists.len() > 1, hls.playlists.last());
        first && last.unwrap().discontinuity_sequence > hls.playlists[0].discontinuity_sequence
    });
    let segments: Vec<_> = hls.segments.values().collect();
    let runs: Vec<_> = segments.chunk_by(|a, b| a.0.discontinuities == b.0.discontinuities).collect();
    assert_eq!(runs.len(), 2);
    assert_eq!(decode_bytes(&runs[0].last().unwrap().1).frames_of(&small).last(), Some(&179));
    assert_eq!(decode_bytes(&runs[1][0].1).frames_of(&large)[0], 0);
}

#[test]
fn the_flv_header_names_the_tracks_really_seen_and_hls_carries_them() {
    let (server, film) = (Server::start(Server::NO_SLATE), Film::seconds(9));
    let tags = film.tags();
    let only = |keep: fn(&Tag) -> bool| Vec::from_iter(tags.iter().filter(|tag| keep(tag)).cloned());
    let mut late_audio = only(|tag| tag.kind == VIDEO || tag.time >= 3000);
    let first_sound = late_audio.iter().position(|tag| tag.kind == AUDIO).unwrap();
    late_audio.insert(first_sound, only(|tag| tag.kind == AUDIO)[0].later(3000));

    for (name, sent, tracks) in [
        ("radio", only(|tag| tag.kind == AUDIO), HAS_AUDIO),
        ("silent", only(|tag| tag.kind == VIDEO), HAS_VIDEO),
        ("late", late_audio, HAS_AUDIO | HAS_VIDEO),
    ] {
        let _publisher = publish(&server, &format!("live/{name}"), &sent);
        let viewer = Viewer::flv(server.http_addr(), &format!("/live/{name}.flv"));
        assert_eq!(viewer.flv_header(), tracks, "{name}");
        viewer.wait_for("a sequence header", |tags| tags.iter().any(Tag::is_sequence_header));

        let mut hls = HlsViewer::new(server.http_addr(), &format!("/live/{name}.m3u8"));
        wait_until("a segment", || hls.poll().seconds() > 0.0);
        let decoded = decode_bytes(&hls.segments.values().last().unwrap().1);
        assert_eq!(decoded.audible_seconds() > 0.5, tracks & HAS_AUDIO != 0, "{name}");
        assert_eq!(!decoded.frames_of(&film).is_empty(), tracks & HAS_VIDEO != 0, "{name}");
    }
}

#[test]
fn a_stream_without_keyframes_does_not_fill_the_memory() {
    let server = Server::start(Server::NO_SLATE);
    let mut publisher = publish(&server, "live/cam", &Film { audio: false, ..Film::seconds(1) }.tags());
    publisher.wire.set_chunk_size(1 << 20).unwrap();
    let before = server.process().resident_kib();
    for frame in 0..1500 {
        publisher.send(&bulky_picture(1000 + frame * 40, false, 200_000));
    }
    publisher.sync();
    let growth = server.process().resident_kib().saturating_sub(before);
    assert!(growth < 100 * 1024, "300 MB of frames grew the server by {growth} KiB");

    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    let keyframe = bulky_picture(61_000, true, 1000);
    publisher.send(&keyframe);
    viewer.expect_frames(&[keyframe]);
}

#[test]
fn viewers_that_stop_reading_trouble_nobody_and_hold_no_memory() {
    let server = Server::start(Server::NO_SLATE);
    let mut sent = Film { audio: false, ..Film::seconds(1) }.tags();
    let mut publisher = publish(&server, "live/cam", &sent);
    publisher.wire.set_chunk_size(1 << 20).unwrap();
    let mut stalled_rtmp: Vec<_> = (0..10).map(|_| Client::player(server.rtmp_addr(), "live/cam")).collect();
    let _stalled_http: Vec<_> = (0..10).map(|_| server.request("GET", "/live/cam.flv").open()).collect();
    let reader = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    reader.expect_frames(&sent);

    let mut memory = Vec::new();
    for second in 1..=160 {
        let start = sent.len();
        sent.extend((0..10).map(|frame| bulky_picture(second * 1000 + frame * 100, frame == 0, 50_000)));
        publisher.send_all(&sent[start..]);
        // Keeps the reader from falling behind a stream that is sent faster than real time.
        if second % 2 == 0 {
            wait_until("the reader", || reader.picture_count() == sent.len() - 1);
            memory.push(server.process().resident_kib());
        }
    }
    reader.expect_frames(&sent);
    let growth = memory.last().unwrap().saturating_sub(memory[memory.len() / 2]);
    assert!(growth < 16 * 1024, "the last 40 MB grew the server by {growth} KiB");

    // One that wakes up was dropped, or goes on from a keyframe; it never gets a broken stream.
    let woken = Viewer::from_player(stalled_rtmp.pop().unwrap());
    publisher.send(&bulky_picture(161_000, true, 7));
    wait_until("the stalled viewer to end or catch up", || {
        !woken.is_connected() || woken.tags().last().is_some_and(|tag| tag.data.len() == 16)
    });
    let got = woken.tags();
    let pictures = flv::frames(&got, VIDEO);
    assert!(pictures.len() < sent.len() / 2, "{} frames were kept for it", pictures.len());
    assert!(pictures.windows(2).all(|pair| pair[1].time - pair[0].time <= 200 || pair[1].is_keyframe()));
}

#[test]
fn the_target_duration_holds_when_the_gop_grows() {
    let server = Server::start(Server::NO_SLATE);
    let long_gops = Film { gop: 300, ..Film::seconds(24) }.tags();
    let sent = [Film::seconds(8).tags(), flv::later(&long_gops, 8100)].concat();
    let mut publisher = publish(&server, "live/cam", &sent[..20]);
    let mut hls = HlsViewer::new(server.http_addr(), "/live/cam.m3u8");
    send_watching(&mut publisher, &sent[20..], &mut hls);
    wait_until("the long GOPs in the playlist", || hls.poll().seconds() > 24.0);
    assert!(decode_bytes(&hls.bytes()).pictures.len() > 24 * 30);
}

#[test]
fn enhanced_rtmp_passes_through_with_its_keyframes_and_headers_recognised() {
    let server = Server::start(Server::NO_SLATE);
    for (name, codec) in [("hevc", b"hvc1"), ("av1", b"av01")] {
        let packet = |kind, first: u8, codec: &[u8; 4], time: u32| {
            Tag::new(kind, time, [&[first], &codec[..], &[0; 3], &time.to_be_bytes()].concat())
        };
        let headers = [packet(VIDEO, 0x90, codec, 0), packet(AUDIO, 0x90, b"Opus", 0)];
        let mut sent = headers.to_vec();
        for frame in 0..60 {
            let frame_type = if frame % 25 == 0 { 0x90 } else { 0xA0 };
            // HEVC has a second packet type, for frames without a composition time.
            let packet_type = if name == "hevc" && frame % 2 == 0 { 3 } else { 1 };
            sent.push(packet(VIDEO, frame_type | packet_type, codec, frame * 40));
            sent.push(packet(AUDIO, 0x91, b"Opus", frame * 40));
        }
        let stream = format!("live/{name}");
        let mut publisher = Client::publisher(server.rtmp_addr(), &stream);
        let early = Viewer::rtmp(server.rtmp_addr(), &stream);
        publisher.send_all(&sent);
        early.expect_frames(&sent);

        for late in both_viewers(&server, &stream) {
            let got = late.expect_frames(&sent[2 + 2 * 50..]);
            let before_frames: Vec<_> =
                got.iter().take_while(|tag| !tag.is_frame()).map(|tag| &tag.data).collect();
            assert!(headers.iter().all(|header| before_frames.contains(&&header.data)), "{got:?}");
        }
    }
}
