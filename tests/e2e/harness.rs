//! The harness itself, held against ffmpeg and nginx-rtmp: other tests are only as good as it is.

use crate::support::media::{decode_tags, ffmpeg};
use crate::support::process::run;
use crate::support::target::{Certificate, Script};
use crate::support::{Client, Film, Nginx, RelayTarget, Viewer, flv, temp_dir, wait_until};

#[test]
fn the_test_client_carries_a_film_through_nginx() {
    let (film, nginx) = (Film::seconds(2), Nginx::start());
    let tags = film.tags();
    let mut publisher = Client::publisher(nginx.addr(), "live/cam");
    let viewer = Viewer::rtmp(nginx.addr(), "live/cam");
    publisher.send_all(&tags);

    let decoded = decode_tags(&viewer.wait_for_pictures(film.frames().into()));
    decoded.assert_shows_all_of(&film);
    assert!(decoded.audible_seconds() > 1.5);
    assert!(nginx.is_receiving("cam"));
    assert_eq!(nginx.connections(), 2);
    wait_until("the recording", || flv::frames(&nginx.recording("cam"), flv::VIDEO).len() == 60);
}

#[test]
fn the_mock_target_takes_a_film_from_ffmpeg_over_tls() {
    let (film, dir) = (Film::seconds(1), temp_dir());
    let path = dir.path().join("film.flv");
    film.write(&path);
    let target = RelayTarget::start(Script { tls: Some(Certificate::generate()), ..Script::default() });
    run(ffmpeg("-i").arg(path).args(["-c", "copy", "-f", "flv", &target.url("app/key")])).success();

    let session = target.wait_for("the end", 0, |session| session.closed);
    assert_eq!(session.server_name.as_deref(), Some("localhost"));
    assert_eq!(session.command("publish").unwrap()[3].text(), "key");
    decode_tags(&session.tags).assert_shows_all_of(&film);
}

#[test]
fn decoding_fails_on_a_damaged_frame_and_on_a_step_back() {
    let tags = Film { audio: false, ..Film::seconds(1) }.tags();
    let (mut damaged, mut stepping_back) = (tags.clone(), tags);
    damaged[1].data.truncate(900);
    stepping_back[20].time -= 100;
    for tags in [damaged, stepping_back] {
        assert!(std::panic::catch_unwind(|| decode_tags(&tags)).is_err());
    }
}
