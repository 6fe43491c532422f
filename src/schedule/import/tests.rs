use encoding_rs::WINDOWS_1250;
use proptest::prelude::*;

use super::*;

fn read_with(bytes: impl AsRef<[u8]>, options: Options) -> Result<Vec<String>, String> {
    let now: ZonedDateTime = "2026-12-21T12:00[Europe/Warsaw]".parse().unwrap();
    let mut settings = Settings::default();
    settings.channels.insert("Kids".to_owned(), Default::default());
    let sheet = parse(bytes.as_ref(), &options, &settings, &now).map_err(|error| error.to_string())?;
    let local = |time| now.time_zone().to_datetime(time).strftime("%F %R").to_string();
    Ok(sheet.rows.iter().map(|row| format!("{} {} {}", local(row.run_at), row.channel, row.title)).collect())
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    read_with(bytes, Options::default())
}

const EXPECTED: [&str; 2] = ["2027-02-01 21:00 main Żółć, i nóż", "2027-02-15 09:30 main 1917"];

#[test]
fn one_schedule_in_many_layouts() {
    for file in [
        "Title,Date\n\"Żółć, i nóż\",2027-02-01 21:00\n1917,2027-02-15 09:30",
        "\u{FEFF}sep=;\r\nTytuł;Data;Godzina\r\nŻółć, i nóż;01.02.2027;21:00\r\n;;\r\n1917;15.02.2027;9:30\r\n",
        "Films, February 2027\n\n\tDay\tAir Date\t START_TIME \tMovie\tEnd\n\
         \tMon\t2/1/27\t9:00 PM\tŻółć, i nóż\t23:00\n\tMon\t2/15/27\t9:30 AM\t=\"1917\"\t11:00\n",
        "# ours\nrun_at, title\n2027-02-01T20:00Z, \"Żółć, i nóż\"\n# later\nrun_at, title\n46433.39583, 1917",
        "| Film | Start (UTC) |\n|---|---|\n| Żółć, i nóż | 1 Feb 2027 20:00 |\n| 1917 | 15 Feb 2027 8:30 |",
        "Title;When;Time zone;Notes\nŻółć, i nóż;2027-02-01 15:00;America/New_York;\"a\nb\"\n1917;2027-02-15 9:30",
        "Żółć, i nóż\t01/02/2027 21:00\n1917\t15/02/2027 09:30\n",
        "Id;Title of the film;Broadcast date;Broadcast time;End time\n1;Żółć, i nóż;2027-02-01;21:00;23:00\n2;;;;\n\
         3;1917;2027-02-15;9:30;11:00",
        "Päivä;Kello;Elokuva\n1.2.2027;21:00;Żółć, i nóż\n15.2.2027;9:30;1917\n",
    ] {
        assert_eq!(read(file).as_deref(), Ok(&EXPECTED.map(String::from)[..]), "{file}");
    }
}

#[test]
fn any_usual_encoding_will_do() {
    let file = "Tytuł\tData\nŻółć, i nóż\t2027-02-01 21:00\n1917\t2027-02-15 09:30\n";
    let utf_16: Vec<u8> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read(utf_16).unwrap(), EXPECTED);
    let legacy = WINDOWS_1250.encode(file).0;
    assert_eq!(read(&legacy).unwrap(), EXPECTED);
    let wrong = Options { encoding: Some(encoding_rs::UTF_8), ..Options::default() };
    assert!(read_with(&legacy, wrong).unwrap_err().contains("--encoding"));
}

#[test]
fn an_ambiguous_day_and_month_is_refused_until_something_settles_it() {
    let file = "Title,Date\nA,03/04/2027 21:00\n";
    let error = read(file).unwrap_err();
    assert!(error.contains("line 2") && error.contains("--date-order dmy"), "{error}");
    let month_first = Options { date_order: Some(DateOrder::Mdy), ..Options::default() };
    assert_eq!(read_with(file, month_first).unwrap(), ["2027-03-04 21:00 main A"]);
    assert_eq!(read(file.replace("Date", "Date (DD/MM/YYYY)")).unwrap(), ["2027-04-03 21:00 main A"]);
    let mixed = read(format!("{file}B,13/04/2027 21:00\nC,04/14/2027 21:00")).unwrap_err();
    assert!(mixed.contains("line 4") && mixed.contains("on line 3"), "{mixed}");
}

#[test]
fn every_bad_row_is_reported_by_its_line() {
    let file = "Date,Channel,Title\n\n\n2027-02-30 21:00,,A\n2027-02-01 21:00,kids,\"Good\nfilm\"\n\n\
                2027-02-02 21:00,news,C\n2027-02-03 21:00,,\n2027-02-04 21:00,,One, Two\n,,F\n2027-02-05,,G";
    let error = read(file).unwrap_err();
    let expected = [
        "6 rows are bad",
        "line 4: \"2027-02-30 21:00\" names a day or time that does not exist",
        "line 8: there is no channel \"news\"",
        "line 9: the title is empty",
        "line 10: it has more cells",
        "line 11: it has no date",
        "line 12: \"2027-02-05\" has no time of day",
    ];
    assert!(error.lines().zip(expected).all(|(line, start)| line.trim().starts_with(start)), "{error}");
}

#[test]
fn a_whole_serial_number_is_midnight_only_among_others_with_a_time() {
    assert_eq!(read("Title,Date\nA,46402.875\nB,46403\n```").unwrap()[1], "2027-01-16 00:00 main B");
    assert!(read("Title,Date\nB,46403").unwrap_err().contains("no time of day"));
}

#[test]
fn another_known_column_is_never_taken_for_the_missing_titles() {
    assert!(read("Date,Channel\n2027-02-01 21:00,main").unwrap_err().contains("--title-column"));
}

#[test]
fn a_stray_quote_never_swallows_rows() {
    let error = read("Title,Date,Notes\nA,2027-02-01 21:00,\"oops\nB,2027-02-02 21:00,\n").unwrap_err();
    assert!(error.contains("line 2: a quotation mark"), "{error}");
}

#[test]
fn columns_and_the_channel_can_be_named() {
    let file = "Title,Original,Slot,Where\nX,Up,2027-02-01 21:00,MAIN\nY,Cars,2027-02-02 21:00,\n";
    let name = |text: &str| Some(text.to_owned());
    let options = Options {
        title_column: name("original"),
        date_column: name("Slot"),
        channel_column: name("Where"),
        channel: name("kids"),
        ..Options::default()
    };
    assert_eq!(read_with(file, options).unwrap(), ["2027-02-01 21:00 main Up", "2027-02-02 21:00 Kids Cars"]);
    assert!(read(file).unwrap_err().contains("--title-column"));
}

#[test]
fn what_is_no_schedule_is_refused_as_a_whole() {
    assert!(read(b"PK\x03\x04...").unwrap_err().contains("save the sheet as CSV"));
    assert_eq!(read(" \n").unwrap_err(), "it is empty");
    assert_eq!(read("Title,Date\n"), Ok(Vec::new()));
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn titles_that_a_spreadsheet_has_saved_are_read_back(
        titles in prop::collection::vec("[A-Zż0-9\"]([a-cż,;|\t\"' ]{0,10}[a-zż\"])?", 1..6),
        separator in prop::sample::select(&b",;\t"[..]),
        quotes_all: bool,
    ) {
        let style = if quotes_all { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary };
        let mut file = csv::WriterBuilder::new().delimiter(separator).quote_style(style).from_writer(Vec::new());
        file.write_record(["Title", "Date", "Notes"]).unwrap();
        let mut expected = Vec::new();
        for (day, title) in (1..).zip(&titles) {
            let date = format!("2027-02-{day:02} 21:00");
            file.write_record([title, &date, &format!("{title}\n{title}")]).unwrap();
            expected.push(format!("{date} main {title}"));
        }
        prop_assert_eq!(read(file.into_inner().unwrap()), Ok(expected));
    }

    #[test]
    fn no_file_panics(text in "(sep=|title|date|[,;\t\n\r\" ]|2027-02-01|21:00|\\PC){0,30}", tail: Vec<u8>) {
        let _ = (read(&text), read([text.as_bytes(), &tail].concat()));
    }
}
