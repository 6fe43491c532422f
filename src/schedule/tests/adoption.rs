use rusqlite::Connection;

use super::*;

const OLD_DATABASE: &str = "
    PRAGMA journal_mode = wal;
    CREATE TABLE jobs (
        nocodb_id TEXT PRIMARY KEY, title TEXT NOT NULL, run_at TIMESTAMP NOT NULL, prep_at TIMESTAMP,
        raw_path TEXT, final_path TEXT,
        prep_status TEXT CHECK (prep_status IN ('pending', 'done', 'failed', 'skipped')),
        play_status TEXT CHECK (play_status IN ('pending', 'streaming', 'done', 'failed', 'skipped')),
        log TEXT, stream_start_time TIMESTAMP, stream_retry_count INTEGER, \"my notes\" TEXT NOT NULL);
    CREATE INDEX jobs_by_title ON jobs (title);
    CREATE VIEW titles AS SELECT title FROM jobs;
    CREATE TABLE ratings (job REFERENCES jobs ON DELETE CASCADE, stars);
    INSERT INTO jobs VALUES
        ('1', 'Old', '2027-01-01T21:00:00', NULL, NULL, 'final/old.mp4', 'done', 'done', 'shown', NULL, NULL, 'a'),
        ('2', 'Running', '2027-01-15 10:30:00+00:00', NULL, 'raw/r.mkv', './final/r.mp4', 'done', 'streaming',
         'started', '2027-01-15T11:30:00.000000', 2, 'b'),
        ('3', 'Ready', '2027-01-15T16:00:00.250000+01:00', '2027-01-15 10:00:00.25', NULL, '/abs/ready.mp4',
         'done', 'pending', NULL, NULL, 0, 'c'),
        ('4', 'Waiting', '2027-01-16 21:00:00', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'd'),
        ('5', 'Odd', 'Invalid Date', NULL, NULL, NULL, 'pending', 'pending', NULL, NULL, NULL, 'e');
    INSERT INTO ratings VALUES ('1', 5);";

#[tokio::test]
async fn autobroadcasters_database_is_backed_up_and_goes_on_where_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scheduler.db");
    // It stays open, so its rows are still in the write-ahead log, as after a crash.
    let shell = Connection::open(&path).unwrap();
    shell.execute_batch(OLD_DATABASE).unwrap();
    let mut station = Station::with(Store::open(&path).await.unwrap(), settings(Late::FromStart));

    let text = |db: &Connection, sql: &str| db.query_row(sql, [], |row| row.get::<_, String>(0)).unwrap();
    let backup = Connection::open(folder.path().join("scheduler.db.autobroadcaster.bak")).unwrap();
    assert_eq!(text(&backup, "SELECT run_at FROM jobs WHERE nocodb_id = 1"), "2027-01-01T21:00:00");

    let jobs = station.jobs.list(Filter::default()).await.unwrap();
    let times = [at("2027-01-01 21:00"), at("11:30"), at("16:00:00.25"), at("2027-01-16 21:00")];
    assert_eq!(jobs.iter().map(|job| job.run_at).collect::<Vec<_>>(), times);
    assert!(jobs.iter().all(|job| job.origin == Origin::Nocodb && job.channel == "main"));
    assert_eq!((station.status("1").await.as_str(), jobs[0].log.as_str()), ("done done", "shown"));
    assert_eq!(jobs[1].adopted_path, Some(folder.path().join("final/r.mp4")));
    assert_eq!(jobs[2].adopted_path, Some("/abs/ready.mp4".into()));
    assert_eq!(station.jobs.odd_rows().await.unwrap()[0].id, "5");
    assert!(
        station
            .jobs
            .files_needed(at("2028-01-01 00:00"))
            .await
            .unwrap()
            .contains(&jobs[1].adopted_path.clone().unwrap())
    );

    assert_eq!(station.restart("12:00").await, None);
    assert_eq!(station.due().await, ["Running", "Ready"]);
    station.prepare("2", HOUR).await;
    assert_eq!(station.on("12:05").await, showing("Running", 2100));
    station.jobs.cancel("4", "Cancelled").await.unwrap();

    assert_eq!(
        text(&shell, "SELECT group_concat(\"my notes\", '') FROM (SELECT * FROM jobs ORDER BY rowid)"),
        "abcde"
    );
    assert_eq!(text(&shell, "SELECT count(*) || '' FROM titles, ratings"), "5");
    assert_eq!(text(&shell, "SELECT tbl_name FROM sqlite_schema WHERE name = 'jobs_by_title'"), "jobs");
    Store::open(&path).await.unwrap();
    assert!(!folder.path().join("scheduler.db.autobroadcaster-2.bak").exists());
}
