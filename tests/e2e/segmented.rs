//! CMAF, Low-Latency HLS, DASH, ladders and soft subtitles, as a player fetches them.

use std::fs;
use std::io::Cursor;
use std::process::Command;

use jiff::{SignedDuration, Timestamp};

use crate::support::flv::{AUDIO, VIDEO};
use crate::support::hls::{Playlist, attribute, validate};
use crate::support::media::{backdate, decode_bytes, ffmpeg};
use crate::support::process::run;
use crate::support::{Client, Film, HlsViewer, PATIENCE, Server, Tag, wait_for, wait_until};

const TS_CLOCK: f64 = (1_u64 << 33) as f64 / 90_000.0;

fn text(server: &Server, file: &str) -> String {
    server.get(&format!("/live/{file}")).expect(200).text()
}

fn viewer(server: &Server, stream: &str, rendition: &str) -> HlsViewer {
    HlsViewer::new(server.http_addr(), &format!("/live/{stream}~{rendition}.index.m3u8"))
}

/// The most bits a second in any segment.
fn peak(viewer: &HlsViewer) -> f64 {
    viewer
        .segments
        .values()
        .map(|(segment, bytes)| bytes.len() as f64 * 8.0 / segment.seconds)
        .fold(0.0, f64::max)
}

/// Each variant's size, and the peak that it states.
fn variants(master: &str) -> Vec<(&str, f64)> {
    validate(master);
    let lines = master.lines().filter(|line| line.starts_with("#EXT-X-STREAM-INF"));
    lines.map(|line| (attribute(line, "RESOLUTION"), attribute(line, "BANDWIDTH").parse().unwrap())).collect()
}

fn probe(server: &Server, bytes: &[u8], entries: &str) -> String {
    fs::write(server.path("probed"), bytes).unwrap();
    let arguments = ["-v", "error", "-of", "csv=p=0", "-show_entries", entries];
    run(Command::new("ffprobe").args(arguments).arg(server.path("probed"))).success()
}

#[test]
fn a_film_goes_out_on_every_rung_with_its_sound_and_subtitles_in_step() {
    let server = Server::start(
        "subtitles.mode = 'soft'\napps.live = { hls = 'fmp4', hls_window = '10m' }\n\
         channels.main = { video_kbps = 300, ladder = [{ size = '160x90', video_kbps = 100 }] }",
    );
    let (film, path) = (Film::seconds(6), server.path("films/Metropolis.mkv"));
    film.write(&path);
    backdate(&path);
    fs::write(path.with_extension("srt"), "1\n00:00:01,500 --> 00:00:02,500\nHead & <i>hands</i>\n").unwrap();
    let job = server.add_job("Metropolis", Timestamp::now());
    server.wait_for_job(&job, "play_status", "done");
    let after = Timestamp::now() + SignedDuration::from_secs(1);

    // Nobody has watched so far, so all of this is read again from the files.
    let mut viewers = ["video", "160x90", "audio", "subtitles"].map(|it| viewer(&server, "main", it));
    for viewer in &mut viewers {
        wait_until("the slate after the film", || {
            viewer.poll().segments.values().any(|(segment, _)| segment.date >= Some(after))
        });
    }
    let [top, rung, audio, subtitles] = &viewers;
    let decoded = decode_bytes(&top.bytes());
    decoded.assert_shows_all_of(&film);
    decode_bytes(&rung.bytes()).assert_shows_all_of(&film);
    assert_eq!(probe(&server, &rung.bytes(), "stream=width,height"), "160,90\n");
    let sound = decode_bytes(&audio.bytes());
    assert!((sound.audible_seconds() - 6.0).abs() < 0.5);
    assert!(sound.audio_times.windows(2).all(|pair| (pair[1] - pair[0] - 1024.0 / 48_000.0).abs() < 1e-5));

    let master = text(&server, "main.m3u8");
    let [("320x180", top_peak), ("160x90", rung_peak)] = variants(&master)[..] else { panic!("{master}") };
    assert!(
        peak(top) + peak(audio) <= top_peak && peak(rung) + peak(audio) <= rung_peak && rung_peak < top_peak
    );
    let level: u8 = probe(&server, &rung.bytes(), "stream=level").trim().parse().unwrap();
    assert!(
        master.contains(&format!("CODECS=\"avc1.6400{level:02x},mp4a.40.2\",RESOLUTION=160x90")),
        "{master}"
    );

    // The cue lies across two segments, and is the same in both.
    let with_cue = subtitles.segments.values().map(|(_, bytes)| String::from_utf8(bytes.clone()).unwrap());
    let with_cue: Vec<_> = with_cue.filter(|vtt| vtt.contains("-->")).collect();
    assert!(with_cue.len() == 2 && with_cue[0] == with_cue[1], "{with_cue:?}");
    assert!(with_cue[0].ends_with("\n\n00:00:01.500 --> 00:00:02.500\nHead &amp; <i>hands</i>\n\n"));
    let zero: f64 = with_cue[0].split(['=', ':', ',']).nth(2).unwrap().parse().unwrap();
    let mut shown: Vec<f64> =
        probe(&server, &top.bytes(), "packet=pts_time").lines().flat_map(str::parse).collect();
    shown.sort_by(f64::total_cmp);
    let first_picture = shown[decoded.pictures.iter().position(Option::is_some).unwrap()];
    assert!((first_picture % TS_CLOCK - zero / 90_000.0).abs() < 0.001, "{first_picture} against {zero}");

    // DASH has the very same segments.
    let manifest = text(&server, "main.mpd");
    fs::write(server.path("main.mpd"), &manifest).unwrap();
    let query = |path: &str| {
        run(Command::new("xmllint").args(["--xpath", path]).arg(server.path("main.mpd"))).success()
    };
    let template = query("string(//*[@id='160x90']/*/@media)");
    let (number, (_, bytes)) = rung.segments.last_key_value().unwrap();
    let reply = server.get(&format!("/live/{}", template.trim().replace("$Number$", &number.to_string())));
    assert!(reply.expect(200).body == *bytes);
}

#[test]
fn low_latency_requests_are_held_until_their_part_is_there() {
    let server = Server::start("apps.live = { hls = 'low_latency', hls_window = '1m' }");
    let list = "main~video.index.m3u8";
    let hint_in = |list: &str| {
        Some(attribute(list.lines().find(|line| line.contains("PRELOAD-HINT"))?, "URI").to_owned())
    };
    let hint = wait_for("a hint", PATIENCE, || hint_in(&server.get(&format!("/live/{list}")).text()));
    assert!(server.get(&format!("/live/{hint}")).expect(200).body.windows(4).any(|kind| kind == b"moof"));

    let next = Playlist::parse(&text(&server, list)).segments.last().unwrap().sequence + 2;
    let held = server.get(&format!("/live/{list}?_HLS_msn={next}&_HLS_part=2")).expect(200);
    assert_eq!(held.header("Cache-Control"), Some("public, max-age=12"));
    assert!(held.text().lines().any(|line| line.starts_with("#EXT-X-PART:")
        && line.contains(&format!(".{next}-"))
        && line.contains(".2.m4s")));

    // There is no such part, so it stands for the first of the next segment.
    let whole = text(&server, &format!("{list}?_HLS_msn={next}&_HLS_part=99"));
    let segment =
        Playlist::parse(&whole).segments.into_iter().find(|segment| segment.sequence == next).unwrap();
    let parts: Vec<_> = whole
        .lines()
        .filter(|line| line.starts_with("#EXT-X-PART:") && line.contains(&format!(".{next}-")))
        .collect();
    assert_eq!(parts.iter().map(|line| attribute(line, "DURATION")).collect::<Vec<_>>(), ["0.33333"; 6]);
    assert!(parts[0].contains("INDEPENDENT=YES") && !parts[1].contains("INDEPENDENT"));
    let fetch = |uri: &str| server.get(&format!("/live/{uri}")).expect(200);
    let reply = fetch(&segment.uri);
    assert!(parts.iter().flat_map(|line| fetch(attribute(line, "URI")).body).eq(reply.body.iter().copied()));

    assert_eq!(reply.header("Cache-Control"), Some("public, max-age=120, immutable"));
    let again = server.request("GET", &format!("/live/{}", segment.uri));
    assert!(again.header("If-None-Match", reply.header("ETag").unwrap()).send().expect(304).body.is_empty());

    let delta = text(&server, &format!("{list}?_HLS_skip=YES"));
    validate(&delta);
    let kept = delta.matches("#EXTINF").count();
    assert!((6..9).contains(&kept) && delta.contains("#EXT-X-SKIP:SKIPPED-SEGMENTS="), "{delta}");
    for query in [format!("_HLS_msn={}", next + 1000), "_HLS_part=1".into(), "_HLS_msn=soon".into()] {
        server.get(&format!("/live/{list}?{query}")).expect(400);
    }
    for file in ["main~64x36.index.m3u8", "main~subtitles.index.m3u8", "main~video.1-0000000000000000.m4s"] {
        server.get(&format!("/live/{file}")).expect(404);
    }
}

#[test]
fn a_live_stream_gets_the_rungs_below_it_cut_at_its_own_keyframes() {
    let server = Server::start(&format!(
        "{}[apps.live]\nladder = ['160x90', '640x360']\nhls_window = '1m'",
        Server::NO_SLATE
    ));
    let (film, mut publisher) =
        (Film { gop: 70, ..Film::seconds(10) }, Client::publisher(server.rtmp_addr(), "live/cam"));
    publisher.send_paced(&film.tags());
    let [mut top, mut rung] = ["video", "160x90"].map(|it| viewer(&server, "cam", it));
    wait_until("four segments", || top.poll().segments.len() == 4 && rung.poll().segments.len() == 4);

    let master = text(&server, "cam.m3u8");
    let [("320x180", top_peak), ("160x90", rung_peak)] = variants(&master)[..] else { panic!("{master}") };
    assert!(
        (peak(&top)..1.5 * peak(&top)).contains(&top_peak) && peak(&rung) <= rung_peak,
        "{} in {master}",
        peak(&top)
    );
    for (index, (_, bytes)) in (0..).zip(rung.segments.values()) {
        let decoded = decode_bytes(bytes);
        assert_eq!(decoded.frames_of(&film), Vec::from_iter(index * 70..(index + 1) * 70));
        assert!(decoded.audible_seconds() > 2.0 && probe(&server, bytes, "stream=width").starts_with("160"));
    }
    let first_shown = |viewer: &HlsViewer| {
        let packets = probe(&server, &viewer.bytes(), "packet=codec_type,pts");
        packets.lines().find(|line| line.starts_with("video")).unwrap().to_owned()
    };
    assert_eq!(first_shown(&rung), first_shown(&top));
}

#[test]
fn a_takeover_has_rungs_and_sound_and_stays_counted_after_a_restart() {
    let mut server = Server::start("apps.live.hls = 'fmp4'\nchannels.main.ladder = ['160x90']");
    let guest = Film { size: (480, 270), audio: false, gop: 60, ..Film::seconds(7) };
    let (tags, mut viewers) =
        (guest.tags(), ["video", "160x90", "audio"].map(|it| viewer(&server, "main", it)));
    let mut poll = || {
        viewers
            .iter_mut()
            .map(|it| it.poll().segments.values().last().map(|(last, _)| last.discontinuities))
            .min()
            .flatten()
    };
    wait_until("the slate", || poll() == Some(0));
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/main");
    for second in tags.chunk_by(|a, b| a.time / 1000 == b.time / 1000) {
        publisher.send_paced(second);
        poll();
    }
    drop(publisher);
    wait_until("the slate again", || poll() == Some(2));
    wait_until("that to be noted", || {
        let note = fs::read_to_string(server.path("data/prepared/.channels/main.json"));
        note.is_ok_and(|note| note.contains("\"number\":2"))
    });
    assert!(text(&server, "main.mpd").contains("<Period id=\"2\""));
    let live = |viewer: &HlsViewer| {
        let segments: Vec<_> = viewer.segments.values().filter(|(it, _)| it.discontinuities == 1).collect();
        let init = server.get(&format!("/live/{}", segments[0].0.map.as_ref().unwrap())).expect(200).body;
        init.into_iter().chain(segments.iter().flat_map(|(_, bytes)| bytes.clone())).collect::<Vec<_>>()
    };
    let [top, rung, audio] = viewers.each_ref().map(live);
    decode_bytes(&top).assert_shows_all_of(&guest);
    assert_eq!(decode_bytes(&rung).frames_of(&guest)[..120], Vec::from_iter(0..120));
    assert_eq!(probe(&server, &rung, "stream=width"), "160\n");
    assert!(decode_bytes(&audio).audio_times.len() > 6 * 46, "silence stands in for the guest's sound");

    server.kill();
    server.serve();
    let (top, known) = (&mut viewers[0], Timestamp::now());
    top.segments.clear();
    wait_until("more", || top.poll().segments.values().any(|(segment, _)| segment.date >= Some(known)));
    assert!(top.segments.values().all(|(segment, _)| segment.discontinuities == 2));
}

/// The only track of an MP4 file as Enhanced RTMP packets, with the body of its `config` box as the header.
fn enhanced(file: &[u8], kind: u8, fourcc: &[u8; 4], config: Option<&[u8; 4]>) -> Vec<Tag> {
    let header = config.map_or(&[][..], |config| {
        let at = file.windows(4).rposition(|kind| kind == config).unwrap();
        &file[at + 4..at - 4 + u32::from_be_bytes(file[at - 4..at].try_into().unwrap()) as usize]
    });
    let tag = |time, first: u8, body: &[u8]| Tag { kind, time, data: [&[first], &fourcc[..], body].concat() };
    let mut mp4 = mp4::Mp4Reader::read_header(Cursor::new(file), file.len() as u64).unwrap();
    let (timescale, mut tags) = (mp4.tracks()[&1].timescale(), vec![tag(0, 0x90, header)]);
    for number in 1..=mp4.sample_count(1).unwrap() {
        let sample = mp4.read_sample(1, number).unwrap().unwrap();
        let first = if sample.is_sync { 0x90 } else { 0xa0 } | if fourcc == b"hvc1" { 3 } else { 1 };
        tags.push(tag((sample.start_time * 1000 / u64::from(timescale)) as u32, first, &sample.bytes));
    }
    tags
}

#[test]
fn hevc_av1_and_opus_are_carried() {
    let server = Server::start(&format!("{}[apps.live]\nhls = 'fmp4'", Server::NO_SLATE));
    let film = Film { size: (128, 72), fps: 10, ..Film::seconds(5) };
    film.write(server.path("source.mkv"));
    let encode = |options: &str| {
        let mut command = ffmpeg("-i");
        run(command.arg(server.path("source.mkv")).args(options.split(' ')).arg(server.path("coded.mp4")))
            .success();
        fs::read(server.path("coded.mp4")).unwrap()
    };
    let opus = enhanced(&encode("-vn -c:a libopus"), AUDIO, b"Opus", None);
    for (name, options, fourcc, config) in [
        (
            "hvc1",
            "-an -c:v libx265 -preset ultrafast -x265-params keyint=20:bframes=0:scenecut=0",
            b"hvc1",
            b"hvcC",
        ),
        ("av01", "-an -c:v libaom-av1 -usage realtime -cpu-used 8 -g 20 -keyint_min 20", b"av01", b"av1C"),
    ] {
        let mut tags = [enhanced(&encode(options), VIDEO, fourcc, Some(config)), opus.clone()].concat();
        tags.sort_by_key(|tag| tag.time);
        let mut publisher = Client::publisher(server.rtmp_addr(), &format!("live/{name}"));
        publisher.send_all(&tags);
        let [mut video, mut audio] = ["video", "audio"].map(|it| viewer(&server, name, it));
        wait_until("two segments", || video.poll().segments.len() == 2 && audio.poll().segments.len() == 2);
        decode_bytes(&video.bytes()).assert_shows_a_run_of(&film, 40);
        assert!(decode_bytes(&audio.bytes()).audible_seconds() > 3.5);
        let master = text(&server, &format!("{name}.m3u8"));
        assert!(
            master.contains(&format!("CODECS=\"{name}.")) && master.contains(",opus\",RESOLUTION=128x72"),
            "{master}"
        );
    }
}

#[test]
fn a_segment_that_many_want_is_the_same_from_a_file_in_memory_which_then_goes() {
    let server = Server::start("");
    let mut publisher = Client::try_publisher(server.rtmp_addr(), "live/cam").unwrap();
    let mut tags = Film::seconds(5).tags();
    for keyframe in tags.iter_mut().filter(|tag| tag.is_keyframe()) {
        let filler = [&[12][..], &[0xff; 200_000], &[0x80]].concat();
        keyframe.data.extend((filler.len() as u32).to_be_bytes().into_iter().chain(filler));
    }
    publisher.send_all(&tags);
    let mut viewer = HlsViewer::new(server.http_addr(), "/live/cam.m3u8");
    let path = viewer.poll().newest_segment_path();
    let first = server.get(&path).expect(200).body;
    let has_file = || {
        let open = fs::read_dir(format!("/proc/{}/fd", server.process().id())).unwrap().flatten();
        open.flat_map(|it| fs::read_link(it.path())).any(|it| it.to_string_lossy().contains("memfd:reply"))
    };
    let is_the_same = || server.get(&path).expect(200).body == first;
    wait_until("a file in memory", || {
        assert!(is_the_same());
        has_file()
    });
    assert!(is_the_same());
    assert!(server.request("HEAD", &path).send().expect(200).body.is_empty());
    wait_until("the file to go", || !has_file());
    assert!(is_the_same());
}
