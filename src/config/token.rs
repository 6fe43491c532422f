//! The admin token: the setting, or one that is made once and kept.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::{Secret, Settings};

pub struct AdminToken {
    pub secret: Secret,
    /// Where it is kept, unless the settings gave it.
    pub file: Option<PathBuf>,
    pub just_made: bool,
}

/// Reads or writes a file, so call it off the runtime.
pub fn admin_token(settings: &Settings) -> io::Result<AdminToken> {
    if let Some(secret) = settings.admin.token.clone() {
        return Ok(AdminToken { secret, file: None, just_made: false });
    }
    let file = settings.data_dir.join("admin-token");
    match read_or_make(&settings.data_dir, &file) {
        Ok((secret, just_made)) => Ok(AdminToken { secret, file: Some(file), just_made }),
        Err(error) => {
            let message = format!("cannot keep the admin token in {}: {error}", file.display());
            Err(io::Error::new(error.kind(), format!("{message}; mend that, or set admin.token")))
        }
    }
}

fn read_or_make(folder: &Path, file: &Path) -> io::Result<(Secret, bool)> {
    let read = || fs::read_to_string(file).map(|text| Secret::new(text.trim()));
    match read() {
        Ok(secret) if secret.expose().is_empty() => fs::remove_file(file)?,
        Err(error) if error.kind() == ErrorKind::NotFound => fs::create_dir_all(folder)?,
        kept => return Ok((kept?, false)),
    }
    let mut random = [0; 24];
    getrandom::fill(&mut random).map_err(io::Error::other)?;
    let secret = Secret::new(hex::encode(random));
    // A temporary file has mode 0600, and takes its name only when it is whole.
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(draft, "{}", secret.expose())?;
    draft.as_file().sync_all()?;
    match draft.persist_noclobber(file) {
        Ok(_) => Ok((secret, true)),
        Err(lost) if lost.error.kind() == ErrorKind::AlreadyExists => Ok((read()?, false)),
        Err(lost) => Err(lost.error),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_token_is_made_once_and_only_its_owner_can_read_it() {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { data_dir: folder.path().join("data"), ..Settings::default() };
        let (first, second) = (admin_token(&settings).unwrap(), admin_token(&settings).unwrap());
        assert_eq!((first.just_made, second.just_made), (true, false));
        assert_eq!(first.secret, second.secret);
        let file = first.file.unwrap();
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

        fs::write(&file, "\n").unwrap();
        assert_eq!(admin_token(&settings).unwrap().secret.expose().len(), 48);
    }
}
