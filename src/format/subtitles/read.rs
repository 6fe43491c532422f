//! Finds the cues in a file. Its content tells its format, since names lie.

use std::time::Duration;

use super::markup::{self, Dialect};
use super::{
    BadCue, Cue, CueFault, MAX_CUE_BYTES, MAX_CUES, MAX_FILE_BYTES, MAX_TIME, Screen, SubtitleError,
};
use crate::format::text::{self, Hint};

/// The arrow, and what typists and word processors make of it.
const ARROWS: [&str; 6] = ["-->", "->", "–>", "—>", "→", "-- >"];
const ASS_FIELDS: &str = "Layer,Start,End,Style,Name,MarginL,MarginR,MarginV,Effect,Text";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parsed {
    /// In order of their start. They may overlap.
    pub cues: Vec<Cue>,
    /// One bad cue costs no other. An editor should refuse a file that has any.
    pub skipped: Vec<BadCue>,
}

/// Reads SRT, WebVTT, ASS or SSA in any usual encoding. A blank file has no cues.
pub fn parse(bytes: &[u8], hint: Hint<'_>) -> Result<Parsed, SubtitleError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(SubtitleError::TooLarge);
    }
    let text = text::decode(bytes, hint);
    let lines = || (1..).zip(text.lines().map(|line| line.trim().trim_start_matches('\u{FEFF}')));
    let first = lines().map(|(_, line)| line).find(|line| !line.is_empty());
    let is_ass = lines()
        .take_while(|(_, line)| sides(line).is_none())
        .any(|(_, line)| line.eq_ignore_ascii_case("[Events]") || line.eq_ignore_ascii_case("[Script Info]"));
    let mut parsed = Found::default();
    match first {
        None => {}
        Some(_) if is_ass => parsed.read_events(lines())?,
        Some(first) if first.starts_with("WEBVTT") => parsed.read_blocks(lines(), Dialect::Vtt)?,
        Some(_) if lines().any(|(_, line)| sides(line).is_some()) => {
            parsed.read_blocks(lines(), Dialect::Srt)?
        }
        Some(_) => return Err(SubtitleError::NotSubtitles),
    }
    if let ([], [bad, ..]) = (&parsed.cues[..], &parsed.skipped[..]) {
        return Err((*bad).into());
    }
    let Found { mut cues, mut skipped } = parsed;
    cues.sort_by_key(|(_, cue)| cue.start);
    // Typesetters repeat a line on several layers for its glow or shadow.
    cues.dedup_by(|(_, one), (_, other)| one == other);
    let mut screen = Screen::default();
    let crowded = cues.extract_if(.., |(_, cue)| !screen.takes(cue));
    skipped.extend(crowded.map(|(line, _)| BadCue { line, fault: CueFault::Crowded }));
    Ok(Parsed { cues: cues.into_iter().map(|(_, cue)| cue).collect(), skipped })
}

#[derive(Default)]
struct Found {
    /// Each with its line.
    cues: Vec<(usize, Cue)>,
    skipped: Vec<BadCue>,
}

type Times = Option<(Duration, Duration)>;

impl Found {
    fn read_blocks<'a>(
        &mut self,
        lines: impl Iterator<Item = (usize, &'a str)>,
        dialect: Dialect,
    ) -> Result<(), SubtitleError> {
        let mut lines = lines.peekable();
        while let Some((number, line)) = lines.next() {
            let Some((start, rest)) = sides(line) else { continue };
            let mut body = Vec::new();
            while let Some((_, line)) = lines.next_if(|(_, line)| sides(line).is_none()) {
                if body.len() <= MAX_CUE_BYTES {
                    body.push(line);
                }
            }
            let text = cue_lines(&body, dialect, lines.peek().is_some()).join("\n");
            // Settings or coordinates may follow the end.
            let end = rest.split(|c: char| c.is_alphabetic()).next().unwrap_or_default();
            let at_top = rest.split_whitespace().any(is_top_setting);
            self.add(number, time(start).zip(time(end)), &text, dialect, at_top)?;
        }
        Ok(())
    }

    fn read_events<'a>(
        &mut self,
        lines: impl Iterator<Item = (usize, &'a str)>,
    ) -> Result<(), SubtitleError> {
        let layout = |format: &str| {
            let place = |name| format.split(',').position(|field| field.trim().eq_ignore_ascii_case(name));
            Some((place("Start")?, place("End")?, place("Text")?))
        };
        let mut places = layout(ASS_FIELDS);
        for (number, line) in lines {
            let Some((kind, value)) = line.split_once(':') else { continue };
            if kind.trim().eq_ignore_ascii_case("Format") {
                places = layout(value).or(places);
            } else if let (true, Some((start, end, text))) =
                (kind.trim().eq_ignore_ascii_case("Dialogue"), places)
            {
                let field = |place| value.splitn(text + 1, ',').nth(place);
                let times = field(start).and_then(time).zip(field(end).and_then(time));
                self.add(number, times, field(text).unwrap_or_default(), Dialect::Ass, false)?;
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        line: usize,
        times: Times,
        raw: &str,
        dialect: Dialect,
        at_top: bool,
    ) -> Result<(), SubtitleError> {
        if self.cues.len() + self.skipped.len() == MAX_CUES {
            return Err(SubtitleError::TooManyCues);
        }
        let fault = match times {
            None => CueFault::Times,
            Some(_) if raw.len() > MAX_CUE_BYTES => CueFault::TooLong,
            Some((start, end)) => match markup::clean(raw, dialect) {
                (text, _) if text.is_empty() => return Ok(()),
                _ if end <= start => CueFault::Backwards,
                (text, asks_for_top) => {
                    self.cues.push((line, Cue { start, end, text, at_top: at_top || asks_for_top }));
                    return Ok(());
                }
            },
        };
        self.skipped.push(BadCue { line, fault });
        Ok(())
    }
}

/// Of the lines between one cue's times and the next one's, those that are text.
fn cue_lines<'a, 'b>(body: &'b [&'a str], dialect: Dialect, has_next: bool) -> &'b [&'a str] {
    let Some(last) = body.iter().rposition(|line| !line.is_empty()) else { return &[] };
    if dialect == Dialect::Vtt {
        // Some services begin a cue's text with a line of spaces.
        let body = if body.len() > 2 && body[0].is_empty() && !body[1].starts_with("NOTE") {
            &body[1..]
        } else {
            body
        };
        return body.split(|line| line.is_empty()).next().unwrap_or_default();
    }
    // SRT gets blank lines in its text and loses those between cues, so only the next cue's number is left out.
    let is_number = body[last].bytes().all(|byte| byte.is_ascii_digit());
    let stands_apart =
        last > 0 && body[last - 1].is_empty() && body[..last].iter().any(|line| !line.is_empty());
    if is_number && has_next && (stands_apart || last + 1 == body.len()) { &body[..last] } else { body }
}

/// What lies before and after the arrow, if the line is meant to give a cue's times.
pub(super) fn sides(line: &str) -> Option<(&str, &str)> {
    let looks_like_time = |text: &str| {
        text.trim_start_matches([' ', '-']).starts_with(|c: char| c.is_ascii_digit()) && text.contains(':')
    };
    let (arrow, (start, rest)) = ARROWS.iter().find_map(|arrow| Some((*arrow, line.split_once(arrow)?)))?;
    let is_meant = if arrow == ARROWS[0] {
        looks_like_time(start) || time(rest).is_some()
    } else {
        start.matches(':').count() >= 2 && time(start).is_some()
    };
    is_meant.then_some((start, rest))
}

/// WebVTT's `line:0` or `line:10%`.
fn is_top_setting(setting: &str) -> bool {
    let line = setting.strip_prefix("line:").and_then(|value| value.split([',', '%']).next()?.parse().ok());
    line.is_some_and(|line: f32| (0.0..if setting.contains('%') { 34.0 } else { 4.0 }).contains(&line))
}

/// `1:02:03,450`, `02:03.45`, `1:02:03` or `1:02:03:450`. One that a shift made negative is zero.
fn time(text: &str) -> Option<Duration> {
    let text = text.trim();
    let (is_negative, text) = text.strip_prefix('-').map_or((false, text), |rest| (true, rest));
    let (clock, fraction) = match text.split_once([',', '.']) {
        None if text.matches(':').count() == 3 => text.rsplit_once(':')?,
        parts => parts.unwrap_or((text, "0")),
    };
    let number = |digits: &str| {
        let digits = digits.trim();
        digits.parse::<u32>().ok().filter(|_| !digits.starts_with('+')).map(u64::from)
    };
    if !(1..=2).contains(&clock.matches(':').count()) {
        return None;
    }
    let seconds = clock.split(':').try_fold(0, |sum, part| Some(sum * 60 + number(part)?))?;
    let millis = number(fraction)? * 1000 / 10_u64.checked_pow(fraction.trim().len().try_into().ok()?)?;
    let time = Duration::from_millis(seconds * 1000 + millis);
    (time < MAX_TIME).then_some(if is_negative { Duration::ZERO } else { time })
}
