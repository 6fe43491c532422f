//! The code keeps to the order that `docs/architecture.md` gives its modules.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(folder) => folder.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")].into_iter().filter(|file| file.exists()).collect(),
    }
}

/// The first name of each path from the crate's root, also within `use crate::{a, b::c}`.
fn modules_used(code: &str) -> Vec<&str> {
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next()).collect()
}

#[test]
fn a_module_uses_only_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (page, library) = (include_str!("../../docs/architecture.md"), include_str!("../../src/lib.rs"));
    let rows = page.lines().filter_map(|line| Some(line.strip_prefix("| `")?.split_once('`')?.0));
    let order: Vec<_> = rows.filter(|name| *name != "src/").collect();
    let declared: Vec<_> =
        library.lines().filter_map(|line| line.strip_prefix("pub mod ")?.strip_suffix(';')).collect();
    assert_eq!(order, declared);

    for (place, module) in order.iter().enumerate() {
        for file in sources(&root.join("src").join(module)) {
            let code = fs::read_to_string(&file).unwrap();
            let upward = modules_used(&code).into_iter().find(|used| order[place + 1..].contains(used));
            assert_eq!(upward, None, "in {}", file.display());
        }
    }
}
