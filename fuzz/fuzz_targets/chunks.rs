//! Any bytes make the same messages, or the same error, however they are split.

#![no_main]

use matinee::rtmp::chunk::{ChunkError, ChunkReader, Limits, Message};

fn read(bytes: &[u8], piece: usize) -> (Vec<Message>, Option<ChunkError>) {
    let (mut reader, mut messages) = (ChunkReader::new(Limits::COMMANDS), Vec::new());
    for mut input in bytes.chunks(piece) {
        loop {
            match reader.read(&mut input) {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(error) => return (messages, Some(error)),
            }
        }
    }
    (messages, None)
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (piece, bytes) = input;
    assert_eq!(read(bytes, usize::from(piece) + 1), read(bytes, usize::MAX));
});
