//! What is wrong with the settings, in words that name the key and the mend, and never a secret.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SettingsError {
    /// The file, variable or flag that the value came from.
    origin: Option<String>,
    /// The path of the key, or of the table that holds an unknown one.
    key: String,
    problem: Problem,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Problem {
    Unknown { name: String, known: &'static [&'static str] },
    Described(String),
}

impl SettingsError {
    pub(super) fn new(problem: impl fmt::Display) -> Self {
        Self { origin: None, key: String::new(), problem: Problem::Described(problem.to_string()) }
    }

    pub(super) fn at(key: impl Into<String>, problem: impl fmt::Display) -> Self {
        Self { key: key.into(), ..Self::new(problem) }
    }

    pub(super) fn key(&self) -> &str {
        &self.key
    }

    /// Names the origin, unless a more exact one is known already.
    pub(super) fn given_by(mut self, origin: Option<&str>) -> Self {
        self.origin = self.origin.or(origin.map(str::to_owned));
        self
    }

    /// Puts `parent`, a key or an `[index]`, in front of the path.
    pub(super) fn within(mut self, parent: &str) -> Self {
        let dot = if self.key.is_empty() || self.key.starts_with('[') { "" } else { "." };
        self.key = format!("{parent}{dot}{}", self.key);
        self
    }

    fn describe_unknown(&self, name: &str, known: &[&str], out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = |name: &str| match self.key.as_str() {
            "" => name.to_owned(),
            table => format!("{table}.{name}"),
        };
        write!(out, "{} is not a setting", path(name))?;
        let beside = nearest(name, known.iter().copied());
        // A key that is spelt well may be under the wrong heading, or be `http_listen` for `http.listen`.
        let misplaced = super::Settings::keys().into_iter().find(|key| {
            key.rsplit('.').next() == Some(name) || key.replace('.', "_") == path(name).replace('.', "_")
        });
        let is_slip = beside.is_some_and(|beside| strsim::damerau_levenshtein(name, beside) <= 2);
        let Some(meant) = misplaced.filter(|_| !is_slip).or(beside.map(path)) else { return Ok(()) };
        write!(out, "; the nearest is {meant}")?;
        if self.origin.as_deref().is_some_and(|origin| origin.starts_with(super::environment::PREFIX)) {
            write!(out, " ({})", super::environment::variable_for(&meant))?;
        }
        Ok(())
    }
}

/// The candidate that is spelt most like `name`.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        strsim::jaro_winkler(&name, &candidate) + strsim::normalized_damerau_levenshtein(&name, &candidate)
    };
    candidates.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

impl fmt::Display for SettingsError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(origin) = &self.origin {
            write!(out, "{origin}: ")?;
        }
        match &self.problem {
            Problem::Unknown { name, known } => self.describe_unknown(name, known, out),
            Problem::Described(problem) if self.key.is_empty() => out.write_str(problem),
            Problem::Described(problem) => write!(out, "{}: {problem}", self.key),
        }
    }
}

impl std::error::Error for SettingsError {}

/// Serde's own messages quote the value, which may be a secret under the wrong key.
impl de::Error for SettingsError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Bool(_) => "true or false",
            Unexpected::Unsigned(_) | Unexpected::Signed(_) => "this number",
            Unexpected::Float(_) => "a fraction",
            Unexpected::Str(_) | Unexpected::Char(_) => "this text",
            Unexpected::Seq => "a list",
            Unexpected::Map => "a table",
            _ => "this",
        };
        let expected = expected.to_string();
        let wanted = match expected.as_str() {
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" => "a whole number from 0 to 4294967295",
            "u64" | "usize" => "a whole number, 0 or more",
            "i8" | "i16" | "i32" | "i64" | "isize" => "a whole number",
            "f32" | "f64" => "a number",
            "a boolean" => "true or false",
            "a string" | "path string" => "text in quotes",
            "a sequence" => "a list, like [\"a\", \"b\"]",
            other if other == "a map" || other.starts_with("struct ") => "a [table] of settings",
            other => other,
        };
        Self::new(format_args!("{found} does not fit here; write {wanted}"))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn unknown_variant(found: &str, choices: &'static [&'static str]) -> Self {
        let is_word = found.len() <= 16 && found.chars().all(|c| c.is_alphanumeric() || "_- ".contains(c));
        let found = if is_word { format!("{found:?}") } else { "this".to_owned() };
        Self::new(format_args!("{found} is not a choice; write one of: {}", choices.join(", ")))
    }

    fn unknown_field(name: &str, known: &'static [&'static str]) -> Self {
        Self { origin: None, key: String::new(), problem: Problem::Unknown { name: name.to_owned(), known } }
    }

    fn missing_field(name: &'static str) -> Self {
        Self::new(format_args!("add the key {name}, which has no default"))
    }
}
