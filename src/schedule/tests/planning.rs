//! Playing now, stopping, skipping, following, repeating, and the programme that results.

use super::*;

impl Station {
    async fn add_after(&self, title: &str, leader: &str) -> String {
        let new = NewJob { after: Some(leader.into()), ..NewJob::new(title, at("12:00"), None, Origin::Cli) };
        self.jobs.add(new).await.unwrap().id
    }

    async fn repeat(&self, channel: &str, time: &str, days: &str) -> Series {
        let (time, days) = (time_of_day(time).unwrap(), days.parse().unwrap());
        let channel = Some(channel.into());
        let new = NewSeries { title: "News".into(), channel, time, days, first_day: None, last_day: None };
        self.jobs.add_series(new).await.unwrap().0
    }

    async fn times(&self, series: &Series) -> Vec<Timestamp> {
        let jobs = self.jobs.list(Filter { series: Some(series.id.clone()), ..Filter::default() }).await;
        jobs.unwrap().iter().map(|job| job.run_at).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn a_film_asked_for_now_starts_from_its_first_frame_however_long_it_takes_to_prepare() {
    let mut station = Station::with(Store::in_memory().unwrap(), settings(Late::Join));
    station.film("Running", "12:00", 2 * HOUR).await;
    station.on("12:00").await;
    let new = NewJob { when_ready: true, ..NewJob::new("Now", at("12:01"), None, Origin::Cli) };
    let id = station.jobs.add(new).await.unwrap().id;
    assert_eq!(station.on("12:40").await, showing("Running", 2400));
    assert_eq!(station.due().await, ["Now"]);
    station.prepare(&id, 30).await;
    assert_eq!(station.on("12:41").await, showing("Now", 0));
}

#[tokio::test(start_paused = true)]
async fn followers_keep_to_their_leaders_true_end() {
    let mut station = Station::new();
    let first = station.add("First", "21:00").await;
    let second = station.add_after("Second", &first).await;
    let third = station.add_after("Third", &second).await;
    station.prepare(&second, 30).await;
    station.prepare(&third, 30).await;
    station.prepare(&first, 31).await;
    assert_eq!(station.job(&third).await.run_at, at("21:02:02"));
    station.jobs.change(&first, Change { run_at: Some(at("22:00")), ..Change::default() }).await.unwrap();
    assert_eq!(station.job(&third).await.run_at, at("22:02:02"));
    let circle = Change { after: Some(third.clone()), ..Change::default() };
    assert_has(station.jobs.change(&first, circle).await.unwrap_err(), "after itself");

    // All three are overdue, and still come in order.
    assert_eq!(station.restart("22:05").await, None);
    assert_eq!(station.on("22:05:02").await, showing("First", 0));
    assert_eq!(station.on("22:06:04").await, showing("Second", 0));
    assert_eq!(station.on("22:07:04").await, showing("Third", 0));
}

#[tokio::test(start_paused = true)]
async fn skip_moves_followers_up_and_stop_leaves_them_their_time() {
    let mut station = Station::new();
    assert_has(station.jobs.stop(None).await.unwrap_err(), "no film is on channel main");
    let first = station.film("First", "13:00", HOUR).await;
    let second = station.add_after("Second", &first).await;
    let third = station.add_after("Third", &second).await;
    let fixed = station.film("Fixed", "18:00", HOUR).await;
    station.prepare(&second, HOUR).await;
    station.prepare(&third, HOUR).await;

    station.on("13:00").await;
    station.go("13:09:59");
    assert_eq!(station.jobs.skip(None).await.unwrap().1.unwrap().id, second);
    assert_eq!(station.on("13:10").await, showing("Second", 0));
    station.jobs.stop(None).await.unwrap();
    assert_eq!(station.on("13:10:02").await, None);
    assert_eq!(station.on("14:10").await, showing("Third", 0));
    assert_eq!(
        [station.status(&first).await, station.status(&second).await],
        ["done skipped", "done cancelled"]
    );
    assert_eq!(station.job(&fixed).await.run_at, at("18:00"));
}

#[tokio::test(start_paused = true)]
async fn a_series_keeps_its_wall_clock_time_across_both_changes_of_the_clocks() {
    for (from, expected) in [
        ("2027-03-26 12:00", ["2027-03-27T02:30+01:00", "2027-03-28T03:30+02:00", "2027-03-29T02:30+02:00"]),
        ("2027-10-29 12:00", ["2027-10-30T02:30+02:00", "2027-10-31T02:30+02:00", "2027-11-01T02:30+01:00"]),
    ] {
        let mut station = Station::new();
        station.go(from);
        station.repeat("main", "2:30", "daily").await;
        let mut shown = Vec::new();
        for half_hour in 0..3 * 48 {
            let time = (slot(from) + half_hour * 900).begins_at().to_string();
            station.go(&time);
            station.jobs.keep_up(&station.events).await.unwrap();
            for job in station.jobs.due().await.unwrap() {
                station.prepare(&job.id, 30).await;
            }
            shown.extend(station.on(&time).await.map(|_| at(&time)));
        }
        assert_eq!(shown, expected.map(at));
    }
}

#[tokio::test(start_paused = true)]
async fn a_series_follows_its_channels_zone_and_weekdays_and_is_cancelled_singly_or_whole() {
    let mut settings = settings(Late::FromStart);
    settings.channels.get_mut("other").unwrap().timezone = Some("America/New_York".into());
    let station = Station::with(Store::in_memory().unwrap(), settings);
    station.go("2027-03-08 12:00");
    let series = station.repeat("other", "9pm", "Sat-Sun").await;
    assert_eq!(
        station.times(&series).await[..2],
        ["2027-03-13T21:00-05:00", "2027-03-14T21:00-04:00"].map(at)
    );

    let jobs = station.jobs.list(Filter::default()).await.unwrap();
    station.jobs.cancel(&jobs[3].id, "Cancelled").await.unwrap();
    station.go("2027-03-13 12:00");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.times(&series).await.len(), 5);
    assert_eq!(station.jobs.cancel_series(&series.id).await.unwrap().len(), 4);
    station.go("2027-03-20 12:00");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.times(&series).await.len(), 5);
}

#[test]
fn days_of_the_week_are_read_as_people_write_them() {
    let read = |text: &str| text.parse::<Weekdays>().map(|days| days.to_string()).ok();
    assert_eq!(read("Friday, tu").unwrap(), "tue,fri");
    assert_eq!(read("sat-mon").unwrap(), "mon,sat,sun");
    assert_eq!(read("weekdays weekends").unwrap(), "daily");
    assert_eq!(["", "t", "mon-", "someday"].map(read), [None, None, None, None]);
}

#[tokio::test(start_paused = true)]
async fn the_jobs_of_a_channel_that_is_gone_are_ended_too() {
    let station = Station::new();
    let (waiting, running) =
        (station.add("Waiting", "21:00").await, station.film("Running", "20:00", HOUR).await);
    station.sql("UPDATE jobs SET play_status = 'streaming' WHERE title = 'Running'").await;
    let mut settings = settings(Late::FromStart);
    settings.channels.remove("main");
    let station = Station::with(station.store, settings);
    station.go("21:14");
    assert!(station.due().await.is_empty());
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(
        [station.status(&waiting).await, station.status(&running).await],
        ["pending pending", "done done"]
    );
    station.go("21:16");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.status(&waiting).await, "skipped skipped");
    assert_has(station.job(&waiting).await.error.unwrap(), "there is no channel \"main\"");
}

#[tokio::test(start_paused = true)]
async fn the_programme_has_true_starts_and_ends() {
    let mut station = Station::new();
    station.film("Late", "13:00", HOUR).await;
    station.film("Cut", "15:00", 2 * HOUR).await;
    station.add("Unknown", "16:00").await;
    let cancelled = station.film("Cancelled", "15:30", HOUR).await;
    station.jobs.cancel(&cancelled, "Cancelled").await.unwrap();
    station.on("13:10").await;

    let programme = station.jobs.programme("main", at("14:05"), at("23:00"), 10).await.unwrap();
    let rows: Vec<_> =
        programme.iter().map(|it| (&*it.title, it.start, it.end, it.on_air, it.end_is_guessed)).collect();
    assert_eq!(
        rows,
        [
            ("Late", at("13:10"), at("14:10"), true, false),
            ("Cut", at("15:00"), at("16:00"), false, false),
            ("Unknown", at("16:00"), at("18:00"), false, true),
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn a_series_misses_no_day_and_doubles_none_after_a_spell_of_the_clock_being_ahead() {
    for ahead in ["2027-01-20 12:00", "2027-02-20 12:00", "2028-01-15 12:00"] {
        let station = Station::new();
        let series = station.repeat("main", "9pm", "daily").await;
        let days = (0..40).map(|day| (slot("12:00") + day * 43_200).begins_at().to_string());
        for time in [ahead.to_owned()].into_iter().chain(days) {
            station.go(&time);
            station.jobs.extend_series().await.unwrap();
        }
        let expected = Vec::from_iter((0..50).map(|day| (slot("21:00") + day * 43_200).begins_at()));
        assert_eq!(station.times(&series).await[..50], expected, "{ahead}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_follower_is_not_skipped_before_its_channel_has_seen_that_the_clock_is_set() {
    let mut station = Station::new();
    let first = station.film("First", "21:00", HOUR).await;
    let second = station.add_after("Second", &first).await;
    station.prepare(&second, HOUR).await;
    station.on("21:00").await;
    station.on("21:00:02").await;
    station.go("2027-01-16 09:00");
    station.jobs.keep_up(&station.events).await.unwrap();
    assert_eq!(station.status(&second).await, "done pending");
}
