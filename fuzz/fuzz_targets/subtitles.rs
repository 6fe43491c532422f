//! Subtitles in any format and encoding.

#![no_main]

use matinee::format::subtitles;
use matinee::format::text::Hint;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(parsed) = subtitles::parse(bytes, Hint::None) {
        assert_eq!(subtitles::to_srt(&parsed.cues).is_empty(), parsed.cues.is_empty());
        assert!(parsed.cues.iter().all(|cue| subtitles::vtt_cue(cue).matches("-->").count() == 1));
    }
});
