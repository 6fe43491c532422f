//! Subtitles from synthesised speech, with the real tiny model.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::media::ffmpeg;
use crate::support::process::run;
use crate::support::{PATIENCE, Port, Process, Server, Signal, temp_dir, wait_for};

const GREETING: &str = "Hello everyone, and welcome. The winter is very long. Please turn off your phone.";

/// A data folder that outlives the tests, so that the model is fetched only once.
pub fn model_cache() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("matinee")
}

/// Settings for `matinee prepare`, with more for `[subtitles]`.
fn studio(subtitles: &str) -> Server {
    Server::new(&format!(
        "data_dir = {:?}\n[prepare]\nsettle = '0s'\nretry_wait = '10ms'\n[channels.main]\nsize = '960x540'\nfps = 2\n\
         [subtitles]\nmode = 'burn'\nmodel = 'tiny'\n{subtitles}",
        model_cache()
    ))
}

/// A dark film in which `text` is spoken from second 20 on, with `music` from lavfi at its beginning.
fn spoken_film(path: &Path, voice: &str, text: &str, music: &str) {
    let dir = temp_dir();
    let speech = dir.path().join("speech.wav");
    run(Command::new("espeak-ng").args(["-v", voice, "-s", "140", "-w"]).arg(&speech).arg(text)).success();
    let mix = "-filter_complex [2]adelay=20000[late];[1][late]amix -c:v libx264 -preset ultrafast -c:a flac";
    let mut command = ffmpeg(&format!("-f lavfi -i color=s=160x90:r=2:d=32 -f lavfi -i {music} -i"));
    run(command.arg(speech).args(mix.split(' ')).arg(path)).success();
}

/// The start, end and text of each cue.
fn cues(srt: &Path) -> Vec<(f64, f64, String)> {
    let seconds = |time: &str| {
        time.replace(',', ".").split(':').fold(0.0, |sum, part| sum * 60.0 + part.parse::<f64>().unwrap())
    };
    let cue = |block: &str| {
        let lines: Vec<_> = block.lines().collect();
        let (start, end) = lines[1].split_once(" --> ").unwrap();
        (seconds(start), seconds(end), lines[2..].join("\n"))
    };
    fs::read_to_string(srt).unwrap().split_terminator("\n\n").map(cue).collect()
}

fn text_in_picture(film: &Path, second: f64) -> String {
    let still = film.with_extension("png");
    let mut command = ffmpeg(&format!("-ss {second} -i"));
    run(command.arg(film).args(["-frames:v", "1", "-vf", "negate"]).arg(&still)).success();
    let mut tesseract = Command::new("tesseract");
    run(tesseract.env("OMP_THREAD_LIMIT", "1").arg(still).arg("-")).success().trim().to_lowercase()
}

#[test]
fn speech_after_music_and_silence_is_shown_in_its_words_at_its_time_and_can_be_corrected() {
    let studio = studio("");
    let (out, srt) = (studio.path("out.mp4"), studio.path("out.srt"));
    let tune = "aevalsrc='0.2*exp(-3*mod(t,0.5))*sin(2*PI*t*220*pow(2,mod(floor(t*2)*5,12)/12))':d=6";
    spoken_film(&studio.path("film.mkv"), "en-us", GREETING, tune);
    let output = studio.cli(&["prepare", "film.mkv", "--out", "out.mp4"]);
    assert!(output.stderr.contains("from speech in \"en\""), "{output:?}");

    let found = cues(&srt);
    let (first, last) = (&found[0], &found[found.len() - 1]);
    assert!((19.5..20.5).contains(&first.0) && first.2.to_lowercase().contains("and welcome"), "{found:?}");
    assert!((26.0..28.0).contains(&last.1) && last.2.contains("turn off"), "{found:?}");
    for (start, end, text) in &found {
        assert!(
            (0.999..7.001).contains(&(end - start)) && text.lines().all(|line| line.len() <= 42),
            "{found:?}"
        );
    }
    assert!(text_in_picture(&out, 21.0).contains("and welcome"));
    assert!(text_in_picture(&out, 26.0).contains("turn off"));
    assert_eq!([text_in_picture(&out, 19.0), text_in_picture(&out, 29.0)], ["", ""]);

    fs::write(&srt, fs::read_to_string(&srt).unwrap().replace("welcome", "farewell")).unwrap();
    let output = studio.cli(&["prepare", "film.mkv", "--out", "out.mp4"]);
    assert!(output.status.success() && !output.stderr.contains("transcrib"), "{output:?}");
    assert!(text_in_picture(&out, 21.0).contains("and farewell"));
}

#[test]
fn another_language_is_detected_and_translated_although_the_first_transcriber_crashes() {
    let studio = studio("translate = true\nstyle.size = 30");
    let text = "Guten Morgen, meine Damen und Herren. Ich habe ein Haus und ich habe eine Frau. Vielen Dank.";
    spoken_film(&studio.path("film.mkv"), "de", text, "anullsrc=d=1");
    let prepare = Process::spawn(&mut studio.command(&["prepare", "film.mkv", "--out", "out.mp4"]));
    let (child, niceness) = wait_for("the transcriber", 3 * PATIENCE, || {
        prepare.children().into_iter().find_map(|(id, _)| {
            fs::read_to_string(format!("/proc/{id}/cmdline"))
                .ok()
                .filter(|line| line.contains("transcribe"))?;
            Some((
                id,
                fs::read_to_string(format!("/proc/{id}/stat"))
                    .ok()?
                    .split(' ')
                    .nth(18)?
                    .parse::<i32>()
                    .ok()?,
            ))
        })
    });
    assert!(niceness >= 10);
    rustix::process::kill_process(rustix::process::Pid::from_raw(child as i32).unwrap(), Signal::KILL)
        .unwrap();

    let said = prepare.finish().stderr;
    assert!(said.contains("tried again") && said.contains("into English from speech in \"de\""), "{said}");
    let srt = fs::read_to_string(studio.path("out.srt")).unwrap().to_lowercase();
    assert!(srt.contains("good morning"), "{srt}");
}

#[test]
fn a_film_is_prepared_without_subtitles_when_the_model_cannot_be_fetched() {
    let nobody = Port::reserve();
    let studio = studio(&format!("model_hub = 'http://{}'", nobody.addr())).env("MATINEE_DATA_DIR", "fresh");
    spoken_film(&studio.path("film.mkv"), "en-us", GREETING, "anullsrc=d=1");
    let output = studio.cli(&["prepare", "film.mkv", "--out", "out.mp4"]);
    assert_eq!(output.stderr.matches("tried again").count(), 3, "{output:?}");
    assert!(
        output.stderr.contains("warning: it has no subtitles: fetching the speech model failed"),
        "{output:?}"
    );
    assert!(output.success().contains("Prepared") && !studio.path("out.srt").exists());
}
