//! Lists what `server::pages` embeds: every file under `web/src`, and the players if npm can fetch them.
//! It also links whisper.cpp's C++ library.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// Each player's npm package, its file there, and that file's integrity hash. `web/package.json` has
/// the versions; a test in `server::pages` gives the new hash after an upgrade.
const PLAYERS: [(&str, &str, &str); 2] = [
    ("hls.js", "dist/hls.min.js", "sha384-OYXwUsBNRex9vwWB4Qxhv5BJQXmysScivKT6Q/AC3xiCOcczxtUcVMrTZ4DbM7M2"),
    (
        "mpegts.js",
        "dist/mpegts.js",
        "sha384-sQp+4cJv0jChNCYvgy6W0RSfQZB/w6d3ZTDoIBlY4Uorfw4PLS56T2yM2z47bSkl",
    ),
];

fn main() -> io::Result<()> {
    for input in ["build.rs", "web/src", "web/package-lock.json"] {
        println!("cargo::rerun-if-changed={input}");
    }
    println!("cargo::rerun-if-env-changed=REQUIRE_PLAYERS");
    link_cpp_library_in();
    let folder = |variable| PathBuf::from(env::var_os(variable).expect("cargo sets it"));
    let (web, out) = (folder("CARGO_MANIFEST_DIR").join("web"), folder("OUT_DIR"));
    let vendor = out.join("assets");
    fs::create_dir_all(vendor.join("vendor"))?;
    if let Err(error) = fetch_players(&web, &out.join("npm"), &vendor.join("vendor")) {
        if env::var_os("REQUIRE_PLAYERS").is_some() {
            return Err(io::Error::other(format!("npm could not fetch the players: {error}")));
        }
        println!("cargo::warning=npm could not fetch the players ({error}); pages will load them from a CDN");
    }

    let mut assets = Vec::new();
    for root in [web.join("src"), vendor] {
        list_assets(&root, &root, &mut assets)?;
    }
    assets.sort();
    let players = PLAYERS.map(|(package, file, integrity)| {
        format!("Player {{ package: {package:?}, file: {file:?}, integrity: {integrity:?} }}")
    });
    let (assets, players) = (assets.join(",\n"), players.join(",\n"));
    let code = format!("static ASSETS: &[Asset] = &[{assets}];\nstatic PLAYERS: &[Player] = &[{players}];\n");
    fs::write(out.join("assets.rs"), code)
}

/// As a shared library it costs the server 1 MiB, so it is linked statically where the system has its archive.
fn link_cpp_library_in() {
    if env::var_os("TARGET") != env::var_os("HOST") {
        return;
    }
    let compiler = env::var_os("CXX").unwrap_or("c++".into());
    let Ok(output) = Command::new(compiler).arg("-print-file-name=libstdc++.a").output() else { return };
    let archive = PathBuf::from(String::from_utf8_lossy(&output.stdout).trim());
    if let Some(folder) = archive.parent().filter(|_| archive.is_file()) {
        println!("cargo::rustc-link-search=native={}", folder.display());
        println!("cargo::rustc-link-lib=static:-bundle=stdc++");
    }
}

/// Installs the locked packages in `scratch`, and keeps each player in `vendor` under its package's name.
fn fetch_players(web: &Path, scratch: &Path, vendor: &Path) -> io::Result<()> {
    let (lock, stamp) = (fs::read(web.join("package-lock.json"))?, scratch.join("fetched"));
    if fs::read(&stamp).is_ok_and(|fetched| fetched == lock) {
        return Ok(());
    }
    fs::remove_dir_all(vendor)?;
    fs::create_dir_all(vendor)?;
    fs::create_dir_all(scratch)?;
    for file in ["package.json", "package-lock.json", ".npmrc"] {
        fs::copy(web.join(file), scratch.join(file))?;
    }
    let arguments = ["ci", "--omit=dev", "--prefer-offline", "--fetch-retries=1", "--fetch-timeout=60000"];
    let output = Command::new("npm").args(arguments).current_dir(scratch).output()?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(
            said.lines().find(|line| !line.contains("warn")).unwrap_or("it failed"),
        ));
    }
    let modules = scratch.join("node_modules");
    for (package, file, _) in PLAYERS {
        fs::copy(modules.join(package).join(file), vendor.join(package))?;
    }
    fs::remove_dir_all(modules)?;
    fs::write(stamp, lock)
}

fn list_assets(root: &Path, folder: &Path, assets: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let file = entry?.path();
        if file.is_dir() {
            list_assets(root, &file, assets)?;
            continue;
        }
        let mut hasher = DefaultHasher::new();
        fs::read(&file)?.hash(&mut hasher);
        let etag = format!("\"{:016x}\"", hasher.finish());
        let path = file.strip_prefix(root).map_err(io::Error::other)?;
        assets.push(format!("Asset {{ path: {path:?}, etag: {etag:?}, bytes: include_bytes!({file:?}) }}"));
    }
    Ok(())
}
