//! What a film really holds: its length and loudness, measured by reading it through once.
//!
//! Headers are missing in recordings and wrong in interrupted downloads, so they only serve the progress bar.

use std::path::{Path, PathBuf};

use super::probe::{Probe, Stream};
use super::run::{Line, Runner, ffmpeg, ffmpeg_progress, file_url};
use super::{PrepareError, filters};
use crate::media::{Language, Slot};

/// A film that ends this little into a slot is cut rather than padded.
const OVERHANG_CUT_SECONDS: f64 = 0.1;
/// Matroska and FLV have no edit list, so their picture begins after the sound's priming. Filling that
/// would repeat the first frame, and could push the last one out of the film.
const MAX_LEAD_IN_SECONDS: f64 = 0.07;
/// A film this much shorter than its header says is reported.
const SHORTFALL_NOTED_SECONDS: f64 = 2.0;
/// Anything longer has broken timestamps, and would not fit the sample index.
const LONGEST_SECONDS: f64 = 48.0 * 3600.0;
/// What EBU R 128 reports for silence.
const SILENCE_LUFS: f64 = -70.0;

#[derive(Debug)]
pub(super) struct Survey {
    /// The file to take picture and sound from.
    pub path: PathBuf,
    pub picture: Stream,
    pub sound: Option<Stream>,
    pub seconds: f64,
    /// The seconds before the first picture that hold only the sound's priming, and are left out.
    pub lead_in: f64,
    /// Whether the picture is a single frame.
    pub is_still: bool,
    /// In LUFS; `None` for silence.
    pub loudness: Option<f64>,
    pub warning: Option<String>,
}

#[derive(Default)]
struct Measured {
    /// For the picture and the sound.
    tracks: [MeasuredTrack; 2],
    /// ffmpeg begins a new measurement whenever the sound changes its rate or layout.
    loudnesses: Vec<f64>,
}

#[derive(Default)]
struct MeasuredTrack {
    seconds_per_unit: f64,
    packets: u64,
    start: Option<f64>,
    end: f64,
}

impl Survey {
    pub async fn of(
        runner: Runner<'_>,
        folder: &Path,
        source: &Path,
        probe: &Probe,
        language: Option<Language>,
    ) -> Result<Self, PrepareError> {
        let no_picture = || PrepareError::Unusable(format!("{} has no picture", source.display()));
        let mut survey = Self {
            path: source.to_owned(),
            picture: probe.picture().ok_or_else(no_picture)?.clone(),
            sound: probe.sound(language).cloned(),
            seconds: probe.stated_length().map_or(f64::INFINITY, |length| length.as_secs_f64()),
            lead_in: 0.0,
            is_still: false,
            loudness: None,
            warning: None,
        };
        let mut measured = survey.measure(runner, folder).await?;
        if measured.loudnesses.len() > 1 {
            survey.steady_the_sound(runner, folder).await?;
            measured = survey.measure(runner, folder).await?;
        }

        let [picture, sound] = &measured.tracks;
        if picture.packets == 0 {
            return Err(no_picture());
        }
        let (stated, seconds) = (survey.seconds, picture.end.max(sound.end));
        if seconds > LONGEST_SECONDS {
            let hours = seconds / 3600.0;
            let why =
                format!("{} runs for {hours:.0} hours by its timestamps; the limit is 48", source.display());
            return Err(PrepareError::Unusable(why));
        }
        if stated.is_finite() && stated - seconds > SHORTFALL_NOTED_SECONDS.max(stated / 100.0) {
            let note = format!(
                "the file says that it lasts {stated:.0} s but holds {seconds:.0} s: it may be cut short"
            );
            survey.warning = Some(note);
        }
        survey.lead_in =
            picture.start.filter(|start| (0.0..MAX_LEAD_IN_SECONDS).contains(start)).unwrap_or(0.0);
        survey.seconds = seconds - survey.lead_in;
        survey.is_still = picture.packets == 1;
        survey.sound.take_if(|_| sound.packets == 0);
        survey.loudness = measured.loudnesses.pop().filter(|lufs| *lufs > SILENCE_LUFS);
        Ok(survey)
    }

    pub fn slots(&self) -> u32 {
        (((self.seconds - OVERHANG_CUT_SECONDS) / f64::from(Slot::SECONDS)).ceil() as u32).max(1)
    }

    async fn measure(&self, runner: Runner<'_>, folder: &Path) -> Result<Measured, PrepareError> {
        runner.ticket.begin("measuring", 0.04);
        let mut command = ffmpeg(folder, "info");
        command.arg("-i").arg(file_url(&self.path));
        for stream in [&self.picture].into_iter().chain(&self.sound) {
            command.args(["-map", &stream.specifier()]);
        }
        command.args(["-c", "copy", "-f", "framecrc", "pipe:1"]);
        if let Some(sound) = &self.sound {
            let filter = format!("{},ebur128=framelog=verbose", filters::to_stereo(sound));
            command.args(["-map", &sound.specifier(), "-af", &filter, "-f", "null", "-"]);
        }
        let mut measured = Measured::default();
        let read = |line: Line| match line {
            Line::Out(line) => measured.read_packet(line).map(|end| end / self.seconds),
            Line::Err(line) => {
                let lufs = line.trim().strip_prefix("I:").and_then(|rest| rest.strip_suffix("LUFS"));
                measured.loudnesses.extend(lufs.and_then(|lufs| lufs.trim().parse::<f64>().ok()));
                None
            }
        };
        runner.run("measuring the film", command, read).await?;
        Ok(measured)
    }

    /// Television recordings switch between stereo and surround. ffmpeg then restarts its filters, which
    /// would pad from time zero again, so such a film is first copied with sound of one kind.
    async fn steady_the_sound(&mut self, runner: Runner<'_>, folder: &Path) -> Result<(), PrepareError> {
        let Some(sound) = &mut self.sound else { return Ok(()) };
        runner.ticket.begin("measuring", 0.04);
        let mut command = ffmpeg(folder, "error");
        command.args(["-progress", "pipe:1", "-fflags", "+genpts", "-i"]).arg(file_url(&self.path));
        command.args(["-map", &self.picture.specifier(), "-map", &sound.specifier(), "-c:v", "copy"]);
        command.args(["-c:a", "flac", "-ac", "2", "-ar", "48000", "-f", "matroska", "steady"]);
        runner.run("evening out the sound", command, ffmpeg_progress(self.seconds)).await?;
        (self.picture.index, sound.index, sound.channels) = (0, 1, 2);
        self.path = folder.join("steady");
        Ok(())
    }
}

impl Measured {
    /// Reads a line of the `framecrc` format, and returns where a packet's track now ends.
    fn read_packet(&mut self, line: &str) -> Option<f64> {
        if let Some((track, time_base)) = line.strip_prefix("#tb ").and_then(|rest| rest.split_once(": ")) {
            let (over, under) = time_base.split_once('/')?;
            let track = self.tracks.get_mut(track.parse::<usize>().ok()?)?;
            track.seconds_per_unit = over.parse::<f64>().ok()? / under.parse::<f64>().ok()?;
            return None;
        }
        let mut numbers = line.split(',').map(|field| field.trim().parse::<i64>().ok());
        let mut next = || numbers.next().flatten();
        let (track, decoded, shown, length) = (next()?, next()?, next()?, next()?);
        let track = self.tracks.get_mut(usize::try_from(track).ok()?)?;
        // An edit list marks what it leaves out with flag 4.
        let flags = line.split_once("F=0x").and_then(|(_, rest)| rest.chars().next()?.to_digit(16));
        if flags.is_none_or(|flags| flags & 4 == 0) {
            track.packets += 1;
            let start = decoded.max(shown) as f64 * track.seconds_per_unit;
            track.start = Some(track.start.map_or(start, |earliest| earliest.min(start)));
            let end = decoded.max(shown).saturating_add(length) as f64 * track.seconds_per_unit;
            track.end = track.end.max(end);
        }
        Some(track.end)
    }
}
