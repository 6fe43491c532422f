//! Edits made with the `sqlite3` shell while the server runs.

use super::*;

#[tokio::test(start_paused = true)]
async fn a_failed_preparation_reset_to_pending_gets_all_its_attempts_again() {
    let station = Station::new();
    let id = station.add("Film", "13:00").await;
    let claim = station.jobs.claim(&id).await.unwrap().unwrap();
    station.jobs.preparation_failed(&claim, "no such film", None).await.unwrap();
    station.sql("UPDATE jobs SET prep_status = 'pending'").await;
    assert_eq!(station.due().await, ["Film"]);
    let job = station.job(&id).await;
    assert_eq!((job.prep_attempts, job.error), (0, None));
}

#[tokio::test(start_paused = true)]
async fn a_showing_reset_to_pending_runs_again_within_the_grace_period_or_at_a_new_time() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", 30).await;
    station.on("21:00").await;
    station.on("21:01").await;
    station.sql("UPDATE jobs SET play_status = 'pending'").await;
    assert_eq!(station.on("21:05").await, showing("Film", 0));

    station.on("21:30").await;
    station.sql("UPDATE jobs SET play_status = 'pending'").await;
    assert_eq!(station.on("21:31").await, None);
    assert_eq!(station.status(&id).await, "done skipped");

    station.sql("UPDATE jobs SET play_status = 'Pending', run_at = '2027-01-15T22:00:00'").await;
    assert_eq!(station.on("22:00").await, showing("Film", 0));
    assert_eq!(station.job(&id).await.prep_at, at("16:00"));
}

#[tokio::test(start_paused = true)]
async fn a_row_that_is_closed_or_deleted_leaves_the_air() {
    for edit in ["UPDATE jobs SET play_status = 'skipped'", "DELETE FROM jobs"] {
        let mut station = Station::new();
        station.film("Film", "21:00", HOUR).await;
        station.on("21:00").await;
        station.sql(edit).await;
        assert_eq!(station.on("21:00:02").await, None);
        assert_eq!(station.told(), [EventKind::OnAir, EventKind::Ended]);
    }
}

#[tokio::test(start_paused = true)]
async fn odd_rows_are_reported_stop_no_other_and_can_be_mended() {
    let station = Station::new();
    station
        .sql(
            "INSERT INTO jobs (nocodb_id, title, run_at, play_status, stream_retry_count) VALUES
             (1, 'Bad time', 'tonight', 'pending', 0), (2, NULL, '2027-01-15 13:00', 'pending', 0),
             (3, 'Bad status', '2027-01-15 13:00', 'paused', 0), (4, 'Far', '9999-12-30 00:00', NULL, 0),
             (NULL, 1917, '2027-01-15 13:00', NULL, 'many'), (6, x'ff41', '2027-01-15 14:00Z', '', -1)",
        )
        .await;
    assert_eq!(station.due().await, ["1917", "\u{fffd}A"]);
    assert_eq!(station.jobs.list(Filter::default()).await.unwrap().len(), 2);
    let odd = station.jobs.odd_rows().await.unwrap();
    assert_eq!(odd.iter().map(|row| row.id.as_str()).collect::<Vec<_>>(), ["1", "2", "3", "4"]);
    assert_has(station.jobs.get("3").await.unwrap_err(), "play_status \"paused\" is not one of pending,");

    station.sql("UPDATE jobs SET run_at = '2027-01-15 12:30' WHERE nocodb_id = 1").await;
    assert_eq!(station.due().await[0], "Bad time");
    assert_eq!(station.job("1").await.error, None);
}

#[tokio::test(start_paused = true)]
async fn stored_times_compare_with_those_of_sqlite() {
    let station = Station::new();
    station.add("Film", "21:00").await;
    let sql = "SELECT datetime(prep_at) FROM jobs WHERE run_at BETWEEN '2027-01-15 19:59:59' AND '2027-01-15 20:00:01'";
    let prep_at: String = station.store.call(|db| db.query_row(sql, [], |row| row.get(0))).await.unwrap();
    assert_eq!(prep_at, "2027-01-15 14:00:00");
}
