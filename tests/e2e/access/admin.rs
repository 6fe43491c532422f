//! The admin token, the cookie, and the ranges that need neither.

use serde_json::json;

use super::{Source, start};
use crate::support::http::Request;
use crate::support::{Server, Signal};

fn sign_in(server: &Server, token: &str) -> Request {
    server.request("POST", "/api/v1/session").json(&json!({"token": token}))
}

fn cookie(server: &Server) -> String {
    let reply = sign_in(server, Server::TOKEN).send().expect(200);
    reply.header("Set-Cookie").unwrap().split(';').next().unwrap().to_owned()
}

fn is_signed_in(server: &Server, cookie: &str) -> bool {
    let said = server.request("GET", "/api/v1/session").header("Cookie", cookie).send().expect(200).json();
    let status =
        server.request("GET", "/api/v1/jobs").header("Cookie", &format!("a=b; {cookie}")).send().status;
    assert_eq!(status, if said["signed_in"] == true { 200 } else { 401 });
    status == 200
}

#[test]
fn a_cookie_lasts_through_a_restart_until_sign_out_or_a_new_token() {
    let mut server = start("");
    assert!(sign_in(&server, "wrong").send().expect(401).header("Set-Cookie").is_none());
    let set = |request: Request| request.send().header("Set-Cookie").unwrap().to_owned();
    let plain = set(sign_in(&server, Server::TOKEN));
    assert!(plain.ends_with("HttpOnly; SameSite=Strict") && !plain.contains(Server::TOKEN), "{plain}");
    assert!(set(sign_in(&server, Server::TOKEN).header("X-Forwarded-Proto", "https")).ends_with("; Secure"));

    let (kept, given_up) = (cookie(&server), cookie(&server));
    server.request("DELETE", "/api/v1/session").header("Cookie", &given_up).send().expect(204);
    server.kill();
    server.serve();
    assert_eq!(
        [&kept, &given_up, "matinee_session=00"].map(|cookie| is_signed_in(&server, cookie)),
        [true, false, false]
    );

    server.stop(Signal::TERM);
    server.configure(&format!("{}[admin]\ntoken = 'another'", Server::NO_SLATE));
    server.serve();
    assert!(!is_signed_in(&server, &kept));
}

#[test]
fn another_site_cannot_act_through_the_cookie() {
    let server = start("[apps.live]\nplay_secret = 's'");
    let (cookie, _source) = (cookie(&server), Source::new(server.rtmp_addr(), "live/cam"));
    let own = server.http_url("");
    for (header, value, is_own) in [
        ("Origin", &*own, true),
        ("Sec-Fetch-Site", "same-origin", true),
        ("Origin", "http://127.0.0.1:1", false),
        ("Origin", "null", false),
        ("Referer", "http://127.0.0.1:1/page", false),
        ("Sec-Fetch-Site", "same-site", false),
        ("Sec-Fetch-Site", "cross-site", false),
    ] {
        let from_page =
            |method, path| server.request(method, path).header("Cookie", &cookie).header(header, value);
        let statuses = [
            from_page("POST", "/api/v1/bans").json(&json!({"address": "192.0.2.1"})).send().status,
            from_page("GET", "/live/cam.flv").open().status,
            from_page("GET", "/control/drop/client").send().status,
        ];
        assert_eq!(statuses, if is_own { [201, 200, 401] } else { [403, 403, 401] }, "{header}: {value}");
    }
}

#[test]
fn a_guesser_does_not_lock_the_admin_out() {
    let server = start("");
    for _ in 0..7 {
        server.request("GET", "/stat").header("Authorization", "Bearer guess").send().expect(401);
    }
    server.wait_for_log("is now slowed");
    server.admin("GET", "/api/v1/jobs").send().expect(200);
}

#[test]
fn named_ranges_open_stat_and_control_to_scripts_but_not_to_pages() {
    let closed = start("[admin]\nstat_from = ['10.0.0.0/8']");
    for path in ["/stat", "/control/drop/client"] {
        closed.request("GET", path).header("X-Forwarded-For", "10.0.0.1").send().expect(401);
        closed.admin("GET", path).send().expect(200);
    }

    let server = start("[admin]\nstat_from = ['127.0.0.1']\ncontrol_from = ['127.0.0.0/8']");
    server.get("/api/v1/clients").expect(401);
    let browser = ("User-Agent", "Mozilla/5.0 (X11) Gecko/20100101");
    for (headers, expected) in [
        (vec![("User-Agent", "curl/8")], [200, 200]),
        (vec![browser, ("Sec-Fetch-Site", "none")], [200, 200]),
        (vec![browser], [200, 403]),
        (vec![browser, ("Host", "rebound.example")], [403, 403]),
        (vec![("Origin", "http://other.example")], [403, 403]),
        (vec![("Sec-Fetch-Site", "cross-site")], [403, 403]),
        (vec![("X-Forwarded-For", "192.0.2.1")], [401, 401]),
    ] {
        let status = |path| {
            headers
                .iter()
                .fold(server.request("GET", path), |it, (name, value)| it.header(name, value))
                .send()
                .status
        };
        assert_eq!(["/stat", "/control/drop/client"].map(status), expected, "{headers:?}");
    }
}
