//! The init segment: tracks without samples.

use bytes::BufMut;

use super::Coding;
use super::boxes::{nest, put_words, words};
use crate::media::Track;

const ONE: u32 = 1 << 16;
const FULL_VOLUME: u32 = 1 << 24;
const UPRIGHT: [u32; 9] = [ONE, 0, 0, 0, ONE, 0, 0, 0, 1 << 30];
const UNDETERMINED_LANGUAGE: u32 = 0x55c4 << 16;
const ENABLED_IN_MOVIE: u32 = 3;

pub fn write(codings: &[Coding]) -> Vec<u8> {
    let mut out = Vec::new();
    let brands: &[u8] = if codings.len() == 1 { b"iso6mp41cmfc" } else { b"iso6mp41" };
    nest(&mut out, b"ftyp", |out| out.extend([b"iso6\0\0\0\0", brands].concat()));
    nest(&mut out, b"moov", |out| {
        let next_track = codings.len() as u32 + 1;
        let header = [&[0, 0, 0, 1000, 0, ONE, FULL_VOLUME, 0, 0][..], &UPRIGHT, &[0; 6], &[next_track]];
        words(out, b"mvhd", &header.concat());
        (1..).zip(codings).for_each(|(id, coding)| nest(out, b"trak", |out| track(out, id, coding)));
        nest(out, b"mvex", |out| (1..next_track).for_each(|id| words(out, b"trex", &[0, id, 1, 0, 0, 0])));
    });
    out
}

fn track(out: &mut Vec<u8>, id: u32, coding: &Coding) {
    let is_picture = coding.track == Track::Video;
    let volume = if is_picture { 0 } else { FULL_VOLUME };
    let sides = coding.sides().map(|side| u32::from(side) << 16);
    words(
        out,
        b"tkhd",
        &[&[ENABLED_IN_MOVIE, 0, 0, id, 0, 0, 0, 0, 0, volume][..], &UPRIGHT, &sides].concat(),
    );
    nest(out, b"mdia", |out| {
        words(out, b"mdhd", &[0, 0, 0, coding.timescale, 0, UNDETERMINED_LANGUAGE]);
        nest(out, b"hdlr", |out| {
            put_words(out, &[0, 0]);
            out.put_slice(if is_picture { b"vide" } else { b"soun" });
            out.put_bytes(0, 13);
        });
        nest(out, b"minf", |out| {
            if is_picture {
                words(out, b"vmhd", &[1, 0, 0])
            } else {
                words(out, b"smhd", &[0, 0])
            }
            nest(out, b"dinf", |out| {
                nest(out, b"dref", |out| {
                    put_words(out, &[0, 1]);
                    words(out, b"url ", &[1]);
                });
            });
            nest(out, b"stbl", |out| sample_table(out, coding));
        });
    });
}

fn sample_table(out: &mut Vec<u8>, coding: &Coding) {
    nest(out, b"stsd", |out| {
        put_words(out, &[0, 1]);
        coding.write_sample_entry(out);
    });
    words(out, b"stts", &[0, 0]);
    words(out, b"stsc", &[0, 0]);
    words(out, b"stsz", &[0, 0, 0]);
    words(out, b"stco", &[0, 0]);
}
