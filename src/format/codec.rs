//! Decoder configuration records, and the NAL units of H.264 and HEVC.

use h264_reader::nal::sps::SeqParameterSet;
use h264_reader::rbsp::{BitRead, BitReader, decode_nal};

use super::cursor::Cursor;
use crate::media::{Codec, PictureSize};

/// An AVC or HEVC decoder configuration record (ISO 14496-15, 5.3.3 and 8.3.3).
#[derive(Debug, PartialEq, Eq)]
pub struct NalConfig<'a> {
    codec: Codec,
    /// How many bytes give the length of each unit in a sample.
    pub length_size: usize,
    pub parameter_sets: Vec<&'a [u8]>,
}

impl<'a> NalConfig<'a> {
    pub fn parse(codec: Codec, record: &'a [u8]) -> Option<Self> {
        let mut input = Cursor(record);
        let mut parameter_sets = Vec::new();
        let mut read_sets = |input: &mut Cursor<'a>, count: u16| {
            (0..count).try_for_each(|_| {
                let length = input.u16()?;
                parameter_sets.push(input.take(length.into())?);
                Some(())
            })
        };
        input.take(if codec == Codec::H264 { 4 } else { 21 })?;
        let length_size = usize::from(input.u8()? & 3) + 1;
        match codec {
            Codec::H264 => {
                for count_mask in [0x1f, 0xff] {
                    let count = input.u8()? & count_mask;
                    read_sets(&mut input, count.into())?;
                }
            }
            Codec::Hevc => {
                for _ in 0..input.u8()? {
                    let (_unit_type, count) = (input.u8()?, input.u16()?);
                    read_sets(&mut input, count)?;
                }
            }
            _ => return None,
        }
        Some(Self { codec, length_size, parameter_sets })
    }

    /// The units of a sample, up to the first whose length is wrong.
    pub fn units<'s>(&self, sample: &'s [u8]) -> impl Iterator<Item = &'s [u8]> + use<'s> {
        let (mut input, length_size) = (Cursor(sample), self.length_size);
        std::iter::from_fn(move || {
            let length = input.take(length_size)?.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte));
            input.take(length)
        })
        .filter(|unit| !unit.is_empty())
    }

    pub fn is_delimiter(&self, unit: &[u8]) -> bool {
        self.has_type(unit, 9, 35)
    }

    pub fn is_sps(&self, unit: &[u8]) -> bool {
        self.has_type(unit, 7, 33)
    }

    /// An access unit delimiter that allows any kind of slice.
    pub fn delimiter(&self) -> &'static [u8] {
        if self.codec == Codec::H264 { &[0x09, 0xf0] } else { &[0x46, 0x01, 0x50] }
    }

    fn has_type(&self, unit: &[u8], h264: u8, hevc: u8) -> bool {
        unit.first().is_some_and(|byte| match self.codec {
            Codec::H264 => byte & 0x1f == h264,
            _ => byte >> 1 & 0x3f == hevc,
        })
    }

    /// The picture's size, for H.264.
    pub fn picture_size(&self) -> Option<PictureSize> {
        let unit = self.parameter_sets.iter().find(|unit| self.codec == Codec::H264 && self.is_sps(unit))?;
        let sps = SeqParameterSet::from_bits(BitReader::new(&*decode_nal(unit).ok()?)).ok()?;
        sps.pixel_dimensions().ok().map(|(width, height)| PictureSize { width, height })
    }
}

/// The start of an AudioSpecificConfig (ISO 14496-3, 1.6.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AacConfig {
    pub object_type: u8,
    rate_index: u8,
    pub channel_layout: u8,
}

impl AacConfig {
    const RATES: [u32; 13] =
        [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
    const ADTS_HEADER: usize = 7;

    pub fn parse(config: &[u8]) -> Option<Self> {
        let mut bits = BitReader::new(config);
        let object_type = bits.read::<5, u8>("object type").ok().filter(|kind| (1..31).contains(kind))?;
        let rate_index = match bits.read::<4, u8>("rate index").ok()? {
            15 => {
                let rate = bits.read::<24, u32>("rate").ok()?;
                Self::RATES.iter().position(|known| *known == rate)? as u8
            }
            index => Some(index).filter(|index| usize::from(*index) < Self::RATES.len())?,
        };
        Some(Self { object_type, rate_index, channel_layout: bits.read::<4, u8>("channels").ok()? })
    }

    pub fn sample_rate(&self) -> u32 {
        Self::RATES[usize::from(self.rate_index)]
    }

    /// `None` if the frame is longer than ADTS can say.
    pub fn adts_header(&self, frame_length: usize) -> Option<[u8; Self::ADTS_HEADER]> {
        let length = Some(frame_length + Self::ADTS_HEADER).filter(|length| *length < 1 << 13)?;
        // ADTS has no room for HE-AAC's type. It goes as its LC core, where decoders find the extension.
        let profile = if self.object_type <= 4 { self.object_type - 1 } else { 1 };
        Some([
            0xff,
            0xf1,
            profile << 6 | self.rate_index << 2 | self.channel_layout >> 2 & 1,
            self.channel_layout << 6 | (length >> 11) as u8,
            (length >> 3) as u8,
            (length as u8) << 5 | 0x1f,
            0xfc,
        ])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::video_header;

    #[test]
    fn parameter_sets_and_units_are_found() {
        let header = video_header(7);
        let config = NalConfig::parse(Codec::H264, header.payload()).unwrap();
        assert_eq!(config.parameter_sets, [[0x67, 7], [0x68, 7]]);
        let units: Vec<_> = config.units(&[0, 0, 0, 1, 0x65, 0, 0, 0, 0, 0, 0, 0, 9, 0x41]).collect();
        assert_eq!(units, [[0x65]]);
        assert_eq!(NalConfig::parse(Codec::H264, &header.payload()[..9]), None);

        let hevc = [&[1; 21][..], &[3, 1, 33, 0, 1, 0, 2, 0x42, 1]].concat();
        let config = NalConfig::parse(Codec::Hevc, &hevc).unwrap();
        assert!(config.is_sps(config.parameter_sets[0]));
    }

    #[test]
    fn adts_names_the_rate_channels_and_length() {
        let config = AacConfig::parse(&[0x11, 0x90]).unwrap();
        assert_eq!(config.sample_rate(), 48_000);
        assert_eq!(config.adts_header(6), Some([0xff, 0xf1, 0x4c, 0x80, 0x01, 0xbf, 0xfc]));
        assert_eq!(config.adts_header(9000), None);
    }
}
