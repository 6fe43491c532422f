use mp4_atom::{Any, Decode, Moof, Moov};
use proptest::prelude::*;

use super::*;
use crate::format::flv::{self, synth};
use crate::media::PictureSize;
use crate::testing::{audio_header, footage, seeded, video_header};

/// From x265 and libaom, for 322x182.
const HVCC: &str = "0101600000009000000000003cf000fcfdf8f800000f03200001001840010c01ffff016000000300900000030000\
                    03003c959809210001002a42010101600000030090000003000003003ca00a480b9c9596566924caf01680800000\
                    03008000000c8422000100074401c172b46240";
const AV1C: &str = "81000c000a0b000000043d06d4daf90040";

fn tracks_of(track: Track, lead: &[u8], config: &[u8]) -> Tracks {
    flv::parse(track, Ticks::ZERO, [lead, config].concat().into()).iter().collect()
}

fn boxes(mut bytes: &[u8]) -> Vec<Any> {
    std::iter::from_fn(|| (!bytes.is_empty()).then(|| Any::decode(&mut bytes).unwrap())).collect()
}

fn moov(movie: &Movie) -> Moov {
    let Some(Any::Moov(moov)) = boxes(&movie.init()).pop() else { panic!("no moov") };
    moov
}

fn fragment(movie: &Movie, frames: &[Frame], shift: Ticks, next_picture: Option<Ticks>) -> (Moof, Vec<u8>) {
    let mut bytes = Vec::new();
    movie.fragment(7, frames, shift, next_picture, &mut bytes);
    let Any::Moof(moof) = boxes(&bytes).remove(0) else { panic!("no moof") };
    (moof, bytes)
}

#[test]
fn every_codec_has_its_name_size_and_sample_entry() {
    let size = Some(PictureSize { width: 322, height: 182 });
    for (track, lead, config, name, size, entry) in [
        (Track::Video, &b"\x90hvc1"[..], HVCC, "hvc1.1.6.L60.90", size, "Hvc1"),
        (Track::Video, b"\x90av01", AV1C, "av01.0.00M.08", size, "Av01"),
        (Track::Video, b"\x17\0\0\0\0", "014d401fffe10002670101000268ee", "avc1.4d401f", None, "Avc1"),
        (Track::Audio, b"\xaf\0", "1190", "mp4a.40.2", None, "Mp4a"),
        (Track::Audio, b"\x90Opus", "4f707573486561640102380180bb0000000000", "opus", None, "pre_skip: 312"),
        (Track::Audio, b"\x90Opus", "", "opus", None, "Opus"),
    ] {
        let movie = Movie::new(&tracks_of(track, lead, &hex::decode(config).unwrap())).unwrap();
        assert_eq!((movie.codings()[0].name.as_str(), movie.codings()[0].size), (name, size));
        let entries = format!("{:?}", moov(&movie).trak[0].mdia.minf.stbl.stsd.codecs);
        assert!(entries.contains(entry), "{entries}");
    }
    assert_eq!(Movie::new(&tracks_of(Track::Audio, b"\x2f", b"mp3")), None);
}

#[test]
fn a_fragment_points_at_the_samples_of_both_tracks() {
    let movie = Movie::new(&[video_header(1), audio_header()].iter().collect()).unwrap();
    assert_eq!(
        moov(&movie).trak.iter().map(|trak| trak.mdia.mdhd.timescale).collect::<Vec<_>>(),
        [90_000, 48_000]
    );
    let frames: Vec<_> = footage(0..120, 2000).collect();
    let (moof, bytes) =
        fragment(&movie, &frames, Ticks::from_secs(1_800_000_000), Some(Ticks::from_millis(130)));
    for (traf, (track, rate)) in moof.traf.iter().zip([(Track::Video, 90_000), (Track::Audio, 48_000)]) {
        assert_eq!(traf.tfdt.as_ref().unwrap().base_media_decode_time, 1_800_000_000 * rate);
        let mut rest = &bytes[traf.trun[0].data_offset.unwrap() as usize..];
        let read =
            traf.trun[0].samples.iter().map(|entry| rest.split_off(..entry.size.unwrap() as usize).unwrap());
        assert!(read.eq(frames.iter().filter(|frame| frame.track == track).map(Frame::payload)));
    }
    let pictures: Vec<_> = moof.traf[0].trun[0].samples.iter().map(|it| (it.duration, it.flags)).collect();
    let (key, delta) = (Some(0x0200_0000), Some(0x0101_0000));
    assert_eq!(pictures, [(Some(3600), key), (Some(3600), delta), (Some(4500), delta)]);
}

#[test]
fn sound_in_whole_milliseconds_is_gapless_and_a_true_gap_is_kept() {
    let movie = Movie::new(&[synth::aac_header(&[0x12, 0x10])].iter().collect()).unwrap();
    let frames = [0, 23, 46, 70, 1000].map(|millis| synth::aac_frame(Ticks::from_millis(millis), b"raw"));
    let (moof, _) = fragment(&movie, &frames, Ticks::ZERO, None);
    let durations: Vec<_> = moof.traf[0].trun[0].samples.iter().filter_map(|entry| entry.duration).collect();
    assert_eq!(durations, [1024, 1024, 1024, 44_100 - 3072, 1024]);
}

#[test]
fn a_streamed_keyframe_brings_its_parameter_sets_after_its_delimiter() {
    let movie = Movie::single(Coding::of(&[video_header(1)].iter().collect(), Track::Video).unwrap());
    let key = synth::h264_picture(Ticks::ZERO, Ticks::ZERO, true, b"\0\0\0\x02\x09\xf0\0\0\0\x01\x65");
    let (_, bytes) = fragment(&movie, &[key], Ticks::ZERO, None);
    assert!(bytes.ends_with(b"mdat\0\0\0\x02\x09\xf0\0\0\0\x02\x67\x01\0\0\0\x02\x68\x01\0\0\0\x01\x65"));
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn a_damaged_header_never_panics(which in 0..2_usize, at in 0..120_usize, byte: u8, cut in 0..240_usize) {
        let (lead, config) = [(b"\x90hvc1", HVCC), (b"\x90av01", AV1C)][which];
        let mut config = hex::decode(config).unwrap();
        let at = at % config.len();
        config[at] = byte;
        config.truncate(cut);
        if let Some(movie) = Movie::new(&tracks_of(Track::Video, lead, &config)) {
            prop_assert!(movie.init().windows(config.len()).any(|window| window == config));
        }
    }
}
