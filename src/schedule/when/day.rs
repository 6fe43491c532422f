//! The date part of a time: numbers, month names, weekdays and words like `tomorrow`.

use jiff::ToSpan;
use jiff::civil::Date;

use super::Problem;
use crate::config::DateOrder;

/// English, German, French, Spanish, Italian, Portuguese, Dutch, Polish and Russian, without accents.
const MONTHS: [&str; 12] = [
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia ianvaria",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego fevralia",
    "march marz mrz mars marzo marco maart mrt marzec marca marta",
    "april avril abril aprile kwiecien kwietnia aprelia",
    "may mai mayo maggio maio mei maj maja maia",
    "june juni juin junio giugno junho czerwiec czerwca iiunia",
    "july juli juillet julio luglio julho lipiec lipca iiulia",
    "august aout agosto augustus sierpien sierpnia avgusta",
    "september septembre septiembre settembre setembro wrzesien wrzesnia sentiabria",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika oktiabria",
    "november novembre noviembre novembro listopad listopada noiabria",
    "december dezember decembre diciembre dicembre dezembro grudzien grudnia dekabria",
];
const WEEKDAYS: [&str; 7] = [
    "monday montag lundi lunes lunedi maandag poniedzialek",
    "tuesday dienstag mardi martes martedi dinsdag wtorek",
    "wednesday mittwoch mercredi miercoles mercoledi woensdag sroda",
    "thursday donnerstag jeudi jueves giovedi donderdag czwartek",
    "friday freitag vendredi viernes venerdi vrijdag piatek",
    "saturday samstag samedi sabado sabato zaterdag sobota",
    "sunday sonntag dimanche domingo domenica zondag niedziela",
];
/// Words that say nothing. The last three are the transliterated signs for year, month and day.
const FILLERS: &str = "at on the of st nd rd th er t um uhr a as de del las alle om o r g godz nian yue ri";

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Day {
    /// Each with how many digits it was written in.
    numbers: Vec<(i16, usize)>,
    separator: Option<char>,
    month: Option<i16>,
    /// Counted from Monday.
    weekday: Option<i8>,
    days_from_today: Option<i32>,
}

/// The only row of `names` that has a word which begins with `word`.
fn row_of(names: &[&str], word: &str) -> Option<usize> {
    let mut rows = (0..names.len()).filter(|row| names[*row].split(' ').any(|name| name.starts_with(word)));
    rows.next().filter(|_| word.len() >= 3 && rows.next().is_none())
}

impl Day {
    pub fn exact(date: Date) -> Self {
        let numbers = vec![(date.year(), 4), (date.month().into(), 2), (date.day().into(), 2)];
        Self { numbers, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn add_number(&mut self, digits: &str) -> Result<(), Problem> {
        let parts = match digits.len() {
            1 | 2 | 4 => vec![digits],
            8 => vec![&digits[..4], &digits[4..6], &digits[6..]],
            _ => return Err(Problem::Unreadable),
        };
        for part in parts {
            self.numbers.push((part.parse().map_err(|_| Problem::Unreadable)?, part.len()));
        }
        Ok(())
    }

    pub fn add_sign(&mut self, sign: char) -> Result<(), Problem> {
        if self.numbers.len() == 1 {
            self.separator.get_or_insert(sign);
        }
        "./-,()@_".contains(sign).then_some(()).ok_or(Problem::Unreadable)
    }

    /// Whether the word can be part of a date.
    pub fn add_word(&mut self, word: &str) -> bool {
        match (word, row_of(&MONTHS, word), row_of(&WEEKDAYS, word)) {
            ("yesterday", ..) => self.days_from_today.replace(-1).is_none(),
            ("today" | "tonight", ..) => self.days_from_today.replace(0).is_none(),
            ("tomorrow", ..) => self.days_from_today.replace(1).is_none(),
            _ if FILLERS.split(' ').any(|filler| filler == word) => true,
            (_, Some(month), _) => self.month.replace(month as i16 + 1).is_none(),
            (_, _, Some(weekday)) => self.weekday.replace(weekday as i8).is_none(),
            _ => false,
        }
    }

    /// The date, if it is written whole.
    pub fn fixed(&self, order: Option<DateOrder>, today: Date) -> Result<Option<Date>, Problem> {
        let date = match (&self.numbers[..], self.month) {
            ([], None) | ([(_, 1 | 2)], Some(_)) => return Ok(None),
            _ if self.days_from_today.is_some() => return Err(Problem::Unreadable),
            (&[(year, 4), (day, 1 | 2)], Some(month)) => date(year, month, day),
            (&[(year, 2), (day, 1 | 2)], Some(month)) if order == Some(DateOrder::Ymd) => {
                date(year, month, day)
            }
            (&[(day, 1 | 2), (year, 2 | 4)], Some(month)) => date(year, month, day),
            (&[(year, 4), (month, 1 | 2), (day, 1 | 2)], None) => date(year, month, day),
            ([(_, 1 | 2), (_, 1 | 2), (_, 2 | 4)], None) => Some(self.in_doubt(order, today)?),
            ([(_, 1 | 2), (_, 1 | 2)], None) => return Err(Problem::NoDate),
            _ => return Err(Problem::Unreadable),
        };
        let date = date.ok_or(Problem::Impossible)?;
        if self.suits_weekday(date) { Ok(Some(date)) } else { Err(Problem::OtherWeekday(date)) }
    }

    /// The date that is meant when it is not written whole: the first that fits and `is_ahead`.
    pub fn nearest(&self, today: Date, is_ahead: impl Fn(Date) -> bool) -> Result<Date, Problem> {
        let date = match (self.days_from_today, self.month, &self.numbers[..]) {
            (Some(days), None, _) => today.checked_add(days.days()).ok(),
            (None, Some(month), &[(day, _)]) => {
                // A day that has just passed is a slip to be reported, not a plan for next year.
                let recent = today.saturating_sub(1.month());
                (recent.year()..=today.year() + 1)
                    .filter_map(|year| date(year, month, day))
                    .find(|date| *date > recent)
            }
            (None, ..) => {
                today.series(1.day()).take(8).find(|date| self.suits_weekday(*date) && is_ahead(*date))
            }
            _ => return Err(Problem::Unreadable),
        };
        let date = date.ok_or(Problem::Impossible)?;
        if self.suits_weekday(date) { Ok(date) } else { Err(Problem::OtherWeekday(date)) }
    }

    pub fn only_order(&self, today: Date) -> Option<DateOrder> {
        match self.readings(today)[..] {
            [(order, _)] => Some(order),
            _ => None,
        }
    }

    fn suits_weekday(&self, date: Date) -> bool {
        self.weekday.is_none_or(|weekday| weekday == date.weekday().to_monday_zero_offset())
    }

    fn read_as(&self, order: DateOrder) -> Option<Date> {
        match (order, &self.numbers[..]) {
            (DateOrder::Dmy, &[(day, 1 | 2), (month, _), (year, _)]) => date(year, month, day),
            (DateOrder::Mdy, &[(month, 1 | 2), (day, _), (year, _)]) => date(year, month, day),
            (DateOrder::Ymd, &[(year, 2), (month, _), (day, 2)]) => date(year, month, day),
            _ => None,
        }
    }

    fn readings(&self, today: Date) -> Vec<(DateOrder, Date)> {
        // Nearly any short date could have its year first, so that reading must be a likely one.
        let is_likely =
            |date: &Date| self.separator == Some('-') && (0..=1).contains(&(date.year() - today.year()));
        let read = |order| {
            Some((order, self.read_as(order).filter(|date| order != DateOrder::Ymd || is_likely(date))?))
        };
        [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].into_iter().filter_map(read).collect()
    }

    fn in_doubt(&self, order: Option<DateOrder>, today: Date) -> Result<Date, Problem> {
        let dates: Vec<Date> = self.readings(today).into_iter().map(|(_, date)| date).collect();
        match (order, dates.first()) {
            (Some(order), None) => self.read_as(order).ok_or(Problem::Impossible),
            (Some(order), Some(_)) => self.read_as(order).ok_or(Problem::OtherOrder(order)),
            (None, None) => Err(Problem::Impossible),
            // No country puts the month first between dots.
            (None, Some(&first)) => match dates.iter().find(|other| **other != first) {
                Some(&other) if self.separator != Some('.') => Err(Problem::TwoDays(first, other)),
                _ => Ok(first),
            },
        }
    }
}

fn date(year: i16, month: i16, day: i16) -> Option<Date> {
    Date::new(if year < 100 { year + 2000 } else { year }, month.try_into().ok()?, day.try_into().ok()?).ok()
}
