//! Where relative paths count from.

use std::path::{Path, PathBuf};

use super::SettingsError;

pub(super) struct Folders {
    pub working: PathBuf,
    pub home: Option<PathBuf>,
    /// The settings file, as an absolute path.
    pub file: Option<PathBuf>,
}

impl Folders {
    pub fn is_file(&self, origin: Option<&str>) -> bool {
        self.file.as_ref().is_some_and(|file| Some(file.to_string_lossy().as_ref()) == origin)
    }

    /// Makes a path absolute: from the file's folder if the file or a default gave it, and from the
    /// working folder if a variable or flag did.
    pub fn resolve(&self, origin: Option<&str>, path: &Path) -> Result<PathBuf, SettingsError> {
        if path.as_os_str().is_empty() {
            return Err(SettingsError::new("the path is empty; name one, or remove the key"));
        }
        let files_folder = self.file.as_deref().and_then(Path::parent);
        let base = files_folder.filter(|_| origin.is_none() || self.is_file(origin)).unwrap_or(&self.working);
        let whole = match (path.strip_prefix("~"), &self.home) {
            (Ok(rest), Some(home)) => base.join(home).join(rest),
            _ => base.join(path),
        };
        Ok(whole.components().collect())
    }
}
