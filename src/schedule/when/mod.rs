//! Times as people type them and spreadsheets save them. Where a text has two readings, it is refused.

mod day;
mod scan;
#[cfg(test)]
mod tests;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, ToSpan, ZonedDateTime};

use self::day::Day;
use self::scan::{Written, ZoneMark};
use crate::config::{DateOrder, Period};

/// In characters. Nothing longer is a time.
const LONGEST: usize = 100;
/// A time of day that passed less than this long ago means today, not tomorrow.
const JUST_PASSED: SignedDuration = SignedDuration::from_mins(5);
const FIRST_DAYS: SignedDuration = SignedDuration::from_hours(48);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} {problem}")]
pub struct WhenError {
    text: String,
    pub problem: Problem,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("is not a date and time: write it like 2027-01-15 21:00")]
    Unreadable,
    #[error("has no time of day: add one, like {0} 21:00")]
    NoTime(Date),
    #[error("has no whole date: give the year, month and day, like 2027-01-15 21:00")]
    NoDate,
    #[error("has two times of day: keep one")]
    TwoTimes,
    #[error("names a day or time that does not exist")]
    Impossible,
    #[error("is not a date in the order {0}")]
    OtherOrder(DateOrder),
    #[error("names the wrong day of the week: {}", .0.strftime("%F is a %A"))]
    OtherWeekday(Date),
    #[error("could be {} or {}: write it as {} or {}", long(.0), long(.1), .0, .1)]
    TwoDays(Date, Date),
    #[error("is skipped when the clocks go forward in {0}: write {1} or {2}")]
    Skipped(String, String, String),
    #[error("comes twice when the clocks go back in {0}: write {1} or {2}")]
    Repeated(String, String, String),
    #[error("has {0:?}, which is not the name of this time in {1}: give an offset, like +01:00")]
    OtherZone(String, String),
}

fn long(date: &Date) -> impl std::fmt::Display {
    date.strftime("%-d %B %Y")
}

/// Reads a time that was typed just now, so `21:00`, `tomorrow 9pm` and `in 10m` have a meaning.
/// One without an offset is in the zone of `now`.
pub fn parse(text: &str, now: &ZonedDateTime, order: Option<DateOrder>) -> Result<Timestamp, WhenError> {
    let read = || match from_now(text, now.timestamp()) {
        Some(time) => Ok(time),
        None => resolve(scan::scan(text)?, now, order, true),
    };
    read().map_err(|problem| error(text, problem))
}

/// Reads a time from a file or table, which must mean the same whenever it is read.
pub fn parse_stored(
    text: &str,
    now: &ZonedDateTime,
    order: Option<DateOrder>,
) -> Result<Timestamp, WhenError> {
    let read = || resolve(scan::scan(text)?, now, order, false);
    read().map_err(|problem| error(text, problem))
}

/// Like `parse_stored`, for a day in one cell and the time of day in another.
pub fn parse_cells(
    day: &str,
    time: &str,
    now: &ZonedDateTime,
    order: Option<DateOrder>,
) -> Result<Timestamp, WhenError> {
    if time.trim().is_empty() {
        return parse_stored(day, now, order);
    }
    // A spreadsheet may pad a time of day with the first day of its calendar; any other date is meant.
    if let Ok(whole) = parse_stored(time, now, order)
        && whole.as_second() > FIRST_DAYS.as_secs()
    {
        return Ok(whole);
    }
    let read = || resolve(scan::scan_cells(day, time)?, now, order, false);
    read().map_err(|problem| error(&format!("{} {}", day.trim(), time.trim()), problem))
}

/// The order of day and month in `text`, if it could have been in doubt but only one fits.
pub fn order_shown_by(text: &str, now: &ZonedDateTime) -> Option<DateOrder> {
    scan::scan(text).ok()?.day.only_order(now.date())
}

/// The zone of an offset like `+2` or `-05:00`, as it follows `UTC`.
pub(super) fn fixed_zone(offset: &str) -> Option<TimeZone> {
    match scan::scan(&format!("00:00 utc{offset}")).ok()?.zone {
        ZoneMark::Offset(offset) => Some(TimeZone::fixed(offset)),
        _ => None,
    }
}

fn error(text: &str, problem: Problem) -> WhenError {
    WhenError { text: text.trim().chars().take(LONGEST).collect(), problem }
}

fn from_now(text: &str, now: Timestamp) -> Option<Timestamp> {
    let text = text.trim().to_lowercase();
    let rest = text.strip_prefix("now").unwrap_or(&text).trim_start();
    let length = |text: &str| text.parse::<Period>().ok().map(|period| period.0);
    if text == "now" {
        Some(now)
    } else if let Some(ahead) = rest.strip_prefix('+').or(rest.strip_prefix("in ")) {
        now.checked_add(length(ahead)?).ok()
    } else {
        now.checked_sub(length(rest.strip_prefix('-').or(rest.strip_suffix(" ago"))?)?).ok()
    }
}

fn resolve(
    written: Written,
    now: &ZonedDateTime,
    order: Option<DateOrder>,
    is_typed: bool,
) -> Result<Timestamp, Problem> {
    let Written { day, time, zone } = written;
    let home = now.time_zone();
    let there = match &zone {
        ZoneMark::Offset(offset) => TimeZone::fixed(*offset),
        ZoneMark::Named(named) => named.clone(),
        ZoneMark::None | ZoneMark::Abbreviation(_) => home.clone(),
    };
    let now = now.with_time_zone(there.clone()).datetime();
    let on = |date: Date, time| {
        date.to_datetime(Time::midnight()).checked_add(time).map_err(|_| Problem::Impossible)
    };
    let date = match day.fixed(order, now.date())? {
        Some(date) => date,
        None if is_typed => {
            let is_ahead = |date| {
                on(date, time.unwrap_or_default()).is_ok_and(|at| now.duration_since(at) < JUST_PASSED)
            };
            day.nearest(now.date(), is_ahead)?
        }
        None => return Err(Problem::NoDate),
    };
    let local = on(date, time.ok_or(Problem::NoTime(date))?)?;
    match zone {
        ZoneMark::Abbreviation(name) => abbreviated(local, home, name),
        _ => unambiguous(local, &there),
    }
}

fn unambiguous(local: DateTime, zone: &TimeZone) -> Result<Timestamp, Problem> {
    let at = |offset: Offset| offset.to_timestamp(local).map_err(|_| Problem::Impossible);
    let spelt = |offset| Ok(at(offset)?.to_zoned_datetime(zone.clone()).strftime("%FT%T%:z").to_string());
    match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => at(offset),
        AmbiguousOffset::Gap { before, after } => {
            Err(Problem::Skipped(name_of(zone), spelt(after)?, spelt(before)?))
        }
        AmbiguousOffset::Fold { before, after } => {
            Err(Problem::Repeated(name_of(zone), spelt(before)?, spelt(after)?))
        }
    }
}

/// Abbreviations are not unique in the world, so only the station's own are taken.
fn abbreviated(local: DateTime, zone: &TimeZone, name: String) -> Result<Timestamp, Problem> {
    let readings = zone.to_ambiguous_timestamp(local);
    let fits = |time: &Timestamp| {
        zone.to_datetime(*time) == local
            && zone.to_offset_info(*time).abbreviation().eq_ignore_ascii_case(&name)
    };
    let found = [readings.earlier(), readings.later()].into_iter().flatten().find(fits);
    found.ok_or_else(|| Problem::OtherZone(name.to_uppercase(), name_of(zone)))
}

fn name_of(zone: &TimeZone) -> String {
    zone.iana_name().unwrap_or("this time zone").to_owned()
}

/// The day that spreadsheets count from.
fn serial_day(days: i32) -> Option<Day> {
    jiff::civil::date(1899, 12, 30).checked_add(days.days()).ok().map(Day::exact)
}
