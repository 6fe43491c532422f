use std::collections::BTreeSet;
use std::fs;

use tempfile::TempDir;

use super::*;

const DOCUMENTED: &str = include_str!("../../conf/matinee.toml");

fn sources(files: &[(&str, &str)], environment: &[(&str, &str)]) -> (TempDir, Sources) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let environment = environment.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    let sources = Sources { working_dir: folder.path().into(), environment, ..Sources::default() };
    (folder, sources)
}

fn load(file: &str, environment: &[(&str, &str)]) -> Result<Settings, String> {
    sources(&[("matinee.toml", file)], environment).1.load().map_err(|error| error.to_string())
}

#[test]
fn the_documented_file_holds_the_defaults() {
    let (folder, sources) = sources(&[], &[]);
    let defaults = sources.load().unwrap();
    fs::write(folder.path().join("matinee.toml"), DOCUMENTED).unwrap();
    assert_eq!(sources.load().unwrap(), defaults);
}

#[test]
fn the_documented_file_has_every_setting_if_only_as_a_comment() {
    let mut table = String::new();
    let mut documented = BTreeSet::new();
    for line in DOCUMENTED.lines().map(|line| line.trim_start_matches(['#', ' '])) {
        if let Some((heading, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            documented.insert(heading.trim_start_matches('[').to_owned());
            table = format!("{heading}.");
        } else if let Some((key, _)) = line.split_once(" = ") {
            documented.insert(format!("{table}{key}"));
        }
    }
    let missing: Vec<_> = Settings::keys().into_iter().filter(|key| !documented.contains(key)).collect();
    assert!(missing.is_empty(), "conf/matinee.toml lacks {missing:?}");
}

#[test]
fn a_ladder_is_sorted_gets_its_bitrates_and_must_lie_below_its_channel() {
    let ladder = |rungs: &str| {
        let settings = load(&format!("channels.main.ladder = [{rungs}]"), &[])?;
        let rungs = settings.channels["main"].house_format().ladder.rungs();
        Ok::<Vec<_>, String>(rungs.map(|rung| (rung.size.height, rung.video_kbps)).collect())
    };
    assert_eq!(
        ladder("{ size = '640x360', video_kbps = 700 }, '854x480'"),
        Ok(vec![(480, 1361), (360, 700)])
    );
    for (rungs, problem) in [
        ("'1280x720'", "only smaller"),
        ("'64x36', '64x36'", "twice"),
        ("'360p'", "not a picture size"),
        ("{ size = '64x36', video_kbps = 1 }", "out of range"),
    ] {
        let error = ladder(rungs).unwrap_err();
        assert!(error.contains(problem) && error.contains("channels.main.ladder"), "{error}");
    }
}

#[test]
fn flags_beat_variables_which_beat_dotenv_which_beats_the_file() {
    let file = "[http]\nlisten = '127.0.0.1:1'";
    let (folder, mut sources) = sources(&[("matinee.toml", file)], &[]);
    let port = |sources: &Sources| sources.load().unwrap().http.listen.port();
    assert_eq!(port(&sources), 1);
    fs::write(folder.path().join(".env"), "export MATINEE_HTTP__LISTEN=127.0.0.1:2").unwrap();
    assert_eq!(port(&sources), 2);
    sources.environment.insert("MATINEE_HTTP__LISTEN".into(), "localhost:3".into());
    assert_eq!(port(&sources), 3);
    sources.flags.push(Flag { name: "--http-listen", key: "http.listen", value: "[::1]:4".into() });
    assert_eq!(port(&sources), 4);
}

#[test]
fn every_variable_of_autobroadcaster_is_understood() {
    let dotenv = "export NOCODB_URL=\"http://db.example/api/v2/tables/m1/records\"\r\n\
        export NOCODB_TOKEN=00123\nexport RTMP_SERVER=rtmp://tv.example/live\nexport RAW_DIR=./raw\n\
        export FINAL_DIR=~/final\nexport WHISPER_MODEL=ggml-base.bin\nexport VAAPI_DEVICE=/dev/dri/renderD129\n\
        export STREAM_GRACE_PERIOD_MINUTES=7.5\nexport NOCODB_SYNC_INTERVAL_SECONDS=30\n\
        export WATCHDOG_CHECK_INTERVAL_SECONDS=5\n";
    let (folder, sources) = sources(&[(".env", dotenv), ("scheduler.db", "")], &[("HOME", "/home/ola")]);
    let (settings, here) = (sources.load().unwrap(), folder.path());
    assert_eq!(settings.nocodb.endpoint().unwrap().unwrap().1, NocodbApi::V2);
    assert_eq!(settings.nocodb.token, Some(Secret::new("00123")));
    assert_eq!(settings.library.raw_dir.as_os_str(), here.join("raw"));
    assert_eq!(settings.library.final_dir.as_os_str(), "/home/ola/final");
    assert_eq!(settings.subtitles.model, here.join("ggml-base.bin").to_str().unwrap());
    assert_eq!(settings.prepare.vaapi_device.as_os_str(), "/dev/dri/renderD129");
    assert_eq!(settings.schedule.grace, Period::secs(450));
    assert_eq!(settings.nocodb.interval, Period::secs(30));
    assert_eq!(settings.schedule.check_interval, Period::secs(5));
    assert_eq!(settings.database_path(), here.join("scheduler.db"));
    let push = &settings.channels["main"].push[0];
    assert_eq!((push.url.expose(), push.showings_only), ("rtmp://tv.example/live", true));
}

#[test]
fn a_channel_is_never_pushed_onto_itself() {
    let pushes = |url| load("", &[("RTMP_SERVER", url)]).unwrap().channels["main"].push.len();
    assert_eq!(pushes("rtmp://localhost/live/main"), 0);
    assert_eq!(pushes("rtmp://127.0.0.1:1935/live/main?key=1"), 0);
    assert_eq!(pushes("rtmp://localhost/live/stream"), 1);
    assert_eq!(pushes("rtmp://127.0.0.1:1936/live/main"), 1);
}

#[test]
fn paths_count_from_where_they_were_given() {
    let file = "data_dir = 'state'\n[channels.main]\nidle = 'filler'\nslate = 'card.png'";
    let (folder, mut sources) = sources(&[("etc/tv.toml", file)], &[("RAW_DIR", "raw")]);
    sources.file = Some("etc/tv.toml".into());
    let (settings, here) = (sources.load().unwrap(), folder.path());
    assert_eq!(settings.library.raw_dir, here.join("raw"));
    assert_eq!(settings.library.final_dir, here.join("etc/state/prepared"));
    assert_eq!(settings.database_path(), here.join("etc/state/scheduler.db"));
    assert_eq!(settings.channels["main"].idle, Idle::Filler(here.join("etc/filler")));
    assert_eq!(settings.channels["main"].slate, Some(here.join("etc/card.png")));
}

#[test]
fn names_keep_their_case_and_variables_find_them() {
    let file = "[channels.Late-Show]\nfps = 25\n[apps.MyApp]";
    let settings = load(file, &[("MATINEE_CHANNELS__LATE_SHOW__FPS", "50")]).unwrap();
    assert_eq!(settings.default_channel(), "Late-Show");
    assert_eq!((settings.channels.len(), settings.channels["Late-Show"].fps), (1, 50));
    assert_eq!(settings.apps.keys().collect::<Vec<_>>(), ["MyApp", "live"]);
}

#[test]
fn a_variable_can_hold_a_list() {
    for list in [
        r#"[{url = "rtmp://a.example/x/1", showings_only = true}]"#,
        r#"[{"url": "rtmp://a.example/x/1", "showings_only": true}]"#,
    ] {
        let settings = load("", &[("MATINEE_CHANNELS__MAIN__PUSH", list)]).unwrap();
        assert_eq!(settings.channels["main"].push[0].url.expose(), "rtmp://a.example/x/1");
    }
}

#[test]
fn faults_in_the_file_name_the_key_and_the_mend_but_no_secret() {
    for (file, expected) in [
        ("[http]\nlisen = 1", "matinee.toml: http.lisen is not a setting; the nearest is http.listen"),
        ("[chanels.a]", "chanels is not a setting; the nearest is channels"),
        ("[channels.a]\nfsp = 1", "the nearest is channels.a.fps"),
        ("[http]\nraw_dir = 'a'", "the nearest is library.raw_dir"),
        ("[apps.a]\npush = [{ulr = 'rtmp://h/hunter2'}]", "the nearest is apps.a.push[0].url"),
        ("[channels.a]\nfps = 29.97", "channels.a.fps: a fraction does not fit here; write a whole number"),
        ("[channels.a]\nfps = 0", "matinee.toml: channels.a.fps: 0 is out of range; write from 1 to 120"),
        ("[channels.a]\nlate = 'jion'", "write one of: from_start, join"),
        ("[channels.'a/b']", "channels.a/b: write a name of"),
        ("[apps.api]", "rename the app"),
        ("timezone = 'Warsaw'", "like Europe/Warsaw"),
        ("[schedule]\ngrace = 15", "schedule.grace: \"15\" is not a length of time"),
        ("[rtmp]\nlisten = 1935", "like 127.0.0.1:1935"),
        ("admin = 'hunter2'", "admin: this text does not fit here; write a [table]"),
        ("[admin]\ntoken = hunter2", "line 2"),
        ("[admin]\ntoken = ''", "the token is empty"),
        ("[nocodb]\nurl = 'db.example/hunter2'", "nocodb.url: write the table's records URL"),
        ("[nocodb]\nstatus_column = 'Title'", "give each its own column"),
    ] {
        let error = load(file, &[]).unwrap_err();
        assert!(error.contains(expected) && !error.contains("hunter2"), "{file}: {error}");
    }
}

#[test]
fn faults_in_variables_name_the_variable() {
    for (name, value, expected) in [
        ("MATINEE_HTTP__LISEN", "x", "the nearest is http.listen (MATINEE_HTTP__LISTEN)"),
        ("MATINEE_HTTP_LISTEN", "x", "the nearest is http.listen (MATINEE_HTTP__LISTEN)"),
        ("MATINEE_DATADIR", "x", "(MATINEE_DATA_DIR)"),
        ("MATINEE_CHANNELS__MAIN__FPS", "121", "from 1 to 120"),
        ("STREAM_GRACE_PERIOD_MINUTES", "soon", "write a number of minutes"),
        ("RTMP_SERVER", "host/live/hunter2", "write a whole URL"),
    ] {
        let error = load("", &[(name, value)]).unwrap_err();
        assert!(error.starts_with(name) && error.contains(expected) && !error.contains("hunter2"), "{error}");
    }
}

#[test]
fn variables_that_others_set_with_our_prefix_are_only_reported() {
    let (_folder, sources) =
        sources(&[], &[("MATINEE_SERVICE_HOST", "10.0.0.1"), ("MATINEE_LOG__LEVEL", "DEBUG")]);
    assert_eq!(sources.load().unwrap().log.level, LogLevel::Debug);
    assert_eq!(sources.stray_variables(), ["MATINEE_SERVICE_HOST"]);
}

#[test]
fn what_looks_right_but_is_not_is_pointed_out() {
    let (_folder, sources) = sources(&[(".env", "export raw_dir=films\nother=1")], &[]);
    assert_eq!(sources.stray_variables(), ["raw_dir in .env, not being in capitals,"]);
    for pasted in ["data_dir =\u{A0}'x'", "data_dir = “x”"] {
        assert!(load(pasted, &[]).unwrap_err().contains("curly quote or a no-break space"), "{pasted}");
    }
}

#[test]
fn default_ports_make_way_for_the_servers_that_autobroadcaster_used() {
    let theirs = [
        ("NOCODB_URL", "http://localhost:8080/api/v2/tables/m1/records"),
        ("RTMP_SERVER", "rtmp://localhost/live"),
    ];
    let ports = |file, variables| {
        let Settings { http, rtmp, .. } = load(file, variables).unwrap();
        (http.listen.port(), rtmp.spare.map(|spare| spare.port()))
    };
    assert_eq!(ports("", &theirs), (8081, Some(1936)));
    assert_eq!(
        ports("http.listen = '127.0.0.1:8080'\nrtmp.listen = '127.0.0.1:1935'", &theirs),
        (8080, None)
    );
    assert_eq!(ports("", &[]), (8080, None));
}
