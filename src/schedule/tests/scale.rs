//! What runs every second, or for every job, must cost the same however long the schedule is.

use super::*;

/// The bytes that `operation` reads from a cold database. Unlike time, this does not vary with load.
async fn cost<T>(store: &Store, operation: impl Future<Output = T>) -> u64 {
    let bytes_read = || {
        store.call(|db| {
            db.execute_batch("PRAGMA shrink_memory")?;
            let counters = std::fs::read_to_string("/proc/thread-self/io").unwrap();
            Ok(counters.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse::<u64>().ok()).unwrap())
        })
    };
    let before = bytes_read().await.unwrap();
    operation.await;
    bytes_read().await.unwrap() - before
}

/// With `count` jobs two hours apart, half of them history and half still to come.
async fn costs(count: i64) -> Vec<(&'static str, u64)> {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("scheduler.db")).await.unwrap();
    let Station { store, jobs, events, mut marquee, .. } = Station::with(store, settings(Late::FromStart));
    let new =
        |number: i64| NewJob::new("Film", (slot("13:00") + number * 3600).begins_at(), None, Origin::Cli);
    jobs.add_all((-count / 2..count / 2).map(new).collect()).await.unwrap();
    // Else the log could come to be moved into the file during any one of the writes below.
    store.checkpoint().await.unwrap();

    let (now, next_week) = (at("12:00"), at("2027-01-22 12:00"));
    let coming =
        Filter { play_status: Some(PlayStatus::Pending), until: Some(next_week), ..Filter::default() };
    let latest = Filter { newest_first: true, ..Filter::default() };
    let cursor = jobs.page(Filter { from: Some(now), ..Filter::default() }, None, 1).await.unwrap().next;
    let job = jobs.add(new(0)).await.unwrap();
    vec![
        ("a slot", cost(&store, marquee.advance(slot("12:00"))).await),
        ("due", cost(&store, async { jobs.due().await.unwrap() }).await),
        ("upkeep", cost(&store, async { jobs.keep_up(&events).await.unwrap() }).await),
        ("the coming week", cost(&store, async { jobs.list(coming).await.unwrap() }).await),
        ("the last page", cost(&store, async { jobs.page(latest, None, 50).await.unwrap() }).await),
        (
            "a middle page",
            cost(&store, async { jobs.page(Filter::default(), cursor, 50).await.unwrap() }).await,
        ),
        (
            "the programme",
            cost(&store, async { jobs.programme("main", now, next_week, 5000).await.unwrap() }).await,
        ),
        ("overlaps", cost(&store, async { jobs.overlaps(&job).await.unwrap() }).await),
        ("add", cost(&store, async { jobs.add(new(1)).await.unwrap() }).await),
        ("cancel", cost(&store, async { jobs.cancel(&job.id, "Cancelled").await.unwrap() }).await),
    ]
}

#[test]
fn everyday_work_reads_no_more_of_a_long_schedule_than_of_a_short_one() {
    // With one thread for the database, that thread's counters are the database's.
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().max_blocking_threads(1).build().unwrap();
    let (short, long) = runtime.block_on(async { (costs(400).await, costs(8000).await) });
    for ((name, short), (_, long)) in short.into_iter().zip(long) {
        assert!(
            short >= 4096 && long <= 3 * short,
            "{name} reads {short} bytes of 400 jobs, and {long} of 8,000"
        );
    }
}
