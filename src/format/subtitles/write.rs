//! Cues as text that every player reads.

use std::time::Duration;

use super::{Cue, Span, read, spans};

/// Unseen, and keeps a line of text from being taken for a cue's times.
const WORD_JOINER: &str = "\u{2060}";

pub fn to_srt(cues: &[Cue]) -> String {
    let mut srt = String::new();
    for (number, cue) in (1_u32..).zip(cues) {
        srt += &format!("{number}\n{} --> {}\n", clock(cue.start, ','), clock(cue.end, ','));
        srt += if cue.at_top { "{\\an8}" } else { "" };
        for line in lines(cue) {
            if read::sides(line).is_some() {
                srt.extend([WORD_JOINER, &line.replace("->", &format!("-{WORD_JOINER}>")), "\n"]);
            } else {
                srt.extend([line, "\n"]);
            }
        }
        srt.push('\n');
    }
    srt
}

/// One cue and the blank line after it, to follow a `WEBVTT` header.
pub fn vtt_cue(cue: &Cue) -> String {
    let place = if cue.at_top { " line:0" } else { "" };
    let mut vtt = format!("{} --> {}{place}\n", clock(cue.start, '.'), clock(cue.end, '.'));
    for line in lines(cue) {
        for span in spans(line) {
            vtt += &match span {
                Span::Text(text) => text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
                Span::Emphasis(kind, on) => format!("<{}{kind}>", if on { "" } else { "/" }),
            };
        }
        vtt.push('\n');
    }
    vtt + "\n"
}

/// A blank line would end the cue.
fn lines(cue: &Cue) -> impl Iterator<Item = &str> {
    cue.text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty())
}

fn clock(time: Duration, mark: char) -> String {
    let (seconds, millis) = (time.as_secs(), time.subsec_millis());
    format!("{:02}:{:02}:{:02}{mark}{millis:03}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
