//! What is written is read back, and what is cut short is not taken for whole.

use std::io::Cursor;
use std::time::Duration;

use ::mp4::{AvcConfig, Mp4Config, Mp4Sample, Mp4Writer};
use proptest::prelude::*;

use super::flv::synth;
use super::fmp4::Movie;
use super::mp4::{self, BoxHead, Index};
use super::subtitles::{self, Cue};
use super::text::Hint;
use super::websocket;
use crate::media::Ticks;
use crate::testing::{seeded, video_header};

/// A sample's bytes, when it is shown, and whether it is a keyframe.
type Shown = (Vec<u8>, i64, bool);

/// With how long each lasts, and how long after it is decoded it is shown.
fn any_samples() -> impl Strategy<Value = Vec<(Vec<u8>, u32, u32, bool)>> {
    prop::collection::vec(
        (prop::collection::vec(any::<u8>(), 1..40), 1..9000_u32, 0..9000_u32, any::<bool>()),
        1..8,
    )
}

/// Where the first box that is `wanted` begins, and its body.
fn find_box(file: &[u8], wanted: impl Fn(&BoxHead) -> bool) -> (u64, &[u8]) {
    let mut at = 0;
    loop {
        let head = BoxHead::parse(&file[at..]).unwrap();
        let body = &file[at + head.head_len as usize..][..head.body_len.unwrap() as usize];
        if wanted(&head) {
            return (at as u64, body);
        }
        at += head.head_len as usize + body.len();
    }
}

fn shown(file: &[u8], track: &mp4::Track) -> Vec<Shown> {
    let samples = track.samples.iter().zip(track.presentation_times()).enumerate();
    let bytes = |sample: &mp4::Sample| file[sample.offset as usize..sample.end() as usize].to_vec();
    samples.map(|(index, (sample, time))| (bytes(sample), time, track.is_keyframe(index))).collect()
}

fn masked(opcode: u8, payload: &[u8], mask: [u8; 4]) -> Vec<u8> {
    let mut frame =
        websocket::message(opcode, payload.iter().zip(mask.iter().cycle()).map(|(a, b)| a ^ b).collect());
    let head = frame.len() - payload.len();
    frame[1] |= 0x80;
    frame.splice(head..head, mask);
    frame
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_websockets_frames_are_the_same_at_every_split(
        frames in prop::collection::vec(prop_oneof![
            (Just(websocket::PING), prop::collection::vec(any::<u8>(), 0..126)),
            (Just(websocket::BINARY), prop::collection::vec(any::<u8>(), 120..132)),
        ], 1..4),
        mask: [u8; 4],
    ) {
        let bytes: Vec<u8> = frames.iter().flat_map(|(opcode, payload)| masked(*opcode, payload, mask)).collect();
        for split in 0..bytes.len() {
            let (mut unread, mut read) = (Vec::new(), Vec::new());
            for piece in [&bytes[..split], &bytes[split..]] {
                unread.extend(piece);
                let mut rest = &unread[..];
                read.extend(std::iter::from_fn(|| websocket::take_frame(&mut rest).unwrap()));
                unread = rest.to_vec();
            }
            prop_assert_eq!((&read, unread.len()), (&frames, 0));
        }
    }

    #[test]
    fn another_librarys_mp4_is_indexed_whole_or_not_at_all(mut samples in any_samples()) {
        samples[0].3 = true;
        let brand = "isom".parse().unwrap();
        let config = Mp4Config { major_brand: brand, minor_version: 0, compatible_brands: Vec::new(), timescale: 1000 };
        let mut writer = Mp4Writer::write_start(Cursor::new(Vec::new()), &config).unwrap();
        let (seq_param_set, pic_param_set) = (vec![0x67, 66, 0, 30], vec![0x68, 1]);
        writer.add_track(&AvcConfig { width: 64, height: 36, seq_param_set, pic_param_set }.into()).unwrap();
        let (mut start_time, mut expected) = (0, Vec::new());
        for (bytes, duration, offset, is_sync) in samples {
            expected.push((bytes.clone(), (start_time + u64::from(offset)) as i64, is_sync));
            let sample = Mp4Sample { start_time, duration, rendering_offset: offset as i32, is_sync, bytes: bytes.into() };
            writer.write_sample(1, &sample).unwrap();
            start_time += u64::from(duration);
        }
        writer.write_end().unwrap();
        let file = writer.into_writer().into_inner();

        let (_, moov) = find_box(&file, |head| head.is_moov);
        prop_assert_eq!(shown(&file, &mp4::index(moov, file.len() as u64).unwrap()[0]), &expected[..]);
        for tracks in (0..moov.len()).filter_map(|length| mp4::index(&moov[..length], file.len() as u64).ok()) {
            prop_assert!(tracks.iter().all(|track| shown(&file, track) == expected));
        }
    }

    #[test]
    fn a_fragment_is_indexed_whole_or_not_at_all(samples in any_samples(), mut time in 0..1_i64 << 48) {
        let movie = Movie::new(&[video_header(1)].iter().collect()).unwrap();
        let (mut frames, mut expected) = (Vec::new(), Vec::new());
        for (bytes, duration, offset, is_key) in samples {
            frames.push(synth::h264_picture(Ticks(time), Ticks(offset.into()), is_key, &bytes));
            expected.push((bytes, time + i64::from(offset), is_key));
            time += i64::from(duration);
        }
        let mut file = movie.init();
        movie.fragment(1, &frames, Ticks::ZERO, None, &mut file);

        let ((_, moov), (offset, moof)) = (find_box(&file, |it| it.is_moov), find_box(&file, |it| it.is_moof));
        let read = |moov, moof| {
            let mut index = Index::new(moov, file.len() as u64).ok()?;
            index.add_fragment(moof, offset).ok()?;
            Some(shown(&file, index.tracks.first()?))
        };
        prop_assert_eq!(read(moov, moof), Some(expected.clone()));
        let cuts = (0..moov.len()).map(|at| (&moov[..at], moof)).chain((0..moof.len()).map(|at| (moov, &moof[..at])));
        for samples in cuts.filter_map(|(moov, moof)| read(moov, moof)) {
            prop_assert!(samples.is_empty() || samples == expected);
        }
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn cues_keep_their_times_words_and_place_in_srt_and_webvtt(
        cues in prop::collection::vec(
            (1..3_600_000_u64, 1..9000_u64, "(WORD|<i>WORD</i>)([ \n](WORD|<b>WORD WORD</b> WORD|&|&lt;|< 3|>|1984)){0,5}", any::<bool>()),
            1..6,
        ),
        word in "[A-Z][a-zżé字]{0,6}[.,!?]?",
    ) {
        let mut start = Duration::ZERO;
        let cue = |(wait, length, text, at_top): (u64, u64, String, bool)| {
            start += Duration::from_millis(wait);
            Cue { start, end: start + Duration::from_millis(length), text: text.replace("WORD", &word), at_top }
        };
        let cues: Vec<_> = cues.into_iter().map(cue).collect();
        let vtt = format!("WEBVTT\n\n{}", cues.iter().map(subtitles::vtt_cue).collect::<String>());
        for written in [subtitles::to_srt(&cues), vtt] {
            prop_assert_eq!(&subtitles::parse(written.as_bytes(), Hint::None).unwrap().cues, &cues);
        }
    }
}
