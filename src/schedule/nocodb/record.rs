//! A row as NocoDB gives it, and what it asks for.

use jiff::{Timestamp, ZonedDateTime};
use serde_json::{Map, Value};

use crate::config::{NocodbApi, NocodbSettings, Settings};
use crate::schedule::editing::{checked_time, checked_title};
use crate::schedule::when::{self, Problem};

#[derive(Clone, Debug)]
pub(super) struct Record {
    pub id: String,
    /// The name and value of its key, as NocoDB spells them.
    pub key: (String, Value),
    cells: Map<String, Value>,
}

/// What a row asks for.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Wish {
    Show(Booking),
    /// The row is gone, or its title or date has been left empty.
    Nothing,
    /// The row cannot be understood, so its job stays as it is.
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Booking {
    pub title: String,
    pub run_at: Timestamp,
    pub channel: String,
    pub row_made: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reading {
    pub wish: Wish,
    /// What the row's author should be told.
    pub complaint: Option<String>,
}

impl Record {
    pub fn new(mut row: Value, api: NocodbApi, id_column: &str) -> Result<Self, String> {
        let mut take = |key| row.get_mut(key).map(Value::take).unwrap_or_default();
        let (key, cells) = match api {
            NocodbApi::V3 => (Some(("id".to_owned(), take("id"))), take("fields")),
            NocodbApi::V2 => (None, row),
        };
        let cells = if let Value::Object(cells) = cells { cells } else { Map::new() };
        let key = key.or_else(|| named(&cells, id_column).map(|(name, value)| (name.clone(), value.clone())));
        match key.and_then(|key| Some((as_text(&key.1).filter(|id| !id.is_empty())?, key))) {
            Some((id, key)) => Ok(Self { id, key, cells }),
            None => Err(format!("a row has no {id_column:?}; set nocodb.id_column to the table's key")),
        }
    }

    /// The column's name as NocoDB spells it, if the row has it.
    pub fn spelling_of(&self, column: &str) -> Option<&str> {
        named(&self.cells, column).map(|(name, _)| name.as_str())
    }

    /// A cell's text without space around it; `None` if it holds something other than text.
    pub fn text(&self, column: &str) -> Option<String> {
        named(&self.cells, column).map_or(Some(String::new()), |(_, value)| as_text(value))
    }

    pub fn read(&self, settings: &Settings, now: &ZonedDateTime) -> Reading {
        self.try_read(settings, now)
            .unwrap_or_else(|fault| Reading { wish: Wish::Unknown, complaint: Some(fault) })
    }

    fn try_read(&self, settings: &Settings, now: &ZonedDateTime) -> Result<Reading, String> {
        let NocodbSettings { title_column, date_column, time_column, channel_column, date_order, .. } =
            &settings.nocodb;
        let cell = |column: Option<&String>| match column {
            Some(column) => self.text(column).ok_or_else(|| format!("its {column} is not text")),
            None => Ok(String::new()),
        };
        let (title, date) = (cell(Some(title_column))?, cell(Some(date_column))?);
        if title.is_empty() || date.is_empty() {
            let empty = if title.is_empty() { title_column } else { date_column };
            let complaint = (title != date).then(|| format!("its {empty} is empty"));
            return Ok(Reading { wish: Wish::Nothing, complaint });
        }

        let mut complaint = None;
        let run_at = match when::parse_cells(&date, &cell(time_column.as_ref())?, now, *date_order) {
            Ok(time) => time,
            Err(error) => match error.problem {
                // NocoDB itself takes a bare day for its midnight.
                Problem::NoTime(day) if time_column.is_none() => {
                    complaint = Some(format!("{date:?} has no time of day, so the film begins at midnight"));
                    now.time_zone().to_timestamp(day.into()).map_err(|_| error.to_string())?
                }
                Problem::TwoDays(..) => return Err(format!("{error}, or set nocodb.date_order")),
                _ => return Err(error.to_string()),
            },
        };
        let channel = cell(channel_column.as_ref())?;
        let booking = Booking {
            title: checked_title(&title).map_err(|error| error.to_string())?,
            // Jobs keep their times to the millisecond.
            run_at: checked_time(Timestamp::from_millisecond(run_at.as_millisecond()).unwrap_or(run_at))
                .map_err(|error| error.to_string())?,
            channel: settings.channel_named(Some(&*channel).filter(|name| !name.is_empty()))?.to_owned(),
            row_made: self.text("CreatedAt").and_then(|made| made.parse().ok()),
        };
        Ok(Reading { wish: Wish::Show(booking), complaint })
    }
}

/// Says which of the `wanted` columns no record has, and which there are.
pub(super) fn missing_column<'a>(
    records: &[Record],
    mut wanted: impl Iterator<Item = (&'static str, &'a str)>,
) -> Option<String> {
    let present: Vec<_> = records.first()?.cells.keys().collect();
    let (key, column) =
        wanted.find(|(_, column)| records.iter().all(|record| record.spelling_of(column).is_none()))?;
    Some(format!("the table has no column {column:?}; add it, or set nocodb.{key} to one of {present:?}"))
}

fn named<'a>(cells: &'a Map<String, Value>, column: &str) -> Option<(&'a String, &'a Value)> {
    let alike = || cells.iter().find(|(name, _)| name.trim().to_lowercase() == column.to_lowercase());
    cells.get_key_value(column).or_else(alike)
}

fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some(String::new()),
        Value::String(text) => Some(text.trim().to_owned()),
        Value::Number(number) => Some(number.to_string()),
        // A lookup gives a list.
        Value::Array(items) if items.len() <= 1 => as_text(items.first().unwrap_or(&Value::Null)),
        _ => None,
    }
}
