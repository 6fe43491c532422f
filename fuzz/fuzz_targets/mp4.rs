//! An MP4 file's index, whether it is in one box or goes on in fragments.

#![no_main]

use matinee::format::mp4::{self, BoxHead, Index};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let (mut rest, mut tracks, mut fragmented) = (file, Vec::new(), None);
    while let Ok(head) = BoxHead::parse(rest) {
        let offset = (file.len() - rest.len()) as u64;
        let after_head = &rest[head.head_len as usize..];
        let length = head.body_len.unwrap_or(u64::MAX).min(after_head.len() as u64);
        let body;
        (body, rest) = after_head.split_at(length as usize);
        if head.is_moov {
            tracks = mp4::index(body, file.len() as u64).unwrap_or_default();
            fragmented = Index::new(body, file.len() as u64).ok();
        } else if let Some(index) = fragmented.as_mut().filter(|_| head.is_moof) {
            let _ = index.add_fragment(body, offset);
        }
    }
    for track in tracks.iter().chain(fragmented.iter().flat_map(|index| &index.tracks)) {
        assert_eq!(track.presentation_times().count(), track.samples.len());
    }
});
