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

pub(super) fn finish() -> anyhow::Result<()> {
    LOST_OUTPUT.get().map_or(Ok(()), |error| Err(anyhow::anyhow!("cannot write the output: {error}")))
}
