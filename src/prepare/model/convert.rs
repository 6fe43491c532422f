//! Turns Whisper's published weights into a ggml file, a little at a time. Everything here blocks.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use half::f16;
use serde::Deserialize;

use super::ggml::{F16, F32, MAGIC, invalid};
use crate::prepare::speech::SAMPLE_RATE;

const MAX_HEADER_BYTES: u64 = 16 << 20;
const MAX_MEL_BANDS: u32 = 512;
const CHUNK_BYTES: u64 = 1 << 20;
/// Of Whisper's 400-sample Fourier transform.
const FREQUENCY_BINS: u32 = 201;

/// Parts of a tensor's name as published, and as whisper.cpp has them. Each begins and ends with a dot.
const RENAMED: [(&str, &str); 17] = [
    (".model.", "."),
    (".layers.", ".blocks."),
    (".self_attn.", ".attn."),
    (".encoder_attn.", ".cross_attn."),
    (".q_proj.", ".query."),
    (".k_proj.", ".key."),
    (".v_proj.", ".value."),
    (".out_proj.", ".out."),
    (".self_attn_layer_norm.", ".attn_ln."),
    (".encoder_attn_layer_norm.", ".cross_attn_ln."),
    (".final_layer_norm.", ".mlp_ln."),
    (".fc1.", ".mlp.0."),
    (".fc2.", ".mlp.2."),
    (".encoder.layer_norm.", ".encoder.ln_post."),
    (".decoder.layer_norm.", ".decoder.ln."),
    (".embed_tokens.", ".token_embedding."),
    (".embed_positions.weight.", ".positional_embedding."),
];

#[derive(Deserialize)]
struct Config {
    vocab_size: u32,
    d_model: u32,
    max_source_positions: u32,
    encoder_attention_heads: u32,
    encoder_layers: u32,
    max_target_positions: u32,
    decoder_attention_heads: u32,
    decoder_layers: u32,
    num_mel_bins: u32,
}

/// An entry of the safetensors header.
#[derive(Deserialize)]
struct Tensor {
    dtype: String,
    shape: Vec<u32>,
    data_offsets: [u64; 2],
}

pub(super) fn to_ggml(config: &[u8], vocabulary: &[u8], weights: &Path, to: &Path) -> io::Result<()> {
    let config: Config = serde_json::from_slice(config)?;
    if config.num_mel_bins > MAX_MEL_BANDS {
        return Err(invalid("it is not a Whisper model"));
    }
    let Config { d_model, num_mel_bins, .. } = config;
    let out = &mut BufWriter::new(File::create(to)?);
    put(out, [MAGIC, config.vocab_size])?;
    put(out, [config.max_source_positions, d_model, config.encoder_attention_heads, config.encoder_layers])?;
    put(out, [config.max_target_positions, d_model, config.decoder_attention_heads, config.decoder_layers])?;
    put(out, [num_mel_bins, F16, num_mel_bins, FREQUENCY_BINS])?;
    put(out, mel_filters(num_mel_bins).map(f32::to_bits))?;

    let tokens = tokens(vocabulary)?;
    put(out, [tokens.len() as u32])?;
    for token in tokens.values() {
        put(out, [token.len() as u32])?;
        out.write_all(token)?;
    }

    let mut weights = File::open(weights)?;
    let mut header_len = [0; 8];
    weights.read_exact(&mut header_len)?;
    let mut header = vec![0; u64::from_le_bytes(header_len).min(MAX_HEADER_BYTES) as usize];
    weights.read_exact(&mut header)?;
    let entries: BTreeMap<String, serde_json::Value> = serde_json::from_slice(&header)?;
    // The others are the header's own metadata, and a copy of the token embedding.
    for (name, entry) in entries.into_iter().filter(|(name, _)| name.starts_with("model.")) {
        write_tensor(out, &name, serde_json::from_value(entry)?, &weights, 8 + header.len() as u64)?;
    }
    out.flush()
}

fn write_tensor(
    out: &mut impl Write,
    name: &str,
    tensor: Tensor,
    weights: &File,
    data_at: u64,
) -> io::Result<()> {
    let name = RENAMED.iter().fold(format!(".{name}."), |name, (from, to)| name.replace(from, to));
    let (name, Tensor { dtype, mut shape, data_offsets: [mut from, to] }) = (name.trim_matches('.'), tensor);
    let kind = if shape.len() == 1 || name.ends_with("positional_embedding") { F32 } else { F16 };
    if name.starts_with("encoder.conv") && shape.len() == 1 {
        shape.push(1);
    }
    put(out, [shape.len() as u32, name.len() as u32, kind].into_iter().chain(shape.into_iter().rev()))?;
    out.write_all(name.as_bytes())?;

    while from < to {
        let mut chunk = vec![0; (to - from).min(CHUNK_BYTES) as usize];
        weights.read_exact_at(&mut chunk, data_at.saturating_add(from))?;
        from += chunk.len() as u64;
        match (dtype.as_str(), kind) {
            ("F32", F32) | ("F16", F16) => out.write_all(&chunk)?,
            ("F32", _) => {
                let halved = |value: &[u8; 4]| f16::from_f32(f32::from_le_bytes(*value)).to_le_bytes();
                out.write_all(chunk.as_chunks().0.iter().map(halved).collect::<Vec<_>>().as_flattened())?
            }
            ("F16", _) => put(
                out,
                chunk.as_chunks().0.iter().map(|value| f16::from_le_bytes(*value).to_f32().to_bits()),
            )?,
            _ => return Err(invalid(format!("{name} holds numbers of the unknown type {dtype}"))),
        }
    }
    Ok(())
}

/// The tokens' bytes by their number. The vocabulary spells each byte as a printable character.
fn tokens(vocabulary: &[u8]) -> io::Result<BTreeMap<u32, Vec<u8>>> {
    let (printable, others): (Vec<u8>, Vec<u8>) =
        (0..=255).partition(|byte| matches!(byte, 33..=126 | 161..=172 | 174..));
    let printable = printable.into_iter().map(|byte| (char::from(byte), byte));
    let bytes: HashMap<_, _> = printable.chain(('\u{100}'..).zip(others)).collect();
    let spelt: HashMap<String, u32> = serde_json::from_slice(vocabulary)?;
    // whisper.cpp adds the special tokens itself.
    let ordinary = spelt.into_iter().filter(|(token, _)| token != "<|endoftext|>");
    let tokens: Option<BTreeMap<_, _>> = ordinary
        .map(|(token, id)| Some((id, token.chars().map(|c| bytes.get(&c).copied()).collect::<Option<_>>()?)))
        .collect();
    tokens
        .filter(|tokens| tokens.keys().copied().eq(0..tokens.len() as u32))
        .ok_or_else(|| invalid("its vocabulary is damaged"))
}

/// Triangles of equal area on Slaney's mel scale, band by band. Newer models are published without them.
pub(super) fn mel_filters(bands: u32) -> impl Iterator<Item = f32> {
    // The scale is linear up to 1 kHz, which is 15 mel, and logarithmic above.
    let (nyquist, step) = (f64::from(SAMPLE_RATE) / 2.0, 6.4_f64.ln() / 27.0);
    let highest = 15.0 + (nyquist / 1000.0).ln() / step;
    let hertz = move |edge: u32| match highest * f64::from(edge) / f64::from(bands + 1) {
        mel if mel < 15.0 => mel * 1000.0 / 15.0,
        mel => 1000.0 * (step * (mel - 15.0)).exp(),
    };
    (0..bands).flat_map(move |band| {
        let [low, peak, high] = [band, band + 1, band + 2].map(hertz);
        (0..FREQUENCY_BINS).map(move |bin| {
            let at = nyquist * f64::from(bin) / f64::from(FREQUENCY_BINS - 1);
            let height = ((at - low) / (peak - low)).min((high - at) / (high - peak)).max(0.0);
            (height * 2.0 / (high - low)) as f32
        })
    })
}

fn put(out: &mut impl Write, numbers: impl IntoIterator<Item = u32>) -> io::Result<()> {
    numbers.into_iter().try_for_each(|number| out.write_all(&number.to_le_bytes()))
}
