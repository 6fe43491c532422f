//! `matinee doctor`: checks what can be checked before showtime, and changes nothing.

mod encoding;
mod folders;
mod network;
mod report;
mod schedule;
mod subtitles;

use jiff::ZonedDateTime;
use jiff::tz::TimeZone;

use self::report::Report;
use crate::clock::Clock;
use crate::config::{Settings, Sources};
use crate::prepare::Studio;

pub(super) fn run(sources: &Sources) -> anyhow::Result<()> {
    let mut report = Report::default();
    if let Some(settings) = check_settings(&mut report, sources) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(check_the_rest(&mut report, &settings));
    }
    report.finish()
}

fn check_settings(report: &mut Report, sources: &Sources) -> Option<Settings> {
    report.topic("settings");
    let settings = sources.load().inspect_err(|error| report.fail(error)).ok()?;
    let env_file = Some(sources.working_dir.join(".env")).filter(|file| file.is_file());
    let files: Vec<_> =
        sources.file_in_use().into_iter().chain(env_file).map(|file| file.display().to_string()).collect();
    match &files[..] {
        [] => report.pass("there is no matinee.toml or .env, so the defaults hold"),
        files => report.pass(format_args!("read from {}", files.join(" and "))),
    }
    for variable in sources.stray_variables() {
        report.warn(format_args!("{variable} names no setting, and is ignored: correct or remove it"));
    }
    Some(settings)
}

async fn check_the_rest(report: &mut Report, settings: &Settings) {
    let clock = Clock::system();
    let studio = Studio::new(settings.clone().fixed(), clock.clone());
    check_time(report, settings, &clock.now().to_zoned_datetime(settings.zone()));
    let can_probe = encoding::check(report, settings, &studio).await;
    subtitles::check(report, settings, can_probe.then_some(&studio)).await;
    let library = folders::check(report, settings, &studio).await;
    network::check(report, settings).await;
    schedule::check(report, settings, clock, library, can_probe.then_some(&studio)).await;
}

fn check_time(report: &mut Report, settings: &Settings, now: &ZonedDateTime) {
    report.topic("time zone");
    let time = now.strftime("it is now %Y-%m-%d %H:%M %:z");
    let name = now.time_zone().iana_name().unwrap_or("a zone with no name");
    match (&settings.timezone, TimeZone::try_system()) {
        (Some(_), _) => report.pass(format_args!("{name}; {time}")),
        (None, Ok(_)) => {
            report.pass(format_args!("{name}, the system's; {time} (if not on your clock, set timezone)"));
        }
        (None, Err(_)) => report.warn(format_args!(
            "the system names no zone, so times are read as UTC, where {time}: set timezone"
        )),
    }
}
