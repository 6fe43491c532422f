//! `/control`: record, drop and redirect.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::servers;
use crate::access::{Action, Client};
use crate::delivery::record::RecordError;
use crate::media::StreamName;
use crate::server::Services;
use crate::server::api::{Problem, Whole};

/// A call's parameters, and the apps that they choose.
struct Order {
    services: Services,
    parameters: HashMap<String, String>,
    apps: Vec<String>,
}

fn bad(detail: impl ToString) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, detail)
}

pub async fn serve(
    State(services): State<Services>,
    Path((section, method)): Path<(String, String)>,
    RawQuery(query): RawQuery,
    Whole(form): Whole,
) -> Result<Response, Problem> {
    // Filters in a form count too: to overlook them would mean everyone.
    let query = query.unwrap_or_default();
    let pairs = url::form_urlencoded::parse(&form).chain(url::form_urlencoded::parse(query.as_bytes()));
    let order = Order::new(services, pairs.map(|(key, value)| (key.into(), value.into())).collect())?;
    let action = match (&*section, &*method) {
        ("record", "start" | "stop") => return order.record(method == "start").await,
        ("drop" | "redirect", "publisher") => Some(Action::Publish),
        ("drop" | "redirect", "subscriber") => Some(Action::Play),
        ("drop" | "redirect", "client") => None,
        _ => {
            let known =
                "record/start, record/stop, and drop/ or redirect/ with publisher, subscriber or client";
            return Err(Problem::not_found(format!("there is no such call: /control has {known}")));
        }
    };
    let clients = order.clients(action);
    if section == "drop" {
        clients.iter().for_each(|client| client.dismiss("/control said so"));
        order.services.gate.tidy();
    } else {
        let new = order.get("newname").ok_or_else(|| bad("say where to, with newname=NAME"))?;
        let names = clients.iter().map(|client| StreamName::new(client.name.app(), new));
        let names: Vec<_> = names.collect::<Result<_, _>>().map_err(bad)?;
        clients.iter().zip(names).for_each(|(client, name)| client.redirect(name));
    }
    Ok(clients.len().to_string().into_response())
}

impl Order {
    fn new(services: Services, parameters: HashMap<String, String>) -> Result<Self, Problem> {
        let mut servers = servers(&services.settings.borrow());
        let given = |key: &str| parameters.get(key).filter(|value| !value.is_empty());
        let server = given("srv").map(|number| number.parse().ok().filter(|number| *number < servers.len()));
        let is_named = |name: &String| given("app").is_none_or(|app| app == name);
        let apps = match server {
            Some(None) => return Err(bad("srv counts the servers in /stat, from 0")),
            Some(Some(number)) => {
                Vec::from_iter(servers.remove(number).into_iter().filter(|app| is_named(&app.shown)))
            }
            None => servers.into_iter().flatten().filter(|app| is_named(&app.own)).collect(),
        };
        Ok(Self { services, apps: apps.into_iter().map(|app| app.own).collect(), parameters })
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.parameters.get(key).map(String::as_str)
    }

    fn takes(&self, stream: &StreamName) -> bool {
        self.apps.iter().any(|app| app == stream.app())
            && self.get("name").is_none_or(|name| name == stream.name())
    }

    fn clients(&self, action: Option<Action>) -> Vec<Arc<Client>> {
        let mut clients = self.services.gate.clients().list();
        clients.retain(|client| {
            self.takes(&client.name)
                && !client.dismissed.is_cancelled()
                && action.is_none_or(|action| action == client.action)
                && self.get("clientid").is_none_or(|id| id.parse() == Ok(client.id))
                && self.get("addr").is_none_or(|address| address.parse::<IpAddr>() == Ok(client.address))
        });
        clients
    }

    /// A channel can be recorded too, unless a filter asks for a publisher.
    async fn record(&self, start: bool) -> Result<Response, Problem> {
        let Services(station) = &self.services;
        let names: Vec<_> = match self.get("addr").or(self.get("clientid")) {
            Some(_) => self.clients(Some(Action::Publish)).iter().map(|client| client.name.clone()).collect(),
            None => station.hub.streams().iter().map(|stream| stream.name().clone()).collect(),
        };
        let mut path = None;
        for name in names.iter().filter(|name| self.takes(name)) {
            if let Some(recorder) = self.get("rec") {
                station.gate.name_recorder(name, recorder);
            }
            let outcome =
                if start { station.recorders.start(name).await } else { station.recorders.stop(name).await };
            match outcome {
                Ok(file) => path = file.or(path),
                Err(RecordError::NotOnAir) => {}
                Err(RecordError::Off) if self.apps.len() > 1 => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(path.map_or(StatusCode::NO_CONTENT.into_response(), |path| {
            path.display().to_string().into_response()
        }))
    }
}
