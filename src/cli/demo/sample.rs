//! The sample film: a sunset at sea, drawn by ffmpeg and narrated by espeak-ng.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::ensure;
use tokio::process::Command;

use crate::child::{self, Priority};
use crate::format::subtitles::{self, Cue};
use crate::media::HouseFormat;

pub(super) const TITLE: &str = "Sunset at Sea";
const SECONDS: u32 = 24;
const NARRATION: &str = "Hello everyone, and welcome to the show. This short film was made a moment ago, on your own \
    computer. A speech model listened to my voice, and wrote the words that you see. To show a film of your own, \
    give it a title and a time. Thank you for watching.";
const WRITTEN: [&str; 4] = [
    "Hello everyone, and welcome to the show.",
    "This short film was made a moment ago,\non your own computer.",
    "These subtitles come from a file beside it.",
    "To show a film of your own,\ngive it a title and a time.",
];

pub(super) async fn speak(folder: &Path) -> anyhow::Result<PathBuf> {
    let (mut espeak, voice) = (child::command("espeak-ng"), folder.join("voice.wav"));
    espeak.args(["-v", "en-us", "-s", "140", "-w"]).arg(&voice).arg(NARRATION);
    finish(espeak).await.map(|()| voice)
}

pub(super) async fn film(
    folder: &Path,
    house: &HouseFormat,
    voice: Option<&Path>,
) -> anyhow::Result<PathBuf> {
    let (mut ffmpeg, film) = (child::command("ffmpeg"), folder.join(format!("{TITLE}.mkv")));
    ffmpeg.args(["-nostdin", "-loglevel", "error"]);
    match voice {
        Some(voice) => ffmpeg.arg("-i").arg(voice),
        None => ffmpeg.args(["-f", "lavfi", "-i", "anullsrc"]),
    };
    ffmpeg.args(["-filter_complex", &format!("{};[0:a]adelay=1500,apad", picture(house))]);
    ffmpeg.args(["-t", &SECONDS.to_string(), "-c:v", "libx264", "-preset", "ultrafast", "-crf", "16"]);
    ffmpeg.args(["-c:a", "flac", "-metadata:s:a", "language=eng"]).arg(&film);
    finish(ffmpeg).await.map(|()| film)
}

pub(super) fn written_subtitles() -> String {
    let cue = |(index, text): (u64, &str)| {
        let start = Duration::from_secs(2 + index * 5);
        Cue { start, end: start + Duration::from_millis(4500), text: text.into(), at_top: false }
    };
    subtitles::to_srt(&(0..).zip(WRITTEN).map(cue).collect::<Vec<_>>())
}

/// `geq` is slow, so the sky and the sun are drawn once, and the sea is drawn small.
fn picture(house: &HouseFormat) -> String {
    let (height, fps) = (house.size.height, house.fps);
    let (width, horizon, sun) = (height * 8 / 9 * 2, height * 3 / 10 * 2, height * 2 / 5);
    let still = |size: String, colours: &str| {
        format!("color=s={size}:r={fps},trim=end_frame=1,format=gbrap,geq={colours}")
    };
    let glow = "exp(-pow((X/W-0.5)*3,2))*pow(Y/H,2)";
    let sky = format!(
        "r='36+200*pow(Y/H,1.3)+19*{glow}':g='28+80*pow(Y/H,2)+60*{glow}':b='92+30*sin(PI*Y/H)':a=255"
    );
    let radius = "hypot(X/W-0.5,Y/H-0.5)";
    let disc = format!(
        "r=255:g='240-50*Y/H':b='190-70*Y/H':a='max(clip((0.25-{radius})*W,0,1)*255,400*max(0.5-{radius},0))'"
    );
    let ripple = "(0.5+0.5*sin(40*log(Y+6)-T*2+1.5*sin((X-W/2)/(3+Y/5)+T*0.7)))";
    let light = format!("st(0,{ripple});st(1,exp(-pow((X-W/2)/(14+Y*0.3),2))*ld(0)*(1-Y/H))");
    let sea = format!(
        "r='{light};18+70*pow(1-Y/H,3)+8*ld(0)+160*ld(1)':g='{light};24+26*(1-Y/H)+8*ld(0)+130*ld(1)':b='62+30*(1-Y/H)'"
    );
    format!(
        "{},format=yuv420p,loop=-1:1[sky];{},format=yuva420p[sun];\
         [sky][sun]overlay=x=(W-w)/2:y='H*(0.45+0.55*t/{SECONDS})-h/2'[above];\
         color=s=160x72:r={fps},format=gbrp,geq={sea},scale={width}:{},setsar=1,format=yuv420p[sea];\
         [above][sea]vstack,fade=in:d=1,fade=out:st={}:d=1.5",
        still(format!("{width}x{horizon}"), &sky),
        still(format!("{sun}x{sun}"), &disc),
        height - horizon,
        f64::from(SECONDS) - 1.5,
    )
}

async fn finish(mut command: Command) -> anyhow::Result<()> {
    command.stderr(Stdio::piped());
    let output = child::spawn(command, Priority::Normal).await?.wait_with_output().await?;
    ensure!(output.status.success(), "{}: {}", output.status, String::from_utf8_lossy(&output.stderr).trim());
    Ok(())
}
