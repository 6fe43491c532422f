//! Filler, takeovers and fallbacks: whatever happens behind a channel, its viewers and relays stay.

use std::fs;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};

use crate::support::browser::drive;
use crate::support::flv::{self, AUDIO, VIDEO};
use crate::support::media::{Decoded, backdate, decode_bytes, decode_tags, ffmpeg, publish_in_a_loop};
use crate::support::target::Script;
use crate::support::{
    Client, Film, HlsViewer, Nginx, Process, RelayTarget, Server, Signal, Tag, Viewer, isolated, wait_until,
};

fn write(server: &Server, path: &str, film: Film) -> PathBuf {
    let path = server.path(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    film.write(&path);
    backdate(&path);
    path
}

fn film(id: u16, seconds: u32) -> Film {
    Film { id, ..Film::seconds(seconds) }
}

/// The films that are shown, in order, each run of one counted once.
fn films_in(decoded: &Decoded) -> Vec<u16> {
    let mut ids: Vec<u16> = decoded.pictures.iter().flatten().map(|mark| mark.film).collect();
    ids.dedup();
    ids
}

/// The film that the latest keyframe among `tags` belongs to.
fn now_showing(tags: &[Tag]) -> Option<u16> {
    let key = tags.iter().rposition(Tag::is_keyframe)?;
    let header = tags[..key].iter().rfind(|tag| tag.kind == VIDEO && tag.is_sequence_header())?;
    decode_tags(&[header.clone(), tags[key].clone()]).pictures.first()?.map(|mark| mark.film)
}

#[track_caller]
fn wait_for_film(viewer: &Viewer, id: u16) {
    let mut seen = 0;
    wait_until(&format!("film {id}"), || {
        let tags = viewer.tags();
        let keyframes = tags.iter().filter(|tag| tag.is_keyframe()).count();
        std::mem::replace(&mut seen, keyframes) != keyframes && now_showing(&tags) == Some(id)
    });
}

/// Lets `seconds` of the stream reach `viewer`.
#[track_caller]
fn watch(viewer: &Viewer, seconds: usize) {
    viewer.wait_for_pictures(viewer.picture_count() + 30 * seconds);
}

fn next_slot(seconds: i64) -> Timestamp {
    Timestamp::from_second((Timestamp::now().as_second() + seconds + 2) / 2 * 2).unwrap()
}

#[test]
fn filler_films_and_a_live_source_that_dies_reach_nginx_and_browsers_over_one_connection() {
    isolated(|| {
        let nginx = Nginx::start();
        let mut server =
            Server::new(&format!("[channels.main]\nidle = 'filler'\npush = [{:?}]", nginx.url("copy")));
        write(&server, "filler/ident.mp4", film(1, 4));
        let films = [("First", film(2, 4)), ("Second", film(3, 60)), ("Third", film(6, 8))];
        films.iter().for_each(|(title, film)| drop(write(&server, &format!("films/{title}.mp4"), *film)));
        let guest = write(&server, "guest.flv", Film { size: (480, 270), gop: 45, ..film(4, 30) });
        let second_guest = write(&server, "again.flv", film(5, 5));
        server.serve();
        for (hours, (title, _)) in (1..).zip(films) {
            let rehearsal = server.add_job(title, Timestamp::now() + SignedDuration::from_hours(hours));
            server.wait_for_job(&rehearsal, "prep_status", "done");
        }
        let viewer = Viewer::flv(server.http_addr(), "/live/main.flv");
        wait_for_film(&viewer, 1);
        let browser = drive("play-through.js", &[&server.http_url("/live/main"), "1,2,3,4,3,5,6"]);
        browser.wait_for_stderr("both are playing");

        let start = next_slot(4);
        server.add_job("First", start);
        let covered = server.add_job("Second", start + SignedDuration::from_secs(4));
        wait_for_film(&viewer, 3);
        watch(&viewer, 2);
        let encoder = publish_in_a_loop(&guest, &server.rtmp_url("live/main"));
        wait_for_film(&viewer, 4);
        watch(&viewer, 3);
        encoder.signal(Signal::KILL);
        wait_for_film(&viewer, 3);
        watch(&viewer, 3);
        let mut again = ffmpeg("-re -i");
        Process::spawn(again.arg(second_guest).args([
            "-c",
            "copy",
            "-f",
            "flv",
            &server.rtmp_url("live/main"),
        ]))
        .finish()
        .success();
        server.add_job("Third", next_slot(2));
        browser.finish().success();

        wait_for_film(&viewer, 1);
        let mut recording = nginx.recording("copy");
        recording.truncate(recording.iter().rposition(Tag::is_keyframe).unwrap());
        let decoded = decode_tags(&recording);
        assert!(films_in(&decoded).starts_with(&[1, 2, 3, 4, 3, 5, 3, 6]), "{:?}", films_in(&decoded));
        [films[0].1, film(5, 5), films[2].1].iter().for_each(|film| decoded.assert_shows_all_of(film));
        assert!(
            [VIDEO, AUDIO]
                .iter()
                .flat_map(|kind| flv::steps(&recording, *kind))
                .all(|step| (1..250).contains(&step))
        );
        assert_eq!(nginx.connections(), 1);
        let log = server.job(&covered)["log"].to_string();
        assert_eq!(log.matches("Covered by a live source").count(), 2, "{log}");
    });
}

#[test]
fn new_filler_is_noticed_and_the_users_slate_stands_in_until_then() {
    let mut server =
        Server::new("schedule.check_interval = '200ms'\n[channels.main]\nidle = 'filler'\nslate = 'own.mp4'");
    write(&server, "own.mp4", film(1, 2));
    fs::create_dir(server.path("filler")).unwrap();
    server.serve();
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    wait_for_film(&viewer, 1);
    fs::write(server.path("filler/broken.mp4"), "not a film").unwrap();
    for (id, name) in [(2, "filler/a.mp4"), (3, "filler/b.mp4")] {
        fs::rename(write(&server, "new.mp4", film(id, 2)), server.path(name)).unwrap();
        wait_for_film(&viewer, id);
    }
    server.wait_for_log("broken.mp4");
    assert!(flv::steps(&viewer.tags(), VIDEO).iter().all(|step| (33..=34).contains(step)));
}

#[test]
fn with_idle_off_the_stream_and_its_relay_end_with_the_film() {
    let (target, short) = (RelayTarget::start(Script::default()), film(1, 4));
    let server =
        Server::start(&format!("[channels.main]\nidle = 'off'\npush = [{:?}]", target.url("app/key")));
    write(&server, "films/Short.mkv", short);
    server.get("/live/main.flv").expect(404);
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    server.add_job("Short", Timestamp::now());
    viewer.wait_until_closed();
    decode_tags(&viewer.tags()).assert_shows_all_of(&short);
    decode_tags(&target.wait_for("the relay to end", 0, |session| session.closed).tags)
        .assert_shows_all_of(&short);
    decode_bytes(&HlsViewer::new(server.http_addr(), "/live/main.m3u8").poll().bytes())
        .assert_shows_all_of(&short);
    assert!(server.get("/live/main.m3u8").text().ends_with("#EXT-X-ENDLIST\n"));
    server.get("/live/main.flv").expect(404);
}

#[test]
fn an_apps_fallback_clip_holds_the_relay_while_the_publisher_is_silent_or_gone() {
    let target = RelayTarget::start(Script::default());
    let app = format!(
        "[apps.live]\nfallback = 'soon.mp4'\nfallback_hold = '5s'\npush = [{:?}]",
        target.url("app/key")
    );
    let mut server = Server::new(&format!("delivery.publisher_grace = '1s'\n{}{app}", Server::NO_SLATE));
    write(&server, "soon.mp4", film(1, 2));
    let (tags, phone) = (film(2, 2).tags(), "live/phone");
    server.serve();
    drop(Client::publisher(server.rtmp_addr(), phone));
    server.wait_for_log("the publisher has gone");
    wait_until("a stream that never began to end", || {
        server.request("GET", "/live/phone.flv").open().status == 404
    });
    let viewer = Viewer::rtmp(server.rtmp_addr(), phone);
    let mut publisher = Client::publisher(server.rtmp_addr(), phone);
    publisher.send_paced(&tags);
    wait_for_film(&viewer, 1);
    publisher.send_paced(&flv::later(&tags, 6000));
    drop(publisher);
    let session = target.wait_for("the hold to run out", 0, |session| session.closed);
    let decoded = decode_tags(&session.tags);
    assert!(films_in(&decoded).ends_with(&[2, 1, 2, 1]), "{:?}", films_in(&decoded));
    assert!(decoded.pictures.iter().rev().take(90).all(|mark| mark.unwrap().film == 1));
    assert_eq!(target.sessions().len(), 1);
}

#[test]
fn a_conformed_source_has_sound_though_its_own_never_comes_or_has_another_clock() {
    let (server, tags) = (Server::start("[channels.main]\nconform = true"), film(1, 1).tags());
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    for sound_comes in [false, true] {
        wait_until("the slate", || viewer.picture_count() > 0 && now_showing(&viewer.tags()).is_none());
        let mut publisher = Client::publisher(server.rtmp_addr(), "live/main");
        publisher.send_all(&tags[..2]);
        let mut frames = flv::without_headers(&tags);
        frames.retain(|tag| tag.kind == VIDEO || sound_comes && (50..1040).contains(&tag.time));
        let mut second = 0;
        wait_until("the source to be on air with sound", || {
            for tag in &frames {
                publisher.send(&tag.later(second * 1000 + if tag.kind == VIDEO { 300_000 } else { 0 }));
                std::thread::sleep(std::time::Duration::from_secs(1) / frames.len() as u32);
            }
            second += 1;
            let seen = viewer.tags();
            let has_sound = flv::frames(&seen[seen.len().saturating_sub(30)..], AUDIO).len() >= 10;
            now_showing(&seen) == Some(1) && has_sound
        });
    }
}

#[test]
fn a_conformed_source_has_the_house_format_and_outlives_its_ffmpeg() {
    let server = Server::start("[channels.main]\nconform = true");
    let guest =
        write(&server, "guest.flv", Film { size: (640, 360), fps: 25, gop: 25, audio: false, ..film(1, 20) });
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/main");
    watch(&viewer, 1);
    let encoder = publish_in_a_loop(&guest, &server.rtmp_url("live/main"));
    wait_for_film(&viewer, 1);
    let [(first, _)] = server.process().children()[..] else { panic!("one ffmpeg conforms it") };
    rustix::process::kill_process(rustix::process::Pid::from_raw(first as i32).unwrap(), Signal::KILL)
        .unwrap();
    wait_until("another ffmpeg", || server.process().children().iter().any(|(id, _)| *id != first));
    watch(&viewer, 2);
    wait_for_film(&viewer, 1);
    encoder.signal(Signal::INT);
    wait_until("ffmpeg to go with the source", || server.process().children().is_empty());

    let file = server.path("seen.flv");
    fs::write(&file, flv::to_file(&viewer.tags())).unwrap();
    assert!(flv::frames(&viewer.tags(), AUDIO).len() > viewer.picture_count(), "it has been given sound");
    let mut probe = std::process::Command::new("ffprobe");
    probe
        .args("-v error -of csv=p=0 -select_streams v -show_entries frame=width,height".split(' '))
        .arg(&file);
    let sizes = crate::support::process::run(&mut probe).success();
    assert!(sizes.lines().filter(|line| !line.is_empty()).all(|line| line.starts_with("320,180")), "{sizes}");
}
