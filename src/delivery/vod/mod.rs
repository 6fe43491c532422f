//! Reads the FLV and MP4 files of a folder as frames, from any place in them. Everything here blocks.

mod flv;
mod mp4;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::format::mp4::Mp4Error;
use crate::media::{Frame, StreamName, Ticks, Tracks};

const EXTENSIONS: [&str; 5] = ["flv", "mp4", "f4v", "m4v", "mov"];

#[derive(Debug, thiserror::Error)]
pub enum VodError {
    #[error("there is no such file")]
    NotFound,
    #[error("the file cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("the file cannot be played: {0}")]
    Mp4(#[from] Mp4Error),
}

pub trait Video: Send {
    fn length(&self) -> Ticks;

    /// Goes to the last keyframe at or before `time`, and gives the headers that hold there.
    fn seek(&mut self, time: Ticks) -> io::Result<Tracks>;

    /// The next frames, up to the first that passes `budget` bytes. None at the end.
    fn read(&mut self, budget: usize) -> io::Result<Vec<Frame>>;
}

pub fn open(folder: &Path, name: &StreamName) -> Result<Box<dyn Video>, VodError> {
    let file = File::open(find(folder, name).ok_or(VodError::NotFound)?)?;
    match read_at(&file, 0, 3)?.as_slice() {
        b"FLV" => Ok(Box::new(flv::FlvFile::open(file)?)),
        _ => Ok(Box::new(mp4::Mp4File::open(file)?)),
    }
}

/// Players put the kind of file before its name, and leave its extension off, as they please.
fn find(folder: &Path, name: &StreamName) -> Option<PathBuf> {
    let (kind, name) = name
        .name()
        .split_once(':')
        .filter(|(kind, _)| EXTENSIONS.contains(kind))
        .unwrap_or(("flv", name.name()));
    if name.split('/').any(|part| part.is_empty() || part.starts_with('.')) {
        return None;
    }
    let folder = folder.canonicalize().ok()?;
    let is_video = |path: &Path| {
        path.extension().is_some_and(|own| EXTENSIONS.iter().any(|known| own.eq_ignore_ascii_case(known)))
    };
    [name.to_owned(), format!("{name}.{kind}"), format!("{name}.mp4")]
        .into_iter()
        .filter_map(|file| folder.join(file).canonicalize().ok())
        .find(|path| path.starts_with(&folder) && is_video(path) && path.is_file())
}

/// Fewer bytes only at the file's end.
fn read_at(file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let (mut bytes, mut filled) = (vec![0; length], 0);
    while filled < length {
        match file.read_at(&mut bytes[filled..], offset.saturating_add(filled as u64))? {
            0 => break,
            count => filled += count,
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn a_name_finds_its_file_and_nothing_outside_the_folder() {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().canonicalize().unwrap().join("vod");
        fs::create_dir_all(folder.join("old")).unwrap();
        for file in ["a.flv", "a.mp4", "old/b.mp4", ".hidden.flv", "notes.txt", "../secret.flv"] {
            fs::write(folder.join(file), "").unwrap();
        }
        symlink("../secret.flv", folder.join("link.flv")).unwrap();
        symlink("..", folder.join("up")).unwrap();
        let found = |name: &str| find(&folder, &StreamName::new("vod", name).unwrap());
        for (name, file) in
            [("a", "a.flv"), ("mp4:a", "a.mp4"), ("mp4:a.mp4", "a.mp4"), ("old/b", "old/b.mp4")]
        {
            assert_eq!(found(name), Some(folder.join(file)));
        }
        let absolute = format!("flv:{}", root.path().join("secret.flv").display());
        for name in ["flv:../secret", &absolute, "link", "up/secret", ".hidden", "notes.txt", "old", "mp4:"] {
            assert_eq!(found(name), None, "{name}");
        }
    }
}
