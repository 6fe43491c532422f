//! Printing that never panics.

use std::fmt::Arguments;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;

static LOST_OUTPUT: OnceLock<io::Error> = OnceLock::new();

/// `println!`, but a closed pipe is no fault, and any other failure fails the command at its end.
macro_rules! say {
    () => { say!("") };
    ($($line:tt)*) => { $crate::cli::output::say(format_args!($($line)*)) };
}

pub(super) fn say(line: Arguments<'_>) {
    if let Err(error) = writeln!(io::stdout(), "{line}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        LOST_OUTPUT.get_or_init(|| error);
    }
}

/// Prints a line to standard error.
pub(super) fn complain(line: Arguments<'_>) {
    // There is nowhere left to report a failure of this.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Whether a terminal would act on `character`, or reorder the line around it.
pub(super) fn is_harmful(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Other people's text as one line, with what a terminal would act on spelt out.
pub(super) fn harmless(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        match is_harmful(character) {
            true => line.extend(character.escape_default()),
            false => line.push(character),
        }
    }
    line
}

/// Prints columns. Text of any width goes best in the last, which is not padded.
pub(super) fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    let rows: Vec<_> = [head.map(str::to_owned)]
        .into_iter()
        .chain(rows.map(|row| row.map(|cell| harmless(&cell))))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    for row in &rows {
        let padded =
            |(cell, width): (&String, usize)| cell.clone() + &" ".repeat(width + 2 - cell.chars().count());
        say!("{}{}", row[..N - 1].iter().zip(widths).map(padded).collect::<String>(), row[N - 1]);
    }
}

pub(super) fn finish() -> anyhow::Result<()> {
    LOST_OUTPUT.get().map_or(Ok(()), |error| Err(anyhow::anyhow!("cannot write the output: {error}")))
}
