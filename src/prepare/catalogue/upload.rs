//! Takes an upload or a recording into the library: whole, or not at all, and never in place of another.

use std::fmt::Display;
use std::fs::Permissions;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tempfile::NamedTempFile;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::time::timeout;
use unicode_normalization::UnicodeNormalization;

use super::{Catalogue, CatalogueError, Film};
use crate::prepare::error::cannot;
use crate::prepare::shelf::Shelf;
use crate::prepare::{PrepareError, blocking, library, shelf};

/// Leaves room in a name of 255 bytes for the endings of subtitle files.
const MAX_NAME_BYTES: usize = 230;
/// An upload that sends nothing for this long has been given up.
const STALL: Duration = Duration::from_secs(120);
/// The disk is measured again after this many bytes, since others write to it too.
const CHECK_EVERY: u64 = 16 << 20;
const WRITE_BYTES: usize = 1 << 20;

fn checked_name(name: &str) -> Result<String, CatalogueError> {
    let name: String = name.trim().nfc().collect();
    // The marks that reorder text could disguise a file's type.
    let is_unfit = |c: char| {
        c.is_control() || matches!(c, '/' | '\\' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let fault = match Path::new(&name) {
        _ if name.contains(is_unfit) => "has a slash or a control character in it",
        _ if name.starts_with('.') => "begins with a dot, which would hide it",
        _ if name.len() > MAX_NAME_BYTES => &format!("has more than {MAX_NAME_BYTES} bytes"),
        path if !library::is_video(path) => {
            "does not end like a film's, in .mp4, .mkv, .mov, .avi or the like"
        }
        path if shelf::is_prepared_name(path) => "is that of a file that Matinee has prepared",
        _ => return Ok(name),
    };
    Err(CatalogueError::Invalid(format!("the name {name:?} {fault}: rename the file")))
}

fn taken(name: &str) -> CatalogueError {
    CatalogueError::Conflict(format!("the library already has {name:?}: rename the file to keep both"))
}

async fn check_room(folder: &Path, bytes: u64) -> Result<(), CatalogueError> {
    let folder = folder.to_owned();
    blocking(move || shelf::check_room(&folder, bytes)).await.map_err(|error| match error {
        PrepareError::NoRoom { free_mb, needed_mb, .. } => CatalogueError::NoRoom { free_mb, needed_mb },
        other => other.into(),
    })
}

/// Blocks.
fn draft_in(folder: &Path) -> std::io::Result<NamedTempFile> {
    tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

impl Catalogue {
    /// Whether a film of that name and size would be taken. Gives the name that it would have.
    pub async fn admit(&self, name: &str, bytes: u64) -> Result<String, CatalogueError> {
        let (name, folder) = (checked_name(name)?, self.folder());
        tokio::fs::create_dir_all(&folder).await.map_err(cannot("make", &folder))?;
        if tokio::fs::symlink_metadata(folder.join(&name)).await.is_ok() {
            return Err(taken(&name));
        }
        check_room(&folder, bytes).await?;
        Ok(name)
    }

    /// Gives the library a link to `file`, or a copy, at the path `name`. One that is there already stays.
    pub async fn adopt(&self, file: PathBuf, name: &str) -> Result<(), CatalogueError> {
        let film = self.folder().join(name);
        let folder = film.parent().unwrap_or(&film).to_owned();
        tokio::fs::create_dir_all(&folder).await.map_err(cannot("make", &folder))?;
        if tokio::fs::metadata(&film).await.is_err() && tokio::fs::hard_link(&file, &film).await.is_err() {
            check_room(&folder, tokio::fs::metadata(&file).await.map_err(cannot("read", &file))?.len())
                .await?;
            let claim = Shelf::new(&self.folder()).claim(&shelf::key(&name), || ()).await?;
            let (place, work) = (film.clone(), claim.folder.clone());
            let copy = move || {
                let mut draft = draft_in(&work)?;
                std::io::copy(&mut std::fs::File::open(file)?, draft.as_file_mut())?;
                draft.as_file().sync_all()?;
                Ok(draft.persist(place).map(drop)?)
            };
            blocking(copy).await.map_err(cannot("write", &film))?;
        }
        *self.0.scan.lock().await = None;
        Ok(())
    }

    /// Writes `body` to the disk as it comes. Dropping the future leaves nothing behind.
    pub async fn take_in(
        &self,
        name: &str,
        bytes: Option<u64>,
        mut body: impl Stream<Item = Result<Bytes, impl Display>> + Unpin,
    ) -> Result<Film, CatalogueError> {
        let (name, folder) = (self.admit(name, bytes.unwrap_or(0)).await?, self.folder());
        // The library does not list what is in a claim's folder, and the studio clears it after a crash.
        let claim = Shelf::new(&folder).claim(&shelf::key(&name), || ()).await?;
        let (path, place) = (folder.join(&name), claim.folder.clone());
        let (file, draft) =
            blocking(move || draft_in(&place)).await.map_err(cannot("write in", &folder))?.into_parts();
        let mut file = BufWriter::with_capacity(WRITE_BYTES, tokio::fs::File::from_std(file));
        let broken = |why: &dyn Display| {
            CatalogueError::Invalid(format!("the upload broke off ({why}): send it again"))
        };
        let mut unchecked = 0;
        while let Some(piece) = timeout(STALL, body.next()).await.map_err(|_| broken(&"nothing more came"))? {
            let piece = piece.map_err(|why| broken(&why))?;
            file.write_all(&piece).await.map_err(cannot("write", &path))?;
            unchecked += piece.len() as u64;
            if unchecked >= CHECK_EVERY {
                check_room(&folder, std::mem::take(&mut unchecked)).await?;
            }
        }
        file.flush().await.map_err(cannot("write", &path))?;
        file.get_ref().sync_all().await.map_err(cannot("write", &path))?;

        // Without ffprobe a film cannot be judged, and is given the benefit of the doubt.
        if let Err(PrepareError::Step { .. } | PrepareError::Unusable(_)) = self.probe(&draft).await {
            return Err(CatalogueError::Invalid(format!(
                "{name:?} is not a film, or is damaged: no picture can be read from it"
            )));
        }
        let film = blocking(move || match draft.persist_noclobber(&path) {
            Ok(()) => Film::new(&folder, Path::new(&name)).ok_or(CatalogueError::NotFound(name)),
            Err(lost) if lost.error.kind() == ErrorKind::AlreadyExists => Err(taken(&name)),
            Err(lost) => Err(cannot("write", &path)(lost.error).into()),
        });
        let film = film.await?;
        *self.0.scan.lock().await = None;
        Ok(film)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_in_the_folder_and_in_sight() {
        let long = format!("{}.mp4", "é".repeat(120));
        for name in [
            "../a.mp4", "/a.mp4", "a\\b.mp4", ".a.mp4", "..", "", "a.exe", "mp4", "a\0.mp4", "a\n.mp4", &long,
        ] {
            assert!(checked_name(name).is_err(), "{name:?}");
        }
        assert_eq!(checked_name(" Ame\u{301}lie <2001> & Co.MKV ").unwrap(), "Amélie <2001> & Co.MKV");
    }
}
