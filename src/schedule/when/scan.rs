//! Takes a written time apart: the time of day, the zone that follows it, and the rest, which is the date.

use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use self::Token::{Number, Sign, Space, Word};
use super::{Day, LONGEST, Problem, serial_day};

const SECONDS_A_DAY: f64 = 86_400.0;

pub(super) struct Written {
    pub day: Day,
    /// Since midnight on the wall clock. `24:00` makes it a whole day.
    pub time: Option<SignedDuration>,
    pub zone: ZoneMark,
}

pub(super) enum ZoneMark {
    None,
    Offset(Offset),
    Named(TimeZone),
    Abbreviation(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Token<'a> {
    Number(&'a str),
    Word(&'a str),
    Sign(char),
    Space,
}

pub(super) fn scan(text: &str) -> Result<Written, Problem> {
    let text = plain(text)?;
    if let Some(written) = bare_number(&text) {
        return Ok(written);
    }
    let (text, named) = split_zone_name(&text);
    let tokens = tokenise(text);
    let is_start = |at: &usize| *at == 0 || tokens[at - 1] != Sign(':');
    let found =
        (0..tokens.len()).filter(is_start).find_map(|at| Some((at, clock(&tokens[..at], &tokens[at..])?)));
    let (before, time, mut zone, after) = match found {
        Some((at, (time, rest))) => {
            let is_exact = tokens[..at].ends_with(&[Word("t")])
                || tokens[at..tokens.len() - rest.len()].iter().filter(|token| **token == Sign(':')).count()
                    == 2;
            let (offset, after) =
                offset(rest, is_exact).map_or((None, rest), |(offset, after)| (Some(offset), after));
            (&tokens[..at], Some(time?), offset.map_or(ZoneMark::None, ZoneMark::Offset), after)
        }
        None => (&tokens[..], None, ZoneMark::None, &[][..]),
    };

    let mut day = Day::default();
    for (index, token) in before.iter().chain(after).enumerate() {
        match *token {
            Number(digits) => day.add_number(digits)?,
            Sign(sign) => day.add_sign(sign)?,
            Word(word) if day.add_word(word) => {}
            Word(word) if index >= before.len() && (3..=5).contains(&word.len()) => {
                if matches!(zone, ZoneMark::None) {
                    zone = ZoneMark::Abbreviation(word.to_owned());
                }
            }
            Word(_) => return Err(Problem::Unreadable),
            Space => {}
        }
    }
    if time.is_none() && day.is_empty() {
        return Err(Problem::Unreadable);
    }
    if let (ZoneMark::None, Some(named)) = (&zone, named) {
        zone = ZoneMark::Named(named);
    }
    Ok(Written { day, time, zone })
}

pub(super) fn scan_cells(day: &str, time: &str) -> Result<Written, Problem> {
    let day = if day.trim().is_empty() { return scan(time) } else { scan(day)? };
    let text = plain(time)?;
    let time = match tokenise(&text)[..] {
        // A spreadsheet's time is a fraction of a day.
        [Number("0"), Sign('.' | ','), Number(fraction)] if fraction != "00" => {
            Written { day: Day::default(), time: part_of_day(fraction), zone: ZoneMark::None }
        }
        [Number(hour)] if hour.len() <= 2 => scan(&format!("{hour}:00"))?,
        [Number(digits)] if digits.len() <= 4 => scan(&format!("t{digits:0>4}"))?,
        [Number(_), Sign('.'), Number(minute), ..] if minute.len() == 2 => scan(&text.replacen('.', ":", 2))?,
        _ => scan(&text)?,
    };
    match (day.time.filter(|own| !own.is_zero()), time.time) {
        (_, None) => Err(Problem::Unreadable),
        (None, Some(_)) => Ok(Written { day: day.day, ..time }),
        (own, other) if own == other => Ok(day),
        _ => Err(Problem::TwoTimes),
    }
}

/// In small ASCII letters, with plain spaces, and without the marks that keep a cell as text.
fn plain(text: &str) -> Result<String, Problem> {
    if text.trim().chars().count() > LONGEST {
        return Err(Problem::Unreadable);
    }
    let text = deunicode::deunicode(&text.replace(char::is_whitespace, " ")).to_lowercase();
    let text = text.replace("a.m.", "am").replace("p.m.", "pm").replace("a. m.", "am").replace("p. m.", "pm");
    Ok(text.trim_matches([' ', '\'', '"', '=']).to_owned())
}

fn tokenise(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let run = |is_alike: fn(&char) -> bool| &text[..text.find(|c| !is_alike(&c)).unwrap_or(text.len())];
        let (token, length) = match first {
            '0'..='9' => (Number(run(char::is_ascii_digit)), run(char::is_ascii_digit).len()),
            'a'..='z' => (Word(run(char::is_ascii_lowercase)), run(char::is_ascii_lowercase).len()),
            ' ' => (Space, run(|c| *c == ' ').len()),
            sign => (Sign(sign), sign.len_utf8()),
        };
        tokens.push(token);
        text = &text[length..];
    }
    tokens
}

/// A spreadsheet's serial number, or Unix time in seconds or milliseconds.
fn bare_number(text: &str) -> Option<Written> {
    let unix = |time: Timestamp| {
        let time = Offset::UTC.to_datetime(time);
        let since_midnight = time.time().duration_since(jiff::civil::Time::midnight());
        Written {
            day: Day::exact(time.date()),
            time: Some(since_midnight),
            zone: ZoneMark::Offset(Offset::UTC),
        }
    };
    let (days, time) = match tokenise(text.trim_start_matches('@'))[..] {
        [Number(days)] if days.len() == 5 => (days, None),
        [Number(days), Sign('.' | ','), Number(fraction)] if days.len() == 5 => (days, part_of_day(fraction)),
        [Number(count)] if count.len() == 10 && count.starts_with('1') => {
            return Timestamp::from_second(count.parse().ok()?).ok().map(unix);
        }
        [Number(count)] if count.len() == 13 => {
            return Timestamp::from_millisecond(count.parse().ok()?).ok().map(unix);
        }
        _ => return None,
    };
    Some(Written { day: serial_day(days.parse().ok()?)?, time, zone: ZoneMark::None })
}

/// The time that the decimals of a day stand for: a whole minute, if they cannot tell it from one.
fn part_of_day(decimals: &str) -> Option<SignedDuration> {
    let seconds = format!("0.{decimals}").parse::<f64>().ok()? * SECONDS_A_DAY;
    let precision = SECONDS_A_DAY / 10f64.powi(decimals.len() as i32);
    let minute = (seconds / 60.0).round() * 60.0;
    let nearest = if (minute - seconds).abs() <= precision { minute } else { seconds.round() };
    Some(SignedDuration::from_secs(nearest as i64))
}

fn split_zone_name(text: &str) -> (&str, Option<TimeZone>) {
    let split = text.trim_end_matches(']').rsplit_once(['[', ' ']);
    let named = split.filter(|(_, name)| name.contains('/') || text.ends_with(']'));
    match named.and_then(|(rest, name)| Some((rest, TimeZone::get(name).ok()?))) {
        Some((rest, zone)) => (rest, Some(zone)),
        None => (text, None),
    }
}

type Rest<'t, 'a> = &'t [Token<'a>];

fn skip_space<'t, 'a>(tokens: Rest<'t, 'a>) -> Rest<'t, 'a> {
    tokens.strip_prefix(&[Space]).unwrap_or(tokens)
}

/// The time of day that `tokens` begin with, if they do, and what follows it.
fn clock<'t, 'a>(
    before: Rest<'_, '_>,
    tokens: Rest<'t, 'a>,
) -> Option<(Result<SignedDuration, Problem>, Rest<'t, 'a>)> {
    let has_half = |rest| matches!(skip_space(rest), [Word("am" | "pm"), ..]);
    // `21.00` could be a day and month, unless a date has come before it.
    let follows_date = before.ends_with(&[Space])
        && before.iter().any(|token| matches!(token, Number(_) | Word("today" | "tonight" | "tomorrow")));
    let is_last = |rest| matches!(skip_space(rest), [] | [Word(_)]);
    let (hour, minute, second, rest) = match *tokens {
        [Word("noon"), ref rest @ ..] => ("12", "00", "00", rest),
        [Number(h), Sign(':'), Number(m), Sign(':'), Number(s), ref rest @ ..] => (h, m, s, rest),
        [Number(h), Sign(':') | Word("h"), Number(m), ref rest @ ..] => (h, m, "00", rest),
        [Number(h), Sign('.'), Number(m), ref rest @ ..]
            if h.len() <= 2 && m.len() == 2 && (has_half(rest) || (follows_date && is_last(rest))) =>
        {
            (h, m, "00", rest)
        }
        [Number(h), Word("h"), ref rest @ ..] | [Number(h), Space, Word("uhr"), ref rest @ ..] => {
            (h, "00", "00", rest)
        }
        [Number(h), ref rest @ ..] if has_half(rest) => (h, "00", "00", rest),
        [Number(digits), ref rest @ ..]
            if before.ends_with(&[Word("t")]) && matches!(digits.len(), 4 | 6) =>
        {
            (&digits[..2], &digits[2..4], digits.get(4..6).unwrap_or("00"), rest)
        }
        _ => return None,
    };
    let (decimals, rest) = match rest {
        [Sign('.' | ','), Number(decimals), rest @ ..] if tokens.get(3) == Some(&Sign(':')) => {
            (*decimals, rest)
        }
        _ => ("0", rest),
    };
    let (half, rest) = match skip_space(rest) {
        [Word(half @ ("am" | "pm")), rest @ ..] => (Some(*half), rest),
        _ => (None, rest),
    };
    Some((since_midnight([hour, minute, second], decimals, half), rest))
}

fn since_midnight(parts: [&str; 3], decimals: &str, half: Option<&str>) -> Result<SignedDuration, Problem> {
    if parts[0].len() > 2 || parts[1].len() != 2 || parts[2].len() != 2 {
        return Err(Problem::Unreadable);
    }
    let [hour, minute, second] = parts.map(|digits| digits.parse::<i64>().unwrap_or_default());
    let hour = match (half, hour) {
        (Some("am"), 0..=12) => hour % 12,
        (Some("pm"), 1..=12) => hour % 12 + 12,
        (Some("pm"), 13..=23) | (None, 0..=23) => hour,
        (None, 24) if minute == 0 && second == 0 => hour,
        _ => return Err(Problem::Impossible),
    };
    if minute > 59 || second > 59 {
        return Err(Problem::Impossible);
    }
    let nanoseconds = format!("{decimals:0<9}")[..9].parse().unwrap_or_default();
    Ok(SignedDuration::new(hour * 3600 + minute * 60 + second, nanoseconds))
}

/// The offset that `tokens` begin with, and what follows it. `9:00-11:00` is a range and no offset, so a
/// minus sign counts only after a time that `is_exact`, or after a space or `UTC`.
fn offset<'t, 'a>(tokens: Rest<'t, 'a>, is_exact: bool) -> Option<(Offset, Rest<'t, 'a>)> {
    let (utc, rest) = match skip_space(tokens) {
        [Word("z" | "utc" | "gmt"), rest @ ..] => (Some((Offset::UTC, rest)), skip_space(rest)),
        rest => (None, rest),
    };
    let (sign, hours, minutes, after) = match *rest {
        [Sign(sign), Number(h), Sign(':'), Number(m), ref after @ ..] => (sign, h, m, after),
        [Sign(sign), Number(hm), ref after @ ..] if hm.len() == 4 => (sign, &hm[..2], &hm[2..], after),
        [Sign(sign), Number(h), ref after @ ..] => (sign, h, "0", after),
        _ => return utc,
    };
    let direction = match sign {
        '+' => 1,
        '-' if is_exact || rest.len() < tokens.len() => -1,
        _ => return utc,
    };
    let (hours, minutes) =
        (hours.parse::<u8>().ok().filter(|h| *h <= 14)?, minutes.parse::<u8>().ok().filter(|m| *m < 60)?);
    Some((Offset::from_seconds(direction * (i32::from(hours) * 3600 + i32::from(minutes) * 60)).ok()?, after))
}
