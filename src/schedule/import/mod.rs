//! Schedules in CSV and TSV, as spreadsheets save them. Nothing here does I/O.

mod columns;
mod records;
#[cfg(test)]
mod tests;

use std::fmt;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use self::columns::Columns;
use self::records::Record;
use super::editing::{checked_time, checked_title};
use super::when::{self, Problem};
use crate::config::{DateOrder, Settings};
use crate::format::text::{self, Hint};

pub const MAX_FILE_BYTES: usize = 32 << 20;
const MAX_ROWS: usize = 200_000;
/// How many faults an error lists.
const MAX_FAULTS_SHOWN: usize = 50;

/// What the user has said about the file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub encoding: Option<&'static Encoding>,
    pub date_order: Option<DateOrder>,
    /// For rows that name none.
    pub channel: Option<String>,
    pub title_column: Option<String>,
    pub date_column: Option<String>,
    pub time_column: Option<String>,
    pub channel_column: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sheet {
    pub rows: Vec<Row>,
    /// What had to be guessed.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub line: usize,
    pub title: String,
    pub run_at: Timestamp,
    pub channel: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ImportError {
    File(String),
    /// Each with its line.
    Rows(Vec<(usize, String)>),
}

impl fmt::Display for ImportError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let faults = match self {
            Self::File(problem) => return out.write_str(problem),
            Self::Rows(faults) => faults,
        };
        match faults.len() {
            1 => out.write_str("one row is bad")?,
            count => write!(out, "{count} rows are bad")?,
        }
        for (line, fault) in faults.iter().take(MAX_FAULTS_SHOWN) {
            write!(out, "\n  line {line}: {fault}")?;
        }
        match faults.len().saturating_sub(MAX_FAULTS_SHOWN) {
            0 => Ok(()),
            more => write!(out, "\n  and {more} more"),
        }
    }
}

impl std::error::Error for ImportError {}

/// Every row of a file, or else every fault in it. Times without an offset are in the zone of `now`.
pub fn parse(
    bytes: &[u8],
    options: &Options,
    settings: &Settings,
    now: &ZonedDateTime,
) -> Result<Sheet, ImportError> {
    let refuse = |problem: &str| Err(ImportError::File(problem.to_owned()));
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return refuse("it is a workbook, not text: save the sheet as CSV");
    }
    if bytes.len() > MAX_FILE_BYTES {
        return refuse(&format!("it is larger than {} MiB: split it", MAX_FILE_BYTES >> 20));
    }
    let hint = options.encoding.map_or(Hint::None, Hint::Encoding);
    let text = text::decode(bytes, hint);
    if text.trim().is_empty() {
        return refuse("it is empty");
    }
    if text.contains('\0') {
        return refuse("it is not text: save the sheet as CSV, or name its encoding with --encoding");
    }
    let mut notes = Vec::new();
    let encoding = text::detect(bytes, hint);
    if hint == Hint::None && !encoding.name().starts_with("UTF") {
        notes.push(format!("the file is read as {}; if titles look wrong, use --encoding", encoding.name()));
    }

    let (separator, columns) = columns::find(&text, options, settings, now).map_err(ImportError::File)?;
    notes.extend(columns.note.clone());
    if let Some(line) = records::unclosed_quote(&text, separator) {
        return Err(ImportError::Rows(vec![(line, "a quotation mark is never closed".to_owned())]));
    }
    // A row may be blank but for a running number or a note.
    let is_blank = |record: &Record| {
        let width_is_right = record.cells.len() == columns.width;
        width_is_right
            && [Some(columns.title), Some(columns.date), columns.time]
                .iter()
                .all(|column| record.cell(*column).is_empty())
    };
    let is_data = |record: &Record| {
        record.line >= columns.first_line && !columns.is_header(record) && !is_blank(record)
    };
    let records: Vec<_> = records::read(&text, separator).filter(is_data).take(MAX_ROWS + 1).collect();
    if records.len() > MAX_ROWS {
        return refuse(&format!("it has more than {MAX_ROWS} rows: split it"));
    }
    let order = match options.date_order.or(columns.order) {
        Some(order) => Some(order),
        None => order_of(&records, &columns, now)?,
    };

    let is_timed_serial = |record: &Record| {
        let (day, fraction) = record.cell(Some(columns.date)).split_once(['.', ',']).unwrap_or_default();
        is_serial_day(day) && fraction.parse::<u64>().is_ok()
    };
    let has_timed_serials = records.iter().any(is_timed_serial);
    let reader = RowReader { columns: &columns, options, settings, now, order, separator, has_timed_serials };
    let (mut rows, mut faults) = (Vec::new(), Vec::new());
    for record in &records {
        match reader.row(record) {
            Ok(row) => rows.push(row),
            Err(fault) => faults.push((record.line, fault)),
        }
    }
    if faults.is_empty() { Ok(Sheet { rows, notes }) } else { Err(ImportError::Rows(faults)) }
}

fn is_serial_day(text: &str) -> bool {
    text.len() == 5 && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// One date that can be read in only one way settles all the others.
fn order_of(
    records: &[Record],
    columns: &Columns,
    now: &ZonedDateTime,
) -> Result<Option<DateOrder>, ImportError> {
    let mut shown = records.iter().filter_map(|record| {
        let cells = [record.cell(Some(columns.date)), record.cell(columns.time)];
        cells.into_iter().find_map(|cell| Some((record.line, cell, when::order_shown_by(cell, now)?)))
    });
    let Some((first_line, first_cell, order)) = shown.next() else { return Ok(None) };
    let faults: Vec<_> = shown
        .filter(|(.., other)| *other != order)
        .map(|(line, cell, other)| {
            let other_way = format!("{first_cell:?} on line {first_line} is {order}");
            (
                line,
                format!(
                    "{cell:?} is in the order {other}, but {other_way}: correct one, or use --date-order"
                ),
            )
        })
        .collect();
    if faults.is_empty() { Ok(Some(order)) } else { Err(ImportError::Rows(faults)) }
}

struct RowReader<'a> {
    columns: &'a Columns,
    options: &'a Options,
    settings: &'a Settings,
    now: &'a ZonedDateTime,
    order: Option<DateOrder>,
    separator: char,
    /// Dates are a spreadsheet's numbers with the time as a fraction, so a whole one is midnight.
    has_timed_serials: bool,
}

impl RowReader<'_> {
    fn row(&self, record: &Record) -> Result<Row, String> {
        let Self { columns, separator, .. } = *self;
        if record.cells.iter().skip(columns.width).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "it has more cells than the first row: put quotes around text that holds {separator:?}"
            ));
        }
        let title = record.cell(Some(columns.title));
        if title.contains(char::REPLACEMENT_CHARACTER) {
            return Err(format!(
                "{title:?} has damaged characters: name the file's encoding with --encoding"
            ));
        }
        if title.contains('\n') && title.contains(separator) {
            return Err("its title runs over several lines: close the quotation mark".to_owned());
        }
        let title = checked_title(&title.replace('\n', " ")).map_err(|error| error.to_string())?;
        let named = Some(record.cell(columns.channel)).filter(|name| !name.is_empty());
        let channel = self.settings.channel_named(named.or(self.options.channel.as_deref()))?.to_owned();
        Ok(Row { line: record.line, title, run_at: self.time(record)?, channel })
    }

    fn time(&self, record: &Record) -> Result<Timestamp, String> {
        let (day, time) = (record.cell(Some(self.columns.date)), record.cell(self.columns.time));
        if day.is_empty() && time.is_empty() {
            return Err("it has no date".to_owned());
        }
        let is_midnight = self.has_timed_serials && time.is_empty() && is_serial_day(day);
        let time = if is_midnight { "00:00" } else { time };
        let zone = match record.cell(self.columns.zone) {
            "" => self.columns.header_zone.as_ref().unwrap_or(self.now.time_zone()).clone(),
            name => {
                TimeZone::get(name).map_err(|_| format!("{name:?} is not a time zone like Europe/Warsaw"))?
            }
        };
        match when::parse_cells(day, time, &self.now.with_time_zone(zone), self.order) {
            Ok(time) => checked_time(time).map_err(|error| error.to_string()),
            Err(error) if matches!(error.problem, Problem::TwoDays(..)) => {
                Err(format!("{error}, or use --date-order dmy or --date-order mdy"))
            }
            Err(error) => Err(error.to_string()),
        }
    }
}
