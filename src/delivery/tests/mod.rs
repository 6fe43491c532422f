//! Whole streams, from their input to every way out.

mod receivers;
mod wraps;

use std::sync::Arc;
use std::time::Duration;

use super::record::Recorders;
use super::relay::Relays;
use crate::config::{PushTarget, Record, Secret, Settings};
use crate::store::Store;
use crate::testing::{Bench, footage};

#[tokio::test(start_paused = true)]
async fn neither_its_relay_nor_its_recorder_keeps_an_ended_streams_frames() {
    let folder = tempfile::tempdir().unwrap();
    let mut settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
    let app = settings.apps.get_mut("live").unwrap();
    // It never gets a frame, and so never connects.
    (app.record, app.push) = (Record::All, vec![PushTarget::new(Secret::new("rtmp://127.0.0.1/live"))]);
    let bench = Bench::new(settings);
    let Bench { hub, settings, clock, events } = &bench;
    let store = Store::in_memory().unwrap();
    let relays = Relays::start(hub, settings.clone(), store, clock.clone(), events.clone()).await.unwrap();
    let _recorders = Recorders::new(hub, settings.clone(), clock.clone(), events.clone());

    let publisher = bench.publish("live/cam").await;
    assert_eq!(relays.list()[0].1.len(), 1);
    let stream = Arc::downgrade(publisher.stream());
    drop(publisher);
    tokio::time::sleep(Duration::from_secs(60)).await;
    assert_eq!(stream.strong_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_goodbye_ends_a_requested_recording_only_if_nothing_stands_in() {
    for has_stand_in in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
        settings.apps.get_mut("live").unwrap().record = Record::Manual;
        let bench = Bench::new(settings);
        let Bench { hub, settings, clock, events } = &bench;
        let recorders = Recorders::new(hub, settings.clone(), clock.clone(), events.clone());
        let publisher = bench.publish("live/cam").await;
        let name = publisher.stream().name().clone();
        // It is slow to send its first frame.
        let _house = has_stand_in.then(|| hub.house(&name, Vec::new()));
        bench.send(&publisher, footage(0..3000, 1000)).await;
        let path = recorders.start(&name).await.unwrap();
        assert!(path.is_some());

        publisher.say_goodbye();
        drop(publisher);
        tokio::time::sleep(Duration::from_secs(1)).await;
        assert_eq!(recorders.stop(&name).await.unwrap(), path.filter(|_| has_stand_in));
        assert_eq!(recorders.start(&name).await.is_ok(), has_stand_in);
    }
}
