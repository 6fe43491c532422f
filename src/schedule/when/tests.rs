use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A Monday.
fn now() -> ZonedDateTime {
    "2026-12-21T12:00[Europe/Warsaw]".parse().unwrap()
}

fn local(time: Result<Timestamp, WhenError>) -> String {
    match time {
        Ok(time) => time.to_zoned_datetime(now().time_zone().clone()).strftime("%F %T%.f").to_string(),
        Err(error) => error.to_string(),
    }
}

#[test]
fn one_time_in_many_spellings() {
    for text in [
        "2027-01-15T21:00:00+01:00",
        "2027-01-15t20:00:00.000z",
        "2027-01-15 20:00:00+00:00",
        "2027-01-15T15:00-05:00",
        "2027-01-15 15:00 -0500",
        "2027-01-15 22:00 GMT+2",
        "2027-01-15T21:00:00+01:00[Europe/Warsaw]",
        "2027-01-15 15:00 America/New_York",
        "2027-01-15 21:00:00 CET",
        "20270115T200000Z",
        " '2027/1/15  21:00 ",
        "2027. 01. 15. 21:00",
        "2027年1月15日 21:00",
        "15.01.2027 21:00",
        "15.1.27, 21.00 Uhr",
        "15/01/2027 21h00",
        "15-01-27 21:00",
        "1/15/2027 9:00 PM",
        "1/15/27 9:00:00\u{202F}p.m.",
        "15-Jan-27 9pm",
        "Friday, January 15th, 2027 at 9.00pm",
        "Fri, 15 Jan 2027 20:00:00 GMT",
        "Fri Jan 15 21:00:00 CET 2027",
        "21:00 15.01.2027",
        "piątek, 15 stycznia 2027 21:00",
        "15 janv. 2027 à 21h",
        "15 de enero de 2027 21:00",
        "15 января 2027 г. 21:00",
        "46402.875",
        "46402,875",
        "1800043200",
    ] {
        assert_eq!(local(parse_stored(text, &now(), None)), "2027-01-15 21:00:00", "{text}");
    }
}

#[test]
fn typed_times_count_from_now() {
    for (text, expected) in [
        ("Now", "2026-12-21 12:00:00"),
        ("+10m", "2026-12-21 12:10:00"),
        ("now + 1h30m", "2026-12-21 13:30:00"),
        ("in 10 minutes", "2026-12-21 12:10:00"),
        ("5m ago", "2026-12-21 11:55:00"),
        ("21:00", "2026-12-21 21:00:00"),
        ("11:58", "2026-12-21 11:58:00"),
        ("9am", "2026-12-22 09:00:00"),
        ("tomorrow 12am", "2026-12-22 00:00:00"),
        ("noon tomorrow", "2026-12-22 12:00:00"),
        ("today 24:00", "2026-12-22 00:00:00"),
        ("fri 21:00", "2026-12-25 21:00:00"),
        ("monday 9:00", "2026-12-28 09:00:00"),
        ("15 Jan 21:00", "2027-01-15 21:00:00"),
        ("20 Dec 21:00", "2026-12-20 21:00:00"),
        ("2027-01-15T21:00:00.750+01", "2027-01-15 21:00:00.75"),
    ] {
        assert_eq!(local(parse(text, &now(), None)), expected, "{text}");
    }
    for text in ["21:00", "tomorrow 21:00", "15 Jan 21:00", "15/01 21:00"] {
        assert_eq!(parse_stored(text, &now(), None).unwrap_err().problem, Problem::NoDate, "{text}");
    }
}

#[test]
fn the_day_and_the_time_may_be_in_two_cells() {
    for (day, time) in [
        ("2027-01-15", "20:00"),
        ("15.01.2027 00:00:00", "8:00 PM"),
        ("15 Jan 2027", "20.00"),
        ("46402", "0,8333"),
        ("20270115", "2000"),
        ("2027-01-15", "1899-12-30 20:00:00"),
        ("2027-01-15 20:00", ""),
        ("Friday", "2027-01-15 20:00"),
    ] {
        assert_eq!(local(parse_cells(day, time, &now(), None)), "2027-01-15 20:00:00", "{day} {time}");
    }
    assert!(parse_cells("2027-01-15 20:00", "1:45", &now(), None).is_err());
    assert!(parse_cells("2027-01-15", "09:00-11:00", &now(), None).is_err());
}

#[test]
fn what_has_two_readings_or_none_is_refused_with_the_mend() {
    for (text, expected) in [
        (
            "2027-03-28 02:30",
            "forward in Europe/Warsaw: write 2027-03-28T01:30:00+01:00 or 2027-03-28T03:30:00+02:00",
        ),
        (
            "2027-10-31 02:30",
            "back in Europe/Warsaw: write 2027-10-31T02:30:00+02:00 or 2027-10-31T02:30:00+01:00",
        ),
        ("03/04/2027 21:00", "could be 3 April 2027 or 4 March 2027"),
        ("27-01-30 21:00", "could be 27 January 2030 or 30 January 2027"),
        ("2027-01-15", "has no time of day"),
        ("2027-02-30 21:00", "does not exist"),
        ("2027-01-15 25:00", "does not exist"),
        ("Mon 2027-01-15 21:00", "2027-01-15 is a Friday"),
        ("2027-01-15 21:00 EST", "give an offset"),
        ("2027-01-15 09:00-11:00", "is not a date and time"),
        ("Invalid Date", "is not a date and time"),
        ("15.01", "has no whole date"),
        ("", "is not a date and time"),
    ] {
        let outcome = local(parse(text, &now(), None));
        assert!(outcome.contains(expected), "{text}: {outcome}");
    }
}

#[test]
fn the_order_of_day_and_month_can_be_given_or_seen() {
    let read = |text, order| local(parse(text, &now(), order));
    assert_eq!(read("03/04/27 21:00", Some(DateOrder::Dmy)), "2027-04-03 21:00:00");
    assert_eq!(read("03/04/27 21:00", Some(DateOrder::Mdy)), "2027-03-04 21:00:00");
    assert_eq!(read("27/04/03 21:00", Some(DateOrder::Ymd)), "2027-04-03 21:00:00");
    assert_eq!(read("03.04.2027 21:00", None), "2027-04-03 21:00:00");
    assert_eq!(read("4/4/2027 21:00", None), "2027-04-04 21:00:00");
    assert!(read("13/04/2027 21:00", Some(DateOrder::Mdy)).contains("not a date in the order mdy"));
    assert_eq!(order_shown_by("4/13/2027", &now()), Some(DateOrder::Mdy));
    assert_eq!(order_shown_by("2027-04-13", &now()), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn no_text_panics(text in "([0-9]{1,14}|[-+:./,T@ ]|pm|jan|utc|h|in |\\PC){0,14}", time in "[0-9:.,é]{0,8}") {
        let _ = (parse(&text, &now(), None), parse_cells(&text, &time, &now(), Some(DateOrder::Ymd)));
    }

    #[test]
    fn what_we_print_is_read_back(second in 0i64..4_000_000_000) {
        let time = Timestamp::from_second(second).unwrap().to_zoned_datetime(now().time_zone().clone());
        for text in [time.to_string(), time.timestamp().to_string(), time.strftime("%a %F %T %Z").to_string()] {
            prop_assert_eq!(parse(&text, &now(), None), Ok(time.timestamp()), "{}", text);
        }
    }
}
