//! whisper.cpp's model file: little-endian numbers, the mel filters, the vocabulary, then tensors to the end.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

pub(super) const MAGIC: u32 = 0x6767_6d6c;
pub(super) const F32: u32 = 0;
pub(super) const F16: u32 = 1;
const MAX_RANK: u32 = 4;

pub(super) fn invalid(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

/// Walks the file, since whisper.cpp loads one that lacks its tensors and then writes nonsense. Blocks.
pub(super) fn check(path: &Path) -> io::Result<()> {
    walk(File::open(path)?).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => invalid("it is cut short"),
        _ => error,
    })
}

fn walk(file: File) -> io::Result<()> {
    let (len, mut file) = (file.metadata()?.len(), BufReader::new(file));
    if numbers(&mut file)? != [MAGIC] {
        return Err(invalid("it is not a ggml file"));
    }
    let [_, _, _, _, encoder_layers, _, _, _, decoder_layers, _, _, bands, bins] = numbers(&mut file)?;
    skip(&mut file, u64::from(bands).saturating_mul(u64::from(bins) * 4))?;
    let [tokens] = numbers(&mut file)?;
    for _ in 0..tokens {
        let [token_len] = numbers(&mut file)?;
        skip(&mut file, token_len.into())?;
    }
    for _ in 0..11 + 15 * u64::from(encoder_layers) + 24 * u64::from(decoder_layers) {
        let [rank, name_len, kind] = numbers(&mut file)?;
        if rank > MAX_RANK {
            return Err(invalid("it is damaged"));
        }
        let mut values = 1_u64;
        for _ in 0..rank {
            values = values.saturating_mul(numbers::<1>(&mut file)?[0].into());
        }
        // A kind of tensor that is newer than this list is for whisper.cpp to judge.
        let Some((block_values, block_bytes)) = block(kind) else { return Ok(()) };
        skip(&mut file, (values / block_values).saturating_mul(block_bytes).saturating_add(name_len.into()))?;
    }
    if file.stream_position()? > len { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
}

/// How many values are stored together, in how many bytes.
fn block(kind: u32) -> Option<(u64, u64)> {
    Some(match kind {
        F32 => (1, 4),
        F16 => (1, 2),
        // The quantised Q4_0, Q4_1, Q5_0, Q5_1 and Q8_0.
        2 => (32, 18),
        3 => (32, 20),
        6 => (32, 22),
        7 => (32, 24),
        8 => (32, 34),
        _ => return None,
    })
}

fn numbers<const N: usize>(file: &mut impl Read) -> io::Result<[u32; N]> {
    let mut bytes = [[0; 4]; N];
    file.read_exact(bytes.as_flattened_mut())?;
    Ok(bytes.map(u32::from_le_bytes))
}

fn skip(file: &mut BufReader<File>, bytes: u64) -> io::Result<()> {
    file.seek_relative(u32::try_from(bytes).map_err(|_| invalid("it is damaged"))?.into())
}
