//! nginx-rtmp's `on_*` hooks: the form that is sent, and what the reply means.

use std::error::Error;
use std::sync::LazyLock;
use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, LOCATION};
use tokio::sync::{OnceCell, Semaphore};
use tokio::time::{Instant, timeout_at};
use url::form_urlencoded::{Serializer, parse};

use super::{Files, Visitor};
use crate::config::{AppSettings, HookMethod, HookUrl, Settings};

/// What a backend trusts in any call, so that a client's query may never supply it.
const OURS: [&str; 5] = ["app", "name", "addr", "clientid", "call"];

pub(super) type Fields = Vec<(&'static str, String)>;

/// What every call says of its client.
#[derive(Clone)]
pub struct Identity {
    pub id: u64,
    pub visitor: Visitor,
    /// The app as the client's URL has it, or as `on_connect` renamed it.
    pub(super) app_as_asked: String,
}

pub(super) struct Hook {
    /// Its setting's name, which stands for the URL in the log.
    pub setting: &'static str,
    url: HookUrl,
    method: HookMethod,
    timeout: Duration,
}

pub(super) enum Reply {
    Allowed,
    Redirected(String),
    Refused,
    /// The call did not get its turn.
    Unasked,
}

impl Hook {
    pub fn of(settings: &Settings, app: &str, setting: &'static str) -> Option<Self> {
        let fallback = AppSettings::default();
        let app = settings.apps.get(app).unwrap_or(&fallback);
        let url = match setting {
            "on_connect" => app.on_connect.as_ref().or(settings.access.on_connect.as_ref()),
            "on_disconnect" => app.on_disconnect.as_ref().or(settings.access.on_disconnect.as_ref()),
            "on_publish" => app.on_publish.as_ref(),
            "on_play" => app.on_play.as_ref(),
            "on_publish_done" => app.on_publish_done.as_ref(),
            "on_play_done" => app.on_play_done.as_ref(),
            "on_done" => app.on_done.as_ref(),
            "on_record_done" => app.on_record_done.as_ref(),
            "on_update" => app.on_update.as_ref(),
            _ => unreachable!("{setting} is no hook"),
        };
        Some(Self { setting, url: url?.clone(), method: app.hook_method, timeout: app.hook_timeout.0 })
    }

    /// Each call holds a connection. Anyone can cause those that let a client in, so they have turns of their own.
    fn turns(&self) -> &'static Semaphore {
        static TURNS: LazyLock<[Semaphore; 2]> =
            LazyLock::new(|| [4, 2].map(|share| Semaphore::new(Files::of_this_process().reserve / share)));
        &TURNS[usize::from(matches!(self.setting, "on_connect" | "on_publish" | "on_play"))]
    }

    pub async fn call(&self, form: String) -> Reply {
        let deadline = Instant::now() + self.timeout;
        let Ok(_turn) = timeout_at(deadline, self.turns().acquire()).await else {
            tracing::warn!(
                "the {} hook is not called, since too many calls are under way: make the hooks faster, or \
                 raise the limit on open files (ulimit -n)",
                self.setting
            );
            return Reply::Unasked;
        };
        // A client that is in already is not dropped for the time that its call has waited.
        let patience = if self.setting == "on_update" { self.timeout } else { deadline - Instant::now() };
        match self.send(form, patience).await {
            Ok(reply) => {
                let location =
                    reply.headers().get(LOCATION).and_then(|value| str::from_utf8(value.as_bytes()).ok());
                match (reply.status(), location) {
                    (status, _) if status.is_success() => Reply::Allowed,
                    (status, Some(location)) if status.is_redirection() => {
                        Reply::Redirected(location.to_owned())
                    }
                    (status, _) => {
                        if !status.is_client_error() {
                            tracing::warn!("the {} hook answered {status}", self.setting);
                        }
                        Reply::Refused
                    }
                }
            }
            Err(cause) => {
                tracing::warn!("the {} hook did not answer: {cause}", self.setting);
                Reply::Refused
            }
        }
    }

    async fn send(
        &self,
        form: String,
        patience: Duration,
    ) -> Result<reqwest::Response, Box<dyn Error + Send + Sync>> {
        static CLIENT: OnceCell<reqwest::Client> = OnceCell::const_new();
        // No connection is kept: one that the backend was just closing would turn a client away.
        let build = || {
            let client = crate::net::http_client().redirect(reqwest::redirect::Policy::none());
            client.pool_max_idle_per_host(0).no_proxy().http1_title_case_headers().build()
        };
        // Building reads the root certificates from disk.
        let load = async || Ok::<_, Box<dyn Error + Send + Sync>>(tokio::task::spawn_blocking(build).await??);
        let client = CLIENT.get_or_try_init(load).await?;
        let mut url = url::Url::parse(self.url.expose())?;
        let request = match self.method {
            HookMethod::Post => {
                client.post(url).header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(form)
            }
            HookMethod::Get => {
                url.set_query(Some(&url.query().map_or(form.clone(), |own| format!("{own}&{form}"))));
                client.get(url)
            }
        };
        // Only the head of the reply is read, however long its body is.
        Ok(request.timeout(patience).send().await.map_err(crate::net::cause)?)
    }
}

/// The fields that every call has, then `extras`, then what the client's `query` may add.
pub(super) fn form(caller: &Identity, call: &str, extras: &[(&'static str, String)], query: &str) -> String {
    let visitor = &caller.visitor;
    let (address, id) = (visitor.address.to_string(), caller.id.to_string());
    let mut fields = vec![
        ("app", caller.app_as_asked.as_str()),
        ("flashver", &visitor.agent),
        ("swfurl", &visitor.swf_url),
        ("tcurl", &visitor.tc_url),
        ("pageurl", &visitor.page_url),
        ("addr", &address),
        if call == "connect" { ("epoch", "0") } else { ("clientid", &id) },
        ("call", call),
    ];
    fields.extend(extras.iter().map(|(key, value)| (*key, value.as_str())));
    let is_taken = |key: &str| {
        // PHP reads " name", "name[]" and "name\0x" as name, and ASP.NET ignores case.
        let key = key.split(['[', '\0']).find(|part| !part.is_empty()).unwrap_or_default();
        let key = key.trim_end_matches(']').trim();
        fields.iter().map(|(ours, _)| ours).chain(&OURS).any(|ours| ours.eq_ignore_ascii_case(key))
    };
    let theirs = parse(query.as_bytes()).filter(|(key, _)| !is_taken(key));
    Serializer::new(String::new()).extend_pairs(&fields).extend_pairs(theirs).finish()
}
