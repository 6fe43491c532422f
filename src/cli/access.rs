//! `matinee keys` and `matinee sign`. Neither needs a server; one that runs follows the database.

use anyhow::{anyhow, bail};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::output::{complain, harmless, table};
use crate::access::{self, Action, Keys, StreamKey, stream_named};
use crate::clock::Clock;
use crate::config::{Period, Settings, Sources};
use crate::net::authority;
use crate::store::Store;

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

#[derive(clap::Subcommand)]
pub(super) enum KeyCommand {
    /// Make a key, and show it this once
    Add {
        /// The public name to publish under [default: the default channel]
        #[arg(value_name = "APP/NAME")]
        stream: Option<String>,
        /// Whose it is
        #[arg(long)]
        label: Option<String>,
        /// Print it as the API gives it
        #[arg(long)]
        json: bool,
    },
    /// List the keys' ids and streams
    List {
        /// Print them as the API gives them
        #[arg(long)]
        json: bool,
    },
    /// Revoke a key, and drop whoever publishes with it
    Revoke {
        /// Its id, or its stream if that has only one
        id: String,
    },
}

#[derive(clap::Args)]
pub(super) struct SignArgs {
    #[arg(value_parser = ["publish", "play"])]
    action: String,
    #[arg(value_name = "APP/NAME")]
    stream: String,
    /// How long the URL is valid, like 90m or 7d
    #[arg(long = "for", value_name = "DURATION")]
    period: Period,
    /// The name by which others reach this server [default: the address that it listens on]
    #[arg(long)]
    host: Option<String>,
    /// Which URL to print for playing. The same query is valid on all of them
    #[arg(long, default_value = "rtmp", value_parser = ["rtmp", "flv", "m3u8", "mpd", "ts", "watch"])]
    format: String,
}

pub(super) fn keys(command: KeyCommand, sources: &Sources) -> anyhow::Result<()> {
    let settings = super::load_settings(sources)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(manage(command, &settings))
}

async fn manage(command: KeyCommand, settings: &Settings) -> anyhow::Result<()> {
    let (keys, now) = (Keys(Store::open(&settings.database_path()).await?), Clock::system().now());
    match command {
        KeyCommand::Add { stream, label, json } => {
            let stream = stream.as_deref().unwrap_or(settings.default_channel());
            let name = stream_named(settings, stream).map_err(anyhow::Error::msg)?;
            let origin = format!("rtmp://{}", authority(settings.rtmp.listen, None));
            let new = keys.add(name, label, &origin, now).await?;
            if json {
                say!("{:#}", json!(new));
            } else {
                say!("Made key {} for {}. Paste these into OBS:", new.about.id, harmless(&new.about.stream));
                say!("  Server:      {}\n  Stream key:  {}", new.server, new.key.expose());
                complain(format_args!("The key is stored hashed, and cannot be shown again."));
            }
        }
        KeyCommand::List { json: true } => say!("{:#}", json!({"keys": keys.list().await?})),
        KeyCommand::List { json: false } => {
            let row = |key: StreamKey| {
                let made = settings.zone().to_datetime(key.created_at).strftime("%Y-%m-%d %H:%M").to_string();
                [key.id, key.stream, made, key.label.unwrap_or_default()]
            };
            table(["ID", "STREAM", "MADE", "LABEL"], keys.list().await?.into_iter().map(row));
        }
        KeyCommand::Revoke { id } => {
            let stream = stream_named(settings, &id).map(|name| name.to_string()).unwrap_or_default();
            let mut meant = keys.list().await?;
            meant.retain(|key| key.id == id || key.stream == stream);
            let [key] = &meant[..] else {
                let problem =
                    if meant.is_empty() { "there is no such key" } else { "that stream has several keys" };
                bail!("{problem}: give an id from `matinee keys list`");
            };
            keys.revoke(&key.id, now).await?;
            say!("Revoked key {} of {}.", key.id, harmless(&key.stream));
        }
    }
    Ok(())
}

pub(super) fn sign(args: SignArgs, sources: &Sources) -> anyhow::Result<()> {
    let settings = super::load_settings(sources)?;
    let action = if args.action == "publish" { Action::Publish } else { Action::Play };
    let name = stream_named(&settings, &args.stream).map_err(anyhow::Error::msg)?;
    let secret = access::secret_for(&settings.apps[name.app()], action).ok_or_else(|| {
        anyhow!("there is nothing to sign with: set {}_secret in [apps.{}]", args.action, name.app())
    })?;
    let query = access::sign(secret, action, &name, Clock::system().now() + args.period.0);
    let [rtmp, http] =
        [settings.rtmp.listen, settings.http.listen].map(|at| authority(at, args.host.as_deref()));
    let path = utf8_percent_encode(name.as_str(), IN_PATH);
    match args.format.as_str() {
        "rtmp" => say!("rtmp://{rtmp}/{name}?{query}"),
        _ if action == Action::Publish => bail!("publishing is over RTMP only: leave out --format"),
        "watch" => say!("http://{http}/watch/{path}?{query}"),
        extension => say!("http://{http}/{path}.{extension}?{query}"),
    }
    Ok(())
}
