//! A film that is shown again and again, at one time on its channel's wall clock.

use std::fmt;
use std::str::FromStr;

use jiff::civil::{Date, Time};
use rusqlite::{Params, params};
use serde::Serialize;
use utoipa::ToSchema;

use super::editing::checked_title;
use super::table::Table;
use super::{Job, JobError, Jobs, NewJob, Origin, PlayStatus};

/// How many days ahead a series has its jobs, beyond the time that preparation starts.
const DAYS_AHEAD: u64 = 14;
const DAY_NAMES: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Days of the week, at least one. Monday is the lowest bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "Vec<&'static str>")]
pub struct Weekdays(u8);

impl Weekdays {
    pub const DAILY: Self = Self(0b111_1111);

    fn has(self, date: Date) -> bool {
        self.0 >> date.weekday().to_monday_zero_offset() & 1 == 1
    }
}

impl From<Weekdays> for Vec<&'static str> {
    fn from(days: Weekdays) -> Self {
        (0..7).filter(|day| days.0 >> day & 1 == 1).map(|day| &DAY_NAMES[day][..3]).collect()
    }
}

impl fmt::Display for Weekdays {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&if *self == Self::DAILY { "daily".to_owned() } else { Vec::from(*self).join(",") })
    }
}

impl FromStr for Weekdays {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let day = |word: &str| DAY_NAMES.iter().position(|name| word.len() >= 2 && name.starts_with(word));
        let bits = |part: &str| match part {
            "daily" => Some(Self::DAILY.0),
            "weekdays" => Some(0b001_1111),
            "weekends" => Some(0b110_0000),
            _ => {
                let (first, last) = part.split_once('-').unwrap_or((part, part));
                let (first, last) = (day(first)?, day(last)?);
                Some((0..=(last + 7 - first) % 7).fold(0, |bits, step| bits | 1 << ((first + step) % 7)))
            }
        };
        let lower = text.to_lowercase();
        let mut parts = lower.split([',', ' ']).filter(|part| !part.is_empty());
        parts.try_fold(0, |all, part| Some(all | bits(part)?)).filter(|all| *all != 0).map(Self).ok_or_else(
            || {
                format!(
                    "{text:?} is not days of the week: write daily, weekdays, weekends, mon-thu or tue,fri"
                )
            },
        )
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Series {
    pub id: String,
    pub title: String,
    pub channel: String,
    /// On the wall clock of `timezone`.
    #[schema(value_type = String, example = "21:00:00")]
    pub time: Time,
    /// The channel's zone, if it has a name.
    pub timezone: Option<String>,
    #[schema(value_type = Vec<String>, example = json!(["mon", "fri"]))]
    pub days: Weekdays,
    #[schema(value_type = String, format = Date)]
    pub first_day: Date,
    #[schema(value_type = Option<String>, format = Date)]
    pub last_day: Option<Date>,
    #[serde(skip)]
    made_until: Option<Date>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct SeriesList {
    pub series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub struct NewSeries {
    pub title: String,
    pub channel: Option<String>,
    pub time: Time,
    pub days: Weekdays,
    /// `None` is today.
    pub first_day: Option<Date>,
    pub last_day: Option<Date>,
}

/// Reads a time of day like `21:00` or `9:30:15`.
pub fn time_of_day(text: &str) -> Result<Time, String> {
    ["%H:%M", "%H:%M:%S", "%I:%M%p", "%I%p"]
        .iter()
        .find_map(|format| Time::strptime(format, text.replace(' ', "")).ok())
        .ok_or_else(|| format!("{text:?} is not a time of day: write it like 21:00"))
}

impl Jobs {
    /// Adds a series, and gives it with its first jobs.
    pub async fn add_series(&self, new: NewSeries) -> Result<(Series, Vec<Job>), JobError> {
        self.write(move |table| {
            let (id, title) = (table.unused_id()?, checked_title(&new.title)?);
            let channel = table.checked_channel(new.channel)?;
            let zone = table.settings.channel_zone(&channel);
            let today = zone.to_datetime(table.now.timestamp()).date();
            let first_day = new.first_day.unwrap_or(today);
            let is_showing = |day: &Date| {
                new.days.has(*day)
                    && new.last_day.is_none_or(|last| *day <= last)
                    && zone.to_timestamp(day.to_datetime(new.time)).is_ok_and(|time| time >= table.now.timestamp())
            };
            if !days_from(first_day.max(today)).take(8).any(|day| is_showing(&day)) {
                return Err(JobError::Invalid("the series would have no showing from now to its last day".into()));
            }
            let (time, days, last_day) = (new.time, new.days, new.last_day.map(|day| day.to_string()));
            table.db.execute(
                "INSERT INTO series (id, title, channel, time, days, first_day, last_day) VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![id, title, channel, time.to_string(), days.to_string(), first_day.to_string(), last_day],
            )?;
            let series = table.one_series(&id)?;
            let jobs = table.extend(&series)?;
            Ok((series, jobs))
        })
        .await
    }

    pub async fn all_series(&self) -> Result<Vec<Series>, JobError> {
        self.read(|table| table.series("ORDER BY channel, time, id", [])).await
    }

    pub async fn series(&self, id: &str) -> Result<Series, JobError> {
        let id = id.to_owned();
        self.read(move |table| table.one_series(&id)).await
    }

    /// Ends a series, and gives the jobs that are cancelled with it. One that is on air plays on.
    pub async fn cancel_series(&self, id: &str) -> Result<Vec<Job>, JobError> {
        let id = id.to_owned();
        self.write(move |table| {
            if table.db.execute("DELETE FROM series WHERE id = ?", [&id])? == 0 {
                return Err(JobError::NoSeries(id));
            }
            let mut jobs =
                table.select("WHERE series = ? AND +play_status = 'pending' ORDER BY +run_ms", [&id])?;
            for job in &mut jobs {
                job.finish(PlayStatus::Cancelled, table.next_slot());
                job.note(&table.now, "Cancelled with its series");
                table.save(job)?;
            }
            Ok(jobs)
        })
        .await
    }

    /// Makes the jobs that have come into view.
    pub(super) async fn extend_series(&self) -> Result<(), JobError> {
        let behind = |table: &Table<'_>| {
            let mut all = table.series("", [])?;
            for series in &mut all {
                table.rewind(series)?;
            }
            all.retain(|series| table.days_to_make(series).next().is_some());
            Ok(all)
        };
        if self.read(behind).await?.is_empty() {
            return Ok(());
        }
        self.write(move |table| behind(table)?.iter().try_for_each(|series| table.extend(series).map(drop)))
            .await
    }
}

impl Table<'_> {
    /// Leaves out rows that make no sense.
    fn series(&self, clauses: &str, params: impl Params) -> Result<Vec<Series>, JobError> {
        let mut statement = self.db.prepare_cached(&format!("SELECT * FROM series {clauses}"))?;
        let rows = statement.query_map(params, |row| {
            let text = |column| row.get::<_, String>(column).ok();
            let series = || {
                let channel = text("channel")?;
                Some(Series {
                    id: text("id")?,
                    title: checked_title(&text("title")?).ok()?,
                    timezone: self.settings.channel_zone(&channel).iana_name().map(str::to_owned),
                    channel,
                    time: text("time")?.parse().ok()?,
                    days: text("days")?.parse().ok()?,
                    first_day: text("first_day")?.parse().ok()?,
                    last_day: text("last_day").and_then(|day| day.parse().ok()),
                    made_until: text("made_until").and_then(|day| day.parse().ok()),
                })
            };
            Ok(series())
        })?;
        Ok(rows.filter_map(Result::transpose).collect::<Result<_, _>>()?)
    }

    fn one_series(&self, id: &str) -> Result<Series, JobError> {
        self.series("WHERE id = ?", [id])?.pop().ok_or_else(|| JobError::NoSeries(id.to_owned()))
    }

    /// From today to the last day whose job is made now.
    fn days_in_view(&self, series: &Series) -> impl Iterator<Item = Date> + use<> {
        let today = self.settings.channel_zone(&series.channel).to_datetime(self.now.timestamp()).date();
        let has_channel = self.settings.channels.contains_key(&series.channel);
        let ahead = (DAYS_AHEAD + self.settings.prepare.lead.0.as_secs() / 86_400).min(366);
        days_from(today).take(if has_channel { ahead as usize + 1 } else { 0 })
    }

    /// A clock that was ahead has had far days made, and not those between. So it goes on from its last job in view.
    fn rewind(&self, series: &mut Series) -> Result<(), JobError> {
        let zone = self.settings.channel_zone(&series.channel);
        let beyond = self.days_in_view(series).last().and_then(|last| last.tomorrow().ok());
        let Some(beyond) = beyond.filter(|beyond| series.made_until > Some(*beyond)) else { return Ok(()) };
        let end = zone.to_timestamp(beyond.into()).unwrap_or(jiff::Timestamp::MAX).as_millisecond();
        let clauses = "WHERE series = ? AND +run_ms < ? ORDER BY +run_ms DESC LIMIT 1";
        let last = self.select(clauses, params![series.id, end])?.pop();
        series.made_until = last.map(|job| zone.to_datetime(job.run_at).date());
        Ok(())
    }

    /// Each day is visited once, so a job that was cancelled or moved is not made again.
    fn days_to_make(&self, series: &Series) -> impl Iterator<Item = Date> {
        self.days_in_view(series).filter(|day| {
            *day >= series.first_day
                && series.last_day.is_none_or(|last| *day <= last)
                && series.made_until.is_none_or(|made| *day > made)
        })
    }

    fn extend(&self, series: &Series) -> Result<Vec<Job>, JobError> {
        let zone = self.settings.channel_zone(&series.channel);
        let mut made = Vec::new();
        for day in self.days_to_make(series) {
            // This takes the later reading of a time that is skipped, and the first of one that repeats.
            let time = zone.to_timestamp(day.to_datetime(series.time)).ok();
            if let Some(time) = time.filter(|time| series.days.has(day) && *time >= self.now.timestamp()) {
                let new = NewJob::new(&series.title, time, Some(series.channel.clone()), Origin::Series);
                let mut job = Job { series: Some(series.id.clone()), ..self.draft(new)? };
                let mut same = self
                    .db
                    .prepare_cached("SELECT 1 FROM jobs WHERE channel = ? AND run_ms = ? AND +series = ?")?;
                if !same.exists(params![job.channel, time.as_millisecond(), series.id])? {
                    self.insert(&mut job)?;
                    made.push(job);
                }
            }
            self.db
                .execute("UPDATE series SET made_until = ? WHERE id = ?", [&day.to_string(), &series.id])?;
        }
        Ok(made)
    }
}

fn days_from(first: Date) -> impl Iterator<Item = Date> {
    std::iter::successors(Some(first), |day| day.tomorrow().ok())
}
