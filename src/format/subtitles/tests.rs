use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::format::text::Hint;

const POLISH: &str = "1\n00:00:01,000 --> 00:00:02,500\nZażółć gęślą jaźń,\n<i>proszę państwa.</i>\n\n\
                      2\n00:00:02,000 --> 01:00:04,000\n{\\an8}1984\n\n";

fn read(text: &str) -> Vec<(u128, u128, String)> {
    let parsed = parse(text.as_bytes(), Hint::None).unwrap();
    assert_eq!(parsed.skipped, []);
    parsed.cues.into_iter().map(|cue| (cue.start.as_millis(), cue.end.as_millis(), cue.text)).collect()
}

#[test]
fn srt_reads_the_same_in_every_encoding_and_line_ending() {
    let windows = POLISH.replace('\n', "\r\n");
    let utf_16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for bytes in [
        POLISH.into(),
        format!("\u{FEFF}{windows}").into_bytes(),
        encoding_rs::WINDOWS_1250.encode(&windows).0.into_owned(),
        encoding_rs::ISO_8859_2.encode(POLISH).0.into_owned(),
        utf_16(&windows),
        utf_16(&format!("\u{FEFF}{windows}")),
    ] {
        assert_eq!(to_srt(&parse(&bytes, Hint::None).unwrap().cues), POLISH);
    }
}

#[test]
fn srt_is_read_as_people_type_it() {
    let expected = [(1500, 2000, "One\nmore".into()), (3000, 4250, "42".into())];
    for typed in [
        "1\n0:0:1.5-->0:0:2\nOne\n\nmore\n2\n00:00:03:000 -> 00:00:04:250\n42",
        "Title\n\n00:03,000 --> 00:04,25 X1:10 X2:20\n42\n\n00:00:01,500 –> 00:00:02,000 \n One \t\nmore\n",
        "1\n\n00:00:01,500 --> 00:00:02,000\n\nOne\n\nmore\n\n\n\n2\n\n00:00:03,000 --> 00:00:04,250\n\n42\n\n",
        "1\n00:00:01,500 --> 00:00:02,000\n<font color=\"red\">One</font><br>more\n\n\
         2\n00:00:02,000 --> 00:00:03,000\n\n\u{FEFF}1\n00:00:03,000 --> 00:00:04,250\n42\n",
    ] {
        assert_eq!(read(typed), expected, "{typed:?}");
    }
}

#[test]
fn webvtt_loses_its_notes_names_and_classes() {
    let vtt = "WEBVTT - a film\n\nSTYLE\n::cue { color: red }\n\nintro\n00:01.000 --> 00:02.000 align:start line:5%\n\
               <v Ann><c.loud>Tom &amp; Jerry</c> &lt;3 <00:01.500><I>now\n\nNOTE unseen\n\nend\n01:00:00.000 --> 01:00:01.000\nBye";
    assert_eq!(
        read(vtt),
        [(1000, 2000, "Tom & Jerry <3 <i>now</i>".into()), (3_600_000, 3_601_000, "Bye".into())]
    );
    let first = &parse(vtt.as_bytes(), Hint::None).unwrap().cues[0];
    assert_eq!(vtt_cue(first), "00:00:01.000 --> 00:00:02.000 line:0\nTom &amp; Jerry &lt;3 <i>now</i>\n\n");
}

#[test]
fn ass_keeps_its_words_and_loses_its_effects() {
    let ass = "[Script Info]\n[V4+ Styles]\nFormat: Name, Fontname\n[Events]\nFormat: Start, End, Style, Text\n\
               Comment: 0:00:00.00,0:00:09.00,Default,unseen\n\
               Dialogue: 0:00:01.50,0:00:02.00,Default,{\\blur2\\i1}Well,{\\i0} yes,\\Nno{a remark}\n\
               Dialogue: 0:00:01.50,0:00:02.00,Glow,{\\i1}Well,{\\r} yes,\\Nno\n\
               Dialogue: 0:00:03.00,0:00:04.00,Default,{\\p1}m 0 0 l 9 9{\\p0}\n";
    assert_eq!(read(ass), [(1500, 2000, "<i>Well,</i> yes,\nno".into())]);
}

#[test]
fn text_that_looks_like_markup_stays_text() {
    let text = "a < b > c {sic} <script> R&D; C:\\New\nleft --> right";
    assert_eq!(read(&format!("1\n00:00:01,000 --> 00:00:02,000\n{text}\n"))[0].2, text);
    let text = "00:00:05,000 --> 00:00:06,000\n\nmore".into();
    let cue = Cue { start: Duration::ZERO, end: Duration::from_secs(1), text, at_top: false };
    assert_eq!(read(&to_srt(&[cue])).len(), 1);
}

#[test]
fn a_bad_cue_is_named_by_its_line_and_costs_no_other() {
    let srt = "1\n00:00:0l,000 --> 00:00:02,000\nA\n\n2\n00:00:05,000 --> 00:00:04,000\nB\n\n\
               3\n00:00:06,000 --> 00:00:07,000\nC\n";
    let Parsed { cues, skipped } = parse(srt.as_bytes(), Hint::None).unwrap();
    assert_eq!((cues.len(), cues[0].text.as_str()), (1, "C"));
    assert_eq!(
        skipped,
        [BadCue { line: 2, fault: CueFault::Times }, BadCue { line: 6, fault: CueFault::Backwards }]
    );

    let error = |text: &str| parse(text.as_bytes(), Hint::None).unwrap_err();
    assert!(error(&srt[..35]).to_string().starts_with("line 2: the times"));
    assert_eq!(error("<html>Not found</html>"), SubtitleError::NotSubtitles);
    assert_eq!(error(&" ".repeat(MAX_FILE_BYTES + 1)), SubtitleError::TooLarge);
    assert_eq!(read(" \n"), []);
}

#[test]
fn a_crowd_of_cues_is_thinned_and_too_many_are_refused() {
    let crowd: String = (0..5000).map(|number| format!("0:01 --> 0:09\nsign {number}\n\n")).collect();
    let Parsed { cues, skipped } =
        parse(format!("{crowd}0:09 --> 0:10\nlater").as_bytes(), Hint::None).unwrap();
    assert_eq!((cues.len(), &*cues[MAX_AT_ONCE].text), (MAX_AT_ONCE + 1, "later"));
    assert_eq!((skipped.len(), skipped[0]), (4900, BadCue { line: 301, fault: CueFault::Crowded }));

    let endless = format!("[Events]\n{}", "Dialogue:\n".repeat(MAX_CUES + 1));
    assert_eq!(parse(endless.as_bytes(), Hint::None), Err(SubtitleError::TooManyCues));
}

#[test]
fn markup_that_never_closes_is_text_and_an_overlong_cue_is_left_out() {
    for text in ["<".repeat(MAX_CUE_BYTES - 1) + ">", "}".to_owned() + &"{\\".repeat(2000)] {
        assert_eq!(read(&format!("0:01 --> 0:02\n{text}")), [(1000, 2000, text)]);
    }
    let long = format!("0:01 --> 0:02\n{}", "x".repeat(MAX_CUE_BYTES + 1));
    assert_eq!(parse(long.as_bytes(), Hint::None), Err(BadCue { line: 1, fault: CueFault::TooLong }.into()));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_is_read_is_sound_and_keeps_its_times_when_written(
        text in "(WEBVTT\n|\\[Events\\]\n)?(\n|\n\n|[0-9:,. é<>/{}\\\\&ib-]{1,6}|<i>|</b>|-->|\
                 \n0:0[0-4] --> 0:0[3-9]\nx|\nDialogue:,0:1,0:2,,,,,,,x){0,30}"
    ) {
        let cues = parse(text.as_bytes(), Hint::None).unwrap_or_default().cues;
        prop_assert!(cues.iter().all(|cue| cue.start < cue.end && cue.text.split('\n').all(|line| !line.is_empty())));
        let times = |cues: &[Cue]| {
            let mut times: Vec<_> = cues.iter().map(|cue| (cue.start, cue.end)).collect();
            times.dedup();
            times
        };
        for written in [to_srt(&cues), format!("WEBVTT\n\n{}", cues.iter().map(vtt_cue).collect::<String>())] {
            prop_assert_eq!(times(&parse(written.as_bytes(), Hint::None).unwrap().cues), times(&cues));
        }
    }
}
