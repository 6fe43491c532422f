//! Addresses, bans, limits and virtual hosts.

use serde_json::json;

use super::{Source, clients, get_as, last_url, start};
use crate::support::amf::Amf;
use crate::support::{Client, Server, Viewer, wait_until};

fn status_from(server: &Server, address: &str, path: &str) -> u16 {
    server.request("GET", path).header("X-Forwarded-For", address).open().status
}

#[test]
fn address_rules_hold_for_every_protocol_and_believe_only_named_proxies() {
    let rules = "[apps.live]\nplay_allow = ['10.0.0.0/8']\nplay_deny = ['10.6.6.6']\n[apps.shut]\npublish_deny = ['all']";
    for (proxies, from_inside) in [("", 403), ("'127.0.0.1'", 200)] {
        let server = start(&format!("[access]\ntrusted_proxies = [{proxies}]\n{rules}"));
        let _source = Source::new(server.rtmp_addr(), "live/cam");
        assert!(Client::try_player(server.rtmp_addr(), "live/cam").is_err());
        assert!(Client::try_publisher(server.rtmp_addr(), "shut/cam").is_err());
        for path in ["/live/cam.flv", "/live/cam.ts", "/live/cam.m3u8"] {
            let statuses =
                ["10.0.0.1", "10.6.6.6", "10.0.0.1, 192.0.2.1"].map(|from| status_from(&server, from, path));
            assert_eq!(statuses, [from_inside, 403, 403], "{path} through [{proxies}]");
        }
    }
}

#[test]
fn a_reload_drops_only_those_whom_the_new_rules_refuse() {
    let server = start("");
    let source = Source::new(server.rtmp_addr(), "live/cam");
    let viewer = Viewer::flv(server.http_addr(), "/live/cam.flv");
    server.configure(&format!("{}[apps.live]\nplay_deny = ['127.0.0.1']", Server::NO_SLATE));
    server.admin("POST", "/api/v1/reload").send().expect(200);
    viewer.wait_until_closed();
    server.get("/live/cam.m3u8").expect(403);
    assert!(source.is_connected() && clients(&server, "action=publish").len() == 1);
}

#[test]
fn a_ban_drops_clients_and_lasts_through_a_restart_but_leaves_the_api_open() {
    let mut server = start("");
    let source = Source::new(server.rtmp_addr(), "live/cam");
    let viewers =
        [Viewer::rtmp(server.rtmp_addr(), "live/cam"), Viewer::flv(server.http_addr(), "/live/cam.flv")];
    let segment = last_url("/live/", &server.get("/live/cam.m3u8").expect(200).text());
    assert_eq!(clients(&server, "address=127.0.0.0/8").len(), 4);

    let ban = |body| server.admin("POST", "/api/v1/bans").json(&body).send();
    assert!(ban(json!({"address": "nonsense"})).expect(422).text().contains("10.0.0.0/8"));
    ban(json!({"address": "127.0.0.1", "duration": "0s"})).expect(201);
    assert_eq!(clients(&server, "").len(), 4);
    let id = ban(json!({"address": "127.0.0.0/8", "reason": "rude"})).expect(201).json()["id"].clone();
    viewers.iter().for_each(Viewer::wait_until_closed);
    wait_until("all to be gone", || !source.is_connected() && clients(&server, "").is_empty());
    server.get(&segment).expect(403);

    server.kill();
    server.serve();
    server.get("/live/cam.flv").expect(403);
    assert!(
        Client::over(std::net::TcpStream::connect(server.rtmp_addr()).unwrap()).wire.greet([0; 4]).is_err()
    );
    assert_eq!(server.admin("GET", "/api/v1/bans").send().json()["bans"][0]["reason"], "rude");
    server.admin("DELETE", &format!("/api/v1/bans/{}", id.as_str().unwrap())).send().expect(204);
    Client::publisher(server.rtmp_addr(), "live/cam");
}

#[test]
fn limits_count_every_kind_of_viewer_and_free_their_places() {
    for limit in [
        "[apps.live]\nmax_viewers = 3\n[access]",
        "[access]\nmax_connections = 4",
        "[access]\nmax_connections_per_address = 4",
    ] {
        let server = start(&format!("{limit}\ntrusted_proxies = ['127.0.0.1']\nviewer_timeout = '5m'"));
        let _source = Source::new(server.rtmp_addr(), "live/cam");
        let (_rtmp, flv) =
            (Viewer::rtmp(server.rtmp_addr(), "live/cam"), Viewer::flv(server.http_addr(), "/live/cam.flv"));
        get_as(&server, "first", "/live/cam.m3u8").expect(200);

        get_as(&server, "second", "/live/cam.m3u8").expect(503);
        server.get("/live/cam.flv").expect(503);
        get_as(&server, "first", "/live/cam.m3u8").expect(200);
        let from_elsewhere = status_from(&server, "192.0.2.1", "/live/cam.flv");
        assert_eq!(from_elsewhere, if limit.contains("per_address") { 200 } else { 503 }, "{limit}");
        drop(flv);
        wait_until("a place to be free", || get_as(&server, "second", "/live/cam.m3u8").status == 200);
    }
}

#[test]
fn a_public_stream_has_the_same_urls_for_every_viewer() {
    let server = start("");
    let mut publisher = Client::publisher(server.rtmp_addr(), "live/cam");
    publisher.send_all(&super::FILM);
    publisher.sync();
    let [first, second] =
        ["first", "second"].map(|agent| get_as(&server, agent, &format!("/live/cam.m3u8?from={agent}")));
    assert!(
        first.header("Set-Cookie").is_none() && !first.header("Cache-Control").unwrap().contains("private")
    );
    assert_eq!(first.expect(200).text(), second.text());
    get_as(&server, "first", &last_url("/live/", &second.text())).expect(200);
    get_as(&server, "third", "/live/nothing.m3u8").expect(404);
    assert_eq!(clients(&server, "action=play").len(), 2);
    let stat = server.admin("GET", "/stat?format=json").send().json();
    assert_eq!(stat["http-flv"]["servers"][0]["applications"][0]["live"]["streams"][0]["nclients"], 3);
}

#[test]
fn a_virtual_host_has_its_own_streams() {
    let server = start("[apps.club]\nvirtual_hosts = ['*.club.example']");
    let mut client = Client::open(server.rtmp_addr());
    let url = "rtmp://in.club.example:1935/live";
    client.connect_with(Amf::object([("app", "live".into()), ("tcUrl", url.into())])).unwrap();
    client.publish("cam").unwrap();
    let _source = Source::from_publisher(client);
    for path in ["/live/cam.flv", "/live/cam.m3u8", "/hls/cam.m3u8", "/live?app=live&stream=cam"] {
        let status = |host| server.request("GET", path).header("Host", host).open().status;
        assert_eq!(["www.club.example", "other.example"].map(status), [200, 404], "{path}");
    }
    let stat = server.admin("GET", "/stat?format=json").send().json();
    let app = &stat["http-flv"]["servers"][1]["applications"][0];
    assert_eq!((&app["name"], &app["live"]["streams"][0]["name"]), (&json!("live"), &json!("cam")));
    let dropped =
        |srv| server.admin("GET", &format!("/control/drop/publisher?srv={srv}&app=live")).send().text();
    assert_eq!([0, 1].map(dropped), ["0", "1"]);
}

#[test]
fn http_viewers_can_be_redirected() {
    let server = start("");
    let sources = ["live/a", "live/b"].map(|stream| Source::new(server.rtmp_addr(), stream));
    let flv = Viewer::flv(server.http_addr(), "/live/a.flv");
    flv.wait_for_pictures(1);
    server.get("/live/a.m3u8").expect(200);
    assert_eq!(server.admin("GET", "/control/redirect/subscriber?name=a&newname=b").send().text(), "2");
    server.get(&last_url("/live/", &server.get("/live/a.m3u8").expect(200).text())).expect(200);
    let [a, _b] = sources;
    drop(a);
    flv.wait_for_pictures(flv.picture_count() + 45);
    assert_eq!(clients(&server, "action=play&stream=live/b").len(), 2);
}
