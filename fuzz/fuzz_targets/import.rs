//! Schedules as CSV or TSV.

#![no_main]

use jiff::tz::TimeZone;
use matinee::config::Settings;
use matinee::schedule::import::{self, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    let now = jiff::Timestamp::from_second(1_800_000_000).unwrap().to_zoned_datetime(zone);
    match import::parse(bytes, &Options::default(), &Settings::default(), &now) {
        Ok(sheet) => assert!(sheet.rows.iter().all(|row| !row.title.trim().is_empty())),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
