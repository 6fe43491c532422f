//! A real OBS on a virtual screen. Use it inside [`super::isolated`], which also ends its helpers.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use super::Process;

/// Starts OBS streaming `film`, in a loop, to `server` with the stream `key`. Its settings go in `dir`.
pub fn stream(dir: &Path, film: &Path, server: &str, key: &str) -> Process {
    let global = "[General]\nFirstRun=true\n\
        [Basic]\nProfile=Test\nProfileDir=Test\nSceneCollection=Test\nSceneCollectionFile=Test\n\
        [BasicWindow]\nPreviewEnabled=false\n";
    let profile = "[General]\nName=Test\n\
        [Video]\nBaseCX=320\nBaseCY=180\nOutputCX=320\nOutputCY=180\nFPSType=1\nFPSInt=10\n\
        [SimpleOutput]\nStreamEncoder=x264\nVBitrate=300\nABitrate=64\n";
    let service = json!({"type": "rtmp_custom", "settings": {"server": server, "key": key}});
    let scenes = json!({
        "name": "Test",
        "current_scene": "Scene",
        "current_program_scene": "Scene",
        "scene_order": [{"name": "Scene"}],
        "sources": [
            {"id": "ffmpeg_source", "name": "Film", "mixers": 1, "volume": 1.0,
             "settings": {"local_file": film, "looping": true}},
            {"id": "scene", "name": "Scene",
             "settings": {"items": [{"name": "Film", "visible": true, "align": 5, "scale": {"x": 1.0, "y": 1.0}}]}},
        ],
    });
    for (name, text) in [
        ("global.ini", global),
        ("basic/profiles/Test/basic.ini", profile),
        ("basic/profiles/Test/service.json", &service.to_string()),
        ("basic/scenes/Test.json", &scenes.to_string()),
    ] {
        let path = dir.join("obs-studio").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let mut command = Command::new("xvfb-run");
    command.args(["--auto-servernum", "obs", "--startstreaming", "--multi", "--disable-missing-files-check"]);
    command.envs(["HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "TMPDIR"].map(|name| (name, dir)));
    Process::spawn(command.env("QT_QPA_PLATFORM", "xcb").env_remove("DBUS_SESSION_BUS_ADDRESS"))
}
