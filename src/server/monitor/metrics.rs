//! `/metrics`. Labels come from the settings and the relay list, never from a name that a client chose.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

use super::Health;
use crate::access::Action;
use crate::config::{LiveSettings, Settings};
use crate::delivery::relay::LinkState;
use crate::events::{Event, EventKind};
use crate::hub::{Hub, Stream};
use crate::media::StreamName;
use crate::schedule::Backlog;
use crate::server::Services;

/// In seconds. A film that is on time waits less than a slot.
const DELAY_BUCKETS: [f64; 6] = [2.0, 10.0, 30.0, 60.0, 300.0, 900.0];
/// Counted from zero, so that `increase` sees the first of each.
const ALERTING_EVENTS: [EventKind; 7] = [
    EventKind::PreparationFailed,
    EventKind::PreparationLate,
    EventKind::FilmMissing,
    EventKind::NotShown,
    EventKind::RelayDown,
    EventKind::PullDown,
    EventKind::RecordingFailed,
];

type Labels = Vec<(&'static str, String)>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;
type Totals = Family<Labels, Counter>;

/// What has to outlive the streams and jobs that it counts.
pub(super) struct Counters {
    settings: LiveSettings,
    /// Each stream, with how much of its traffic is in `traffic`.
    streams: Mutex<Vec<(Arc<Stream>, [u64; 3])>>,
    /// Bytes received, bytes sent and frames dropped.
    traffic: [Totals; 3],
    events: Totals,
    delays: Histogram,
}

/// A channel stands for itself. Anyone who may publish can make up names, so the rest count by app.
fn stream_label(settings: &Settings, name: &StreamName) -> Labels {
    let is_channel = settings.channel_on(name).is_some();
    vec![("stream", if is_channel { name.to_string() } else { format!("{}/*", name.app()) })]
}

fn event_label(kind: EventKind) -> Labels {
    vec![("event", serde_json::json!(kind).as_str().unwrap_or_default().to_owned())]
}

impl Counters {
    pub fn start(hub: &Hub, settings: LiveSettings) -> Arc<Self> {
        let (streams, traffic, events) = Default::default();
        let counters =
            Arc::new(Self { settings, streams, traffic, events, delays: Histogram::new(DELAY_BUCKETS) });
        for kind in ALERTING_EVENTS {
            counters.events.get_or_create(&event_label(kind)).inc_by(0);
        }
        let observer = counters.clone();
        hub.observe(move |stream| observer.streams.lock().push((stream.clone(), [0; 3])));
        counters
    }

    /// Brings the traffic up to date, and lets go of the streams that are over.
    pub fn settle(&self) {
        let settings = self.settings.borrow().clone();
        self.streams.lock().retain_mut(|(stream, counted)| {
            let (is_over, status) = (stream.ended().is_cancelled(), stream.status());
            let totals =
                [status.video.total() + status.audio.total(), status.sent.total(), status.dropped_frames];
            let labels = stream_label(&settings, stream.name());
            for ((family, total), counted) in self.traffic.iter().zip(totals).zip(counted) {
                family.get_or_create(&labels).inc_by(total.saturating_sub(std::mem::replace(counted, total)));
            }
            !is_over
        });
    }

    pub async fn count(&self, event: &Event, services: &Services) {
        self.events.get_or_create(&event_label(event.event)).inc();
        if let Some(id) = event.subject.job.as_ref().filter(|_| event.event == EventKind::OnAir)
            && let Ok(job) = services.jobs.get(id).await
            && !job.when_ready
            // A film that is resumed after a restart has been counted.
            && job.start().begins_at() >= services.monitor.started_at
        {
            self.delays.observe(event.at.duration_since(job.run_at).as_secs_f64().max(0.0));
        }
    }
}

/// One scrape's metrics.
struct Sheet(Registry);

impl Sheet {
    fn add<M: Metric + Clone>(&mut self, name: &str, help: &str, metric: &M) -> M {
        self.0.register(name, help, metric.clone());
        metric.clone()
    }

    /// Gives the function that adds to the series with some labels.
    fn gauge(&mut self, name: &str, help: &str) -> impl Fn(&Labels, f64) + use<> {
        let family = self.add(name, help, &Gauges::default());
        move |labels, value| _ = family.get_or_create(labels).inc_by(value)
    }

    fn counter(&mut self, name: &str, help: &str) -> impl Fn(&Labels, u64) + use<> {
        let family = self.add(name, help, &Totals::default());
        move |labels, value| _ = family.get_or_create(labels).inc_by(value)
    }

    fn server(&mut self, services: &Services) {
        self.gauge("build_info", "The version")(&vec![("version", env!("CARGO_PKG_VERSION").into())], 1.0);
        let started = Gauge::<i64>::default();
        started.set(services.monitor.started_at.as_second());
        self.add("start_time_seconds", "When the server started, since the Unix epoch", &started);
        let tasks = Gauge::<i64>::default();
        tasks.set(tokio::runtime::Handle::current().metrics().num_alive_tasks() as i64);
        self.add("tasks", "The runtime's tasks that are alive", &tasks);

        let counters = &services.monitor.counters;
        counters.settle();
        let [received, sent, dropped] = &counters.traffic;
        self.add("received_bytes", "Picture and sound that went on air", received);
        self.add("sent_bytes", "What was sent to viewers", sent);
        self.add("dropped_frames", "Frames left out for viewers that read too slowly", dropped);
        self.add("events", "Events, by kind", &counters.events);
        self.add("start_delay_seconds", "How long after their time films went on air", &counters.delays);
    }

    fn streams(&mut self, services: &Services, settings: &Settings) {
        let streams = self.gauge("streams", "Streams that are on air");
        let publishers = self.gauge("publishers", "Live sources that are connected");
        let viewers = self.gauge("viewers", "Viewers that are connected");
        let channels = settings.channels.keys().map(|name| format!("{}/{name}", StreamName::CHANNEL_APP));
        for stream in channels.chain(settings.apps.keys().map(|app| format!("{app}/*"))) {
            let labels = vec![("stream", stream)];
            streams(&labels, 0.0);
            publishers(&labels, 0.0);
            viewers(&labels, 0.0);
        }
        for stream in services.hub.streams() {
            let labels = stream_label(settings, stream.name());
            streams(&labels, 1.0);
            publishers(&labels, f64::from(stream.status().has_publisher));
        }
        for client in services.gate.clients().list().iter().filter(|client| client.action == Action::Play) {
            viewers(&stream_label(settings, &client.name), 1.0);
        }
    }

    fn relays(&mut self, services: &Services) {
        let connected = self.gauge("relay_connected", "A relay target's links that are connected");
        let failing =
            self.gauge("relay_failing", "A relay target's links that should be connected, and are not");
        let sent = self.counter("relay_sent_bytes", "What a relay target's links have sent");
        let reconnects =
            self.counter("relay_reconnects", "How often a relay target's links have connected anew");
        let dropped =
            self.counter("relay_dropped_frames", "Frames left out for a target that read too slowly");
        for (target, links) in services.relays.list() {
            let totals = services.relays.totals(&target.id);
            let label = target.options.label.unwrap_or_default();
            let labels = vec![("relay", target.id), ("label", label), ("stream", target.scope.to_string())];
            let count = |state| links.iter().filter(|link| link.state == state).count() as f64;
            connected(&labels, count(LinkState::Connected));
            failing(&labels, count(LinkState::Connecting) + count(LinkState::Retrying));
            sent(&labels, totals.bytes_sent);
            reconnects(&labels, totals.reconnects);
            dropped(&labels, totals.dropped_frames);
        }
    }

    fn channels(&mut self, services: &Services, channels: &[(&String, Health, Option<Backlog>)]) {
        let up = self.gauge("channel_up", "0 if frames should flow on the channel, and do not");
        let showing = self.gauge("channel_showing", "1 while a film or a live source is on");
        let silence = self.gauge("channel_last_frame_age_seconds", "How long ago the newest frame went out");
        let jobs = self.gauge("jobs_waiting", "Coming showings, by the state of their preparation");
        let missing = self.gauge("jobs_missing_film", "Coming showings whose film is not in the library");
        let at_risk = self.gauge("jobs_expected_late", "Coming showings that will not be prepared in time");
        let overdue =
            self.gauge("channel_overdue_seconds", "For how long a showing has been due, and not on air");
        let readable = Gauge::<i64>::default();
        let is_read = channels.iter().all(|(.., backlog)| backlog.is_some());
        readable.set((is_read && services.store.trouble().is_none()).into());
        self.add("database_up", "0 if the database is locked, full or damaged", &readable);

        for (channel, health, backlog) in channels {
            let labels = vec![("channel", (*channel).clone())];
            up(&labels, f64::from(!health.is_down()));
            health.last_frame_seconds_ago.into_iter().for_each(|seconds| silence(&labels, seconds));
            let setup = super::status(services, channel).and_then(|status| status.setup);
            showing(&labels, f64::from(setup.is_some_and(|setup| setup.origin.is_showing())));

            let Some(backlog) = backlog else { continue };
            for (status, count) in backlog.by_preparation {
                jobs(&[labels.clone(), vec![("prep_status", status.to_string())]].concat(), count.into());
            }
            missing(&labels, backlog.missing_film.into());
            at_risk(&labels, backlog.expected_late.into());
            overdue(&labels, backlog.overdue.as_secs_f64());
        }
    }
}

/// Get the metrics, for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "station",
    responses((status = 200, description = "Prometheus's text format", body = String)))]
pub async fn get_metrics(State(services): State<Services>) -> Response {
    let (settings, mut channels) = (services.settings.borrow().clone(), Vec::new());
    for channel in settings.channels.keys() {
        let health = Health::look_up(&services, channel).await;
        channels.push((channel, health, services.jobs.backlog(channel).await.ok()));
    }
    let mut sheet = Sheet(Registry::with_prefix("matinee"));
    sheet.server(&services);
    sheet.streams(&services, &settings);
    sheet.relays(&services);
    sheet.channels(&services, &channels);
    let mut text = String::new();
    prometheus_text::encode(&mut text, &sheet.0).expect("writing to a string cannot fail");
    ([(header::CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], text).into_response()
}
