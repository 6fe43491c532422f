//! Players, the watch page and the control room in Chromium. The assertions on the pages are in `web/tests/browser`.

use jiff::{SignedDuration, Timestamp};

use crate::support::browser::drive;
use crate::support::media::{backdate, publish_in_a_loop};
use crate::support::target::Script;
use crate::support::{Client, Film, RelayTarget, Server, Signal, flv, isolated, wait_until};

#[test]
fn flv_js_and_hls_js_play_with_sound_from_another_site() {
    isolated(|| {
        let (server, tags) = (Server::start(Server::NO_SLATE), Film::seconds(120).tags());
        // Its clock has passed 2^31 ms, which flv.js would read as negative, before a viewer joins.
        let (backlog, rest) = tags.split_at(tags.iter().position(|tag| tag.time > 8000).unwrap());
        let start = (1 << 31) - 4000;
        let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
        publisher.send_all(&flv::later(backlog, start));
        wait_until("a playlist", || server.get("/live/cam.m3u8").status == 200);

        let browser = drive("players.js", &[&server.http_url("/live/cam")]);
        for part in flv::later(rest, start).chunk_by(|a, b| a.time / 1000 == b.time / 1000) {
            if browser.is_running() {
                publisher.send_paced(part);
            }
        }
        browser.finish().success();
    });
}

#[test]
fn the_watch_page_waits_for_a_stream_plays_it_and_comes_back_after_a_restart() {
    isolated(|| {
        let mut server = Server::start(Server::NO_SLATE);
        let path = server.path("film.flv");
        Film::seconds(30).write(&path);
        let browser = drive("watch-stream.js", &[&server.http_url("/watch/live/cam")]);
        browser.wait_for_stderr("waiting for the stream");
        let _encoder = publish_in_a_loop(&path, &server.rtmp_url("live/cam"));

        browser.wait_for_stderr("waiting for the outage");
        server.stop(Signal::TERM);
        browser.wait_for_stderr("waiting for the server");
        server.serve();
        let _encoder = publish_in_a_loop(&path, &server.rtmp_url("live/cam"));
        browser.finish().success();
    });
}

#[test]
fn the_watch_page_shows_the_programme_in_the_viewers_zone() {
    isolated(|| {
        let server = Server::start("[channels.main]\nfps = 5");
        Film { fps: 5, ..Film::seconds(100) }.write(server.path("films/Nosferatu.mkv"));
        backdate(server.path("films/Nosferatu.mkv"));
        let next_start = Timestamp::from_second((Timestamp::now().as_second() / 60 + 90) * 60).unwrap();
        let next_title = "<img src=x onerror=alert(1)> & \"Sons\"";
        server.add_job(next_title, next_start + SignedDuration::from_hours(24));
        let job = server.add_job("Nosferatu", Timestamp::now());
        server.wait_for_job(&job, "play_status", "streaming");

        let tokyo = jiff::tz::offset(9).to_datetime(next_start).strftime("%H:%M").to_string();
        let page = server.http_url("/watch/live/main");
        drive("watch-programme.js", &[&page, "Nosferatu", next_title, &tokyo]).finish().success();
    });
}

#[test]
fn a_volunteer_uploads_schedules_and_relays_a_film_from_the_control_room() {
    isolated(|| {
        let mut server =
            Server::start("timezone = 'Asia/Tokyo'\n[channels.main]\nfps = 5\n[subtitles]\nmode = 'burn'");
        let (film, target) = (server.path("upload.mp4"), RelayTarget::start(Script::default()));
        Film { fps: 5, audio: false, ..Film::seconds(70) }.write(&film);
        let link = server.http_url(&format!("/#token={}", Server::TOKEN));
        let browser = drive("control-room.js", &[&link, film.to_str().unwrap(), &target.url("live")]);
        browser.wait_for_stderr("the film is uploaded");
        browser.wait_for_stderr("the film is scheduled");
        let jobs = server.admin("GET", "/api/v1/jobs").send().json();
        server.wait_for_job(jobs["jobs"][0]["id"].as_str().unwrap(), "prep_status", "done");
        browser.wait_for_stderr("the film is on air");
        browser.wait_for_stderr("waiting for the outage");
        let relayed = target.wait_for("pictures", 0, |session| session.tags.iter().any(|tag| tag.is_frame()));
        assert!(format!("{:?}", relayed.command("publish")).contains("very-secret"));

        server.stop(Signal::TERM);
        browser.wait_for_stderr("waiting for the server");
        server.serve();
        browser.finish().success();
    });
}

#[test]
fn pages_come_with_a_strict_policy_and_their_files_with_etags() {
    let server = Server::start(Server::NO_SLATE);
    let page = server.get("/watch/live/%3Cscript%3Eboo").expect(200);
    let policy = page.header("Content-Security-Policy").unwrap();
    assert!(policy.starts_with("default-src 'none'; script-src 'self';") && !policy.contains("unsafe"));
    assert!(!page.text().contains("boo"));
    server.get("/watch/live").expect(404);
    let room = server.get("/").expect(200);
    assert_eq!(room.header("Content-Security-Policy").unwrap(), format!("{policy}; frame-ancestors 'none'"));

    let script = server.get("/assets/watch/main.js").expect(200);
    assert_eq!(script.header("Content-Type"), Some("text/javascript; charset=utf-8"));
    let again = |etag| server.request("GET", "/assets/watch/main.js").header("If-None-Match", etag).send();
    assert!(again(script.header("ETag").unwrap()).expect(304).body.is_empty());
    again("\"another\"").expect(200);
    server.get("/assets/../Cargo.toml").expect(404);
}
