use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn read_pieces<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<Message>, ChunkError> {
    let (mut reader, mut messages) = (ChunkReader::new(Limits::COMMANDS), Vec::new());
    for mut piece in pieces {
        while let Some(message) = reader.read(&mut piece)? {
            messages.push(message);
        }
        assert!(piece.is_empty());
    }
    Ok(messages)
}

/// The stamps and bodies in `bytes`, which must be the same however the bytes are split.
fn read(bytes: &[u8]) -> Result<Vec<(u32, Vec<u8>)>, ChunkError> {
    let whole = read_pieces([bytes]);
    assert_eq!(read_pieces(bytes.chunks(1)), whole);
    for split in 0..bytes.len() {
        assert_eq!(read_pieces([&bytes[..split], &bytes[split..]]), whole, "split at {split}");
    }
    Ok(whole?.into_iter().map(|message| (message.stamp, message.body.to_vec())).collect())
}

fn full_header(basic: &[u8], stamp: u32, length: usize) -> Vec<u8> {
    [basic, &ChunkHeader::new(9, 1, stamp, length)[1..]].concat()
}

fn control(kind: u8, value: u32) -> Vec<u8> {
    [&ChunkHeader::new(kind, 0, 0, 4)[..], &value.to_be_bytes()].concat()
}

proptest! {
    #![proptest_config(seeded(48))]
    #[test]
    fn what_is_written_is_read_back(
        chunk_size in 1usize..200,
        messages in prop::collection::vec(
            (prop_oneof![0u32..100, 0xff_fffeu32..0x100_0001, any::<u32>()], prop::collection::vec(any::<u8>(), 0..150)),
            1..4,
        ),
    ) {
        let mut bytes = control(1, chunk_size as u32);
        for (stamp, body) in &messages {
            write_message(ChunkHeader::new(9, 1, *stamp, body.len()), body, chunk_size, &mut bytes);
        }
        prop_assert_eq!(read(&bytes).unwrap(), messages);
    }
}

#[test]
fn short_headers_build_on_earlier_ones() {
    let bytes = [
        &full_header(&[4], 1000, 1)[..],
        b"a",
        b"\x44\0\0\x14\0\0\x02\x09bb",
        b"\x84\0\0\x1ecc",
        b"\xc4dd",
        &full_header(&[5], 7, 1),
        b"e\xc5f",
    ];
    let expected = [(1000, "a"), (1020, "bb"), (1050, "cc"), (1080, "dd"), (7, "e"), (14, "f")];
    assert_eq!(read(&bytes.concat()).unwrap(), expected.map(|(stamp, body)| (stamp, body.into())));
}

#[test]
fn chunks_of_streams_with_every_id_form_interleave() {
    let bytes = [
        &control(1, 2)[..],
        &full_header(&[0, 10], 1, 4),
        b"aa",
        &full_header(&[1, 0, 200], 2, 3),
        b"bb",
        &full_header(&[63], 3, 1),
        b"c",
        b"\xc1\0\xc8b",
        // The three-byte form of the id that was opened in two bytes.
        b"\xc1\x0a\0aa",
    ];
    assert_eq!(read(&bytes.concat()).unwrap(), [(3, "c".into()), (2, "bbb".into()), (1, "aaaa".into())]);
}

#[test]
fn the_extended_timestamp_may_be_repeated_or_not() {
    let stamp = 0x0102_0304_u32;
    // The second chunk begins like the timestamp, and is shorter than one.
    let body = [vec![7; 128], vec![1, 2]].concat();
    for repeated in [&stamp.to_be_bytes()[..], &[]] {
        let bytes = [&full_header(&[4], stamp, 130), &body[..128], &[0xc4], repeated, &body[128..]].concat();
        let twice = [&bytes[..], &bytes].concat();
        assert_eq!(read(&twice).unwrap(), [(stamp, body.clone()), (stamp, body.clone())]);
    }
}

#[test]
fn abort_discards_the_unfinished_message() {
    let bytes = [&full_header(&[4], 1, 200)[..], &[0; 128], &control(2, 4), &full_header(&[4], 2, 1), b"z"];
    assert_eq!(read(&bytes.concat()).unwrap(), [(2, "z".into())]);
}

#[test]
fn each_limit_and_rule_has_its_error() {
    let begun = |id: u8, length| [full_header(&[id], 0, length), vec![0; 128]].concat();
    let many: Vec<u8> = (3..40).flat_map(|id| full_header(&[id], 0, 0)).collect();
    let cases = [
        (full_header(&[4], 0, 70_000), ChunkError::MessageTooLong { length: 70_000, limit: 65_536 }),
        ((3..6).flat_map(|id| begun(id, 60_000)).collect(), ChunkError::TooMuchUnfinished(131_072)),
        (many, ChunkError::TooManyChunkStreams(32)),
        (vec![0xc4], ChunkError::NoEarlierHeader(4)),
        ([begun(4, 200), full_header(&[4], 0, 5)].concat(), ChunkError::Interrupted(4)),
        (control(1, 0), ChunkError::BadChunkSize),
        (control(1, 1 << 31), ChunkError::BadChunkSize),
    ];
    for (bytes, error) in cases {
        assert_eq!(read(&bytes), Err(error));
    }
}
