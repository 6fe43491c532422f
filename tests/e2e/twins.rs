//! Two servers that share a schedule and a folder, behind the HAProxy and Varnish of `conf/`.

use std::collections::HashMap;
use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use socket2::{Domain, Socket, Type};

use crate::support::browser::drive;
use crate::support::hls::{Playlist, attribute};
use crate::support::http::Request;
use crate::support::media::backdate;
use crate::support::proxies::Proxy;
use crate::support::{
    Client, Film, HlsViewer, PATIENCE, Server, Signal, isolated, temp_dir, wait_for, wait_until,
};

/// Neither runs yet. Their films and prepared files are in `shared`.
fn twins(shared: &Path, hls: &str, channel: &str) -> [Server; 2] {
    fs::create_dir(shared.join("films")).unwrap();
    let settings = format!(
        "library = {{ raw_dir = {:?}, final_dir = {:?} }}\nsubtitles.mode = 'soft'\n\
         apps.live = {{ hls = '{hls}', hls_window = '1m' }}\n\
         [channels.main]\nlate = 'join'\nvideo_kbps = 200\nladder = ['160x90']\n{channel}",
        shared.join("films"),
        shared.join("prepared"),
    );
    [(); 2].map(|()| Server::new(&settings))
}

/// With a cue for every second, which says which second it is.
fn write_film(film: &Film, path: &Path) {
    film.write(path);
    backdate(path);
    let clock = |second: u32| format!("00:{:02}:{:02},000", second / 60, second % 60);
    let cue =
        |second| format!("{}\n{} --> {}\nSecond {second}\n\n", second + 1, clock(second), clock(second + 1));
    fs::write(path.with_extension("srt"), (0..film.seconds as u32).map(cue).collect::<String>()).unwrap();
}

/// Fails unless the twins give the same listings at one moment, and the same bytes for all that those name.
#[track_caller]
fn assert_alike(twins: &[Server; 2]) {
    let both = |file: &str| twins.each_ref().map(|twin| twin.get(&format!("/live/{file}")).expect(200));
    let listing = |file: &str| {
        // One of them may be a moment ahead.
        wait_for(&format!("the twins to agree on {file}"), Duration::from_secs(8), || {
            let [a, b] = both(file);
            (a.body == b.body && a.header("ETag") == b.header("ETag")).then(|| a.text())
        })
    };
    listing("main.mpd");
    let master = listing("main.m3u8");
    let media = master.lines().filter(|line| line.contains("URI=")).map(|line| attribute(line, "URI"));
    for list in media.chain(master.lines().filter(|line| !line.starts_with('#'))) {
        let segments = Playlist::parse(&listing(list)).segments;
        assert_eq!(segments.len(), 30, "the window is whole at once");
        for file in segments.into_iter().flat_map(|segment| [Some(segment.uri), segment.map]).flatten() {
            let [a, b] = both(&file);
            assert!(a.body == b.body && a.header("ETag") == b.header("ETag"), "{file} differs");
        }
    }
}

#[test]
fn twins_agree_on_filler_and_a_film_whenever_each_was_started() {
    let shared = temp_dir();
    let filler = shared.path().join("filler");
    fs::create_dir(&filler).unwrap();
    write_film(&Film { id: 2, ..Film::seconds(6) }, &filler.join("trailer.mkv"));
    let mut twins = twins(shared.path(), "ts", &format!("idle = {filler:?}"));
    write_film(&Film::seconds(4), &shared.path().join("films/Sunrise.mkv"));
    // Everything is prepared, and on each one's schedule, before the runs that are compared.
    let mut jobs = Vec::new();
    for twin in &mut twins {
        twin.serve();
        jobs.push(twin.add_job("Sunrise", Timestamp::now() + SignedDuration::from_hours(1)));
    }
    for (twin, job) in twins.iter().zip(&jobs) {
        twin.wait_for_job(job, "prep_status", "done");
        wait_until("the filler", || {
            let mut subtitles = HlsViewer::new(twin.http_addr(), "/live/main~subtitles.index.m3u8");
            String::from_utf8_lossy(&subtitles.poll().bytes()).contains("Second")
        });
    }
    let start = Timestamp::now() + SignedDuration::from_secs(8);
    for (twin, job) in twins.iter_mut().zip(&mut jobs) {
        *job = twin.add_job("Sunrise", start);
        twin.wait_for_job(job, "prep_status", "done");
    }
    twins.iter_mut().for_each(Server::kill);

    twins[0].serve();
    wait_until("the film to be over", || Timestamp::now() > start + SignedDuration::from_secs(8));
    twins[1].serve();
    assert_alike(&twins);
}

#[test]
fn a_film_that_one_twin_dies_over_is_finished_by_the_other_and_then_plays_on_through_a_kill() {
    isolated(|| {
        let shared = temp_dir();
        let mut twins = twins(shared.path(), "fmp4", "");
        write_film(&Film { fps: 10, ..Film::seconds(240) }, &shared.path().join("films/Faust.mkv"));
        twins.iter_mut().for_each(Server::serve);
        let later = Timestamp::now() + SignedDuration::from_hours(1);
        let first = twins[0].add_job("Faust", later);
        wait_until("the first to be encoding", || {
            let mut work =
                fs::read_dir(shared.path().join("prepared/.matinee")).into_iter().flatten().flatten();
            work.any(|folder| folder.path().join("encoding").exists())
        });
        let second = twins[1].add_job("Faust", later);
        twins[1].wait_for_job(&second, "prep_status", "running");
        twins[0].kill();
        let path = twins[1].wait_for_job(&second, "prep_status", "done")["final_path"].clone();
        let inode = || fs::metadata(path.as_str().unwrap()).unwrap().ino();
        let made = inode();
        twins[0].serve();
        assert_eq!(twins[0].wait_for_job(&first, "prep_status", "done")["final_path"], path);
        assert_eq!(inode(), made, "it was prepared once");
        assert_alike(&twins);

        let start = Timestamp::now() + SignedDuration::from_secs(4);
        for job in twins.each_ref().map(|twin| (twin, twin.add_job("Faust", start))) {
            job.0.wait_for_job(&job.1, "play_status", "streaming");
        }
        let balancer = Proxy::haproxy(twins.each_ref().map(Server::http_addr));
        let browser = drive("twins.js", &[&format!("http://{}/live/main", balancer.addr())]);
        let wait_for_segments_from = |wanted: &str| {
            let before = balancer.served().len();
            wait_until(&format!("segments from twin {wanted}"), || {
                assert!(browser.is_running());
                let served = balancer.served().split_off(before);
                served
                    .iter()
                    .filter(|(twin, path)| {
                        twin == wanted && path.contains("~audio.") && path.ends_with(".m4s")
                    })
                    .count()
                    >= 2
            });
        };
        browser.wait_for_stderr("playing the film");
        wait_for_segments_from("a");
        twins[0].kill();
        wait_for_segments_from("b");
        twins[0].serve();
        wait_for_segments_from("a");
        browser.signal(Signal::USR2);
        browser.finish().success();
    });
}

#[test]
fn behind_varnish_200_viewers_cost_one_fetch_a_segment_and_a_stranger_gets_nothing() {
    let server =
        Server::start("access.trusted_proxies = ['127.0.0.1']\napps.club.play_allow = ['127.0.0.2']");
    let balancer = Proxy::haproxy([server.http_addr(); 2]);
    let cache = Proxy::varnish(balancer.addr());
    wait_until("the slate", || server.get("/live/main.m3u8").status == 200);
    let began = Timestamp::now();
    std::thread::scope(|threads| {
        for _ in 0..200 {
            threads.spawn(|| {
                let mut viewer = HlsViewer::new(cache.addr(), "/live/main.m3u8");
                while viewer.poll().segments.len() < 8 {
                    assert!(Timestamp::now() < began + PATIENCE);
                    std::thread::sleep(Duration::from_secs(1));
                }
            });
        }
    });
    let (mut fetches, seconds) = (HashMap::new(), Timestamp::now().duration_since(began).as_secs() + 2);
    balancer.served().into_iter().for_each(|(_, path)| *fetches.entry(path).or_insert(0) += 1);
    assert!(fetches.remove("/live/main.m3u8").unwrap() <= seconds);
    assert!(fetches.len() >= 8 && fetches.values().all(|count| *count == 1), "{fetches:?}");

    let mut publisher = Client::publisher(server.rtmp_addr(), "club/cam");
    publisher.send_all(&Film::seconds(5).tags());
    let get = |from: u8, path: &str| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, from], 0)).into()).unwrap();
        socket.connect(&cache.addr().into()).unwrap();
        Request::new("GET", cache.addr(), path).open_on(socket.into()).unwrap()
    };
    let list = std::io::read_to_string(get(2, "/club/cam.m3u8").body).unwrap();
    let segment = format!("/club/{}", Playlist::parse(&list).segments[0].uri);
    for path in ["/club/cam.m3u8", "/club/cam.mpd", &segment] {
        assert_eq!([get(2, path).status, get(3, path).status], [200, 403], "{path}");
    }
}
