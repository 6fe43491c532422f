//! Users' files that are too large, claim too much, or are very many.

use std::os::unix::fs::FileExt;

use serde_json::{Value, json};

use super::*;
use crate::support::Film;
use crate::support::process::run;

#[test]
fn an_mp4_file_that_claims_too_much_is_refused_and_one_with_deep_boxes_plays() {
    let server = Capped::start("[apps.vod]\nvod = 'films'");
    Film { audio: false, ..Film::seconds(1) }.write(server.path("films/good.mp4"));
    let good = fs::read(server.path("films/good.mp4")).unwrap();
    let field = |kind: &[u8], at: usize| good.windows(4).rposition(|bytes| bytes == kind).unwrap() + at;
    let variant = |name: &str, changes: &[(usize, u32)], tail: &[u8]| {
        let file = fs::File::create(server.path(format!("films/{name}.mp4"))).unwrap();
        file.write_all_at(&[&good, tail].concat(), 0).unwrap();
        changes.iter().for_each(|(at, value)| file.write_all_at(&value.to_be_bytes(), *at as u64).unwrap());
        file
    };
    let expect_refused = |name: &str, reason: &str| {
        let viewer = Client::try_player(server.rtmp_addr(), &format!("vod/{name}"));
        viewer.map(|mut viewer| viewer.wait_until_closed()).unwrap();
        server.process.wait_for_stderr(reason);
    };
    // ffmpeg writes the index last.
    let moov = field(b"moov", 0) - 4;

    variant("vast", &[(moov, 1 << 31)], &[]).set_len(1 << 32).unwrap();
    expect_refused("vast", "more than 256 MiB in one index");
    let sizes = field(b"stsz", 0) - 4;
    let table = u32::from_be_bytes(good[sizes..sizes + 4].try_into().unwrap());
    let like_samples = |count| [(sizes, 20), (sizes + 12, 1), (sizes + 16, count), (sizes + 20, table - 20)];
    variant("countless", &like_samples(u32::MAX), &[]);
    expect_refused("countless", "more than 20000000 samples");
    variant("hollow", &like_samples(20_000_000), &[]);
    expect_refused("hollow", "more samples than the file has bytes");

    let nested = (1..=100_000_u32).rev().flat_map(|left| [(left * 8).to_be_bytes(), *b"moov"]).flatten();
    variant("deep", &[(moov, (good.len() - moov) as u32 + 800_000)], &Vec::from_iter(nested));
    Viewer::rtmp(server.rtmp_addr(), "vod/deep").wait_for_pictures(30);
    server.assert_unharmed(128);
}

#[test]
fn subtitles_that_are_too_large_or_too_crowded_are_refused() {
    let server = Capped::start("subtitles.mode = 'soft'");
    Film::seconds(1).write(server.path("films/Short.mp4"));
    crate::support::media::backdate(server.path("films/Short.mp4"));
    let library = server.admin("GET", "/api/v1/library").send().expect(200).json();
    let path = format!("/api/v1/library/{}/subtitles", library["films"][0]["id"].as_str().unwrap());
    let put = || server.admin("PUT", &path);

    let vast = put().header("Content-Length", "8388609").body("text/plain", "").send().expect(413);
    assert!(vast.text().contains("limit of 8192 KiB"));
    let cue = |number| json!({"start_seconds": 0, "end_seconds": 1, "text": format!("sign {number}")});
    let crowd = |count| json!({"cues": (0..count).map(cue).collect::<Value>()});
    let srt: String = (0..101).map(|number| format!("0:00 --> 0:01\nsign {number}\n\n")).collect();
    for request in [put().json(&crowd(101)), put().body("text/plain", srt)] {
        assert!(request.send().expect(422).text().contains("more than 100 cues are shown at once"));
    }
    put().json(&crowd(100)).send().expect(200);
    server.assert_unharmed(128);
}

#[test]
fn a_schedule_that_is_too_large_is_refused_whole() {
    let server = Server::new(Server::NO_SLATE);
    fs::File::create(server.path("vast.csv")).unwrap().set_len(1 << 36).unwrap();
    fs::write(server.path("long.csv"), "Title\tDate\n".to_owned() + &"a\t1\n".repeat(200_001)).unwrap();
    for (file, reason) in
        [("vast.csv", "larger than 32 MiB: split it"), ("long.csv", "more than 200000 rows: split it")]
    {
        let refusal = run(&mut capped(&server.command(&["jobs", "import", file]))).failure();
        assert!(refusal.contains("nothing is imported") && refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn pages_of_recordings_give_each_once_and_no_limit_gives_all() {
    let server = Capped::start("[apps.live]\nrecord = 'manual'");
    let folder = server.path("data/recordings/live");
    fs::create_dir_all(&folder).unwrap();
    for number in 0..1500 {
        fs::write(folder.join(format!("cam{}-{}0115T200000Z.flv", number % 50, 1980 + number / 50)), "")
            .unwrap();
    }
    server
        .admin("POST", "/api/v1/recordings/start")
        .json(&json!({"stream": "live/steady"}))
        .send()
        .expect(201);
    let ask = |query: &str| server.admin("GET", &format!("/api/v1/recordings?{query}")).send();
    let files = |page: &Value| {
        Vec::from_iter(page["recordings"].as_array().unwrap().iter().map(|it| it["file"].clone()))
    };
    let all = files(&ask("").expect(200).json());

    let mut page = ask("limit=333").expect(200).json();
    let mut paged = files(&page);
    while let Some(next) = page["next"].as_str() {
        page = ask(&format!("limit=333&cursor={next}")).expect(200).json();
        paged.extend(files(&page));
    }
    assert_eq!((all.len(), &paged), (1501, &all));
    assert_eq!(files(&ask("active=true").json()), all[..1]);
    assert_eq!(files(&ask("active=false&limit=2").json()), all[1..3]);
    assert_eq!((ask("limit=0").status, ask("cursor=x").status), (400, 422));
    server.assert_unharmed(128);
}
