//! Cues as the ASS script that ffmpeg burns into the picture.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use crate::config::{Color, SubtitlePosition, SubtitleStyle};
use crate::format::subtitles::{Cue, Span, spans};
use crate::media::PictureSize;
use crate::prepare::PrepareError;
use crate::prepare::error::cannot;
use crate::prepare::filters::SUBTITLES_FILE;
use crate::prepare::run::{Line, Runner, ffmpeg};

/// The height that a style's lengths are given for.
const STYLE_HEIGHT: u32 = 720;
/// A narrower picture is laid out as if it were taller, so that a line of 42 letters still fits.
const NARROWEST: u32 = 960;

pub(in crate::prepare) fn script(cues: &[Cue], style: &SubtitleStyle, picture: PictureSize) -> String {
    let width = (STYLE_HEIGHT * picture.width / picture.height).max(NARROWEST);
    let height = width * picture.height / picture.width;
    let SubtitleStyle { size, outline, margin, .. } = style;
    let font = style.font.replace(|c: char| c == ',' || c.is_control(), " ");
    let (ink, edge) = (colour(style.color), colour(style.outline_color));
    let (bold, border) = (-i32::from(style.bold), if style.boxed { 3 } else { 1 });
    // libass draws no box where the outline has no width.
    let outline = outline.0.max(i32::from(style.boxed));
    let alignment = if style.position == SubtitlePosition::Top { 8 } else { 2 };
    // Encoding -1 lets each line find its own direction of writing.
    let mut script = format!(
        "[Script Info]\nScriptType: v4.00+\nPlayResX: {width}\nPlayResY: {height}\nScaledBorderAndShadow: yes\n\
         YCbCr Matrix: TV.709\n\n[V4+ Styles]\n\
         Format: Name, Fontname, Fontsize, PrimaryColour, OutlineColour, BackColour, Bold, ScaleX, ScaleY, \
         BorderStyle, Outline, Shadow, Alignment, MarginL, MarginR, MarginV, Encoding\n\
         Style: Default,{font},{},{ink},{edge},{edge},{bold},100,100,{border},{outline},0,{alignment},24,24,{},-1\n\n\
         [Events]\nFormat: Layer, Start, End, Style, Text\n",
        size.0, margin.0
    );
    for cue in cues {
        script += &format!("Dialogue: 0,{},{},Default,", clock(cue.start), clock(cue.end));
        script += if cue.at_top { "{\\an8}" } else { "" };
        for span in spans(&cue.text) {
            script += &match span {
                // ASS cannot escape a backslash, but an unseen character after it starts no code.
                Span::Text(text) => text
                    .replace('\\', "\\\u{2060}")
                    .replace('{', "\\{")
                    .replace('}', "\\}")
                    .replace('\n', "\\N"),
                Span::Emphasis('b', false) if style.bold => String::new(),
                Span::Emphasis(kind, on) => format!("{{\\{kind}{}}}", u8::from(on)),
            };
        }
        script.push('\n');
    }
    script
}

/// Burns every character of `cues` into one frame, so that a fault shows before the film is encoded.
/// Returns the characters that no installed font has.
pub(in crate::prepare) async fn trial(
    runner: Runner<'_>,
    folder: &Path,
    cues: &[Cue],
    style: &SubtitleStyle,
) -> Result<String, PrepareError> {
    let characters: BTreeSet<_> = cues.iter().flat_map(|cue| cue.text.chars()).collect();
    let text = characters.into_iter().filter(|c| c.is_alphanumeric()).flat_map(|c| [c, ' ']).collect();
    let sample = Cue { start: Duration::ZERO, end: Duration::from_secs(1), text, at_top: false };
    write(folder, &script(&[sample], style, PictureSize { width: 64, height: 36 })).await?;

    let mut command = ffmpeg(folder, "warning");
    command.args(["-f", "lavfi", "-i", "color=s=64x36", "-vf", &format!("ass={SUBTITLES_FILE}")]);
    command.args(["-frames:v", "1", "-f", "null", "-"]);
    let mut missing = BTreeSet::new();
    let read = |line: Line| {
        let Line::Err(line) = line else { return None };
        let code = line.split_once("any fallback with glyph 0x")?.1.split(' ').next()?;
        missing.extend(char::from_u32(u32::from_str_radix(code, 16).ok()?).filter(|c| c.is_alphanumeric()));
        None
    };
    runner.run("burning in the subtitles", command, read).await?;
    Ok(missing.into_iter().collect())
}

pub(in crate::prepare) async fn write(folder: &Path, script: &str) -> Result<(), PrepareError> {
    let path = folder.join(SUBTITLES_FILE);
    tokio::fs::write(&path, script).await.map_err(cannot("write", &path))
}

fn colour(Color([red, green, blue, opacity]): Color) -> String {
    format!("&H{:02X}{blue:02X}{green:02X}{red:02X}", 255 - opacity)
}

fn clock(time: Duration) -> String {
    let seconds = time.as_secs();
    format!(
        "{}:{:02}:{:02}.{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
        time.subsec_millis() / 10
    )
}
