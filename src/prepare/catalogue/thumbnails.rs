//! A picture of each film, which is drawn when it is first asked for and then kept.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use super::{Catalogue, CatalogueError, Film};
use crate::prepare::error::cannot;
use crate::prepare::run::{ffmpeg, file_url};
use crate::prepare::{Urgency, blocking};

impl Catalogue {
    fn thumbnails(&self) -> PathBuf {
        self.0.studio.settings().data_dir.join("thumbnails")
    }

    /// A JPEG from a fifth of the way in, which is past the titles.
    pub async fn thumbnail(&self, film: &Film) -> Result<Vec<u8>, CatalogueError> {
        let folder = self.thumbnails();
        let file = folder.join(format!("{}.jpg", film.key()));
        if let Ok(jpeg) = tokio::fs::read(&file).await {
            return Ok(jpeg);
        }
        let _turn = self.0.drawing.acquire().await;
        let length = self.measure(film).await.map_err(CatalogueError::Conflict)?.length.unwrap_or_default();
        let work = blocking(move || {
            let made = std::fs::create_dir_all(&folder).and_then(|()| tempfile::tempdir_in(&folder));
            made.map_err(cannot("write in", &folder))
        });
        let (work, studio) = (work.await?, &self.0.studio);
        let draft = work.path().join("draft.jpg");
        for start in [length / 5, Duration::ZERO] {
            let mut command = ffmpeg(work.path(), "error");
            command
                .args(["-threads", "1", "-ss", &start.as_secs_f64().to_string(), "-i"])
                .arg(file_url(&film.path));
            command.args([
                "-map",
                "0:V:0",
                "-frames:v",
                "1",
                "-vf",
                "scale=480:ow/dar",
                "-q:v",
                "4",
                "draft.jpg",
            ]);
            let drawn =
                studio.runner(&studio.ticket(Urgency::Now)).output("making a thumbnail", command).await;
            if drawn.is_ok() && tokio::fs::rename(&draft, &file).await.is_ok() {
                return Ok(tokio::fs::read(&file).await.map_err(cannot("read", &file))?);
            }
        }
        Err(CatalogueError::Conflict("no picture of this film can be decoded".into()))
    }

    pub(super) async fn keep_only_thumbnails_of(&self, keys: HashSet<String>) {
        let folder = self.thumbnails();
        blocking(move || {
            let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
            for file in files.filter(|file| file.extension().is_some_and(|kind| kind == "jpg")) {
                if !file.file_stem().is_some_and(|key| keys.contains(&*key.to_string_lossy())) {
                    let _ = std::fs::remove_file(file);
                }
            }
        })
        .await;
    }
}
