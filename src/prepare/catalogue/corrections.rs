//! Reading a film's subtitles, and putting a user's corrections in their place.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Catalogue, CatalogueError, Film};
use crate::format::subtitles::{self, Cue};
use crate::format::text::Hint;
use crate::prepare::error::cannot;
use crate::prepare::film::Production;
use crate::prepare::{PrepareError, Urgency, blocking, read_subtitle_file, shelf};
use crate::schedule::{Filter, PlayStatus, PrepStatus};

/// A file that is not there is as good as an empty one. Blocks.
fn read(file: &Path) -> Result<Vec<u8>, PrepareError> {
    match read_subtitle_file(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        read => read.map_err(cannot("read", file)),
    }
}

impl Catalogue {
    async fn subtitles_file(&self, film: &Film) -> Result<PathBuf, CatalogueError> {
        let (studio, order) = (&self.0.studio, self.order(film));
        let ticket = studio.ticket(Urgency::Now);
        let file = Production::new(studio, &order, &ticket, studio.shelf()).subtitles_file().await?;
        file.ok_or_else(|| CatalogueError::Conflict("subtitles are off: set subtitles.mode".into()))
    }

    /// The cues, and a key of their version. A film has none until it is prepared or given some.
    pub async fn subtitles(&self, film: &Film) -> Result<(Vec<Cue>, String), CatalogueError> {
        let file = self.subtitles_file(film).await?;
        blocking(move || {
            let bytes = read(&file)?;
            let unreadable =
                |why| CatalogueError::Conflict(format!("{} cannot be read: {why}", file.display()));
            Ok((subtitles::parse(&bytes, Hint::None).map_err(unreadable)?.cues, shelf::key(&bytes)))
        })
        .await
    }

    /// Saves `cues` unless the subtitles are no longer of `version`, and has the coming showings prepared
    /// again. Gives a sentence for each showing that comes too soon for that.
    pub async fn correct(
        &self,
        film: &Film,
        cues: Vec<Cue>,
        version: Option<String>,
    ) -> Result<Vec<String>, CatalogueError> {
        let file = self.subtitles_file(film).await?;
        let claim = self.0.studio.shelf().claim(&format!("{}-correction", film.id), || ()).await?;
        let is_changed = blocking(move || {
            let (old, new) = (read(&file)?, subtitles::to_srt(&cues).into_bytes());
            if version.is_some_and(|version| version != shelf::key(&old)) {
                let detail = "the subtitles have changed since you read them: load them again";
                return Err(CatalogueError::Conflict(detail.into()));
            }
            if old != new && !old.is_empty() {
                shelf::write_whole(&file.with_added_extension("bak"), &old, &claim)?;
            }
            shelf::write_whole(&file, &new, &claim)?;
            Ok(old != new)
        });
        if !is_changed.await? {
            return Ok(Vec::new());
        }

        let (jobs, mut warnings) = (&self.0.jobs, Vec::new());
        let coming =
            jobs.list(Filter { play_status: Some(PlayStatus::Pending), ..Filter::default() }).await?;
        for job in coming.iter().filter(|job| job.raw_path.as_ref() == Some(&film.path)) {
            // An encode is taken to last at most as long as the film.
            let wait =
                Duration::try_from(job.run_at.duration_since(jobs.now().timestamp())).unwrap_or_default();
            match job.prep_status {
                PrepStatus::Done | PrepStatus::Running if Some(wait) < job.source_length => {
                    warnings.push(format!(
                        "job {} comes soon, and so keeps the old subtitles: prepare it again to use the new",
                        job.id
                    ))
                }
                PrepStatus::Done | PrepStatus::Running => {
                    jobs.prepare_again(&job.id, "Prepared again: the subtitles were corrected").await?;
                }
                _ => {}
            }
        }
        Ok(warnings)
    }
}
