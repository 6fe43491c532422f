//! The queue, on a simulated clock. Films are shown at 21:00.

use std::fs;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::*;
use crate::config::{ChannelSettings, Keep};
use crate::events::{EventKind, Events};
use crate::schedule::{Job, Jobs, NewJob, Origin, PrepStatus};
use crate::store::Store;

struct Station {
    shop: Workshop,
    clock: Clock,
    settings: watch::Sender<Arc<Settings>>,
    store: Store,
    jobs: Jobs,
    events: Events,
    running: Option<(CancellationToken, JoinHandle<()>)>,
}

fn at(time: &str) -> Timestamp {
    format!("2037-01-15T{time}Z").parse().unwrap()
}

impl Station {
    /// At noon, and not yet started.
    fn new() -> Self {
        let mut shop = Workshop::new();
        let channel = ChannelSettings { size: HOUSE.size, fps: HOUSE.fps, ..ChannelSettings::default() };
        shop.settings.channels.insert("main".into(), channel);
        // Longer than a test takes, so that only a step of the clock brings a retry.
        shop.settings.prepare.retry_wait = Period::secs(600);
        let (clock, store) = (Clock::simulated(at("12:00")), Store::in_memory().unwrap());
        let settings = watch::Sender::new(Arc::new(shop.settings.clone()));
        let jobs = Jobs::new(store.clone(), clock.clone(), settings.subscribe());
        Self { events: Events::new(clock.clone()), shop, clock, settings, store, jobs, running: None }
    }

    fn start(&mut self) {
        let studio = Studio::new(self.settings.subscribe(), self.clock.clone());
        let (queue, stop) =
            (Queue::new(studio, self.jobs.clone(), self.events.clone()), CancellationToken::new());
        self.running = Some((stop.clone(), tokio::spawn(queue.run(stop))));
    }

    async fn stop(&mut self) {
        let (stop, task) = self.running.take().unwrap();
        stop.cancel();
        task.await.unwrap();
    }

    fn set_time(&self, time: Timestamp) {
        self.clock.step(time.duration_since(self.clock.now()));
    }

    async fn add(&self, title: &str, time: &str) -> String {
        self.jobs.add(NewJob::new(title, at(time), None, Origin::Cli)).await.unwrap().id
    }

    async fn job(&self, id: &str) -> Job {
        self.jobs.get(id).await.unwrap()
    }

    async fn when(&self, id: &str, holds: impl Fn(&Job) -> bool) -> Job {
        until("the job gets there", async || holds(&self.job(id).await)).await;
        self.job(id).await
    }

    async fn prepared(&self, id: &str) -> PathBuf {
        let job = self.when(id, |job| job.prep_status == PrepStatus::Done || job.prep_attempts > 0).await;
        job.final_path.unwrap_or_else(|| panic!("{}", job.log))
    }

    fn told(&self, kind: EventKind) -> usize {
        self.events.recent().iter().filter(|event| event.event == kind).count()
    }

    /// Small on disk, and far longer to encode than any test waits.
    fn endless_film(&self, name: &str) {
        self.shop.film(name, "-f lavfi -i testsrc2=s=64x36:r=1/60 -frames:v 600");
        self.settings.send_modify(|settings| {
            Arc::make_mut(settings).channels.get_mut("main").unwrap().video_kbps = 50
        });
    }
}

fn modified(path: &Path) -> std::time::SystemTime {
    fs::metadata(path).unwrap().modified().unwrap()
}

#[tokio::test]
async fn preparation_starts_at_15_00_or_when_the_server_is_back_and_is_never_repeated() {
    let mut station = Station::new();
    station.shop.plain_film("the-matrix-1999.mp4", 1.0);
    let (earlier, evening) =
        (station.add("The Matrix", "20:00").await, station.add("the matrix", "21:00").await);
    station.set_time(at("14:50"));
    station.start();
    let file = station.prepared(&earlier).await;
    let made = modified(&file);
    assert_eq!(station.job(&evening).await.prep_status, PrepStatus::Pending);
    station.set_time(at("15:00"));
    assert_eq!(station.prepared(&evening).await, file);

    let night = station.add("The Matrix", "21:30").await;
    station.stop().await;
    station.set_time(at("16:00"));
    station.start();
    assert_eq!(station.prepared(&night).await, file);
    station.stop().await;
    assert_eq!((modified(&file), station.told(EventKind::Prepared)), (made, 3));
}

#[tokio::test]
async fn a_job_that_was_running_at_a_crash_starts_again_and_one_long_past_is_left_alone() {
    let mut station = Station::new();
    station.shop.plain_film("film.mp4", 1.0);
    let (past, crashed) = (station.add("film", "21:00").await, station.add("film", "23:00").await);
    station.jobs.claim(&crashed).await.unwrap().unwrap();
    station.set_time(at("22:00"));
    station.start();
    station.prepared(&crashed).await;
    assert_eq!(station.job(&past).await.raw_path, None);
}

#[tokio::test]
async fn a_failed_step_is_retried_three_times_with_growing_waits_and_a_film_that_arrives_is_taken() {
    let mut station = Station::new();
    let id = station.add("Heat", "21:00").await;
    station.start();
    until("the operator is told, hours ahead", async || station.told(EventKind::FilmMissing) == 1).await;
    station.set_time(at("15:00"));
    for (attempt, minutes) in [(1, 10), (2, 30), (3, 90)] {
        let retry_at = station.when(&id, |job| job.prep_attempts == attempt).await.prep_retry_at.unwrap();
        assert_eq!(
            (retry_at.duration_since(station.clock.now()).as_secs_f64() / 600.0).round(),
            f64::from(minutes / 10)
        );
        station.set_time(retry_at);
    }
    let job = station.when(&id, |job| job.prep_status == PrepStatus::Failed).await;
    assert!(job.error.unwrap().contains("no film in"));
    until("the failure is told", async || station.told(EventKind::PreparationFailed) == 1).await;
    assert_eq!((job.prep_attempts, station.told(EventKind::FilmMissing)), (4, 1));

    let film = station.shop.plain_film("Hot.mp4", 1.0);
    fs::rename(&film, film.with_file_name("Heat.mp4")).unwrap();
    station.when(&id, |job| job.prep_status == PrepStatus::Done).await;
}

#[tokio::test]
async fn an_urgent_film_overtakes_a_long_one_which_warns_that_it_is_late_and_can_be_cancelled() {
    let mut station = Station::new();
    station.endless_film("long.mkv");
    station.shop.plain_film("short.mp4", 1.0);
    let long = station.add("long", "12:10").await;
    station.start();
    let is_measured = |job: &Job| {
        job.progress.as_ref().is_some_and(|at| at.stage == "encoding" && at.seconds_left.is_some())
    };
    station.when(&long, is_measured).await;
    station.prepared(&station.add("short", "12:05").await).await;
    station.when(&long, is_measured).await;

    station.set_time(at("12:09:59"));
    station.when(&long, |job| job.will_be_late).await;
    let is_told = |event: &Arc<crate::events::Event>| {
        event.event == EventKind::PreparationLate && event.subject.job.as_ref() == Some(&long)
    };
    until("the operator is told", async || station.events.recent().iter().any(is_told)).await;

    station.jobs.cancel(&long, "no").await.unwrap();
    let own = station.shop.settings.library.final_dir.join(".matinee");
    until("only the short film's record is left", async || fs::read_dir(&own).unwrap().count() == 1).await;
}

#[tokio::test]
async fn a_waiting_film_is_prepared_again_when_its_source_its_format_or_its_file_changes() {
    let mut station = Station::new();
    let (source, recut) =
        (station.shop.plain_film("film.mp4", 1.0), station.shop.plain_film("recut.mp4", 3.0));
    let id = station.add("film", "13:00").await;
    station.start();
    station.prepared(&id).await;
    fs::rename(recut, source).unwrap();
    let second = station.when(&id, |job| job.slots == Some(2)).await.final_path;

    station
        .settings
        .send_modify(|settings| Arc::make_mut(settings).channels.get_mut("main").unwrap().fps = 5);
    let third = station.when(&id, |job| job.final_path != second).await.final_path.unwrap();
    fs::write(&third, "cut").unwrap();
    until("it is whole again", async || Reel::open(&third, &HouseFormat { fps: 5, ..HOUSE }).is_ok()).await;
}

#[tokio::test]
async fn an_adopted_film_gets_the_house_format_and_no_new_subtitles() {
    let mut station = Station::new();
    station.settings.send_modify(|settings| Arc::make_mut(settings).subtitles.mode = SubtitleMode::Burn);
    let adopted = station.shop.plain_film("with subtitles already.mp4", 3.0);
    fs::write(adopted.with_extension("srt"), "1\n00:00:00,000 --> 00:00:01,000\nAgain\n").unwrap();
    let sql = "INSERT INTO jobs (nocodb_id, title, run_at, final_path, prep_status, play_status) \
               VALUES ('7', 'Gone from the library', '2037-01-15 13:00:00+00:00', ?, 'done', 'pending')";
    let path = adopted.to_str().unwrap().to_owned();
    station.store.call(move |db| db.execute(sql, [path])).await.unwrap();
    station.start();
    let job = station.when("7", |job| job.slots.is_some()).await;
    assert_eq!((job.slots, job.subtitles_path, job.error), (Some(2), None, None));
    assert!(adopted.exists() && job.final_path != Some(adopted));
}

#[tokio::test]
async fn only_matinees_own_old_and_unneeded_films_are_cleared() {
    let mut station = Station::new();
    station
        .settings
        .send_modify(|settings| Arc::make_mut(settings).prepare.keep = Keep::For(Period::secs(3600)));
    station.shop.plain_film("old.mp4", 1.0);
    station.shop.plain_film("needed.mp4", 1.5);
    let (old, needed) = (station.add("old", "13:00").await, station.add("needed", "17:00").await);
    station.start();
    let (old_file, needed_file) = (station.prepared(&old).await, station.prepared(&needed).await);
    let foreign = old_file.with_file_name("mine.0123456789abcdef0123.mp4");
    fs::write(&foreign, "the user's own").unwrap();

    station.jobs.cancel(&old, "no").await.unwrap();
    station.clock.step(SignedDuration::from_hours(3));
    until("the old film is gone", async || !old_file.exists()).await;
    assert!(needed_file.exists() && foreign.exists());
}

#[tokio::test]
async fn a_film_is_measured_long_before_it_is_prepared_and_an_overlap_is_noted() {
    let mut station = Station::new();
    station.shop.plain_film("film.mp4", 5.0);
    let (first, _) = (station.add("film", "21:00").await, station.add("film", "21:00:02").await);
    station.start();
    let job = station.when(&first, |job| job.log.contains("cuts off the last 4s")).await;
    assert_eq!((job.prep_status, job.length_in_slots()), (PrepStatus::Pending, Some(3)));
    station.stop().await;
}

#[tokio::test]
async fn prepared_filler_is_kept_for_as_long_as_its_clip_is_there() {
    let mut shop = Workshop::new();
    shop.settings.prepare.keep = Keep::For(Period::secs(0));
    let (studio, clip) = (shop.studio(), shop.plain_film("Clip.mkv", 1.0));
    let prepared = studio.filler(HOUSE, &clip).await.unwrap().path;
    studio.clear_shelf(Default::default()).await;
    assert!(prepared.exists());
    std::fs::remove_file(clip).unwrap();
    until("it is cleared", async || {
        studio.clear_shelf(Default::default()).await;
        !prepared.exists()
    })
    .await;
}
