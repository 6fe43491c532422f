//! Other servers that accept a connection and then say nothing.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::support::backend::{Backend, status};
use crate::support::{Client, Signal};

struct Silent {
    listener: TcpListener,
    held: Vec<TcpStream>,
}

impl Silent {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { listener, held: Vec::new() }
    }

    fn addr(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    fn connections(&mut self) -> usize {
        self.held.extend(self.listener.incoming().map_while(Result::ok));
        self.held.len()
    }
}

#[test]
fn hooks_a_relay_target_the_webhook_and_nocodb_that_hang_are_given_up_and_tried_again_and_hold_up_nothing() {
    let [hook, mut relay, mut webhook, mut nocodb] = [(); 4].map(|()| Silent::new());
    let mut server = station(&format!(
        "channels.main.push = ['rtmp://{}/app/key']\nnotify.urls = ['http://{}/']\n\
         [nocodb]\nurl = 'http://{}/api/v2/tables/m/records'\ntoken = 't'\ninterval = '100ms'\n\
         [apps.live]\nhook_timeout = '2s'\non_publish = 'http://{3}/'\non_play_done = 'http://{3}/'",
        relay.addr(),
        webhook.addr(),
        nocodb.addr(),
        hook.addr(),
    ));
    server.serve();
    let film = film(1, 2);
    let (job, viewer) = (prepared(&server, "Film", &film), tune_in(&server));
    let start = move_to(&server, &job, slot_in(4));
    assert_eq!(
        Client::try_publisher(server.rtmp_addr(), "live/main").err().unwrap(),
        "NetStream.Publish.Denied"
    );
    assert_shown_once_at(&server, &job, start);

    wait_until("each to be tried again", || {
        [&mut relay, &mut webhook, &mut nocodb].iter_mut().all(|silent| silent.connections() >= 2)
    });
    for words in [
        "on_publish hook did not answer",
        "did not accept the stream",
        "webhook 1 did not take",
        "cannot read NocoDB",
    ] {
        server.wait_for_log(words);
    }
    seen_unbroken(&viewer).assert_shows_all_of(&film);
    assert!(server.stop(Signal::TERM).success());
}

#[test]
fn events_that_wait_for_the_webhook_and_those_of_the_stop_itself_are_sent_before_the_end() {
    let is_back = Arc::new(AtomicBool::new(false));
    let answers = is_back.clone();
    let backend = Backend::start(move |_| status(if answers.load(Ordering::SeqCst) { 200 } else { 503 }));
    let hook = Backend::start(|_| status(200));
    let mut server = station(&format!(
        "notify = {{ urls = [{:?}], events = ['publish_started', 'recorded'] }}\napps.live.record = 'all'\n\
         apps.live.on_record_done = {:?}\n{}",
        backend.url(),
        hook.url(),
        Server::NO_SLATE,
    ));
    server.serve();
    let mut publishers =
        ["live/first", "live/second"].map(|name| Client::publisher(server.rtmp_addr(), name));
    publishers[0].send_all(&film(1, 1).tags());
    publishers[0].sync();
    server.wait_for_log("recording live/first");
    server.wait_for_log("is sent again in 4s");
    is_back.store(true, Ordering::SeqCst);
    assert!(server.stop(Signal::TERM).success());

    assert_eq!(hook.all().len(), 1, "on_record_done is called for the recording that the stop has ended");
    let posts: Vec<_> = backend.all().iter().map(|call| format!("{:?}", call.fields)).collect();
    let expected = ["live/first: publishing", "live/second: publishing", "live/first is recorded"];
    assert!(posts.len() >= 6, "{posts:#?}");
    assert!(
        posts[posts.len() - 3..].iter().zip(expected).all(|(post, words)| post.contains(words)),
        "{posts:#?}"
    );
}
