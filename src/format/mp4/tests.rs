use super::*;
use crate::format::fmp4::boxes::{nest, put_words};

fn boxed(kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    nest(&mut out, kind, |out| out.extend(body));
    out
}

fn words(kind: &[u8; 4], fields: &[u32]) -> Vec<u8> {
    let mut body = Vec::new();
    put_words(&mut body, fields);
    boxed(kind, &body)
}

/// A track of `count` like samples, with one sample entry, and with `extra` among its tables.
fn track(count: u32, entry: &[u8], extra: &[u8]) -> Vec<u8> {
    let tables = [
        boxed(b"stsd", &[&[0, 0, 0, 0, 0, 0, 0, 1], entry].concat()),
        words(b"stts", &[0, 1, count, 1]),
        words(b"stsc", &[0, 1, 1, count, 1]),
        words(b"stsz", &[0, 1, count]),
        words(b"stco", &[0, 1, 0]),
        extra.to_vec(),
    ];
    let minf = boxed(b"minf", &[boxed(b"dinf", &[]), boxed(b"stbl", &tables.concat())].concat());
    let mdia = [words(b"mdhd", &[0, 0, 0, 1000, 0, 0]), boxed(b"hdlr", &[0; 25]), minf].concat();
    boxed(b"trak", &[words(b"tkhd", &[0; 21]), boxed(b"mdia", &mdia)].concat())
}

fn movie(boxes: &[u8]) -> Vec<u8> {
    [&words(b"mvhd", &[&[0, 0, 0, 1000][..], &[0; 21]].concat()), boxes].concat()
}

fn avc(extra: &[u8]) -> Vec<u8> {
    boxed(b"avc1", &[&[0; 78], extra, &boxed(b"avcC", &[1, 66, 0, 30, 0xff, 0xe0, 0])].concat())
}

#[test]
fn boxes_that_the_index_does_not_need_can_neither_nest_nor_multiply() {
    let depth = 50_000;
    let nested: Vec<u8> =
        (1..=depth).rev().flat_map(|left: u32| [(left * 8).to_be_bytes(), *b"moov"]).flatten().collect();
    // Version 0 has no length for its entries, so each of an unknown group takes no bytes.
    let endless = words(b"sgpd", &[0, u32::from_be_bytes(*b"none"), u32::MAX]);
    let junk = [nested, endless].concat();
    let tracks = index(&movie(&[&junk[..], &track(3, &avc(&junk), &junk)].concat()), 1000).unwrap();
    assert!(
        matches!(&tracks[..], [Track { coding: Coding::H264 { .. }, samples, .. }] if samples.len() == 3)
    );
}

#[test]
fn descriptors_cannot_nest_beyond_the_stack() {
    let with_depth = |depth: u32| {
        let descriptor = |left: u32| {
            let size = [21, 14, 7, 0].map(|shift| ((left * 8 - 5) >> shift) as u8 & 0x7f);
            [3, size[0] | 0x80, size[1] | 0x80, size[2] | 0x80, size[3], 0, 0, 0]
        };
        let esds: Vec<u8> = [0; 4].into_iter().chain((1..=depth).rev().flat_map(descriptor)).collect();
        let entry = boxed(b"mp4a", &[&[0; 28], &boxed(b"esds", &esds)[..]].concat());
        index(&movie(&track(3, &entry, &[])), 1000).map(|mut tracks| tracks.remove(0).coding)
    };
    assert!(matches!(with_depth(127), Err(Mp4Error::Boxes(_))));
    assert_eq!(with_depth(50_000).unwrap(), Coding::Other);
}

#[test]
fn counts_are_held_to_the_limits_and_to_the_file_before_room_is_made() {
    let refusal = |boxes: &[u8], file_len| index(&movie(boxes), file_len).unwrap_err().to_string();
    assert!(refusal(&track(u32::MAX, &avc(&[]), &[]), u64::MAX).contains("more than 20000000 samples"));
    assert!(
        refusal(&track(20_000_000, &avc(&[]), &[]), 700).contains("more samples than the file has bytes")
    );
    assert!(refusal(&track(1, &avc(&[]), &[]).repeat(257), 1000).contains("more than 256 tracks"));

    let extends = boxed(b"mvex", &words(b"trex", &[0, 0, 1, 1, 1, 0]));
    let mut index = Index::new(&movie(&[track(0, &avc(&[]), &[]), extends].concat()), 1000).unwrap();
    let fragment = |count| {
        let traf = boxed(b"traf", &[words(b"tfhd", &[0, 0]), words(b"trun", &[0, count])].concat());
        [words(b"mfhd", &[0, 1]), traf].concat()
    };
    index.add_fragment(&fragment(600), 0).unwrap();
    assert!(
        index.add_fragment(&fragment(600), 0).is_err() && index.add_fragment(&fragment(u32::MAX), 0).is_err()
    );
    assert_eq!(index.tracks[0].samples.len(), 600);
}
