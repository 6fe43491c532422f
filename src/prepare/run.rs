//! Runs one step of a preparation as a child process: in its turn, watched for hangs.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::process::Command;
use tokio::time::Instant;

use super::{PrepareError, Ticket, Urgency};
use crate::child::{self, Priority};
use crate::config::Period;

const MAX_LINE_BYTES: u64 = 64 << 10;
const COMPLAINTS_KEPT: usize = 3;
const MAX_COMPLAINT_CHARS: usize = 240;

pub(super) enum Line<'a> {
    Out(&'a str),
    Err(&'a str),
}

#[derive(Clone, Copy)]
pub(super) struct Runner<'a> {
    pub ticket: &'a Ticket,
    pub stall_timeout: Duration,
}

impl Runner<'_> {
    /// Runs `command` to its end. `read` gets each line that it prints, and answers with how much of the
    /// step is done, from 0 to 1, if the line shows that the child is getting on.
    pub async fn run(
        &self,
        step: &'static str,
        mut command: Command,
        mut read: impl FnMut(Line) -> Option<f64>,
    ) -> Result<(), PrepareError> {
        self.ticket.turn().await;
        let priority = if self.ticket.urgency() == Urgency::Now { Priority::Normal } else { Priority::Low };
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = child::spawn(command, priority).await?;
        let (mut out, mut err) = (Lines::new(child.stdout.take()), Lines::new(child.stderr.take()));
        let mut complaints = VecDeque::new();
        // `began` moves on by the time spent suspended.
        let (mut began, mut last_progress) = (Instant::now(), Instant::now());

        let status = loop {
            let done = tokio::select! {
                line = out.next(), if out.is_open() => line.and_then(|line| read(Line::Out(&line))),
                line = err.next(), if err.is_open() => line.and_then(|line| {
                    remember(&mut complaints, &line);
                    read(Line::Err(&line))
                }),
                status = child.wait(), if !out.is_open() && !err.is_open() => break status,
                () = self.ticket.turn_lost() => {
                    let suspended = Instant::now();
                    child::suspend(&child);
                    self.ticket.turn().await;
                    child::resume(&child);
                    began += suspended.elapsed();
                    last_progress = Instant::now();
                    None
                }
                () = tokio::time::sleep_until(last_progress + self.stall_timeout) => {
                    return Err(PrepareError::Hung { step, waited: Period(self.stall_timeout) });
                }
            };
            if let Some(done) = done {
                last_progress = Instant::now();
                self.ticket.advance(done, began.elapsed());
            }
        };
        let said = match status {
            Ok(status) if status.success() => return Ok(()),
            Ok(status) if complaints.is_empty() || status.code().is_none() => {
                complaints.push_back(status.to_string());
                Vec::from(complaints).join("; ")
            }
            Ok(_) => Vec::from(complaints).join("; "),
            Err(error) => error.to_string(),
        };
        Err(PrepareError::Step { step, said })
    }

    /// Runs a short `command`, and returns what it printed.
    pub async fn output(&self, step: &'static str, command: Command) -> Result<String, PrepareError> {
        let mut output = String::new();
        let collect = |line: Line| {
            if let Line::Out(line) = line {
                output.extend([line, "\n"]);
            }
            None
        };
        self.run(step, command, collect).await?;
        Ok(output)
    }
}

fn remember(complaints: &mut VecDeque<String>, line: &str) {
    if line.trim().is_empty()
        || line.contains("[info]")
        || line.contains("[warning]")
        || line.starts_with(' ')
    {
        return;
    }
    let line = line.replace("[error] ", "").replace("[fatal] ", "").replace("file:/", "/");
    let line: String = line.chars().filter(|c| !c.is_control()).take(MAX_COMPLAINT_CHARS).collect();
    if !complaints.contains(&line) {
        complaints.push_back(line);
        complaints.drain(..complaints.len().saturating_sub(COMPLAINTS_KEPT));
    }
}

/// Lines of any encoding and bounded length.
struct Lines<R> {
    reader: Option<BufReader<R>>,
    partial: Vec<u8>,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    fn new(reader: Option<R>) -> Self {
        Self { reader: reader.map(BufReader::new), partial: Vec::new() }
    }

    fn is_open(&self) -> bool {
        self.reader.is_some()
    }

    /// Loses nothing when cancelled.
    async fn next(&mut self) -> Option<String> {
        let room = MAX_LINE_BYTES.saturating_sub(self.partial.len() as u64);
        let read = self.reader.as_mut()?.take(room).read_until(b'\n', &mut self.partial).await;
        if read.is_err() || self.partial.is_empty() {
            self.reader = None;
            return None;
        }
        Some(String::from_utf8_lossy(&std::mem::take(&mut self.partial)).trim_end().to_owned())
    }
}

/// ffmpeg, to be run in `folder` so that its filters and outputs can have fixed, harmless names.
pub(super) fn ffmpeg(folder: &Path, log_level: &str) -> Command {
    let mut command = child::command("ffmpeg");
    command.current_dir(folder);
    command.args(["-hide_banner", "-nostdin", "-nostats", "-y", "-loglevel", &format!("level+{log_level}")]);
    command
}

/// An absolute path, spelt so that ffmpeg takes it for neither an option nor a protocol.
pub(super) fn file_url(path: &Path) -> OsString {
    let mut url = OsString::from("file:");
    url.push(path);
    url
}

/// Reads the output of `-progress pipe:1` for a step that makes `seconds` of media.
pub(super) fn ffmpeg_progress(seconds: f64) -> impl FnMut(Line) -> Option<f64> {
    let (mut frames, mut micros) = (0, 0);
    move |line| {
        let Line::Out(line) = line else { return None };
        let (key, value) = line.split_once('=')?;
        let highest = match key {
            "frame" => &mut frames,
            "out_time_us" => &mut micros,
            _ => return None,
        };
        *highest = value.parse().ok().filter(|value: &i64| value > highest)?;
        Some(micros as f64 / 1e6 / seconds)
    }
}
