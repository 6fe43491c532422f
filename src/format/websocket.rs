//! As much of WebSocket (RFC 6455) as a server needs that sends a stream and expects nothing back.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use super::cursor::Cursor;

pub const BINARY: u8 = 2;
pub const CLOSE: u8 = 8;
pub const PING: u8 = 9;
pub const PONG: u8 = 10;
/// The payload of a close that is no failure (7.4.1).
pub const NORMAL_CLOSURE: [u8; 2] = 1000u16.to_be_bytes();
/// The payload of a close for a frame that is not taken.
pub const POLICY_VIOLATION: [u8; 2] = 1008u16.to_be_bytes();
/// Players send nothing but control frames, which are far shorter.
const MAX_PAYLOAD: usize = 4096;

/// The value of `Sec-WebSocket-Accept` (4.2.2).
pub fn accept(key: &[u8]) -> String {
    STANDARD
        .encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key, b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"].concat()))
}

/// Makes a whole message of the bytes of `out` from `start` on (5.2).
pub fn enclose(opcode: u8, out: &mut Vec<u8>, start: usize) {
    let (mut head, length) = (vec![0x80 | opcode], out.len() - start);
    match u16::try_from(length) {
        Ok(short @ ..126) => head.push(short as u8),
        Ok(medium) => head.extend([126].into_iter().chain(medium.to_be_bytes())),
        Err(_) => head.extend([127].into_iter().chain((length as u64).to_be_bytes())),
    }
    out.splice(start..start, head);
}

pub fn message(opcode: u8, mut payload: Vec<u8>) -> Vec<u8> {
    enclose(opcode, &mut payload, 0);
    payload
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the client sent a WebSocket frame that is unmasked or over {MAX_PAYLOAD} bytes")]
pub struct BadFrame;

/// Takes a client's first frame out of `input`, if it is all there: its opcode and payload.
pub fn take_frame(input: &mut &[u8]) -> Result<Option<(u8, Vec<u8>)>, BadFrame> {
    let mut rest = Cursor(input);
    let Some([first, second]) = rest.array() else { return Ok(None) };
    let (opcode, is_control) = (first & 15, first & 8 != 0);
    let length = match second {
        0x80..0xfe => Some(u16::from(second & 0x7f)),
        0xfe if !is_control => rest.u16(),
        _ => return Err(BadFrame),
    };
    let Some((length, mask)) = length.map(usize::from).zip(rest.array::<4>()) else { return Ok(None) };
    if length > MAX_PAYLOAD {
        return Err(BadFrame);
    }
    let Some(masked) = rest.take(length) else { return Ok(None) };
    let payload = masked.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect();
    *input = rest.0;
    Ok(Some((opcode, payload)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_examples_of_the_rfc_hold() {
        assert_eq!(accept(b"dGhlIHNhbXBsZSBub25jZQ=="), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
        assert_eq!(message(BINARY, vec![0; 256])[..4], [0x82, 0x7e, 1, 0]);
        assert_eq!(message(BINARY, vec![0; 65_536])[..10], [0x82, 0x7f, 0, 0, 0, 0, 0, 1, 0, 0]);
        let pong = [0x8a, 0x85, 0x37, 0xfa, 0x21, 0x3d, 0x7f, 0x9f, 0x4d, 0x51, 0x58];
        (0..pong.len()).for_each(|cut| assert_eq!(take_frame(&mut &pong[..cut]), Ok(None)));
        let mut input = &[&pong[..], &[0x89, 0]].concat()[..];
        assert_eq!(take_frame(&mut input), Ok(Some((PONG, b"Hello".to_vec()))));
        assert_eq!(take_frame(&mut input), Err(BadFrame));
    }
}
