//! FLV tags and codec records, through everything that packages them.

#![no_main]

use matinee::format::codec::NalConfig;
use matinee::format::flv::{self, FlvReader};
use matinee::format::fmp4::Movie;
use matinee::format::ts;
use matinee::media::{Frame, Ticks, Track, Tracks};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut reader = FlvReader::default();
    reader.feed(&flv::file_header(&Tracks::default()));
    reader.feed(bytes);
    let frames: Vec<Frame> = std::iter::from_fn(|| reader.next_frame().unwrap()).collect();
    let tracks: Tracks = frames.iter().collect();
    if let Some((codec, record)) = tracks.video.zip(tracks.config(Track::Video)) {
        NalConfig::parse(codec, record).map(|config| config.picture_size());
    }
    if let Some(movie) = Movie::new(&tracks) {
        movie.fragment(1, &frames, Ticks::ZERO, None, &mut movie.init());
    }
    assert_eq!(ts::segment(&tracks, &frames, Ticks::ZERO, 0).len() % ts::PACKET, 0);
});
