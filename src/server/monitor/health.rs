//! Whether a channel is well, judged by the frames that really flow.

use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::config::Idle;
use crate::delivery::relay::LinkState;
use crate::hub::Origin;
use crate::media::{Slot, StreamName};
use crate::schedule::{Job, PrepStatus};
use crate::server::Services;
use crate::store::StoreError;

/// A first start has to encode the slate before it can send anything.
const START_UP_GRACE: Duration = Duration::from_secs(30);
/// More than two slots without a frame is no hiccup.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);
const DATABASE_PATIENCE: Duration = Duration::from_secs(1);
/// A film is not late while it waits for its slot.
const LATE_AFTER_SECONDS: i64 = 2 * Slot::SECONDS as i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HealthStatus {
    /// Frames flow, and nothing needs attention.
    Ok,
    /// No frames yet, within the start-up grace.
    Starting,
    /// The channel is set to be off between films, and no film is due.
    Idle,
    /// Viewers are served, but a film, a relay or the database needs attention.
    Warning,
    /// Frames should flow, and do not.
    Down,
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Health {
    pub status: HealthStatus,
    /// A sentence for people.
    reason: String,
    /// How long ago the newest frame went out.
    pub last_frame_seconds_ago: Option<f64>,
}

/// What a verdict is made from.
#[derive(Default)]
struct Signs<'a> {
    age: Duration,
    silence: Option<Duration>,
    origin: Option<Origin>,
    is_off_between_films: bool,
    on: Option<&'a Job>,
    next: Option<&'a Job>,
    now: Timestamp,
    /// The label or host of a relay that fails, and why it does.
    failing_relay: Option<(String, String)>,
    database: Option<StoreError>,
}

impl Health {
    /// `on` is the job that is on air, and `next` the first that waits.
    pub fn of(services: &Services, channel: &str, on: Option<&Job>, next: Option<&Job>) -> Self {
        let (status, stream) = (super::status(services, channel), StreamName::of_channel(channel).ok());
        let failing_relay = services.relays.list().into_iter().find_map(|(target, links)| {
            let mut own = links
                .into_iter()
                .filter(|link| Some(&*link.stream) == stream.as_ref().map(StreamName::as_str));
            let link = own.find(|link| link.state != LinkState::Connected && link.last_error.is_some())?;
            let host = target.options.remote().map(|url| url.to_string()).unwrap_or_default();
            (link.state != LinkState::Waiting)
                .then_some((target.options.label.unwrap_or(host), link.last_error?))
        });
        let idle = services.settings.borrow().channels.get(channel).map(|channel| channel.idle.clone());
        let signs = Signs {
            age: services.monitor.age(channel),
            silence: status.as_ref().and_then(|status| Some(status.last_frame?.elapsed())),
            origin: status.and_then(|status| Some(status.setup?.origin.clone())),
            is_off_between_films: idle == Some(Idle::Off),
            on,
            next,
            now: services.clock.now(),
            failing_relay,
            database: services.store.trouble(),
        };
        let (status, reason) = signs.verdict();
        Self {
            status,
            reason,
            last_frame_seconds_ago: signs.silence.map(|ago| ago.as_millis() as f64 / 1000.0),
        }
    }

    /// A channel plays on while the database cannot be read, and is then judged without its jobs.
    pub async fn look_up(services: &Services, channel: &str) -> Self {
        let read = tokio::time::timeout(DATABASE_PATIENCE, services.jobs.now_and_next(channel)).await;
        let (on, next) = read.ok().and_then(Result::ok).unwrap_or_default();
        Self::of(services, channel, on.as_ref(), next.as_ref())
    }

    pub fn is_down(&self) -> bool {
        self.status == HealthStatus::Down
    }

    pub fn http_status(&self) -> StatusCode {
        if self.is_down() { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
    }
}

impl Signs<'_> {
    fn verdict(&self) -> (HealthStatus, String) {
        let is_flowing = self.silence.is_some_and(|silence| silence <= LONGEST_SILENCE);
        let is_expected = !self.is_off_between_films || self.on.is_some() || self.overdue().is_some();
        if !is_flowing && is_expected {
            return self.outage();
        }
        if let Some(trouble) = self.trouble() {
            return (HealthStatus::Warning, trouble);
        }
        let what = match self.origin.as_ref().filter(|_| is_flowing) {
            None => {
                return (HealthStatus::Idle, "The channel is off between films, as it is set to be.".into());
            }
            Some(Origin::Live) => "A live source",
            Some(Origin::Film { .. }) => "The film",
            Some(Origin::Filler { .. }) => "Filler",
            Some(Origin::Slate) => "The slate",
            Some(Origin::Fallback) => "The fallback",
        };
        (HealthStatus::Ok, format!("{what} is going out."))
    }

    fn outage(&self) -> (HealthStatus, String) {
        if self.age < START_UP_GRACE && self.silence.is_none() {
            return (HealthStatus::Starting, "The channel is starting.".into());
        }
        let reason = match (self.overdue(), self.silence) {
            (Some(job), _) => format!("Nothing is going out: “{}” is due, and is not ready.", job.title),
            (None, Some(silence)) => format!("Nothing has gone out for {} s.", silence.as_secs()),
            (None, None) => "Nothing is going out. The server's log, or matinee doctor, says why.".into(),
        };
        (HealthStatus::Down, reason)
    }

    fn overdue(&self) -> Option<&Job> {
        let is_late = |job: &&Job| self.now.duration_since(job.run_at).as_secs() > LATE_AFTER_SECONDS;
        self.next.filter(is_late).filter(|job| !job.when_ready)
    }

    fn trouble(&self) -> Option<String> {
        let of_next = self.next.and_then(|job| {
            let what = match job {
                _ if job.missing_told => "has no film in the library",
                _ if job.prep_status == PrepStatus::Failed => "could not be prepared",
                _ if job.held_up_by().is_some() => &format!("is {}", job.error.as_deref()?),
                _ if self.overdue().is_some() => "is due, and is not ready yet",
                _ if job.will_be_late && !job.when_ready => "will not be ready in time",
                _ => return None,
            };
            Some(format!("The next showing, “{}”, {what}.", job.title))
        });
        let of_relay =
            self.failing_relay.as_ref().map(|(relay, why)| format!("The relay to {relay} fails: {why}."));
        let of_database = self.database.as_ref().map(|fault| format!("{fault}.").replacen("the", "The", 1));
        [of_database, of_next, of_relay].into_iter().flatten().reduce(|one, other| format!("{one} {other}"))
    }
}

/// `/healthz/CHANNEL`. It is open to all, so it gives no reason, which may name films and relays.
pub async fn probe(State(services): State<Services>, Path(channel): Path<String>) -> Response {
    let uncached = [(header::CACHE_CONTROL, "no-store")];
    if !services.settings.borrow().channels.contains_key(&channel) {
        return (StatusCode::NOT_FOUND, uncached, "there is no such channel\n").into_response();
    }
    // A crowd waits here, and not in line with the channels for the database.
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let _turn = TURN.lock().await;
    let health = Health::look_up(&services, &channel).await;
    (health.http_status(), uncached, if health.is_down() { "down\n" } else { "ok\n" }).into_response()
}

#[cfg(test)]
mod tests {
    use super::HealthStatus::*;
    use super::*;

    #[test]
    fn only_frames_make_a_channel_well_once_the_grace_is_over() {
        for (age, silence, is_off_between_films, expected) in [
            (1, None, false, Starting),
            (31, None, false, Down),
            (31, Some(1), false, Ok),
            (31, Some(6), false, Down),
            (20, Some(6), false, Down),
            (31, None, true, Idle),
            (31, Some(6), true, Idle),
            (31, Some(0), true, Ok),
        ] {
            let (age, silence) = (Duration::from_secs(age), silence.map(Duration::from_secs));
            let origin = silence.map(|_| Origin::Slate);
            let signs = Signs { age, silence, origin, is_off_between_films, ..Signs::default() };
            assert_eq!(signs.verdict().0, expected, "{age:?} {silence:?} {is_off_between_films}");
        }
    }

    #[test]
    fn a_failing_relay_is_a_warning_that_names_it() {
        let failing_relay = Some(("YouTube".into(), "the key was refused".into()));
        let signs = Signs { silence: Some(Duration::ZERO), failing_relay, ..Signs::default() };
        assert_eq!(signs.verdict(), (Warning, "The relay to YouTube fails: the key was refused.".into()));
    }
}
