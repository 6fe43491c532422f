//! What can be decided from the settings and the bans alone, and so for every request.

use std::net::IpAddr;

use super::keys::key_in;
use super::{Action, Denied, Gate, Visitor, signature};
use crate::config::{AppSettings, Range, Settings};
use crate::media::StreamName;

/// Whether a site's backend has a say in who watches in `app`.
pub(super) fn asks_backend(settings: &Settings, app: &AppSettings) -> bool {
    app.on_play.is_some() || app.on_connect.is_some() || settings.access.on_connect.is_some()
}

/// Whether some addresses may not watch `name`. A cache would serve them all the same.
pub(super) fn goes_by_address(settings: &Settings, name: &StreamName) -> bool {
    let of_app = settings.apps.get(name.app()).into_iter().flat_map(|app| [&app.play_allow, &app.play_deny]);
    of_app.chain([&settings.access.allow, &settings.access.deny]).any(|ranges| !ranges.is_empty())
}

pub(super) fn in_app(name: &StreamName, app: &str) -> Result<StreamName, Denied> {
    if name.app() == app {
        return Ok(name.clone());
    }
    StreamName::new(app, name.name()).map_err(|_| Denied::NoSuchApp)
}

impl Gate {
    pub(super) fn check_address(&self, settings: &Settings, address: IpAddr) -> Result<(), Denied> {
        if self.0.bans.hit(address, || self.0.clock.now()) {
            return Err(Denied::Banned);
        }
        let passes = Range::lets_pass(&settings.access.allow, &settings.access.deny, address);
        if passes { Ok(()) } else { Err(Denied::Address) }
    }

    /// Gives the rules of `app`, if `address` may do `action` there.
    pub(super) fn check_place<'a>(
        &self,
        settings: &'a Settings,
        app: &str,
        action: Action,
        address: IpAddr,
    ) -> Result<&'a AppSettings, Denied> {
        self.check_address(settings, address)?;
        let app = settings.apps.get(app).ok_or(Denied::NoSuchApp)?;
        let passes = match action {
            Action::Publish => Range::lets_pass(&app.publish_allow, &app.publish_deny, address),
            Action::Play => Range::lets_pass(&app.play_allow, &app.play_deny, address),
        };
        if passes { Ok(app) } else { Err(Denied::Address) }
    }

    /// All that a viewer must pass before the hooks. Gives the app's rules, and the signature if one is needed.
    pub(super) fn check_viewer<'a>(
        &self,
        settings: &'a Settings,
        name: &StreamName,
        query: &str,
        visitor: &Visitor,
    ) -> Result<(&'a AppSettings, String), Denied> {
        let app = self.check_place(settings, name.app(), Action::Play, visitor.address)?;
        if key_in(name.name()).is_some() {
            return Err(Denied::BadKey);
        }
        if app.play_secret.is_none() || visitor.is_admin {
            return Ok((app, String::new()));
        }
        Ok((app, signature::verify(app, Action::Play, name, query, self.0.clock.now())?))
    }

    /// Whether a guide may list `name` for `visitor`; if so, the query that its URL must carry.
    ///
    /// `on_play` is not asked, since nobody is about to play. Where it alone guards the stream, the guide
    /// is for those whom it has let in.
    pub fn may_list(&self, name: &StreamName, query: &str, visitor: &Visitor) -> Option<String> {
        let settings = self.settings();
        let (app, signature) = self.check_viewer(&settings, name, query, visitor).ok()?;
        if !asks_backend(&settings, app) || visitor.is_admin {
            return Some(signature);
        }
        let is_known = !signature.is_empty() || self.clients().is_watching(visitor.address, name);
        is_known.then(|| query.to_owned())
    }
}
