//! The decision: address, limits, credentials, and then the site's hooks. Whatever is set must agree.

use std::net::IpAddr;
use std::sync::Arc;

use md5::{Digest, Md5};
use tokio::time::Instant;

use super::hooks::{Fields, Hook, Identity, Reply, form};
use super::keys::{key_in, without_keys};
use super::rules::in_app;
use super::{Action, Caller, Client, Denied, Gate, Pass, Protocol, Request, Seat, Visitor, signature};
use crate::config::{Publish, Settings};
use crate::media::StreamName;
use crate::rtmp::RemoteUrl;
use crate::store::StoreError;

/// A request whose credentials have been accepted.
struct Vouched {
    action: Action,
    protocol: Protocol,
    name: StreamName,
    query: String,
    arguments: Fields,
    key: Option<String>,
}

impl From<StoreError> for Denied {
    fn from(error: StoreError) -> Self {
        tracing::error!("cannot read the stream keys: {error}");
        Self::Unavailable
    }
}

/// The name in a `Location`. A redirect to a page, such as a backend's sign-in, must not let anyone in.
fn plain<'a>(hook: &Hook, location: &'a str) -> Result<&'a str, Denied> {
    let name = location.split('?').next().unwrap_or_default().trim();
    if name.is_empty() || name.starts_with('/') || name.contains("://") {
        tracing::warn!(
            "the {} hook redirected to a page: its Location must be a name or an RTMP URL",
            hook.setting
        );
        return Err(Denied::Hook(hook.setting));
    }
    Ok(name)
}

impl Gate {
    /// The first step, for a connection that has said nothing yet.
    pub fn seat(&self, address: IpAddr) -> Result<Seat, Denied> {
        let settings = self.settings();
        self.check_address(&settings, address)?;
        Seat::take(self, address, &settings.access)
    }

    /// The second step: RTMP's `connect`.
    pub async fn connect(&self, mut visitor: Visitor, app: &str, query: &str) -> Result<Arc<Caller>, Denied> {
        let settings = self.settings();
        // A key that was pasted into the server's URL comes in these too.
        for url in [&mut visitor.tc_url, &mut visitor.swf_url, &mut visitor.page_url] {
            *url = without_keys(url);
        }
        let query = &without_keys(query);
        let own = settings.virtual_app(&visitor.host, app).unwrap_or(app).to_owned();
        let hook = Hook::of(&settings, &own, "on_connect").filter(|_| !visitor.is_admin);
        let mut caller = Caller {
            who: Identity { id: self.clients().next_id(), visitor, app_as_asked: app.to_owned() },
            entered_by: own.clone(),
            app: own,
            query: query.to_owned(),
            // One that is refused is owed no `on_disconnect`.
            has_left: true.into(),
            gate: self.clone(),
        };
        if let Some(hook) = hook {
            match hook.call(form(&caller, "connect", &[], query)).await {
                Reply::Allowed => {}
                Reply::Redirected(location) => {
                    let app = plain(&hook, &location)?;
                    caller.app = settings.virtual_app(&caller.visitor.host, app).unwrap_or(app).to_owned();
                    caller.who.app_as_asked = app.to_owned();
                }
                Reply::Refused | Reply::Unasked => return Err(Denied::Hook(hook.setting)),
            }
        }
        caller.has_left = false.into();
        Ok(Arc::new(caller))
    }

    /// The last step: RTMP's `publish` or `play`. The client is in for as long as it keeps the pass.
    pub async fn enter(&self, caller: Arc<Caller>, request: Request) -> Result<Pass, Denied> {
        let Request { action, protocol, name, query, arguments, .. } = request;
        let (settings, name) = (self.settings(), in_app(&name, &caller.app)?);
        let mut vouched = Vouched { action, protocol, name, query, arguments, key: None };
        match action {
            Action::Publish => {
                self.vouch_for_publisher(&settings, &mut vouched, caller.visitor.address).await?
            }
            Action::Play => {
                drop(self.check_viewer(&settings, &vouched.name, &vouched.query, &caller.visitor)?)
            }
        }
        self.ask_and_enrol(caller, vouched).await
    }

    /// All three steps, for a client that came over HTTP.
    pub async fn admit(&self, request: Request) -> Result<Pass, Denied> {
        let gate = self.clone();
        // A task of its own, so that a hook that has said yes is told when the client has hung up meanwhile.
        let steps = tokio::spawn(async move {
            let seat = gate.seat(request.visitor.address)?;
            let caller = gate.connect(request.visitor.clone(), request.name.app(), &request.query).await?;
            let mut pass = gate.enter(caller, request).await?;
            pass.seat = Some(seat);
            Ok(pass)
        });
        steps.await.unwrap_or(Err(Denied::Unavailable))
    }

    async fn vouch_for_publisher(
        &self,
        settings: &Settings,
        request: &mut Vouched,
        address: IpAddr,
    ) -> Result<(), Denied> {
        let name = request.name.clone();
        let app = self.check_place(settings, name.app(), Action::Publish, address)?;
        let as_name = key_in(name.name());
        if let Some(key) = as_name.or_else(|| signature::values(&request.query, "key").find_map(key_in)) {
            let known = self.keys().find(key).await?.ok_or(Denied::BadKey)?;
            let public: StreamName = known.stream.parse().map_err(|_| Denied::BadKey)?;
            if public.app() != name.app() || as_name.is_none() && public != name {
                return Err(Denied::BadKey);
            }
            let rest: Vec<_> = request.query.split('&').filter(|pair| key_in(pair).is_none()).collect();
            (request.name, request.query, request.key) = (public, rest.join("&"), Some(known.id));
            return Ok(());
        }
        if app.publish == Publish::Open {
            return Ok(());
        }
        if app.publish_secret.is_some() {
            return signature::verify(app, Action::Publish, &name, &request.query, self.0.clock.now())
                .map(drop);
        }
        if self.keys().guard(name.app()).await? {
            return Err(Denied::NeedsKey);
        }
        // The address counts too, since RTMPS may listen elsewhere.
        let is_local = settings.rtmp.listen.ip().is_loopback() && address.is_loopback();
        let is_chosen = app.on_publish.is_some() || !app.publish_allow.is_empty();
        if is_local || is_chosen { Ok(()) } else { Err(Denied::NeedsCredentials) }
    }

    async fn ask_and_enrol(&self, caller: Arc<Caller>, request: Vouched) -> Result<Pass, Denied> {
        let (name, relay) = self.ask(&caller, &request).await?;
        let Vouched { action, protocol, name: asked, query, arguments, key } = request;
        let (address, now) = (caller.visitor.address, Instant::now());
        let client = Client {
            id: caller.id,
            action,
            protocol,
            name,
            address,
            since: now,
            connected_at: self.0.clock.now(),
            tally: Arc::default(),
            dismissed: Default::default(),
            caller,
            key,
            relay: relay.map(Box::new),
            asked,
            query,
            arguments,
            redirection: Default::default(),
            updated: Some(now).into(),
            is_done: false.into(),
        };
        // From here on the done hooks are owed, whatever follows.
        let (pass, settings) = (Pass { client: Arc::new(client), seat: None }, self.settings());
        let max_viewers = settings.apps.get(pass.name.app()).and_then(|app| app.max_viewers);
        self.clients().enrol(&pass.client, max_viewers)?;
        // A ban that came while the hook was asked has not met this client.
        self.check_place(&settings, pass.name.app(), action, address)?;
        Ok(pass)
    }

    /// Asks `on_publish` or `on_play`. Gives the stream's name, and perhaps another server to relay with.
    async fn ask(
        &self,
        caller: &Caller,
        request: &Vouched,
    ) -> Result<(StreamName, Option<RemoteUrl>), Denied> {
        let (settings, name) = (self.settings(), &request.name);
        let setting = if request.action == Action::Publish { "on_publish" } else { "on_play" };
        let Some(hook) = Hook::of(&settings, name.app(), setting).filter(|_| !caller.visitor.is_admin) else {
            return Ok((name.clone(), None));
        };
        let mut extras = vec![("name", name.name().to_owned())];
        match request.arguments.is_empty() {
            true => extras.extend(["start", "duration", "reset"].map(|key| (key, "0".to_owned()))),
            false => extras.extend(request.arguments.iter().cloned()),
        }
        let location = match hook.call(form(caller, request.action.as_str(), &extras, &request.query)).await {
            Reply::Allowed => return Ok((name.clone(), None)),
            Reply::Redirected(location) => location,
            Reply::Refused | Reply::Unasked => return Err(Denied::Hook(setting)),
        };
        let renamed = |new: &str| {
            StreamName::new(name.app(), new).map_err(|error| {
                tracing::warn!("the {setting} hook redirected to a name that cannot be used: {error}");
                Denied::Hook(setting)
            })
        };
        match location.parse::<RemoteUrl>() {
            Ok(url) if settings.apps.get(name.app()).is_some_and(|app| app.hook_relay_renames) => {
                Ok((renamed(&hex::encode(Md5::digest(&location)))?, Some(url)))
            }
            Ok(url) => Ok((name.clone(), Some(url))),
            Err(_) => Ok((renamed(plain(&hook, &location)?)?, None)),
        }
    }
}

impl Pass {
    /// For a client that has been dismissed: its pass to the stream that it was redirected to, if it was.
    /// The admin's word stands for credentials, but the hooks are asked again.
    pub async fn follow(mut self) -> Result<Self, Denied> {
        let name = self.redirection.get().ok_or(Denied::Dropped)?.clone();
        let (client, seat) = (self.client.clone(), self.seat.take());
        drop(self);
        let Client { action, protocol, caller, .. } = &*client;
        let (query, arguments, key) = (client.query.clone(), client.arguments.clone(), client.key.clone());
        let request = Vouched { action: *action, protocol: *protocol, name, query, arguments, key };
        let mut pass = caller.gate.ask_and_enrol(caller.clone(), request).await?;
        pass.seat = seat;
        Ok(pass)
    }
}
