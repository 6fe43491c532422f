//! How fast one GOP of a 2.6 Mbit/s stream is parsed, serialised and muxed.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use matinee::format::flv::{self, synth};
use matinee::format::ts;
use matinee::media::{Frame, HouseFormat, Ticks, Tracks};
use matinee::rtmp::SERVER_CHUNK_SIZE;
use matinee::rtmp::chunk::{ChunkHeader, ChunkReader, INITIAL_CHUNK_SIZE, Limits, write_message};

fn gop() -> Vec<Frame> {
    let pictures = (0..60).map(|n| {
        let length: u32 = if n == 0 { 60_000 } else { 9_600 };
        let unit = [&length.to_be_bytes()[..], &vec![0x41; length as usize]].concat();
        synth::h264_picture(Ticks(n * 3000), Ticks(6000), n == 0, &unit)
    });
    let sounds = (0..94).map(|n| synth::aac_frame(HouseFormat::AUDIO_FRAME * n, &[0x21; 340]));
    let mut frames: Vec<Frame> = pictures.chain(sounds).collect();
    frames.sort_by_key(|frame| frame.time);
    frames
}

fn chunked(frames: &[Frame], chunk_size: usize, out: &mut Vec<u8>) {
    for frame in frames {
        write_message(ChunkHeader::of_frame(frame, 1, frame.time), &frame.body, chunk_size, out);
    }
}

fn formats(criterion: &mut Criterion) {
    let (frames, mut out) = (gop(), Vec::new());
    let mut group = criterion.benchmark_group("gop");
    group.throughput(Throughput::Bytes(frames.iter().map(|frame| frame.body.len() as u64).sum()));

    for chunk_size in [INITIAL_CHUNK_SIZE, 4096] {
        let mut wire = Vec::new();
        write_message(
            ChunkHeader::new(1, 0, 0, 4),
            &(chunk_size as u32).to_be_bytes(),
            INITIAL_CHUNK_SIZE,
            &mut wire,
        );
        chunked(&frames, chunk_size, &mut wire);
        group.bench_function(format!("parse chunks of {chunk_size}"), |bencher| {
            bencher.iter(|| {
                let (mut reader, mut input) = (ChunkReader::new(Limits::MEDIA), &wire[..]);
                assert_eq!(
                    std::iter::from_fn(|| reader.read(&mut input).unwrap()).map(black_box).count(),
                    frames.len()
                );
            });
        });
    }
    group.bench_function("serialise RTMP", |bencher| {
        bencher.iter(|| {
            out.clear();
            chunked(&frames, SERVER_CHUNK_SIZE, black_box(&mut out));
        });
    });
    group.bench_function("serialise FLV", |bencher| {
        bencher.iter(|| {
            out.clear();
            frames.iter().for_each(|frame| flv::write_tag(frame, frame.time, black_box(&mut out)));
        });
    });
    let headers = [
        synth::h264_header(&[1, 100, 0, 31, 0xff, 0xe1, 0, 2, 0x67, 0, 1, 0, 2, 0x68, 0]),
        synth::aac_header(synth::HOUSE_AAC_CONFIG),
    ];
    let tracks: Tracks = headers.iter().collect();
    group.bench_function("mux a TS segment", |bencher| {
        bencher.iter(|| ts::segment(&tracks, &frames, Ticks::ZERO, 0))
    });
    group.finish();
}

criterion_group!(benches, formats);
criterion_main!(benches);
