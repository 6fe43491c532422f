//! `matinee demo`: a sample film on air, in a temporary folder.

mod sample;

use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use jiff::SignedDuration;

use super::output::complain;
use crate::app::App;
use crate::config::{LogLevel, Period, Settings, Sources, SubtitleMode};
use crate::media::Slot;
use crate::prepare::{Order, Prepared, Urgency};
use crate::schedule::{NewJob, Origin};

/// The smallest that gets the synthetic voice right.
const MODEL: &str = "base";
/// Before each showing.
const INTERVAL: SignedDuration = SignedDuration::from_secs(4);

pub(super) fn run(sources: &Sources) -> anyhow::Result<()> {
    let folder = tempfile::Builder::new().prefix("matinee-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder; set TMPDIR")?;
    let settings = settings(sources, folder.path())?;
    super::logging::start(settings.log);
    fs::create_dir_all(&settings.library.raw_dir).and(fs::create_dir_all(&settings.data_dir))?;
    // Without a cache the model is merely fetched again next time.
    if let Some(models) = model_cache(sources).filter(|models| fs::create_dir_all(models).is_ok()) {
        std::os::unix::fs::symlink(models, settings.data_dir.join("models"))?;
    }
    super::serve::serve(settings, None, show)
}

/// Of the user's settings only these few are taken, so that the sample reaches no real schedule or audience.
fn settings(sources: &Sources, folder: &Path) -> anyhow::Result<Settings> {
    let defaults = Sources { working_dir: folder.to_owned(), ..Sources::default() }.load()?;
    let (theirs, mut ours) = (sources.load()?, defaults.clone());
    (ours.timezone, ours.admin) = (theirs.timezone.clone(), theirs.admin.clone());
    ours.rtmp.listen = free_or_chosen(theirs.rtmp.listen, defaults.rtmp.listen);
    ours.http.listen = free_or_chosen(theirs.http.listen, defaults.http.listen);
    ours.log.level = if theirs.log.level == defaults.log.level { LogLevel::Warn } else { theirs.log.level };
    for channel in ours.channels.values_mut() {
        let house = theirs.channels[theirs.default_channel()].house_format();
        (channel.size, channel.fps) = (house.size, house.fps);
    }
    let is_chosen = theirs.subtitles.model != defaults.subtitles.model;
    ours.subtitles.model = if is_chosen { theirs.subtitles.model } else { MODEL.into() };
    (ours.subtitles.model_hub, ours.subtitles.style) = (theirs.subtitles.model_hub, theirs.subtitles.style);
    ours.subtitles.mode = SubtitleMode::Burn;
    (ours.prepare.settle, ours.prepare.retry_wait) = (Period::secs(0), Period(Duration::from_millis(200)));
    Ok(ours)
}

/// A default port that is taken gives way to any free one.
fn free_or_chosen(address: SocketAddr, default: SocketAddr) -> SocketAddr {
    let is_taken = address == default && TcpListener::bind(address).is_err();
    if is_taken { SocketAddr::new(address.ip(), 0) } else { address }
}

fn model_cache(sources: &Sources) -> Option<PathBuf> {
    let folder = |name| sources.environment.get(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(folder("XDG_CACHE_HOME").or(folder("HOME").map(|home| home.join(".cache")))?.join("matinee/models"))
}

async fn show(app: &App) -> anyhow::Result<()> {
    let (station, http) = (&app.services, app.http_address);
    let channel = station.settings.borrow().default_channel().to_owned();
    let watch = format!("http://{http}/watch/live/{channel}");
    say!("Watch at {watch}");
    let prepared = prepare(app).await?;
    let period = SignedDuration::from_secs((prepared.slots * Slot::SECONDS).into()) + INTERVAL;
    let add = async |time| station.jobs.add(NewJob::new(sample::TITLE, time, None, Origin::Cli)).await;
    let mut showtime = station.clock.now() + INTERVAL;
    add(showtime).await?;

    say!("\nThe film starts in a few seconds, and repeats until you press Ctrl+C.\n");
    say!("  Watch         {watch}");
    say!("  In a player   rtmp://{}/live/{channel}", app.services.rtmp_address.lock());
    say!("  Control room  {}", app.sign_in_link());
    loop {
        // The next showing is always in the schedule, also after the machine has slept.
        let now = station.clock.now();
        if showtime <= now + INTERVAL {
            showtime = (showtime + period).max(now + INTERVAL);
            add(showtime).await?;
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// Makes the sample and puts it on the shelf, where its jobs find it.
async fn prepare(app: &App) -> anyhow::Result<Prepared> {
    let (studio, settings) = (&app.services.studio, app.services.settings.borrow().clone());
    let (folder, house) =
        (&settings.library.raw_dir, settings.channels[settings.default_channel()].house_format());
    say!("Making a sample film.");
    let voice = sample::speak(folder).await;
    let source =
        sample::film(folder, &house, voice.as_deref().ok()).await.context("cannot make the sample film")?;
    let order = Order { source, house, subtitled: true };
    let prepare = async || {
        let ticket = studio.ticket(Urgency::Now);
        tokio::select! {
            prepared = studio.prepare(&order, &ticket) => prepared.context("cannot prepare the sample film"),
            never = super::prepare::show_progress(&ticket) => match never {},
        }
    };

    let fault = match &voice {
        Ok(_) => {
            say!(
                "Subtitling it with the speech model {}, which is fetched the first time.",
                settings.subtitles.model
            );
            let prepared = prepare().await?;
            match (&prepared.subtitles, &prepared.warning) {
                (None, Some(warning)) => format!("the film could not be transcribed ({warning})"),
                _ => return Ok(prepared),
            }
        }
        Err(why) => format!("the film has no voice ({why:#})"),
    };
    complain(format_args!("warning: {fault}, so it gets written subtitles instead"));
    tokio::fs::write(order.source.with_extension("srt"), sample::written_subtitles()).await?;
    prepare().await
}
