//! The ffmpeg command that encodes a film to the house format, and the check of what it made.

use std::path::{Path, PathBuf};

use tokio::process::Command;

use super::run::{Runner, ffmpeg, ffmpeg_progress, file_url};
use super::survey::Survey;
use super::{PrepareError, Reel, blocking, filters};
use crate::config::{PrepareSettings, X264Preset};
use crate::media::{HouseFormat, Slot};

/// In the work folder. It has no extension, so that nothing takes it for a finished film.
const OUTPUT_FILE: &str = "encoding";

#[derive(Clone, Copy, Debug)]
pub(super) enum VideoEncoder<'a> {
    X264(X264Preset),
    Vaapi(&'a Path),
}

pub(super) struct Encoding<'a> {
    pub folder: &'a Path,
    pub survey: &'a Survey,
    pub house: HouseFormat,
    pub settings: &'a PrepareSettings,
    pub has_zscale: bool,
    /// Whether to burn in the work folder's subtitles.
    pub burn: bool,
}

impl Encoding<'_> {
    /// Returns the checked file, which is still in the work folder.
    pub async fn run(&self, runner: Runner<'_>, encoder: VideoEncoder<'_>) -> Result<PathBuf, PrepareError> {
        let (slots, house) = (self.survey.slots(), self.house);
        runner.ticket.begin("encoding", 1.0);
        runner
            .run("encoding", self.command(encoder), ffmpeg_progress((slots * Slot::SECONDS).into()))
            .await?;

        let output = self.folder.join(OUTPUT_FILE);
        blocking(move || match Reel::open(&output, &house)?.slots() {
            found if found == slots => Ok(output),
            found => Err(PrepareError::Unverified(format!("it has {found} slots, not {slots}"))),
        })
        .await
    }

    fn command(&self, encoder: VideoEncoder) -> Command {
        let (survey, house) = (self.survey, &self.house);
        let mut command = ffmpeg(self.folder, "error");
        encoder.open_device(&mut command);
        command.args(["-itsoffset", &format!("-{:.6}", survey.lead_in)]);
        command.args(["-progress", "pipe:1", "-i"]).arg(file_url(&survey.path));
        if survey.sound.is_none() {
            command.args(["-f", "lavfi", "-i", "anullsrc=r=48000:cl=stereo"]);
        }
        let picture = filters::picture(survey, house, self.has_zscale, self.burn);
        if house.ladder.is_empty() {
            command.args(["-map", &survey.picture.specifier(), "-vf", &(picture + encoder.upload())]);
        } else {
            let graph = filters::ladder(&survey.picture, &picture, house.ladder, encoder.upload());
            command.args(["-filter_complex", &graph, "-map", "[v0]"]);
        }
        match &survey.sound {
            Some(sound) => {
                let filter = filters::sound(sound, survey.loudness, self.settings.loudness.0);
                command.args(["-map", &sound.specifier(), "-af", &filter])
            }
            None => command.args(["-map", "1:0"]),
        };
        encoder.encode(&mut command, house);
        for (place, rung) in (1..).zip(house.ladder.rungs()) {
            command.args(["-map", &format!("[v{place}]")]);
            for option in ["-b", "-maxrate", "-bufsize"] {
                command.args([format!("{option}:v:{place}"), format!("{}k", rung.video_kbps)]);
            }
        }
        if survey.is_still {
            // Twins each make their own slate, and only with one thread does x264 always give the same bytes.
            command.args(["-threads", "1"]);
        }
        command.args(["-c:a", "aac", "-ac", "2", "-ar", "48000", "-b:a", &format!("{}k", house.audio_kbps)]);
        // The padding of both tracks is endless.
        command.args(["-t", &(survey.slots() * Slot::SECONDS).to_string()]);
        // Pictures wait in this queue until sound that begins late has begun.
        command.args(["-max_muxing_queue_size", "1000000"]);
        command.args(["-map_metadata", "-1", "-map_chapters", "-1", "-f", "mp4", OUTPUT_FILE]);
        command
    }
}

impl VideoEncoder<'_> {
    /// Encodes a few blank frames, to learn whether this encoder works at all.
    pub async fn trial(self, runner: Runner<'_>, house: &HouseFormat) -> Result<(), PrepareError> {
        let mut command = ffmpeg(Path::new("/"), "error");
        self.open_device(&mut command);
        command.args(["-f", "lavfi", "-i", &format!("color=s={}:r={}", house.size, house.fps)]);
        self.encode(command.args(["-vf", &format!("format=yuv420p{}", self.upload())]), house);
        command.args(["-frames:v", "5", "-f", "null", "-"]);
        runner.output("the trial encode", command).await.map(drop)
    }

    fn open_device(self, command: &mut Command) {
        if let Self::Vaapi(device) = self {
            let device = std::path::absolute(device).unwrap_or_else(|_| device.to_owned());
            command.args([
                "-init_hw_device",
                &format!("vaapi=va:{}", device.display()),
                "-filter_hw_device",
                "va",
            ]);
        }
    }

    /// What ends each picture's filters.
    fn upload(self) -> &'static str {
        if matches!(self, Self::Vaapi(_)) { ",format=nv12,hwupload" } else { "" }
    }

    fn encode(self, command: &mut Command, house: &HouseFormat) {
        let (gop, rate) = (house.frames_per_slot().to_string(), format!("{}k", house.video_kbps));
        match self {
            Self::X264(preset) => {
                command.args(["-c:v", "libx264", "-preset", &format!("{preset:?}").to_lowercase()]);
                command.args(["-keyint_min", &gop, "-sc_threshold", "0", "-flags", "+cgop", "-bf", "3"]);
                // `stitchable` keeps the content out of the headers, so that every item has the same ones.
                command.args(["-x264-params", "stitchable=1:b-pyramid=normal:cpu-independent=1"])
            }
            Self::Vaapi(_) => {
                command.args(["-c:v", "h264_vaapi"]);
                // Not every driver can make B-frames.
                command.args(["-idr_interval", "0", "-bf", "0"])
            }
        };
        command.args(["-profile:v", "high", "-g", &gop, "-fps_mode", "cfr", "-r", &house.fps.to_string()]);
        command.args(["-b:v", &rate, "-maxrate", &rate, "-bufsize", &rate]);
        command.args(["-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709"]);
        command.args(["-color_range", "tv", "-chroma_sample_location", "left"]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::ChannelSettings;

    /// There is no GPU to run it on, so the installed ffmpeg's own help is the judge.
    #[test]
    fn the_vaapi_command_has_the_documented_shape_and_only_options_that_ffmpeg_lists() {
        let (encoder, mut command) =
            (VideoEncoder::Vaapi(Path::new("/dev/dri/renderD129")), Command::new("ffmpeg"));
        encoder.open_device(&mut command);
        command.args(["-vf", &format!("fps=30{}", encoder.upload())]);
        encoder.encode(&mut command, &ChannelSettings::default().house_format());
        let arguments: Vec<_> = command.as_std().get_args().map(|arg| arg.to_str().unwrap()).collect();
        let expected = "-init_hw_device vaapi=va:/dev/dri/renderD129 -filter_hw_device va \
                        -vf fps=30,format=nv12,hwupload -c:v h264_vaapi -idr_interval 0 -bf 0 -profile:v high -g 60";
        assert!(arguments.join(" ").starts_with(expected), "{arguments:?}");

        let help = |topic| {
            let output = std::process::Command::new("ffmpeg").args(["-h", topic]).output().unwrap();
            String::from_utf8_lossy(&output.stdout).into_owned()
        };
        let (general, own) = (help("full"), help("encoder=h264_vaapi"));
        assert!(own.contains("-idr_interval ") && own.contains(" high "), "{own}");
        for option in arguments.iter().filter(|argument| argument.starts_with('-')) {
            let name = option.trim_end_matches(":v");
            assert!(general.split([' ', '\n', '[']).any(|word| word == name), "ffmpeg does not list {name}");
        }
    }
}
