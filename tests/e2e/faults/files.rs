//! Prepared files that are deleted or cut short while they are on air.

use super::*;
use crate::support::HlsViewer;

fn cut_short(path: impl AsRef<Path>) {
    fs::File::options().write(true).open(path).unwrap().set_len(100).unwrap();
}

#[test]
fn a_film_that_is_deleted_on_air_plays_to_its_end_and_is_made_again_for_its_next_showing() {
    let (mut server, film) = (station(""), film(1, 6));
    server.serve();
    let (job, viewer) = (prepared(&server, "Film", &film), tune_in(&server));
    let next = server.add_job("Film", in_hours(2));
    let file = server.wait_for_job(&next, "prep_status", "done")["final_path"].as_str().unwrap().to_owned();
    let start = move_to(&server, &job, slot_in(2));
    wait_until("the film to go out", || {
        server.admin("GET", "/api/v1/channels/main").send().json()["now"]["source"] == "film"
    });
    fs::remove_file(&file).unwrap();

    assert_shown_once_at(&server, &job, start);
    watch(&viewer, 3);
    seen_unbroken(&viewer).assert_shows_all_of(&film);
    let mut hls = HlsViewer::new(server.http_addr(), "/live/main.m3u8");
    assert!(hls.poll().seconds() >= 6.0, "its segments can still be made");
    wait_until("the file to be made again", || Path::new(&file).exists());
    assert!(cell(&server, &next, "log").contains("the prepared file is gone"));
}

#[test]
fn a_film_that_is_cut_short_on_air_gives_way_to_the_slate_and_rejoins_by_the_clock() {
    let (mut server, film) = (station(""), Film { audio: false, ..film(1, 90) });
    server.serve();
    let (job, viewer) = (prepared(&server, "Film", &film), tune_in(&server));
    let source = || server.admin("GET", "/api/v1/channels/main").send().json()["now"]["source"].clone();
    move_to(&server, &job, slot_in(0));
    wait_until("the film", || source() == "film");
    cut_short(cell(&server, &job, "final_path"));
    server.wait_for_log("it is cut short");
    wait_until("the slate", || source() == "slate");
    wait_until("the film again", || source() == "film");
    watch(&viewer, 3);

    let pictures = seen_unbroken(&viewer).pictures;
    let runs = pictures.chunk_by(|one, next| one.is_some() == next.is_some()).count();
    let since_start = pictures.iter().skip_while(|mark| mark.is_none()).zip(0..);
    assert!(
        runs == 4 && since_start.into_iter().all(|(mark, due)| mark.is_none_or(|mark| mark.frame == due))
    );
    assert_eq!(server.job(&job)["play_status"], "streaming");
}

#[test]
fn a_slate_and_filler_that_are_cut_short_are_made_again() {
    let (mut server, clip) = (station("channels.main.idle = 'filler'"), film(1, 2));
    fs::create_dir(server.path("filler")).unwrap();
    clip.write(server.path("filler/clip.mp4"));
    server.serve();
    wait_for_health(&server, "ok", "Filler");
    let made = |folder: &str| {
        let name = || names_in(&server.path(folder)).into_iter().find(|name| name.ends_with(".mp4"));
        server.path(folder).join(wait_for("a prepared file", PATIENCE, name))
    };
    let files = [made("data/slates"), made("data/prepared")];
    files.iter().for_each(cut_short);
    wait_until("both to be whole", || files.iter().all(|file| file.metadata().unwrap().len() > 100));
    let viewer = tune_in(&server);
    wait_until("the filler", || {
        watch(&viewer, 3);
        seen(&viewer).frames_of(&clip).len() >= 60
    });
}
