//! The folders that are read and written, and the room in them.

use std::io;
use std::path::Path;

use indicatif::DecimalBytes;

use super::Report;
use super::report::counted;
use crate::config::{Idle, LibrarySettings, Settings};
use crate::prepare::{Library, Studio};

/// With less than this free, the database may not be able to grow.
const LEAST_FREE_BYTES: u64 = 64_000_000;

/// Gives the film folder, if it can be read.
pub(super) async fn check(report: &mut Report, settings: &Settings, studio: &Studio) -> Option<Library> {
    report.topic("folders");
    check_writable(report, "data_dir", &settings.data_dir);
    check_writable(report, "library.final_dir", &settings.library.final_dir);
    let slates =
        settings.channels.iter().map(|(name, channel)| (format!("channels.{name}.slate"), &channel.slate));
    let fallbacks = settings.apps.iter().map(|(name, app)| (format!("apps.{name}.fallback"), &app.fallback));
    for (key, file) in slates.chain(fallbacks) {
        if let Some(file) = file
            && let Err(error) = studio.length(file).await
        {
            report.fail(format_args!("{} cannot be shown: {error}; correct {key}", file.display()));
        }
    }
    for (name, channel) in &settings.channels {
        let Idle::Filler(folder) = &channel.idle else { continue };
        match studio.finished_videos(folder).await.map(|videos| videos.len()) {
            Ok(0) => report.warn(format_args!(
                "{} holds no filler, so channel {name} shows its slate: put video files in it",
                folder.display()
            )),
            Ok(count) => {
                report.pass(format_args!("{} holds {}", folder.display(), counted(count, "filler clip")))
            }
            Err(error) => report.fail(format_args!("{error}; create it, or correct channels.{name}.idle")),
        }
    }
    check_films(report, settings)
}

fn check_films(report: &mut Report, settings: &Settings) -> Option<Library> {
    let folder = &settings.library.raw_dir;
    let library = Library::scan(&settings.library);
    // A fresh installation has no such folder yet, and a plain RTMP server never needs one.
    let is_unmade =
        !folder.exists() && settings.data_dir.with_file_name(LibrarySettings::default().raw_dir) == *folder;
    match library.as_ref().map(Library::film_count) {
        Ok(0) => {
            report.warn(format_args!("{} holds no films: add some, or set library.raw_dir", folder.display()))
        }
        Ok(count) => report.pass(format_args!("{} holds {}", folder.display(), counted(count, "film"))),
        Err(error) if is_unmade => report.warn(error),
        Err(error) => report.fail(error),
    }
    library.ok()
}

fn check_writable(report: &mut Report, key: &str, folder: &Path) {
    let place = folder.display();
    if let Err(error) = try_writing(folder) {
        return report.fail(format_args!("cannot write in {place}: {error}; allow it, or set {key}"));
    }
    match free_bytes(folder) {
        Some(free) if free < LEAST_FREE_BYTES => {
            report
                .fail(format_args!("{place} has only {} free: make room, or set {key}", DecimalBytes(free)));
        }
        Some(free) => {
            report.pass(format_args!("{place} can be written, and has {} free", DecimalBytes(free)))
        }
        None => report.pass(format_args!("{place} can be written")),
    }
}

/// Makes a nameless file in `folder`, or where the server would make that folder.
pub(super) fn try_writing(folder: &Path) -> io::Result<()> {
    tempfile::tempfile_in(nearest_existing(folder)).map(drop)
}

pub(super) fn free_bytes(folder: &Path) -> Option<u64> {
    crate::fault::free_bytes(rustix::fs::statvfs(nearest_existing(folder)).ok()?)
}

fn nearest_existing(folder: &Path) -> &Path {
    folder.ancestors().find(|folder| folder.symlink_metadata().is_ok()).unwrap_or(folder)
}
