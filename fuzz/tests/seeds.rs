//! Builds every target, without coverage, and runs it on its seeds.

use std::path::Path;
use std::process::Command;

#[test]
fn every_target_takes_its_seeds() {
    let corpus = Path::new(env!("CARGO_TARGET_TMPDIR")).join("corpus");
    assert!(Command::new("./seed").arg(&corpus).status().unwrap().success());
    let programs = Path::new(env!("CARGO_BIN_EXE_amf")).parent().unwrap();
    for source in Path::new("fuzz_targets").read_dir().unwrap() {
        let source = source.unwrap().path();
        let target = source.file_stem().unwrap();
        let seeds = corpus.join(target).read_dir().unwrap().map(|seed| seed.unwrap().path());
        let run = Command::new(programs.join(target)).args(seeds).output().unwrap();
        let said = String::from_utf8_lossy(&run.stderr);
        assert!(run.status.success() && said.contains("Executed"), "{target:?}: {said}");
    }
}
