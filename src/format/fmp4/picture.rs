//! The picture's size in HEVC and AV1, which a sample entry has to state.

use h264_reader::rbsp::{BitRead, BitReader, decode_nal};

use crate::format::cursor::Cursor;
use crate::media::PictureSize;

const SEQUENCE_HEADER: u8 = 1;

struct Bits<'a>(BitReader<&'a [u8]>);

impl Bits<'_> {
    fn take(&mut self, count: u32) -> Option<u32> {
        self.0.read_var(count, "field").ok()
    }

    fn flag(&mut self) -> Option<bool> {
        self.0.read_bit("flag").ok()
    }

    fn skip(&mut self, count: u32) -> Option<()> {
        self.0.skip(count, "field").ok()
    }

    /// Skips `count` bits if the flag before them is set, and returns the flag.
    fn optional(&mut self, count: u32) -> Option<bool> {
        let is_present = self.flag()?;
        self.skip(if is_present { count } else { 0 }).map(|()| is_present)
    }

    fn golomb(&mut self) -> Option<u32> {
        self.0.read_ue("field").ok()
    }
}

/// H.265, 7.3.2.2.
pub fn hevc_size(sps: &[u8]) -> Option<PictureSize> {
    // The unit's header has two bytes, of which `decode_nal` drops one.
    let body = decode_nal(sps.get(1..).filter(|rest| rest.len() > 1)?).ok()?;
    let mut bits = Bits(BitReader::new(&body));
    bits.skip(4)?;
    let sub_layers = bits.take(3)?;
    bits.skip(1 + 96)?;
    let mut sub_layer_bits = if sub_layers > 0 { 2 * (8 - sub_layers) } else { 0 };
    for _ in 0..sub_layers {
        sub_layer_bits += 88 * bits.take(1)? + 8 * bits.take(1)?;
    }
    bits.skip(sub_layer_bits)?;
    let (_id, chroma) = (bits.golomb()?, bits.golomb()?);
    bits.skip((chroma == 3).into())?;
    let mut sides = [bits.golomb()?, bits.golomb()?];
    if bits.flag()? {
        for (side, is_halved) in sides.iter_mut().zip([matches!(chroma, 1 | 2), chroma == 1]) {
            let cropped = bits.golomb()?.checked_add(bits.golomb()?)?;
            *side = side.checked_sub(cropped.checked_mul(1 + u32::from(is_halved))?)?;
        }
    }
    Some(PictureSize { width: sides[0], height: sides[1] })
}

/// AV1, 5.5. A configuration record's units begin with the sequence header.
pub fn av1_size(units: &[u8]) -> Option<PictureSize> {
    let mut input = Cursor(units);
    let header = input.u8().filter(|header| header >> 3 & 15 == SEQUENCE_HEADER)?;
    input.take(usize::from(header >> 2 & 1))?;
    while header & 2 != 0 && input.u8()? & 0x80 != 0 {}
    let mut bits = Bits(BitReader::new(input.0));
    bits.skip(4)?;
    if !bits.optional(5)? {
        skip_operating_points(&mut bits)?;
    }
    let (width_bits, height_bits) = (bits.take(4)? + 1, bits.take(4)? + 1);
    Some(PictureSize { width: bits.take(width_bits)? + 1, height: bits.take(height_bits)? + 1 })
}

fn skip_operating_points(bits: &mut Bits<'_>) -> Option<()> {
    let mut model_bits = None;
    if bits.optional(64)? {
        if bits.flag()? {
            bits.golomb()?;
        }
        if bits.flag()? {
            model_bits = Some(2 * (bits.take(5)? + 1) + 1);
            bits.skip(42)?;
        }
    }
    let has_display_delays = bits.flag()?;
    for _ in 0..=bits.take(5)? {
        bits.skip(12)?;
        let has_tier = bits.take(5)? > 7;
        bits.skip(has_tier.into())?;
        if let Some(count) = model_bits {
            bits.optional(count)?;
        }
        if has_display_delays {
            bits.optional(4)?;
        }
    }
    Some(())
}
