//! The recordings on disk. A file's name says all there is to know, so nothing else has to be kept in
//! step with the folder. What reads the disk here blocks.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use percent_encoding::{percent_decode_str, percent_encode_byte};
use serde::Serialize;
use utoipa::ToSchema;

use crate::config::{Keep, RecordFormat, RecordingSettings, bytes_of_mb};
use crate::media::StreamName;

const STAMP: &str = "%Y%m%dT%H%M%SZ";
/// With the time and the extension, this stays within the 255 bytes of a file's name.
const MAX_NAME_BYTES: usize = 200;

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Recording {
    pub app: String,
    /// The file's name in the app's folder.
    pub file: String,
    /// `APP/NAME`. A very long name is cut short.
    pub stream: String,
    #[schema(value_type = String)]
    pub path: PathBuf,
    pub format: RecordFormat,
    pub bytes: u64,
    #[schema(value_type = String, format = DateTime)]
    pub started_at: Timestamp,
    /// When it was last written to.
    #[schema(value_type = String, format = DateTime)]
    pub modified_at: Timestamp,
    /// Whether it is still being written.
    pub active: bool,
}

/// A name as one part of a path, which is not hidden and which no command takes for an option.
fn escape(name: &str) -> String {
    let mut escaped = String::new();
    for c in name.chars() {
        let is_plain = c.is_alphanumeric() || c == '_' || "-.".contains(c) && !escaped.is_empty();
        let piece: String =
            if is_plain { c.into() } else { c.to_string().bytes().map(percent_encode_byte).collect() };
        if escaped.len() + piece.len() > MAX_NAME_BYTES {
            break;
        }
        escaped += &piece;
    }
    escaped
}

/// Makes `NAME-TIME.EXT`, or `NAME-TIME_2.EXT` and so on if that is taken.
pub(super) fn create(
    folder: &Path,
    stream: &StreamName,
    now: Timestamp,
    format: RecordFormat,
) -> io::Result<(File, PathBuf)> {
    let stem = format!("{}-{}", escape(stream.name()), now.strftime(STAMP));
    let (mut number, mut mark) = (1, String::new());
    loop {
        let path = folder.join(format!("{stem}{mark}.{}", format.extension()));
        match File::create_new(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            outcome => return outcome.map(|file| (file, path)),
        }
        mark = format!("_{number}");
    }
}

/// `None` unless `file` is a plain file in `folder` that is named as [`create`] names them.
pub(super) fn find(app: &str, folder: &Path, file: &str) -> Option<Recording> {
    let (stem, extension) = file.rsplit_once('.')?;
    let format = RecordFormat::ALL.into_iter().find(|format| format.extension() == extension)?;
    let (escaped, stamp) = stem.rsplit_once('-')?;
    let name = percent_decode_str(escaped).decode_utf8().ok().filter(|name| escape(name) == escaped)?;
    let (stamp, number) = stamp.split_once('_').unwrap_or((stamp, "1"));
    number.parse::<u32>().ok()?;
    let started_at = TimeZone::UTC.to_timestamp(DateTime::strptime(STAMP, stamp).ok()?).ok()?;
    let path = folder.join(file);
    let facts = path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
    Some(Recording {
        app: app.to_owned(),
        file: file.to_owned(),
        stream: format!("{app}/{name}"),
        path,
        format,
        bytes: facts.len(),
        started_at,
        modified_at: facts.modified().ok()?.try_into().ok()?,
        active: false,
    })
}

/// Oldest first.
pub(super) fn list(app: &str, folder: &Path) -> io::Result<Vec<Recording>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut found: Vec<_> =
        entries.flatten().filter_map(|entry| find(app, folder, entry.file_name().to_str()?)).collect();
    found.sort_by_key(|recording| (recording.started_at, recording.modified_at));
    Ok(found)
}

/// Those of `all`, which is oldest first, that are too old or do not fit.
pub(super) fn expired<'a>(
    all: &'a [Recording],
    rules: &RecordingSettings,
    now: Timestamp,
) -> Vec<&'a Recording> {
    let room = rules.keep_mb.map_or(u64::MAX, bytes_of_mb);
    let mut total: u64 = all.iter().map(|recording| recording.bytes).sum();
    let mut expired = Vec::new();
    for recording in all.iter().filter(|recording| !recording.active) {
        let age: Duration = now.duration_since(recording.modified_at).try_into().unwrap_or_default();
        // A file that has only now been made may not be known as active yet.
        let is_new = recording.bytes == 0 && age < Duration::from_secs(60);
        if !is_new && (total > room || matches!(rules.keep, Keep::For(period) if period.0 < age)) {
            total -= recording.bytes;
            expired.push(recording);
        }
    }
    expired
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Period;

    fn make(folder: &Path, stream: &str, second: i64) -> PathBuf {
        let now = Timestamp::from_second(1_800_000_000 + second).unwrap();
        create(folder, &stream.parse().unwrap(), now, RecordFormat::Flv).unwrap().1
    }

    #[test]
    fn any_name_makes_one_new_file_in_the_folder_and_is_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let names = ["live/a/b", "live/..a", "live/-rf", "live/%2F", "live/$(x) é", "live/a-1_2", "live/a/b"];
        for (second, name) in (0..).zip(names) {
            assert_eq!(make(folder.path(), name, second % 6).parent(), Some(folder.path()));
        }
        let mut listed: Vec<_> =
            list("live", folder.path()).unwrap().into_iter().map(|it| it.stream).collect();
        listed.sort_by_key(|stream| names.iter().position(|name| name == stream));
        assert_eq!(listed[1..], names[..6]);

        let long = make(folder.path(), &format!("live/{}", "€".repeat(80)), 0);
        assert!(find("live", folder.path(), long.file_name().unwrap().to_str().unwrap()).is_some());
    }

    #[test]
    fn only_our_own_files_are_recordings() {
        let root = tempfile::tempdir().unwrap();
        let (outside, folder) = (make(root.path(), "live/a", 0), root.path().join("live"));
        let file = outside.file_name().unwrap().to_str().unwrap();
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("holiday-2020.flv"), "").unwrap();
        std::os::unix::fs::symlink(&outside, folder.join(file)).unwrap();
        assert_eq!(list("live", &folder).unwrap(), []);
        assert_eq!(find("live", &folder, &format!("../{file}")), None);
        assert_eq!(find("live", &folder, outside.to_str().unwrap()), None);
    }

    #[test]
    fn the_oldest_go_first_and_never_one_that_is_being_written() {
        let folder = tempfile::tempdir().unwrap();
        (0..4).for_each(|second| fs::write(make(folder.path(), "live/a", second), [0; 1000]).unwrap());
        let mut all = list("live", folder.path()).unwrap();
        all[0].active = true;
        let now = all[3].modified_at;
        let by_size = RecordingSettings { keep_mb: Some(0.0025), ..RecordingSettings::default() };
        assert_eq!(expired(&all, &by_size, now), [&all[1], &all[2]]);
        let by_age = RecordingSettings { keep: Keep::For(Period::secs(60)), ..RecordingSettings::default() };
        assert_eq!(expired(&all, &by_age, now).len(), 0);
        assert_eq!(expired(&all, &by_age, now + Period::secs(61).0).len(), 3);
    }
}
