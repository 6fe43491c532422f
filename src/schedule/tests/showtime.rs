use EventKind::*;

use super::*;

#[tokio::test(start_paused = true)]
async fn a_film_is_prepared_six_hours_ahead_and_shown_on_time_once() {
    let mut station = Station::new();
    let id = station.add("Film", "21:00").await;
    station.go("14:59:59");
    assert!(station.due().await.is_empty());
    station.go("15:00");
    assert_eq!(station.due().await, ["Film"]);
    station.prepare(&id, HOUR).await;

    assert_eq!(station.on("20:59:58").await, None);
    assert_eq!(station.marquee.upcoming().unwrap().start, slot("21:00"));
    assert_eq!(station.on("21:00").await, showing("Film", 0));
    assert_eq!(station.job(&id).await.stream_start_time, Some(at("21:00")));
    assert_eq!(station.on("21:59:58").await, showing("Film", 3598));
    assert_eq!(station.on("22:00").await, None);
    assert_eq!(station.status(&id).await, "done done");
    assert_eq!(station.on("21:00").await, None, "the clock was set back");
    assert_eq!(station.told(), [OnAir, Ended]);
}

#[tokio::test(start_paused = true)]
async fn a_failed_preparation_waits_for_its_retry_and_at_last_costs_the_showing() {
    let mut station = Station::new();
    let id = station.add("Film", "21:00").await;
    station.go("15:00");
    let claim = station.jobs.claim(&id).await.unwrap().unwrap();
    station.jobs.preparation_failed(&claim, "no such film", Some(at("15:01"))).await.unwrap();
    station.go("15:00:59.5");
    assert!(station.due().await.is_empty());
    station.go("15:01:00.5");
    assert_eq!(station.due().await, ["Film"]);
    let claim = station.jobs.claim(&id).await.unwrap().unwrap();
    station.jobs.preparation_failed(&claim, "no such film", None).await.unwrap();

    assert_eq!(station.on("21:15").await, None);
    assert_eq!(station.status(&id).await, "failed pending");
    assert_eq!(station.on("21:15:02").await, None);
    let job = station.job(&id).await;
    assert_eq!((job.play_status, job.prep_attempts), (PlayStatus::Skipped, 2));
    assert_eq!(job.error.unwrap(), "no such film");
    assert_eq!(station.told(), [NotShown]);
}

#[tokio::test(start_paused = true)]
async fn down_from_two_to_four_it_is_prepared_at_four_and_shown_at_nine() {
    let mut station = Station::new();
    let id = station.add("Film", "21:00").await;
    assert_eq!(station.restart("16:00").await, None);
    assert_eq!(station.due().await, ["Film"]);
    station.prepare(&id, HOUR).await;
    assert_eq!(station.on("21:00").await, showing("Film", 0));
}

#[tokio::test(start_paused = true)]
async fn ten_minutes_late_it_starts_from_its_first_frame() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    assert_eq!(station.restart("21:09:59").await, None);
    assert_eq!(station.on("21:10").await, showing("Film", 0));
    let job = station.job(&id).await;
    assert_has(job.log, "On air 10m late");
    assert_eq!((job.stream_start_time, job.stream_retry_count), (Some(at("21:10")), 0));
    assert_eq!(station.on("22:09:58").await, showing("Film", 3598));
}

#[tokio::test(start_paused = true)]
async fn twenty_minutes_late_it_is_skipped() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    assert_eq!(station.restart("21:20").await, None);
    assert_eq!(station.status(&id).await, "done skipped");
    assert_has(station.job(&id).await.error.unwrap(), "20m late");
}

#[tokio::test(start_paused = true)]
async fn down_from_two_to_ten_both_statuses_are_skipped() {
    let mut station = Station::new();
    let id = station.add("Film", "21:00").await;
    station.go("22:00");
    assert!(station.due().await.is_empty());
    assert_eq!(station.restart("22:00").await, None);
    assert_eq!(station.status(&id).await, "skipped skipped");
}

#[tokio::test(start_paused = true)]
async fn a_crash_repeats_only_the_unfinished_preparation() {
    let mut station = Station::new();
    station.film("Finished", "17:00", HOUR).await;
    let id = station.add("Unfinished", "18:00").await;
    station.jobs.claim(&id).await.unwrap().unwrap();
    assert!(station.due().await.is_empty());
    station.restart("12:30").await;
    assert_eq!(station.due().await, ["Unfinished"]);
}

#[tokio::test(start_paused = true)]
async fn after_a_crash_it_resumes_at_the_time_elapsed_or_is_done() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    assert_eq!(station.restart("21:05:30").await, showing("Film", 330));
    assert_eq!(station.job(&id).await.stream_retry_count, 1);
    assert_eq!(station.restart("22:00").await, None);
    assert_eq!(station.status(&id).await, "done done");
}

#[tokio::test(start_paused = true)]
async fn only_ten_restarts_in_a_row_with_no_progress_fail_a_film() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    for minute in 10..25 {
        assert!(station.restart(&format!("21:{minute}")).await.is_some());
        assert!(station.on(&format!("21:{minute}:04")).await.is_some());
    }
    for minute in 30..40 {
        assert!(station.restart(&format!("21:{minute}")).await.is_some());
    }
    assert_eq!(station.restart("21:40").await, None);
    let job = station.job(&id).await;
    assert_eq!((job.play_status, job.stream_retry_count), (PlayStatus::Failed, 25));
    assert_eq!(station.told().last(), Some(&NotShown));
}

#[tokio::test(start_paused = true)]
async fn a_clean_stop_is_no_crash() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    for minute in 10..25 {
        station.replace_marquee().close().await;
        assert_eq!(station.restart(&format!("21:{minute}")).await, showing("Film", minute * 60));
    }
    assert_eq!(station.job(&id).await.stream_retry_count, 0);
    station.restart("21:30").await;
    assert_eq!(station.job(&id).await.stream_retry_count, 1);
}

#[tokio::test(start_paused = true)]
async fn a_start_after_midnight_joins_a_film_that_had_begun_or_on_a_joining_channel() {
    for (late, had_begun, expected) in [
        (Late::FromStart, true, showing("Film", 5400)),
        (Late::Join, false, showing("Film", 5400)),
        (Late::FromStart, false, None),
    ] {
        let mut station = Station::with(Store::in_memory().unwrap(), settings(late));
        station.film("Film", "23:30", 2 * HOUR).await;
        if had_begun {
            station.on("23:30").await;
        }
        assert_eq!(station.restart("2027-01-16 01:00").await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_joining_channel_prepares_past_the_grace_period_and_knows_its_past_from_the_plan() {
    let mut station = Station::with(Store::in_memory().unwrap(), settings(Late::Join));
    station.film("Missed", "20:00", HOUR / 2).await;
    let id = station.add("Film", "21:00").await;
    assert_eq!(station.restart("21:30").await, None);
    assert_eq!(station.due().await, ["Film"]);
    station.prepare(&id, HOUR).await;
    assert_eq!(station.on("21:40").await, showing("Film", 2400));
    for (time, expected) in
        [("20:10", showing("Missed", 600)), ("20:30", None), ("21:01", showing("Film", 60))]
    {
        assert_eq!(position(station.marquee.earlier(slot(time)), time), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn the_later_of_two_starts_on_time_and_cuts_the_earlier_for_good() {
    let mut station = Station::new();
    let long = station.film("Long", "21:00", 2 * HOUR).await;
    let short = station.film("Short", "21:30", 30).await;
    station.add("Unprepared", "21:10").await;
    let warnings = station.jobs.overlaps(&station.job(&short).await).await.unwrap();
    assert_eq!(warnings.len(), 1);
    assert_has(&warnings[0], "cuts off the last 1h 30m");

    station.on("21:00").await;
    assert_eq!(station.on("21:29:58").await, showing("Long", 1798));
    assert_eq!(station.on("21:30").await, showing("Short", 0));
    assert_has(station.job(&long).await.log, "Cut short after 30m by \"Short\"");
    assert_eq!(station.restart("21:31").await, None);
    for (time, expected) in
        [("21:29:58", showing("Long", 1798)), ("21:30:02", showing("Short", 2)), ("21:31", None)]
    {
        assert_eq!(position(station.marquee.earlier(slot(time)), time), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_film_never_cuts_a_later_one_and_of_twins_the_newer_is_shown() {
    let mut station = Station::new();
    let late = station.add("Late", "21:00").await;
    let twin = station.film("Older", "21:05", HOUR).await;
    station.film("Newer", "21:05", HOUR).await;
    assert_eq!(station.on("21:05").await, showing("Newer", 0));
    station.prepare(&late, HOUR).await;
    assert_eq!(station.on("21:06").await, showing("Newer", 60));
    assert_eq!([station.status(&late).await, station.status(&twin).await], ["done skipped"; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_broken_file_is_prepared_again_and_starts_late_or_rejoins() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    station.marquee.broke(&id, "it is gone");
    assert_eq!(station.on("21:00:02").await, None);
    assert_eq!(station.status(&id).await, "pending pending");
    assert_has(station.job(&id).await.error.unwrap(), "it is gone");
    station.prepare(&id, HOUR).await;
    assert_eq!(station.on("21:02").await, showing("Film", 0));

    station.on("21:30").await;
    station.marquee.broke(&id, "it is cut short");
    assert_eq!(station.on("21:30:02").await, None);
    assert_eq!(station.due().await, ["Film"]);
    station.prepare(&id, HOUR).await;
    assert_eq!(station.on("21:32").await, showing("Film", 1800));

    for time in ["21:33", "21:34"] {
        station.marquee.broke(&id, "it is cut short");
        station.on(time).await;
        if time == "21:33" {
            station.prepare(&id, HOUR).await;
            station.on("21:33:30").await;
        }
    }
    assert_eq!(station.status(&id).await, "failed failed");
}

#[tokio::test(start_paused = true)]
async fn a_takeover_is_logged_within_the_bounds_of_the_film() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    station.on("22:05").await;
    station.marquee.covered(&id, slot("21:50"), slot("22:05"));
    station.on("22:06").await;
    assert_has(station.job(&id).await.log, "Covered by a live source from 50m to 1h of the film");
}

#[tokio::test(start_paused = true)]
async fn more_films_than_a_channel_keeps_in_hand_play_back_to_back() {
    let mut station = Station::new();
    for number in 0..100 {
        station.film(&number.to_string(), &(slot("21:00") + number * 2).begins_at().to_string(), 2).await;
    }
    for step in 0..200 {
        let time = (slot("21:00") + step).begins_at().to_string();
        assert_eq!(station.on(&time).await, showing(&(step / 2).to_string(), step % 2 * 2));
    }
}

#[tokio::test(start_paused = true)]
async fn a_film_that_could_not_be_recorded_for_longer_than_the_grace_period_stays_on() {
    let mut station = Station::new();
    let id = station.film("Film", "21:00", HOUR).await;
    station.sql("CREATE TRIGGER full BEFORE UPDATE ON jobs BEGIN SELECT raise(ABORT, 'no room'); END").await;
    assert_eq!(station.on("21:00").await, showing("Film", 0));
    assert_eq!(station.on("21:30").await, showing("Film", 1800));
    station.sql("DROP TRIGGER full").await;
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.status(&id).await, "done pending", "the channel has the first word");

    tokio::time::sleep(std::time::Duration::from_secs(60)).await;
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.on("21:32").await, showing("Film", 1920));
    let job = station.job(&id).await;
    assert_eq!(
        (job.play_status, job.stream_start_time, job.error),
        (PlayStatus::Streaming, Some(at("21:00")), None)
    );
}

#[tokio::test(start_paused = true)]
async fn a_channel_that_cannot_write_still_reads() {
    let mut station = Station::new();
    station.film("First", "21:00", 2).await;
    let id = station.film("Second", "21:01", 2).await;
    station.sql("CREATE TRIGGER t BEFORE UPDATE ON jobs WHEN old.title = 'First' BEGIN SELECT raise(ABORT, 'no'); END").await;
    assert_eq!(station.on("21:00").await, showing("First", 0));
    station.jobs.cancel(&id, "Cancelled").await.unwrap();
    assert_eq!(station.on("21:01").await, None);
}

#[tokio::test(start_paused = true)]
async fn a_joining_channel_follows_a_clock_that_is_set_unless_that_is_to_before_the_film() {
    let mut station = Station::with(Store::in_memory().unwrap(), settings(Late::Join));
    station.film("Film", "21:00", HOUR).await;
    station.on("21:10").await;
    for (time, seconds) in [("21:30", 1800), ("21:05", 300), ("18:00", 300)] {
        station.marquee.clock_was_set(slot(time));
        assert_eq!(station.on(time).await, showing("Film", seconds));
    }
    station.film("Next", "18:10", HOUR).await;
    assert_eq!(station.on("18:10").await, showing("Next", 0), "a later film still cuts it");
}

#[tokio::test(start_paused = true)]
async fn a_start_with_the_clock_behind_leaves_the_film_to_resume_once_that_is_set() {
    let mut station = Station::new();
    station.film("Film", "21:00", HOUR).await;
    station.on("21:00").await;
    assert_eq!(station.restart("1999-01-01 00:00").await, None);
    station.marquee.clock_was_set(slot("21:10"));
    assert_eq!(station.on("21:10").await, showing("Film", 600));
}

#[tokio::test(start_paused = true)]
async fn only_a_job_that_can_still_begin_is_brought_back_when_the_clock_is_set_back() {
    let mut station = Station::new();
    let ids = [station.add("Missed", "13:00").await, station.add("Near", "13:50").await];
    station.on("23:00").await;
    station.go("14:00");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(
        [station.status(&ids[0]).await, station.status(&ids[1]).await],
        ["skipped skipped", "pending pending"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_job_that_lost_the_channel_stays_skipped_when_the_clock_is_set_back() {
    let mut station = Station::new();
    let loser = station.film("Loser", "21:00", HOUR).await;
    station.film("Winner", "21:00", HOUR).await;
    station.on("21:00").await;
    station.on("21:00:30").await;
    station.go("20:59:30");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.job(&loser).await.play_status, PlayStatus::Skipped);
}

#[tokio::test(start_paused = true)]
async fn a_retry_does_not_wait_for_a_clock_that_was_set_back_to_catch_up() {
    let station = Station::new();
    let id = station.add("Film", "13:00").await;
    let claim = station.jobs.claim(&id).await.unwrap().unwrap();
    station.jobs.hold_up(&claim, "no room", at("12:01")).await.unwrap();
    assert!(station.due().await.is_empty());
    station.go("09:00");
    assert_eq!(station.due().await, ["Film"]);
}
