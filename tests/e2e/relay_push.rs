//! Relaying to targets that are particular, slow, gone or untrusted.

use crate::support::amf::{self, Amf};
use crate::support::chunks::{ACKNOWLEDGEMENT, PING, PONG, USER_CONTROL, WINDOW_SIZE};
use crate::support::flv::{self, DATA, VIDEO};
use crate::support::media::decode_tags;
use crate::support::target::{Certificate, Script, Session};
use crate::support::{Client, Film, Port, RelayTarget, Server, Tag, Viewer, wait_until};

const KEY: &str = "abcd-very-secret-key";

fn pushing_to(urls: &[String]) -> Server {
    Server::new(&format!("{}[apps.live]\npush = {urls:?}", Server::NO_SLATE))
}

/// An encoder that sends one second of the same film each time it is asked.
struct Encoder {
    client: Client,
    frames: Vec<Tag>,
    seconds: u32,
}

impl Encoder {
    fn start(server: &Server) -> Self {
        let tags = Film::seconds(1).tags();
        let mut client = Client::publisher(server.rtmp_addr(), "live/cam");
        client.send(&Tag::set_data_frame(Amf::object([("width", 320.into())])));
        client.send_all(&flv::later(&tags[..2], 50_000));
        let mut frames = flv::without_headers(&tags);
        frames.retain(|tag| tag.kind == VIDEO || (50..1040).contains(&tag.time));
        Self { client, frames, seconds: 50 }
    }

    /// Sends in real time until `done`.
    #[track_caller]
    fn send_until(&mut self, what: &str, mut done: impl FnMut() -> bool) {
        wait_until(what, || {
            self.client.send_paced(&flv::later(&self.frames, self.seconds * 1000));
            self.seconds += 1;
            done()
        });
    }
}

/// Whether connection `number` has brought a second of pictures.
fn is_fed(target: &RelayTarget, number: usize) -> bool {
    target.sessions().get(number).is_some_and(|session| flv::frames(&session.tags, VIDEO).len() >= 30)
}

/// Metadata, headers, then a keyframe at time zero, and all of it decodes.
#[track_caller]
fn assert_starts_afresh(session: &Session) {
    let tags = &session.tags;
    assert_eq!((tags[0].kind, amf::decode(&tags[0].data)[0].text()), (DATA, "@setDataFrame"));
    assert!(tags[1..3].iter().all(|tag| tag.is_sequence_header() && tag.time == 0), "{:?}", &tags[..4]);
    let first = flv::frames(tags, VIDEO)[0];
    assert!(first.is_keyframe() && first.time == 0, "{first:?}");
    assert!(decode_tags(tags).pictures.len() >= 30);
}

#[track_caller]
fn assert_key_is_nowhere(server: &Server) {
    assert!(!server.log().contains(KEY), "the key is in the log");
    for path in ["/metrics", "/stat", "/api/v1/streams", "/api/v1/channels", "/api/v1/relays"] {
        assert!(!server.admin("GET", path).send().text().contains(KEY), "the key is in {path}");
    }
}

#[test]
fn a_trusted_rtmps_target_gets_what_obs_sends_and_an_untrusted_one_nothing() {
    let certificate = Certificate::generate();
    let trusted = RelayTarget::start(Script { tls: Some(certificate.clone()), ..Script::default() });
    let untrusted = RelayTarget::start(Script { tls: Some(Certificate::generate()), ..Script::default() });
    let server =
        pushing_to(&[&trusted, &untrusted].map(|target| target.url(&format!("live2/{KEY}?backup=1"))));
    let roots = server.path("roots.pem");
    std::fs::write(&roots, &certificate.authority_pem).unwrap();
    let mut server = server.env("SSL_CERT_FILE", roots);
    server.serve();
    let mut encoder = Encoder::start(&server);
    encoder.send_until("both targets to be tried", || is_fed(&trusted, 0) && untrusted.sessions().len() > 1);

    let session = &trusted.sessions()[0];
    assert_eq!(session.server_name.as_deref(), Some("localhost"));
    let names: Vec<_> = session.commands.iter().map(|command| command[0].text()).collect();
    assert_eq!(names, ["connect", "releaseStream", "FCPublish", "createStream", "publish"]);
    let connect = &session.commands[0][2];
    assert_eq!((connect.get("app").text(), connect.get("tcUrl").text()), ("live2", &*trusted.url("live2")));
    assert!(connect.get("flashVer").text().starts_with("FMLE/3.0"));
    for name in ["releaseStream", "FCPublish", "publish"] {
        assert_eq!(session.command(name).unwrap()[3].text(), format!("{KEY}?backup=1"));
    }
    assert_starts_afresh(session);

    assert!(untrusted.sessions().iter().all(|session| session.commands.is_empty()));
    server.wait_for_log("certificate");
    assert_key_is_nowhere(&server);
}

#[test]
fn a_target_with_its_own_chunk_size_is_answered_and_acknowledged() {
    let mut after_publish = vec![Tag::new(WINDOW_SIZE, 0, 500u32.to_be_bytes())];
    after_publish.extend((0..100).map(|n| Tag::new(USER_CONTROL, 0, [&PING[..], &[0, 0, 0, n]].concat())));
    let target = RelayTarget::start(Script { chunk_size: Some(37), after_publish, ..Script::default() });
    let mut server = pushing_to(&[target.url("app/{name}-copy")]);
    server.serve();
    Encoder::start(&server).send_until("media at the target", || is_fed(&target, 0));

    let last_pong = [&PONG[..], &[0, 0, 0, 99]].concat();
    let session = target.wait_for("pongs and an acknowledgement", 0, |session| {
        session.control.iter().any(|message| message.data == last_pong)
            && session.control.iter().any(|message| message.kind == ACKNOWLEDGEMENT)
    });
    assert_eq!(session.command("publish").unwrap()[3].text(), "cam-copy");
    assert_starts_afresh(&session);
}

#[test]
fn a_target_that_is_away_refuses_or_hangs_up_is_tried_until_it_takes_the_stream() {
    let port = Port::reserve();
    let refusing = RelayTarget::start(Script { refuse: true, ..Script::default() });
    let mut server =
        pushing_to(&[format!("rtmp://{}/app/{KEY}", port.addr()), refusing.url(&format!("app/{KEY}"))]);
    server.serve();
    let mut encoder = Encoder::start(&server);
    encoder.send_until("a second try", || refusing.sessions().len() > 1);

    let target = RelayTarget::start_on(port.addr(), Script::default());
    encoder.send_until("the target to be found", || is_fed(&target, 0));
    target.hang_up();
    encoder.send_until("a new connection", || is_fed(&target, 1));
    target.sessions().iter().for_each(assert_starts_afresh);

    server.wait_for_log("NetStream.Publish.BadName");
    assert_key_is_nowhere(&server);
}

#[test]
fn a_target_that_keeps_hanging_up_is_not_told_of_each_time_and_its_counters_outlast_the_stream() {
    let target = RelayTarget::start(Script::default());
    let mut server = pushing_to(&[target.url("app/key")]).env("MATINEE_DELIVERY__PUBLISHER_GRACE", "0s");
    server.serve();
    let mut encoder = Encoder::start(&server);
    for number in 0..4 {
        encoder.send_until("a connection", || is_fed(&target, number));
        target.hang_up();
    }
    drop(encoder);
    let relay = || server.admin("GET", "/api/v1/relays").send().json()["relays"][0].clone();
    wait_until("the link to end", || relay()["state"] == "waiting");
    assert_eq!(server.log().matches("is down").count(), 3, "{}", server.log());
    let metrics = server.admin("GET", "/metrics").send().text();
    let reconnects = metrics.lines().find(|line| line.starts_with("matinee_relay_reconnects")).unwrap();
    assert!(reconnects.rsplit(' ').next().unwrap().parse::<u32>().unwrap() >= 3, "{reconnects}");
}

#[test]
fn a_relay_stays_connected_while_the_encoder_restarts() {
    let target = RelayTarget::start(Script::default());
    let mut server = pushing_to(&[target.url("app/key")]);
    server.serve();
    let pictures = || target.sessions().first().map_or(0, |session| flv::frames(&session.tags, VIDEO).len());
    for _ in 0..2 {
        let (mut encoder, before) = (Encoder::start(&server), pictures());
        encoder.send_until("media at the target", || pictures() >= before + 45);
        encoder.client.command(&[
            "deleteStream".into(),
            0.into(),
            Amf::Null,
            encoder.client.stream_id.into(),
        ]);
        encoder.client.sync();
    }
    let sessions = target.sessions();
    assert_eq!(sessions.len(), 1);
    assert_starts_afresh(&sessions[0]);
}

#[test]
fn a_target_that_stops_reading_suffers_alone_and_is_connected_anew() {
    let [stalling, healthy] = [(); 2].map(|()| RelayTarget::start(Script::default()));
    let mut server = pushing_to(&[stalling.url("app/key"), healthy.url("app/key")]);
    server.serve();
    let mut encoder = Encoder::start(&server);
    let viewer = Viewer::rtmp(server.rtmp_addr(), "live/cam");
    encoder.send_until("media at both targets", || is_fed(&stalling, 0) && is_fed(&healthy, 0));

    stalling.stall();
    // Filler data, which decoders pass over, soon fills the buffers of the stalled connection.
    let filler = [&30_002u32.to_be_bytes()[..], &[12], &[0xFF; 30_000], &[0x80]].concat();
    encoder.client.wire.set_chunk_size(1 << 16).unwrap();
    encoder.frames.iter_mut().filter(|tag| tag.kind == VIDEO).for_each(|tag| tag.data.extend(&filler));
    encoder.send_until("the stalled relay to connect anew", || is_fed(&stalling, 1));
    assert_starts_afresh(&stalling.sessions()[1]);

    let sent = (encoder.seconds as usize - 50) * 30;
    viewer.wait_for_pictures(sent);
    let sessions = healthy.sessions();
    assert_eq!(sessions.len(), 1);
    assert!(flv::steps(&sessions[0].tags, VIDEO).iter().all(|step| (33..=34).contains(step)));
}
