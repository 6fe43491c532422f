//! `matinee jobs import`.

use std::fs;

use serde_json::Value;

use crate::support::{Film, Server};

fn schedule(server: &Server) -> Vec<String> {
    let list: Value = serde_json::from_str(&server.cli(&["jobs", "list", "--json"]).success()).unwrap();
    let line = |job: &Value| {
        let time: jiff::Timestamp = job["run_at"].as_str().unwrap().parse().unwrap();
        format!("{time} {}", job["title"].as_str().unwrap())
    };
    list["jobs"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_sheet_is_tried_then_imported_once() {
    let server = Server::new("timezone = 'Europe/Warsaw'");
    Film::seconds(4).write(server.path("films/żółty żuraw.mp4"));
    let sheet =
        "Tytuł;Data;Godzina\r\nŻółty żuraw;03.04.2090;21:00:00\r\nNieobecny;03.04.2090;21:00:02\r\n;;\r\n";
    fs::write(server.path("week.csv"), encoding_rs::WINDOWS_1250.encode(&sheet.replace('.', "/")).0).unwrap();
    let import = |more: &[&str]| server.cli(&[&["jobs", "import", "week.csv"], more].concat());

    let trial = import(&["--date-order", "dmy", "--dry-run"]);
    assert!(
        trial.stderr.contains("overlaps") && trial.stderr.contains("\"Nieobecny\" in its name"),
        "{trial:?}"
    );
    assert!(trial.success().contains("Would add 2 jobs"));
    assert!(!server.path("data").exists());
    let refusal = import(&[]).failure();
    assert!(refusal.contains("line 2") && refusal.contains("--date-order dmy"), "{refusal}");

    assert!(import(&["--date-order", "dmy"]).success().contains("Added 2 jobs"));
    assert!(import(&["--date-order", "dmy"]).success().contains("Added 0 jobs"));
    assert_eq!(schedule(&server), ["2090-04-03T19:00:00Z Żółty żuraw", "2090-04-03T19:00:02Z Nieobecny"]);
}

#[test]
fn one_bad_row_keeps_the_good_ones_out_too() {
    let server = Server::new("");
    fs::write(server.path("week.tsv"), "Title\tDate\nGood\t2090-01-15 21:00\nBad\tsoon\n").unwrap();
    let refusal = server.cli(&["jobs", "import", "week.tsv"]).failure();
    assert!(refusal.contains("line 3: \"soon\""), "{refusal}");
    assert!(schedule(&server).is_empty());
}
