//! The hooks, where Matinee goes beyond nginx-rtmp or is stricter.

use super::{Source, clients, get_as, last_url, start};
use crate::support::backend::{Backend, redirect, status};
use crate::support::target::Certificate;
use crate::support::{Client, Port, Server, Signal, Viewer, wait_until};

#[test]
fn whatever_is_not_a_yes_refuses_and_no_done_hook_follows() {
    let backend = Backend::start(|call| match call.get("name") {
        "page" => redirect("https://site.example/login"),
        "path" => redirect("/login"),
        "climbs" => redirect("../a"),
        name => status(name.parse().unwrap_or(200)),
    });
    let nobody = Port::reserve();
    let server = start(&format!(
        "[apps.live]\n{}[apps.slow]\nhook_timeout = '200ms'\n{}[apps.down]\non_publish = 'http://{}/?password=hush'",
        backend.settings("publish publish_done done"),
        backend.settings("publish"),
        nobody.addr(),
    ));
    for stream in "live/403 live/500 live/302 live/page live/path live/climbs slow/0 down/a".split(' ') {
        assert_eq!(
            Client::try_publisher(server.rtmp_addr(), stream).err().unwrap(),
            "NetStream.Publish.Denied"
        );
    }
    drop(Client::publisher(server.rtmp_addr(), "live/204"));
    backend.wait_for("done", "204");
    assert_eq!((backend.calls("publish_done").len(), backend.calls("done").len()), (1, 1));
    assert!(server.log().contains("refused") && !server.log().contains("hush"));
}

#[test]
fn a_query_cannot_forge_a_field_and_hooks_work_over_https_and_get() {
    let certificate = Certificate::generate();
    let backend = Backend::start_with(Some(certificate.clone()), |_| status(200));
    let settings =
        format!("{}[apps.live]\nhook_method = 'get'\n{}", Server::NO_SLATE, backend.settings("publish done"));
    let server = Server::new(&settings);
    std::fs::write(server.path("roots.pem"), certificate.authority_pem).unwrap();
    let roots = server.path("roots.pem");
    let mut server = server.env("SSL_CERT_FILE", roots);
    server.serve();

    let query = "name=x&addr=x&%6eame=x&NAME=x&+name=x&name[]=x&call=x&type=x&clientid=x&mine=a%26b";
    let _publisher = Client::publisher(server.rtmp_addr(), &format!("live/a&addr=x?{query}"));
    let call = backend.wait_for("publish", "a&addr=x");
    assert_eq!((&*call.method, call.get("addr"), call.get("mine")), ("GET", "127.0.0.1", "a&b"));
    assert!(call.fields.iter().all(|(_, value)| value != "x"), "{call:?}");

    server.stop(Signal::TERM);
    backend.wait_for("done", "a&addr=x");
}

#[test]
fn an_hls_viewer_is_one_client_with_one_call_of_each_hook() {
    let backend =
        Backend::start(|call| if call.get("call") == "play" { redirect("real/cam") } else { status(200) });
    let server = start(&format!(
        "[access]\nviewer_timeout = '8s'\n[apps.live]\n{}",
        backend.settings("play play_done")
    ));
    let _source = Source::new(server.rtmp_addr(), "live/real/cam");
    let watch = |user: &str, round: u32| {
        let playlist = get_as(&server, "player", &format!("/live/alias.m3u8?user={user}&_HLS_skip={round}"));
        get_as(&server, "player", &last_url("/live/", &playlist.expect(200).text())).expect(200);
    };
    (0..3).for_each(|round| ["ann", "bob"].into_iter().for_each(|user| watch(user, round)));
    let users = |call| backend.calls(call).iter().map(|call| call.get("user").to_owned()).collect::<Vec<_>>();
    assert_eq!(users("play"), ["ann", "bob"]);
    let viewers = clients(&server, "protocol=hls&stream=live/real/cam");
    assert!(viewers.len() == 2 && viewers[0]["bytes"].as_u64() > Some(10_000), "{viewers:?}");

    server.admin("DELETE", &format!("/api/v1/clients/{}", viewers[0]["id"])).send().expect(204);
    get_as(&server, "player", "/live/alias.m3u8?user=ann").expect(403);
    wait_until("both viewers to be done", || users("play_done").len() == 2);
    assert_eq!(backend.calls("play_done")[1].get("name"), "alias");
    assert!(clients(&server, "action=play").is_empty());
}

#[test]
fn a_push_that_on_publish_asked_for_does_not_carry_the_next_publisher() {
    let target = start("");
    let url = target.rtmp_url("live/copy");
    let backend =
        Backend::start(move |call| if call.get("user") == "ann" { redirect(&url) } else { status(200) });
    let server = start(&format!("[apps.live]\n{}", backend.settings("publish")));
    let ann = Source::new(server.rtmp_addr(), "live/cam?user=ann");
    Viewer::rtmp(target.rtmp_addr(), "live/copy").wait_for_pictures(5);
    drop(ann);
    wait_until("Ann to leave", || clients(&server, "").is_empty());
    let _bob = Source::new(server.rtmp_addr(), "live/cam?user=bob");
    wait_until("the push to end", || clients(&target, "action=publish").is_empty());
}

#[test]
fn on_play_may_have_the_stream_pulled_from_another_app() {
    let mut server = Server::new("");
    let origin = server.rtmp_url("inner/cam");
    let backend = Backend::start(move |_| redirect(&origin));
    server.configure(&format!(
        "{}[apps.inner]\n[apps.live]\nhook_relay_renames = true\n{}",
        Server::NO_SLATE,
        backend.settings("play")
    ));
    server.serve();
    let _source = Source::new(server.rtmp_addr(), "inner/cam");
    server.get(&last_url("/live/", &server.get("/live/c.m3u8").expect(200).text())).expect(200);
    let viewers =
        [Viewer::rtmp(server.rtmp_addr(), "live/a"), Viewer::flv(server.http_addr(), "/live/b.flv")];
    viewers.iter().for_each(|viewer| drop(viewer.wait_for_pictures(5)));
    assert_eq!(clients(&server, "action=play&app=inner").len(), 1);
}

#[test]
fn on_connect_may_lead_to_another_app() {
    let backend =
        Backend::start(|call| if call.get("app") == "ticket" { redirect("live") } else { status(403) });
    let server = start(&format!("[access]\n{}", backend.settings("connect")));
    let _source = Source::new(server.rtmp_addr(), "ticket/cam");
    assert_eq!(clients(&server, "")[0]["stream"], "live/cam");
    assert_eq!(
        Client::try_player(server.rtmp_addr(), "live/cam").err().unwrap(),
        "NetConnection.Connect.Rejected"
    );
    Viewer::flv(server.http_addr(), "/ticket/cam.flv").wait_for_pictures(1);
    server.get(&last_url("/ticket/", &server.get("/ticket/cam.m3u8").expect(200).text())).expect(200);
    server.get("/live/cam.m3u8").expect(403);
}
