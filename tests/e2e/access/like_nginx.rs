//! One site, with its backend and its scripts, on real nginx-rtmp and on Matinee.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use super::{Source, start};
use crate::support::amf::Amf;
use crate::support::backend::{Backend, Call, redirect, status};
use crate::support::http::{Request, Response};
use crate::support::{Client, Nginx, Viewer, flv, temp_dir, wait_until};

const HOOKS: &str = "publish play publish_done play_done done update record_done";
/// What differs between any two runs.
const VARYING_FIELDS: [&str; 5] = ["clientid", "epoch", "time", "timestamp", "path"];
const STEADY_ELEMENTS: [&str; 5] = ["/name", "/nclients", "/address", "/flashver", "url"];

struct Site {
    backend: Backend,
    rtmp: SocketAddr,
    http: SocketAddr,
}

/// What a run has shown, in a form that must be the same for both servers.
#[derive(Debug, PartialEq)]
struct Observed {
    forms: BTreeMap<String, Vec<(String, String)>>,
    stat: BTreeSet<String>,
    replies: Vec<(u16, String)>,
}

/// `own` is to be the server's RTMP address.
fn backend(own: Arc<OnceLock<SocketAddr>>) -> Backend {
    Backend::start(move |call| match (call.get("call"), call.get("name")) {
        ("publish", "secret") => redirect("public"),
        ("publish", "pushed") => redirect(&format!("rtmp://{}/other/copy", own.wait())),
        ("play", "alias") => redirect("public"),
        ("publish" | "play", "unknown") => status(403),
        ("update_publish", "unpaid") => status(402),
        _ => status(200),
    })
}

/// Each element's path, with its text where that does not vary.
fn elements(xml: &str) -> BTreeSet<String> {
    let (mut path, mut found) = (Vec::new(), BTreeSet::new());
    for (tag, text) in xml.split('<').skip(2).map(|part| part.split_once('>').unwrap()) {
        if tag.starts_with('/') {
            path.pop();
            continue;
        }
        let whole = format!("{}/{tag}", path.join("/"));
        let is_steady = whole.contains("/meta/") || STEADY_ELEMENTS.iter().any(|end| whole.ends_with(end));
        found.insert(format!("{whole} {}", if is_steady { text.trim() } else { "" }));
        path.extend(Some(tag).filter(|tag| !tag.ends_with('/')));
    }
    found
}

impl Site {
    fn client(&self) -> Client {
        let mut client = Client::open(self.rtmp);
        let fields = [
            ("app", "live"),
            ("flashVer", "FMLE/3.0 (<test> & co)"),
            ("swfUrl", "http://site.example/player.swf"),
            ("tcUrl", "rtmp://site.example/live"),
            ("pageUrl", "http://site.example/?a=1&b=2"),
        ];
        client.connect_with(Amf::object(fields.map(|(key, value)| (key, value.into())))).unwrap();
        client
    }

    fn publish(&self, name: &str) -> Result<Source, String> {
        let mut client = self.client();
        client.publish(name).map(|()| Source::from_publisher(client))
    }

    fn play(&self, name: &str) -> Result<Viewer, String> {
        let mut client = self.client();
        client.command(&["play".into(), 0.into(), Amf::Null, name.into(), Amf::Number(-2000.0)]);
        client.wait_for_status("NetStream.Play.Start").map(|()| Viewer::from_player(client))
    }

    fn get(&self, path: &str) -> Response {
        Request::new("GET", self.http, path).send()
    }

    fn run(&self) -> Observed {
        let mut replies = Vec::new();
        let mut control = |call: &str| {
            let reply = self.get(&format!("/control/{call}"));
            let is_file = reply.text().starts_with('/');
            replies.push((reply.status, if is_file { "a file".to_owned() } else { reply.text() }));
            reply.text()
        };
        let source = self.publish("secret?user=ann&note=a%20b").unwrap();
        let viewer = self.play("alias?user=bob").unwrap();
        viewer.wait_for_pictures(5);
        let stat = self.get("/stat").expect(200);
        assert_eq!(stat.header("Content-Type"), Some("text/xml"));
        assert!(self.publish("unknown").is_err() && self.play("unknown").is_err());

        let file = control("record/start?app=live&name=public&rec=manual");
        control("record/start?app=live&name=public&rec=manual");
        viewer.wait_for_pictures(viewer.picture_count() + 70);
        assert_eq!(control("record/stop?app=live&name=public&rec=manual"), file);
        control("record/stop?app=live&name=public&rec=manual");
        assert_eq!(self.backend.wait_for("record_done", "secret").get("path"), file);
        assert!(flv::parse(&std::fs::read(file).unwrap()).iter().any(|tag| tag.is_keyframe()));

        let viewer_id = self.backend.wait_for("update_play", "alias").get("clientid").to_owned();
        self.backend.wait_for("update_publish", "secret");
        control("drop/client?addr=192.0.2.1");
        control("drop/publisher?app=live&name=absent");
        control(&format!("drop/publisher?clientid={viewer_id}"));
        control(&format!("drop/subscriber?app=live&clientid={viewer_id}"));
        viewer.wait_until_closed();
        self.backend.wait_for("play_done", "alias");

        let follower = self.play("public").unwrap();
        control("redirect/publisher?app=live&name=public&newname=moved");
        self.backend.wait_for("publish", "moved");
        self.backend.wait_for("publish_done", "secret");
        control("redirect/subscriber?app=live&newname=moved");
        self.backend.wait_for("play", "moved");
        follower.wait_for_pictures(follower.picture_count() + 35);
        control("drop/client?app=live");
        wait_until("the publisher to be dropped", || !source.is_connected());

        let _pushed = self.publish("pushed").unwrap();
        Viewer::rtmp(self.rtmp, "other/copy").wait_for_pictures(5);
        let unpaid = self.publish("unpaid").unwrap();
        wait_until("on_update to drop its publisher", || !unpaid.is_connected());
        self.backend.wait_for("disconnect", "");
        assert!(
            self.backend
                .all()
                .iter()
                .all(|call| call.get("name") != "unknown" || !call.get("call").contains("done"))
        );

        let mut stat = elements(&stat.text());
        stat.retain(|element| !element.contains("/compiler"));
        Observed { forms: self.forms(), stat, replies }
    }

    /// The first form of each call about the first publisher and viewer.
    fn forms(&self) -> BTreeMap<String, Vec<(String, String)>> {
        let is_first = |call: &&Call| {
            ["", "secret", "alias"].contains(&call.get("name")) && call.get("flashver").contains("test")
        };
        let steady = |(key, value): &(String, String)| {
            (key.clone(), if VARYING_FIELDS.contains(&key.as_str()) { String::new() } else { value.clone() })
        };
        let form = |call: &Call| {
            let title = format!("{} {} {}", call.method, call.get("call"), call.get("name"));
            (title, BTreeSet::from_iter(call.fields.iter().map(steady)).into_iter().collect())
        };
        self.backend.all().iter().rev().filter(is_first).map(form).collect()
    }
}

fn on_nginx() -> Observed {
    let (own, recordings) = (Arc::new(OnceLock::new()), temp_dir());
    let backend = backend(Arc::clone(&own));
    let (url, recordings) = (backend.url(), recordings.path().display());
    let hooks: String = HOOKS
        .split(' ')
        .filter(|hook| *hook != "record_done")
        .map(|hook| format!("on_{hook} {url};"))
        .collect();
    // The brace ends the app `live`, so that the rest is said of the server.
    let nginx = Nginx::start_with(&format!(
        "{hooks} notify_update_timeout 1s;
        recorder manual {{ record all manual; record_path {recordings}; on_record_done {url}; }} }}
        on_connect {url}; on_disconnect {url}; application other {{ live on;"
    ));
    Site { backend, rtmp: *own.get_or_init(|| nginx.addr()), http: nginx.http_addr() }.run()
}

fn on_matinee() -> Observed {
    let own = Arc::new(OnceLock::new());
    let backend = backend(Arc::clone(&own));
    let server = start(&format!(
        "[admin]\nstat_from = ['127.0.0.1']\ncontrol_from = ['127.0.0.1']\n[access]\n{}\
        [apps.live]\nrecord = 'manual'\nhook_update_interval = '1s'\n{}[apps.other]",
        backend.settings("connect disconnect"),
        backend.settings(HOOKS),
    ));
    Site { backend, rtmp: *own.get_or_init(|| server.rtmp_addr()), http: server.http_addr() }.run()
}

#[test]
fn a_site_cannot_tell_matinee_from_nginx_rtmp() {
    let (nginx, matinee) = (on_nginx(), on_matinee());
    assert_eq!(Vec::from_iter(nginx.forms.keys()), Vec::from_iter(matinee.forms.keys()));
    assert_eq!(nginx.forms.len(), 11, "{:?}", nginx.forms.keys());
    for (call, form) in &nginx.forms {
        assert_eq!(form, &matinee.forms[call], "{call}");
    }
    assert_eq!(Vec::from_iter(nginx.stat.symmetric_difference(&matinee.stat)), [""; 0]);
    assert_eq!(nginx.replies, matinee.replies);
}
