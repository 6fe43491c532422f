//! A stream's name: `APP/NAME`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// The longest `APP/NAME`, in bytes.
const MAX_LENGTH: usize = 255;

/// A checked name. No part of it is empty, `.` or `..`, and it has no control character or backslash.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamName {
    path: Arc<str>,
    app_length: usize,
}

/// These never quote the name, which may be a secret key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("a stream is named APP/NAME, like live/main")]
    Incomplete,
    #[error("a stream's name has at most {MAX_LENGTH} bytes")]
    TooLong,
    #[error(
        "a stream's name has no control character, backslash or \"?\", and no part that is \".\" or \"..\""
    )]
    Forbidden,
}

impl StreamName {
    /// The app that channels are on air in.
    pub const CHANNEL_APP: &str = "live";

    pub fn new(app: &str, name: &str) -> Result<Self, NameError> {
        format!("{app}/{name}").parse()
    }

    pub fn of_channel(channel: &str) -> Result<Self, NameError> {
        Self::new(Self::CHANNEL_APP, channel)
    }

    pub fn app(&self) -> &str {
        &self.path[..self.app_length]
    }

    /// All after the app, which may hold further slashes.
    pub fn name(&self) -> &str {
        &self.path[self.app_length + 1..]
    }

    pub fn as_str(&self) -> &str {
        &self.path
    }
}

impl FromStr for StreamName {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if text.len() > MAX_LENGTH {
            return Err(NameError::TooLong);
        }
        let parts: Vec<&str> = text.split('/').filter(|part| !part.is_empty()).collect();
        if text.contains(|c: char| c.is_control() || c == '\\' || c == '?')
            || parts.iter().any(|part| matches!(*part, "." | ".."))
        {
            return Err(NameError::Forbidden);
        }
        match parts[..] {
            [app, _, ..] => Ok(Self { path: parts.join("/").into(), app_length: app.len() }),
            _ => Err(NameError::Incomplete),
        }
    }
}

impl fmt::Display for StreamName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_split_once_and_stray_slashes_go() {
        let name: StreamName = "/live//studio/cam/".parse().unwrap();
        assert_eq!((name.app(), name.name()), ("live", "studio/cam"));
    }

    #[test]
    fn names_that_could_leave_a_folder_or_forge_a_log_line_are_refused() {
        for text in ["live/../etc", "live/./a", "live/a\\b", "live/a\nb", "live/a\0"] {
            assert_eq!(text.parse::<StreamName>(), Err(NameError::Forbidden), "{text:?}");
        }
        assert_eq!("live/".parse::<StreamName>(), Err(NameError::Incomplete));
        assert_eq!(StreamName::new("live", &"x".repeat(251)), Err(NameError::TooLong));
    }
}
