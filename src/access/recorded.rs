//! `on_record_done`. A file may be finished well after its publisher has left, so the publisher is remembered.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::hooks::{Hook, Identity, form};
use super::{Client, Gate, Visitor};
use crate::hub::Hub;
use crate::media::StreamName;

/// How long after its stream's end a file may still be finished.
const REMEMBERED: Duration = Duration::from_secs(120);

struct Source {
    who: Identity,
    name: String,
    query: String,
    recorder: String,
    on_air: Instant,
}

#[derive(Default)]
pub(super) struct Sources(Mutex<HashMap<StreamName, Source>>);

impl Source {
    /// For what has no publisher, such as a channel.
    fn own(name: &StreamName) -> Self {
        let who = Identity {
            id: 0,
            app_as_asked: name.app().to_owned(),
            visitor: Visitor::at(Ipv4Addr::LOCALHOST.into()),
        };
        Self {
            who,
            name: name.name().to_owned(),
            query: String::new(),
            recorder: String::new(),
            on_air: Instant::now(),
        }
    }
}

impl Sources {
    pub fn forget_ended(&self, hub: &Hub) {
        self.0.lock().retain(|name, source| {
            if hub.get(name).is_some() {
                source.on_air = Instant::now();
            }
            source.on_air.elapsed() < REMEMBERED
        });
    }
}

impl Client {
    /// Says that this publisher has really got its stream.
    pub fn has_begun(&self) {
        let mut sources = self.caller.gate.0.sources.0.lock();
        let source = sources.entry(self.name.clone()).or_insert_with(|| Source::own(&self.name));
        (source.who, source.on_air) = (self.caller.who.clone(), Instant::now());
        (source.name, source.query) = (self.asked.name().to_owned(), self.query.clone());
    }
}

impl Gate {
    /// A stream has one recorder, which goes by whatever a script last called it.
    pub fn name_recorder(&self, name: &StreamName, recorder: &str) {
        let mut sources = self.0.sources.0.lock();
        sources.entry(name.clone()).or_insert_with(|| Source::own(name)).recorder = recorder.to_owned();
    }

    pub fn tell_record_done(&self, name: &StreamName, path: &Path) {
        let Some(hook) = Hook::of(&self.settings(), name.app(), "on_record_done") else { return };
        let mut sources = self.0.sources.0.lock();
        let Source { who, name, query, recorder, .. } =
            sources.entry(name.clone()).or_insert_with(|| Source::own(name));
        let extras =
            [("recorder", recorder.clone()), ("name", name.clone()), ("path", path.display().to_string())];
        let form = form(who, "record_done", &extras, query);
        self.in_background(async move { drop(hook.call(form).await) });
    }
}
