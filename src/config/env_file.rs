//! `.env` files, as both a shell's `source` and Python's dotenv read them.
//!
//! The dotenvy crate is not used: it expands from the process's own environment, cuts `$A_B` at the
//! underscore, and refuses a whole file for one line that is meant for another program.

use std::collections::BTreeMap;

pub(super) type Variables = BTreeMap<String, String>;

/// The longest value, which also stops lines that each repeat the last from filling the memory.
const MAX_VALUE_BYTES: usize = 64 * 1024;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: the value of {name} {problem}")]
pub(super) struct BadLine {
    line: usize,
    name: String,
    problem: &'static str,
}

/// The variables that `text` sets. Only a fault in one that `matters` is an error.
pub(super) fn parse(
    text: &str,
    environment: &Variables,
    matters: impl Fn(&str) -> bool,
) -> Result<Variables, BadLine> {
    let mut variables = Variables::new();
    for (index, line) in text.lines().enumerate() {
        let Some((name, value)) = line.split_once('=') else { continue };
        let name = match name.split_whitespace().collect::<Vec<_>>()[..] {
            [name] | ["export", name] if !name.starts_with('#') => name,
            _ => continue,
        };
        match unquote(value, |name| environment.get(name).or(variables.get(name)).cloned()) {
            Ok(value) => drop(variables.insert(name.to_owned(), value)),
            Err(problem) if matters(name) => {
                return Err(BadLine { line: index + 1, name: name.to_owned(), problem });
            }
            Err(_) => {}
        }
    }
    Ok(variables)
}

fn unquote(written: &str, look_up: impl Fn(&str) -> Option<String>) -> Result<String, &'static str> {
    let mut value = String::new();
    let mut quote = None;
    // Spaces count only when quoted, or when more follows them.
    let mut kept = 0;
    let mut rest = written.trim_start();
    let mut after_space = rest.len() < written.len();
    while let Some(c) = rest.chars().next() {
        rest = &rest[c.len_utf8()..];
        match (c, quote) {
            (_, Some(open)) if c == open => quote = None,
            (_, Some('\'')) => value.push(c),
            // A lone apostrophe within a word is itself.
            ('"' | '\'', None) if value.is_empty() || rest.contains(c) => quote = Some(c),
            ('#', None) if after_space => break,
            ('\\', _) if rest.starts_with(['\\', '"', '$']) || (quote.is_none() && rest.starts_with(' ')) => {
                value.push_str(&rest[..1]);
                rest = &rest[1..];
            }
            ('$', _) => match expand(rest, &look_up) {
                Some((expanded, after)) => {
                    value.push_str(&expanded);
                    rest = after;
                }
                None => value.push(c),
            },
            _ => value.push(c),
        }
        after_space = quote.is_none() && c.is_whitespace();
        if !after_space {
            kept = value.len();
        }
        if value.len() > MAX_VALUE_BYTES {
            return Err("is longer than 64 KiB");
        }
    }
    value.truncate(kept);
    if quote.is_some() {
        Err("has a quote that is never closed; close it on the same line")
    } else {
        Ok(value)
    }
}

/// Expands what follows a `$`. An unset `$NAME` stays as it is, since a key may hold a dollar sign.
fn expand(text: &str, look_up: impl Fn(&str) -> Option<String>) -> Option<(String, &str)> {
    if let Some((inner, after)) = text.strip_prefix('{').and_then(|text| text.split_once('}')) {
        let (name, fallback) = inner.split_once(":-").unwrap_or((inner, ""));
        return Some((look_up(name).filter(|value| !value.is_empty()).unwrap_or(fallback.to_owned()), after));
    }
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len());
    Some((look_up(&text[..end])?, &text[end..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_people_write_them() {
        let environment = [("MY_HOME".to_owned(), "/home/ola".to_owned())].into();
        for (line, expected) in [
            ("export A=\"/srv/my films\"", "/srv/my films"),
            ("  export\tA = /srv/my films  # where they are", "/srv/my films"),
            ("A=/srv/my\\ films", "/srv/my films"),
            ("A='$MY_HOME # x '", "$MY_HOME # x "),
            ("A=$MY_HOME/films", "/home/ola/films"),
            ("B=b\nA=\"${B}-${C:-c}\"", "b-c"),
            ("A=pa$sword#1", "pa$sword#1"),
            ("A=http://h/r?a=1&b=(x,eq,2)", "http://h/r?a=1&b=(x,eq,2)"),
            ("A=/films/Ola's", "/films/Ola's"),
            ("A=1\nA=2\n#A=3\n# export A=4", "2"),
            ("A= # none", ""),
            ("set -a\nOTHER=\"open\nA=1", "1"),
        ] {
            assert_eq!(parse(line, &environment, |name| name == "A").unwrap()["A"], expected, "{line}");
        }
    }

    #[test]
    fn a_bad_line_is_named_but_not_quoted() {
        let error = parse("\nexport A=\"hunter2", &Variables::new(), |_| true).unwrap_err().to_string();
        assert!(error.starts_with("line 2: the value of A has a quote") && !error.contains("hunter2"));
    }
}
