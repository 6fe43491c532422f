//! The body of an MP4 file's `moov` box.

#![no_main]

use matinee::format::mp4;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = mp4::BoxHead::parse(bytes);
    for track in mp4::index(bytes).unwrap_or_default() {
        assert_eq!(track.presentation_times().count(), track.samples.len());
    }
});
