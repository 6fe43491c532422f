use bytes::Bytes;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::either::Either;

use super::*;
use crate::config::{Period, Settings};
use crate::format::flv::{FlvReader, synth};
use crate::hub::Stream;
use crate::media::{Frame, Ticks};
use crate::testing::{Bench, mark, picture};

fn frames_in(bytes: &[u8]) -> Vec<Frame> {
    let mut reader = FlvReader::default();
    reader.feed(bytes);
    std::iter::from_fn(|| reader.next_frame().unwrap()).filter(Frame::is_sample).collect()
}

#[test]
fn the_window_widens_with_the_audience() {
    let windows = [0, 50, 1000, 8000, 100_000].map(|viewers| window_for(viewers).as_millis());
    assert!(windows[..2] == [0, 0] && windows[1..].is_sorted_by(|a, b| a < b), "{windows:?}");
}

/// A viewer with small buffers, so that it soon falls out of its group if it does not read.
async fn viewer(fanout: &Fanout, stream: &Arc<Stream>, listener: &TcpListener) -> TcpStream {
    let client = TcpSocket::new_v4().unwrap();
    client.set_recv_buffer_size(64 << 10).unwrap();
    let client = client.connect(listener.local_addr().unwrap()).await.unwrap();
    let (served, _) = listener.accept().await.unwrap();
    socket2::SockRef::from(&served).set_send_buffer_size(64 << 10).unwrap();
    let (source, sink) = crate::net::split(Either::Left(served));
    let mut outlet = Outlet::new(fanout, Feed::new(stream, Format::Flv), sink, Arc::default(), Bytes::new());
    tokio::spawn(async move {
        assert!(matches!(outlet.run().await, End::Ended));
        drop(source);
    });
    client
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn viewers_who_join_lag_and_catch_up_at_any_moment_get_every_byte_once() {
    let mut settings = Settings::default();
    settings.delivery.batch = Batch::Fixed(Period(Duration::from_millis(5)));
    settings.delivery.publisher_grace = Period::secs(0);
    let bench = Bench::new(settings);
    let (fanout, publisher) = (Fanout::new(bench.settings.clone()), bench.publish("live/cam").await);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let sent: Vec<Frame> = (0..200i64)
        .map(|n| {
            let data = [vec![n as u8; 20_000], n.to_be_bytes().to_vec()].concat();
            synth::h264_picture(Ticks::from_millis(n * 40), Ticks::ZERO, n % 10 == 0, &data)
        })
        .collect();

    let mut audience = Vec::new();
    for (n, frame) in sent.iter().enumerate() {
        publisher.push(frame.clone());
        if n < 150 {
            let mut client = viewer(&fanout, publisher.stream(), &listener).await;
            audience.push(tokio::spawn(async move {
                tokio::time::sleep(Duration::from_millis(if n % 5 == 0 { 150 } else { 0 })).await;
                let mut bytes = Vec::new();
                client.read_to_end(&mut bytes).await.unwrap();
                bytes
            }));
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    drop(publisher);
    for (n, bytes) in audience.into_iter().enumerate() {
        assert!(frames_in(&bytes.await.unwrap()) == sent[n / 10 * 10..], "viewer {n}");
    }
}

#[tokio::test]
async fn a_viewer_that_asks_and_never_reads_is_dropped_before_its_replies_pile_up() {
    let bench = Bench::new(Settings::default());
    let (fanout, publisher) = (Fanout::new(bench.settings.clone()), bench.publish("live/cam").await);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let socket = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let (_source, sink) = crate::net::split(Either::Left(socket));
    let feed = Feed::new(publisher.stream(), Format::WebSocketFlv);
    let mut outlet = Outlet::new(&fanout, feed, sink, Arc::default(), Bytes::new());
    assert_eq!((0..100).position(|_| matches!(outlet.interject(&[0; 1024]), Err(End::Deaf))), Some(64));
}

#[tokio::test(start_paused = true)]
async fn at_a_cut_to_unlike_pictures_flv_has_the_keyframe_decoded_early_and_shown_on_time() {
    let bench = Bench::new(Settings::default());
    let first = bench.publish("live/cam").await;
    let mut feed = Feed::new(first.stream(), Format::Flv);
    first.push(picture(0, true));
    drop(first);
    tokio::time::advance(Duration::from_secs(1)).await;
    let second = bench.publish("live/cam").await;
    [crate::testing::video_header(2), picture(0, true), picture(40, false)]
        .into_iter()
        .for_each(|frame| second.push(frame));
    let frames = frames_in(&feed.next_batch(usize::MAX).unwrap().bytes);
    let times: Vec<_> =
        frames.iter().map(|frame| (frame.time.millis(), frame.composition.millis())).collect();
    assert_eq!(times, [(0, 0), (1, 32), (73, 0)]);
}

#[tokio::test(start_paused = true)]
async fn over_sixty_days_old_viewers_keep_their_spacing_and_new_ones_begin_below_the_signed_limit() {
    const HOUR: i64 = 3_600_000;
    let bench = Bench::new(Settings::default());
    let publisher = bench.publish("live/cam").await;
    let (mut veteran, mut bytes) = (Feed::new(publisher.stream(), Format::Flv), Vec::new());
    for hour in 0..60 * 24 {
        publisher.push(picture(hour * HOUR, true));
        bytes.extend(veteran.next_batch(usize::MAX).unwrap().bytes);
        let newcomer = Feed::new(publisher.stream(), Format::Flv).next_batch(usize::MAX).unwrap();
        assert!(frames_in(&newcomer.bytes)[0].time.millis() < (1 << 30) + 1000);
        tokio::time::advance(Duration::from_secs(3600)).await;
    }
    let frames = frames_in(&bytes);
    assert!(frames.len() == 60 * 24 && frames.iter().all(|frame| frame.time.millis() == mark(frame)));
}
