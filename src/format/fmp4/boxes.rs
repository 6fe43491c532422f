//! Boxes (ISO 14496-12, 4.2), and the big-endian fields in them.

use bytes::BufMut;

pub fn nest(out: &mut Vec<u8>, kind: &[u8; 4], body: impl FnOnce(&mut Vec<u8>)) {
    let begins = out.len();
    out.put_u32(0);
    out.put_slice(kind);
    body(out);
    let size = (out.len() - begins) as u32;
    out[begins..begins + 4].copy_from_slice(&size.to_be_bytes());
}

/// A box of nothing but 32-bit fields. In a full box the first holds the version and the flags.
pub fn words(out: &mut Vec<u8>, kind: &[u8; 4], fields: &[u32]) {
    nest(out, kind, |out| put_words(out, fields));
}

pub fn put_words(out: &mut Vec<u8>, fields: &[u32]) {
    fields.iter().for_each(|field| out.put_u32(*field));
}
