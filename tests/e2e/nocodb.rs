//! Following a NocoDB table. These run the follower alone, so that no film need be encoded.

use jiff::{SignedDuration, Timestamp};
use matinee::clock::Clock;
use matinee::config::Sources;
use matinee::events::{EventKind, Events, Subject};
use matinee::schedule::{Filter, Job, Jobs, NewJob, Origin, PlayStatus, nocodb};
use matinee::store::Store;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::support::nocodb::{Api, Fault, Nocodb, date_cell};
use crate::support::{temp_dir, wait_until};

const WRITE_BACK: &str = "status_column = 'Status'\nerror_column = 'Error'\n";

struct Follower {
    runtime: Runtime,
    jobs: Jobs,
    events: Events,
}

impl Follower {
    fn start(settings: &str) -> Self {
        let dir = temp_dir();
        std::fs::write(dir.path().join("matinee.toml"), format!("timezone = 'Europe/Warsaw'\n{settings}"))
            .unwrap();
        let settings = Sources { working_dir: dir.path().into(), ..Sources::default() }.load().unwrap();
        let jobs = Jobs::new(Store::in_memory().unwrap(), Clock::system(), settings.fixed());
        let (runtime, events) = (Runtime::new().unwrap(), Events::new(Clock::system()));
        runtime.spawn(nocodb::run(jobs.clone(), events.clone(), Default::default()));
        Self { runtime, jobs, events }
    }

    fn all(&self) -> Vec<Job> {
        self.runtime.block_on(self.jobs.list(Filter::default())).unwrap()
    }

    fn waiting(&self) -> usize {
        self.all().iter().filter(|job| job.play_status == PlayStatus::Pending).count()
    }

    #[track_caller]
    fn wait_for(&self, id: impl ToString, is_so: impl Fn(&Job) -> bool) {
        let id = id.to_string();
        wait_until(&format!("job {id} to change"), || {
            self.all().iter().any(|job| job.id == id && is_so(job))
        });
    }
}

fn in_days(days: i64) -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).unwrap() + SignedDuration::from_hours(24 * days)
}

fn table_of(rows: i64, page_cap: usize) -> Nocodb {
    let nocodb = Nocodb::start();
    nocodb.table().page_cap = page_cap;
    (1..=rows).for_each(|row| _ = nocodb.add(format!("Episode {row}"), date_cell(in_days(row))));
    nocodb
}

#[test]
fn every_page_is_read_whatever_size_the_server_allows() {
    for (api, rows, page_cap) in
        [(Api::V2, 1001, 1000), (Api::V2, 60, 20), (Api::V3, 230, 1000), (Api::V3, 21, 7)]
    {
        let nocodb = table_of(rows, page_cap);
        // As copied from NocoDB's API snippet.
        let settings = nocodb.settings(api).replace("/records", "/records?offset=25&limit=25&fields=id");
        let follower = Follower::start(&settings);
        follower.wait_for(rows, |job| job.title == format!("Episode {rows}"));
        assert_eq!(follower.waiting(), rows as usize, "{api:?}");
    }
}

#[test]
fn new_moved_renamed_deleted_and_reused_rows_are_followed() {
    for api in [Api::V2, Api::V3] {
        let nocodb = table_of(3, 1000);
        let follower = Follower::start(
            &(nocodb.settings(api) + "channel_column = 'Channel'\n[channels.main]\n[channels.kids]"),
        );
        let own = NewJob::new("Not from NocoDB", in_days(1), None, Origin::Cli);
        follower.runtime.block_on(follower.jobs.add(own)).unwrap();
        follower.wait_for(3, |job| job.channel == "main");

        let later = in_days(9);
        nocodb.set(1, "Date", date_cell(later));
        nocodb.set(2, "Title", "  Żółty żuraw ");
        nocodb.set(2, "Channel", "Kids");
        nocodb.delete(3);
        follower
            .wait_for(1, |job| job.run_at == later && job.prep_at == later - SignedDuration::from_hours(6));
        follower.wait_for(2, |job| job.title == "Żółty żuraw" && job.channel == "kids");
        follower.wait_for(3, |job| job.play_status == PlayStatus::Cancelled);

        assert_eq!(nocodb.add("Newcomer", date_cell(in_days(5))), 3);
        follower.wait_for(3, |job| job.title == "Newcomer" && job.play_status == PlayStatus::Pending);
        follower.wait_for("3-1", |job| job.title == "Episode 3" && job.play_status == PlayStatus::Cancelled);

        follower.runtime.block_on(follower.jobs.cancel("1", "By the operator")).unwrap();
        nocodb.wait_for_a_whole_pass();
        assert_eq!(follower.waiting(), 3);
        nocodb.table().rows.clear();
        wait_until("an emptied table to cancel its jobs", || follower.waiting() == 1);
        assert!(nocodb.table().requests.iter().all(|request| request.starts_with("GET")));
    }
}

#[test]
fn a_bad_row_is_reported_by_its_id_and_stops_no_other() {
    let nocodb = Nocodb::start();
    let blank = nocodb.add(Value::Null, Value::Null);
    let undated = nocodb.add("Undated", "");
    let garbled = nocodb.add("Garbled", "Invalid Date");
    let ambiguous = nocodb.add("Ambiguous", "03/04/2090 21:00");
    let day = nocodb.add("A day", "2090-01-18");
    let local = nocodb.add(1917, "2090-07-16T21:00:00");
    let follower = Follower::start(&(nocodb.settings(Api::V2) + WRITE_BACK));

    nocodb.wait_for_cell(local, "Status", "pending");
    let times: Vec<_> = follower.all().iter().map(|job| format!("{} {}", job.title, job.run_at)).collect();
    assert_eq!(times, ["A day 2090-01-17T23:00:00Z", "1917 2090-07-16T19:00:00Z"]);
    assert_eq!(nocodb.cell(blank, "Status"), Value::Null);
    let complaints = follower.runtime.block_on(nocodb::read_once(&follower.jobs)).unwrap().complaints;
    let expected =
        [(undated, "Date is empty"), (garbled, "Invalid Date"), (ambiguous, "date_order"), (day, "midnight")];
    assert_eq!(complaints.len(), expected.len());
    for ((id, why), complaint) in expected.into_iter().zip(complaints) {
        assert!(complaint.contains(&format!("Id {id}:")) && complaint.contains(why), "{complaint}");
        assert!(nocodb.cell(id, "Error").as_str().unwrap().contains(why));
    }

    nocodb.set(local, "Date", "Invalid Date");
    nocodb.wait_for_cell(local, "Status", "invalid");
    assert_eq!(follower.waiting(), 2, "a slip of the finger keeps the job");
    nocodb.set(garbled, "Date", date_cell(in_days(1)));
    nocodb.wait_for_cell(garbled, "Error", Value::Null);
}

#[test]
fn no_fault_of_nocodb_changes_a_job() {
    let elsewhere = Nocodb::start();
    let faults = [401, 404, 429, 503].map(Fault::Status).into_iter().chain([
        Fault::HangUp,
        Fault::CutShort,
        Fault::LoginPage,
        Fault::LaterPages,
        Fault::NoCells,
        Fault::Redirect(elsewhere.addr()),
    ]);
    std::thread::scope(|scope| {
        for (fault, api) in faults.flat_map(|fault| [(fault, Api::V2), (fault, Api::V3)]) {
            scope.spawn(move || {
                let nocodb = table_of(4, 2);
                let follower = Follower::start(&nocodb.settings(api));
                follower.wait_for(4, |_| true);
                let before = follower.all();
                nocodb.table().fault = Some(fault);
                nocodb.wait_for_a_whole_pass();
                assert_eq!(follower.all(), before, "{fault:?} {api:?}");
                nocodb.table().fault = None;
                follower.wait_for(nocodb.add("Afterwards", date_cell(in_days(8))), |_| true);
            });
        }
    });
    assert!(elsewhere.table().requests.is_empty(), "the token went to another server");
}

#[test]
fn a_row_that_slips_between_two_pages_is_not_taken_for_deleted() {
    for api in [Api::V2, Api::V3] {
        let nocodb = table_of(4, 2);
        let follower = Follower::start(&nocodb.settings(api));
        follower.wait_for(4, |_| true);
        nocodb.table().deleted_midway = Some(("GET", 1));
        follower.wait_for(1, |job| job.play_status == PlayStatus::Cancelled);
        assert_eq!(follower.all().iter().filter(|job| job.log.contains("Cancelled")).count(), 1);
    }
}

#[test]
fn statuses_are_written_once_although_a_deleted_row_fails_its_batch() {
    for api in [Api::V2, Api::V3] {
        let nocodb = table_of(12, 1000);
        nocodb.table().deleted_midway = Some(("PATCH", 2));
        let _follower = Follower::start(&(nocodb.settings(api) + WRITE_BACK));
        (1..=12).filter(|id| *id != 2).for_each(|id| nocodb.wait_for_cell(id, "Status", "pending"));
        nocodb.table().requests.clear();
        nocodb.wait_for_a_whole_pass();
        assert!(nocodb.table().requests.iter().all(|request| request.starts_with("GET")));
    }
}

#[test]
fn news_of_a_job_is_written_back_without_waiting_for_the_interval() {
    let nocodb = table_of(1, 1000);
    let follower = Follower::start(&(nocodb.settings(Api::V2).replace("100ms", "1h") + WRITE_BACK));
    nocodb.wait_for_cell(1, "Status", "pending");
    let jobs = &follower.jobs;
    let claim = follower.runtime.block_on(jobs.claim("1")).unwrap().unwrap();
    follower.runtime.block_on(jobs.preparation_failed(&claim, "=it went\nwrong", None)).unwrap();
    follower.events.tell(
        EventKind::PreparationFailed,
        Subject { job: Some("1".into()), ..Subject::default() },
        "",
    );
    nocodb.wait_for_cell(1, "Status", "failed");
    assert!(nocodb.cell(1, "Error").as_str().unwrap().starts_with("it went"));
}
