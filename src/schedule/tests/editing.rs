use std::time::Duration;

use super::*;

fn new(title: &str, time: &str) -> NewJob {
    NewJob::new(title, at(time), None, Origin::Import)
}

#[tokio::test(start_paused = true)]
async fn a_bad_job_is_refused_with_its_cause() {
    let station = Station::new();
    for (job, cause) in [
        (new(" ", "21:00"), "the title is empty"),
        (new("Film", "11:44"), "grace period of 15m"),
        (new("Film", "9000-01-01 00:00"), "between 1970 and 2999"),
        (NewJob { channel: Some("mian".into()), ..new("Film", "21:00") }, "the channels are main, other"),
    ] {
        assert_has(station.jobs.add(job).await.unwrap_err(), cause);
    }
    assert!(station.add("Film", "11:45").await.starts_with(|first: char| first.is_ascii_lowercase()));
}

#[tokio::test(start_paused = true)]
async fn many_jobs_are_added_together_or_not_at_all_and_only_once() {
    let station = Station::new();
    let good = vec![new("Past", "09:00"), new("Film", "21:00"), new("Film", "21:00")];
    let count = async |all| station.jobs.add_all(all).await.unwrap().into_iter().flatten().count();
    assert!(station.jobs.add_all([good.clone(), vec![new("", "22:00")]].concat()).await.is_err());
    assert_eq!(count(good.clone()).await, 2);
    assert_eq!(count(good).await, 0);
    assert_eq!(station.jobs.list(Filter::default()).await.unwrap()[0].play_status, PlayStatus::Skipped);
}

#[tokio::test(start_paused = true)]
async fn a_list_is_told_the_overlaps_that_its_jobs_would_each_be_told() {
    let station = Station::new();
    let film = |title, time| NewJob { source_length: Some(Duration::from_secs(3600)), ..new(title, time) };
    station
        .jobs
        .add_all(vec![film("Old", "14:00"), film("Older", "14:10"), film("Late", "20:30")])
        .await
        .unwrap();
    let list = vec![film("A", "15:05"), film("B", "17:00"), film("C", "20:00"), film("D", "20:00")];
    let added = station.jobs.add_all(list).await.unwrap();
    let (added, mut each) = (Vec::from_iter(added.iter().flatten()), std::collections::BTreeSet::new());
    for job in &added {
        each.extend(station.jobs.overlaps(job).await.unwrap());
    }
    let all = station.jobs.overlaps_of_all(&added).await.unwrap();
    assert_eq!((all.len(), all.into_iter().collect()), (4, each));
}

#[tokio::test(start_paused = true)]
async fn pages_give_each_job_once_in_either_order() {
    let station = Station::new();
    let all = (0..25).map(|number| new(&number.to_string(), &format!("21:0{}", number % 3))).collect();
    station.jobs.add_all(all).await.unwrap();
    for newest_first in [false, true] {
        let filter = Filter { newest_first, from: Some(at("21:01")), ..Filter::default() };
        let (mut seen, mut cursor) = (Vec::new(), None);
        for _ in 0..4 {
            let page = station.jobs.page(filter.clone(), cursor, 4).await.unwrap();
            seen.extend(page.jobs);
            cursor = page.next;
        }
        assert_eq!((seen.len(), cursor), (16, None));
        assert_eq!(seen, station.jobs.list(filter).await.unwrap());
        assert_eq!(seen[0].run_at, at(if newest_first { "21:02" } else { "21:01" }));
    }
}

#[tokio::test(start_paused = true)]
async fn a_claim_ends_when_its_job_is_renamed_or_cancelled() {
    let station = Station::new();
    let id = station.add("Film", "13:00").await;
    let claim = station.jobs.claim(&id).await.unwrap().unwrap();
    assert!(station.jobs.progress(&claim, Progress::default()).await.unwrap());
    station.jobs.change(&id, Change { title: Some("Other".into()), ..Change::default() }).await.unwrap();
    let second = station.jobs.claim(&id).await.unwrap().unwrap();
    assert!(!station.jobs.progress(&claim, Progress::default()).await.unwrap());
    station.jobs.cancel(&id, "Cancelled").await.unwrap();
    assert!(!station.jobs.progress(&second, Progress::default()).await.unwrap());
    assert_eq!(station.status(&id).await, "skipped cancelled");
    station.jobs.retry(&id).await.unwrap();
    assert_eq!(station.status(&id).await, "pending pending");
}

#[tokio::test(start_paused = true)]
async fn a_channel_is_the_same_in_any_case() {
    let station = Station::new();
    let (first, second) = (station.add("First", "13:00").await, station.add("Second", "18:00").await);
    let shouted = || Change { channel: Some("MAIN".into()), ..Change::default() };
    station.jobs.change(&second, Change { after: Some(first.clone()), ..shouted() }).await.unwrap();
    assert_eq!(station.jobs.change(&second, shouted()).await.unwrap().after, Some(first));
}
