//! Copies out of `moov` and `moof` only the boxes that the index needs, each from its proper place.
//!
//! mp4-atom decodes any box that it knows, wherever it stands. A few kilobytes can so nest deeper than the
//! stack, or claim billions of entries that take no bytes each.

use mp4_atom::{DecodeMaybe, Header};

use super::Mp4Error;
use crate::format::fmp4::boxes::nest;

const MAX_TRACKS: usize = 256;
/// The descriptors in `esds` nest too. A real one has some tens of bytes.
const MAX_ESDS_BYTES: usize = 1024;
const MAX_CODEC_RECORD_BYTES: usize = 1 << 20;
/// The fields of a VisualSampleEntry (§12.1.3).
const VISUAL_FIELDS: usize = 78;

type Kind = [u8; 4];

/// The body of a box of `kind`, with only what is needed left in it.
pub(super) fn pruned(kind: &Kind, body: &[u8]) -> Result<Vec<u8>, Mp4Error> {
    let mut out = Vec::with_capacity(body.len());
    copy_children(kind, body, &mut out).map(|()| out)
}

fn needed_in(parent: &Kind) -> &'static [&'static Kind] {
    match parent {
        b"moov" => &[b"mvhd", b"trak", b"mvex"],
        b"mvex" => &[b"trex"],
        b"trak" => &[b"tkhd", b"edts", b"mdia"],
        b"edts" => &[b"elst"],
        b"mdia" => &[b"mdhd", b"hdlr", b"minf"],
        b"minf" => &[b"dinf", b"stbl"],
        b"stbl" => &[b"stsd", b"stts", b"ctts", b"stss", b"stsc", b"stsz", b"stco", b"co64"],
        b"moof" => &[b"mfhd", b"traf"],
        b"traf" => &[b"tfhd", b"tfdt", b"trun"],
        _ => &[],
    }
}

fn copy_children(parent: &Kind, mut body: &[u8], out: &mut Vec<u8>) -> Result<(), Mp4Error> {
    let mut tracks = 0;
    while let Some((kind, child)) = next_box(&mut body)? {
        if !needed_in(parent).contains(&&kind) {
            continue;
        }
        tracks += usize::from(&kind == b"trak");
        if tracks > MAX_TRACKS {
            return Err(Mp4Error::TooMany(MAX_TRACKS, "tracks"));
        }
        let mut outcome = Ok(());
        nest(out, &kind, |out| match &kind {
            // Every sample is taken to be in this file.
            b"dinf" => nest(out, b"dref", |out| out.extend([0; 8])),
            b"stsd" => out.extend(description(child).unwrap_or_else(|| vec![0; 8])),
            _ if needed_in(&kind).is_empty() => out.extend(child),
            _ => outcome = copy_children(&kind, child, out),
        });
        outcome?;
    }
    Ok(())
}

fn next_box<'a>(input: &mut &'a [u8]) -> Result<Option<(Kind, &'a [u8])>, Mp4Error> {
    let Some(Header { kind, size }) = Header::decode_maybe(input)? else { return Ok(None) };
    let body = input.split_off(..size.unwrap_or(input.len()));
    Ok(Some((kind.into(), body.ok_or(Mp4Error::Index("a box is longer than the one that holds it"))?)))
}

fn find<'a>(wanted: &Kind, mut boxes: &'a [u8]) -> Option<&'a [u8]> {
    std::iter::from_fn(|| next_box(&mut boxes).ok()?).find(|(kind, _)| kind == wanted).map(|(_, body)| body)
}

/// The body of an `stsd` with only its codec's record, if it has one entry and that is of a codec we carry.
fn description(stsd: &[u8]) -> Option<Vec<u8>> {
    let (head, mut entries) = stsd.split_at_checked(8).filter(|(head, _)| head.ends_with(&[0, 0, 0, 1]))?;
    let (kind, entry) = next_box(&mut entries).ok()??;
    // QuickTime's versions 1 and 2 of an AudioSampleEntry have further fields.
    let audio_fields = [28, 44, 64].get(usize::from(*entry.get(9)?)).copied();
    let (fields, record_kind, most) = match &kind {
        b"avc1" => (VISUAL_FIELDS, b"avcC", MAX_CODEC_RECORD_BYTES),
        b"hvc1" | b"hev1" => (VISUAL_FIELDS, b"hvcC", MAX_CODEC_RECORD_BYTES),
        b"av01" => (VISUAL_FIELDS, b"av1C", MAX_CODEC_RECORD_BYTES),
        b"Opus" => (audio_fields?, b"dOps", MAX_CODEC_RECORD_BYTES),
        b"mp4a" => (audio_fields?, b"esds", MAX_ESDS_BYTES),
        _ => return None,
    };
    let (fields, boxes) = entry.split_at_checked(fields)?;
    let record = find(record_kind, boxes).or_else(|| find(record_kind, find(b"wave", boxes)?))?;
    let mut out = head.to_vec();
    nest(&mut out, &kind, |out| {
        out.extend(fields);
        nest(out, record_kind, |out| out.extend(record));
    });
    (record.len() <= most).then_some(out)
}
