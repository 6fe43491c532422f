//! ffmpeg and the video encoders.

use std::collections::HashSet;

use super::Report;
use crate::child::{self, Priority};
use crate::config::{Encoder, Settings, SubtitleMode};
use crate::prepare::{Ffmpeg, Studio};

const FULL_BUILD: &str = "install a full build, such as Debian's or Ubuntu's package ffmpeg";

/// Says whether films can be probed.
pub(super) async fn check(report: &mut Report, settings: &Settings, studio: &Studio) -> bool {
    report.topic("ffmpeg");
    let Ok(ffmpeg) = studio.ffmpeg().await.inspect_err(|error| report.fail(error)) else { return false };
    if ffmpeg.is_too_old() {
        report.fail(format_args!("version {} is too old: install 5.1 or later", ffmpeg.version));
    } else {
        report.pass(format_args!("version {}", ffmpeg.version));
    }
    let mut ffprobe = child::command("ffprobe");
    ffprobe.arg("-version");
    let has_ffprobe =
        child::spawn(ffprobe, Priority::Normal).await.map_err(|error| report.fail(error)).is_ok();
    check_parts(report, settings, &ffmpeg);
    check_encoder(report, settings, studio).await;
    has_ffprobe
}

fn check_parts(report: &mut Report, settings: &Settings, ffmpeg: &Ffmpeg) {
    for encoder in ["libx264", "aac"].into_iter().filter(|name| !ffmpeg.has_encoder(name)) {
        report.fail(format_args!("it lacks the encoder {encoder}: {FULL_BUILD}"));
    }
    let needed = ["scale", "pad", "fps", "tpad", "bwdif", "aresample", "ebur128", "alimiter", "apad"];
    for filter in needed.into_iter().filter(|name| !ffmpeg.has_filter(name)) {
        report.fail(format_args!("it lacks the filter {filter}: {FULL_BUILD}"));
    }
    if settings.subtitles.mode == SubtitleMode::Burn && !ffmpeg.has_filter("ass") {
        report.fail(format_args!("it lacks libass, so subtitles cannot be burnt in: {FULL_BUILD}"));
    }
    if !ffmpeg.has_filter("zscale") {
        report.warn(format_args!("it lacks the filter zscale, so HDR films will look pale: {FULL_BUILD}"));
    }
}

async fn check_encoder(report: &mut Report, settings: &Settings, studio: &Studio) {
    report.topic("encoder");
    let (wanted, device) = (settings.prepare.encoder, &settings.prepare.vaapi_device);
    let mut tried = HashSet::new();
    for house in settings.channels.values().map(|channel| channel.house_format()) {
        let format = format!("{} at {} fps", house.size, house.fps);
        if !tried.insert(format.clone()) {
            continue;
        }
        // Software is the fallback for every film, so it must work too.
        match studio.try_x264(house).await {
            Ok(()) => report.pass(format_args!("x264 encodes {format}")),
            Err(error) => report.fail(format_args!("x264 cannot encode {format}: {error}; {FULL_BUILD}")),
        }
        if wanted == Encoder::X264 || (wanted == Encoder::Auto && !device.exists()) {
            continue;
        }
        let Err(error) = studio.try_vaapi(house).await else {
            report.pass(format_args!("VAAPI encodes {format} on {}", device.display()));
            continue;
        };
        let finding = format!(
            "VAAPI cannot encode {format}, so x264 is used: {error}. Check prepare.vaapi_device, install the \
             card's VA driver and join the group render, or set prepare.encoder to x264"
        );
        if wanted == Encoder::Vaapi { report.fail(finding) } else { report.warn(finding) }
    }
    if wanted == Encoder::Auto && !device.exists() {
        report.pass(format_args!("VAAPI is not used, since there is no {}", device.display()));
    }
}
