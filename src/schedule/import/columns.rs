//! Finds the separator, the header, and which column holds what.

use std::cmp::Reverse;

use jiff::ZonedDateTime;
use jiff::tz::TimeZone;

use super::Options;
use super::records::{self, Record};
use crate::config::{DateOrder, Settings};
use crate::schedule::when::{self, Problem};

/// How far down the header may be.
const MAX_RECORDS_SEARCHED: usize = 50;

// Headings in small ASCII letters with nothing between words. An earlier one wins over a later.
const TITLES: &str = "title filmtitle movietitle filmname moviename film movie programme program feature \
    tytul tytulfilmu titel filmtitel titre titredufilm titulo titolo pelicula filme nazev nazvanie \
    name nazwa nom nombre nome naam show video subject event filename file";
const DATES: &str = "date airdate startdate showdate screeningdate showingdate broadcastdate rundate \
    data dataemisji datum fecha day dzien tag jour dia giorno dag";
const TIMES: &str = "runat datetime dateandtime startdatetime starttime start starts startat startsat \
    showtime airtime scheduled scheduledat scheduledfor scheduledtime when time timeofday timestamp begin \
    begins showing screening airs at hour dataigodzina godzina godz czas termin uhrzeit beginn zeit heure \
    dateetheure debut hora fechayhora horario inicio ora orario tijd aanvang cas vremia";
const CHANNELS: &str = "channel channelname kanal canal canale chaine kanaal";
const ZONES: &str = "timezone tz";
const NOTES: &str = "id no note notes comment comments status length duration";
/// Words that leave a heading's meaning as it is, as in `Date of the showing`. `End` is not one.
const FILLERS: &str = "of the and to on show showing screening broadcast air airing start starting schedule \
    scheduled planned play stream streaming event film movie video programme program target tv";

pub(super) struct Columns {
    pub title: usize,
    /// Has the time of day too, unless `time` does.
    pub date: usize,
    pub time: Option<usize>,
    pub channel: Option<usize>,
    pub zone: Option<usize>,
    /// From a heading like `Start (UTC)`.
    pub header_zone: Option<TimeZone>,
    /// From a heading like `Date (DD/MM/YYYY)`.
    pub order: Option<DateOrder>,
    pub width: usize,
    /// Lines above this one are not data.
    pub first_line: usize,
    /// How the columns were guessed, if they were.
    pub note: Option<String>,
    header: Vec<String>,
}

impl Columns {
    /// Whether a record repeats the header, as in two files that were joined.
    pub fn is_header(&self, record: &Record) -> bool {
        record.cells == self.header
    }

    fn count(&self) -> usize {
        [self.time, self.channel, self.zone].into_iter().flatten().count()
    }
}

pub(super) fn find(
    text: &str,
    options: &Options,
    settings: &Settings,
    now: &ZonedDateTime,
) -> Result<(char, Columns), String> {
    let top = |separator| (separator, records::read(text, separator).take(MAX_RECORDS_SEARCHED).collect());
    let tops: Vec<(char, Vec<Record>)> = records::separators(text).into_iter().map(top).collect();
    let best = |by: &dyn Fn(&[Record]) -> Option<Columns>| {
        let found = tops.iter().filter_map(|(separator, top)| Some((*separator, by(top)?)));
        found.min_by_key(|(_, columns)| (Reverse(columns.count()), columns.first_line))
    };
    let Options { title_column, date_column, time_column, channel_column, .. } = options;
    let named: Vec<_> =
        [title_column, date_column, time_column, channel_column].into_iter().flatten().collect();
    let by_header = |top: &[Record]| top.iter().find_map(|record| by_headings(record, options));
    let guessed = || best(&|top| by_content(top, settings, now)).filter(|_| named.is_empty());
    best(&by_header).or_else(guessed).ok_or_else(|| match &named[..] {
        [] => "no row names a title column and a date column: add a header like Title,Date, or name the \
               columns with --title-column and --date-column"
            .to_owned(),
        named => format!("no row has the columns {named:?} along with a title and a date"),
    })
}

/// A heading without its case, accents, spaces, what it has in brackets, and the words in `dropped`.
fn simplified(heading: &str, dropped: &str) -> String {
    let heading = deunicode::deunicode(heading).to_lowercase();
    let words =
        heading.split(['(', '[']).next().unwrap_or_default().split(|c: char| !c.is_ascii_alphanumeric());
    let is_dropped =
        |word: &str| dropped.split_whitespace().chain(["utc", "gmt", "local"]).any(|w| w == word);
    words.filter(|word| !is_dropped(word)).collect()
}

fn by_headings(record: &Record, options: &Options) -> Option<Columns> {
    let spellings: [Vec<String>; 2] =
        ["", FILLERS].map(|dropped| record.cells.iter().map(|cell| simplified(cell, dropped)).collect());
    let exact =
        |name: &str| record.cells.iter().position(|cell| cell.to_lowercase() == name.trim().to_lowercase());
    let given = [&options.title_column, &options.date_column, &options.time_column, &options.channel_column];
    let taken = given.into_iter().flatten().map(|name| exact(name)).collect::<Option<Vec<_>>>()?;
    let column = |given: &Option<String>, known: &str| match given {
        Some(name) => exact(name),
        None => known.split_whitespace().find_map(|name| {
            spellings.iter().find_map(|headings| {
                (0..headings.len()).find(|column| headings[*column] == name && !taken.contains(column))
            })
        }),
    };
    let (date, time) = match (column(&options.date_column, DATES), column(&options.time_column, TIMES)) {
        (Some(date), time) => (date, time.filter(|time| *time != date)),
        (None, time) => (time?, None),
    };
    let about_time = format!("{} {}", record.cell(Some(date)), record.cell(time));
    Some(Columns {
        title: column(&options.title_column, TITLES)?,
        date,
        time,
        channel: column(&options.channel_column, CHANNELS),
        zone: column(&None, ZONES),
        header_zone: zone_in(&about_time),
        order: order_in(&about_time),
        width: record.cells.len(),
        first_line: record.line + 1,
        note: None,
        header: record.cells.clone(),
    })
}

fn zone_in(heading: &str) -> Option<TimeZone> {
    heading.split(['(', ')', '[', ']', ' ', ',']).find_map(|word| {
        let upper = word.to_uppercase();
        match upper.split_once("UTC").or(upper.split_once("GMT")) {
            Some((_, offset)) => when::fixed_zone(offset),
            None => TimeZone::get(word).ok().filter(|_| word.contains('/')),
        }
    })
}

fn order_in(heading: &str) -> Option<DateOrder> {
    let letters = heading.to_lowercase().replace(['/', '-', '.'], "");
    let patterns = [("ddmmyy", DateOrder::Dmy), ("mmddyy", DateOrder::Mdy)];
    patterns.into_iter().find(|(pattern, _)| letters.contains(pattern)).map(|(_, order)| order)
}

fn problem_with(cell: &str, now: &ZonedDateTime) -> Option<Problem> {
    when::parse_stored(cell, now, None).err().map(|error| error.problem)
}

fn is_whole_time(cell: &str, now: &ZonedDateTime) -> bool {
    !matches!(problem_with(cell, now), Some(Problem::Unreadable | Problem::NoDate | Problem::Impossible))
}

/// For a file with no header, or one in unknown words. It must leave only one column for the title.
fn by_content(top: &[Record], settings: &Settings, now: &ZonedDateTime) -> Option<Columns> {
    let is_date = |cell: &String| is_whole_time(cell, now);
    let (sample, date) =
        top.iter().find_map(|record| Some((record, record.cells.iter().position(is_date)?)))?;
    let mut others: Vec<usize> = (0..sample.cells.len())
        .filter(|column| *column != date && !sample.cells[*column].is_empty())
        .collect();
    let mut take = |fits: &dyn Fn(&str) -> bool| {
        let found =
            others.iter().position(|column| fits(&sample.cells[*column])).filter(|_| others.len() > 1);
        found.map(|place| others.remove(place))
    };
    let time =
        take(&|cell| problem_with(cell, now) == Some(Problem::NoDate) && cell.contains(char::is_numeric));
    let channel = take(&|cell| settings.channel_named(Some(cell)).is_ok());
    let &[title] = &others[..] else { return None };
    let is_other_heading = |record: &Record| {
        let heading = simplified(record.cell(Some(title)), "");
        [CHANNELS, ZONES, NOTES].iter().flat_map(|known| known.split_whitespace()).any(|word| word == heading)
    };
    if top.iter().take_while(|record| record.line < sample.line).any(is_other_heading) {
        return None;
    }
    // A row with digits where the date belongs is a bad row, not a heading.
    let first_line = top.iter().find(|record| record.cell(Some(date)).contains(char::is_numeric))?.line;
    let note = format!(
        "no header is recognised, so rows are read from line {first_line}, with the title in column {} and the date in column {}",
        title + 1,
        date + 1
    );
    Some(Columns {
        title,
        date,
        time,
        channel,
        zone: None,
        header_zone: None,
        order: None,
        width: sample.cells.len(),
        first_line,
        note: Some(note),
        header: Vec::new(),
    })
}
