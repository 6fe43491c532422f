//! Whole conversations, from the handshake on, however their bytes are cut into reads.

use proptest::prelude::*;

use super::*;
use crate::rtmp::message::kind;
use crate::testing::seeded;

/// The handshake's own bytes are random.
const HANDSHAKE: usize = 1 + 2 * 1536;

fn client(intent: Intent) -> ClientSession {
    ClientSession::new("rtmp://host/live/cam?key=x".parse().unwrap(), intent)
}

/// All that the client sent, and all that the server did.
fn record(intent: Intent) -> [Vec<u8>; 2] {
    let (mut client, mut server) = (client(intent), ServerSession::default());
    let mut sent = [Vec::new(), Vec::new()];
    let mut exchange = |client: &mut ClientSession, server: &mut ServerSession| {
        while !client.output().is_empty() || server.has_output() {
            let request = std::mem::take(client.output());
            serve(server, &request).unwrap();
            let reply = server.take_output();
            hear(client, &reply);
            sent[0].extend(request);
            sent[1].extend(reply);
        }
    };
    exchange(&mut client, &mut server);
    for frame in [video_header(1), picture(0xff_fff0, true), sound(0xff_ffff), picture(0x100_0018, false)] {
        match intent {
            Intent::Publish => client.send_frame(&frame, frame.time),
            Intent::Play => server.send_frame(&frame),
        }
    }
    exchange(&mut client, &mut server);
    client.finish();
    exchange(&mut client, &mut server);
    sent
}

fn hear(client: &mut ClientSession, mut bytes: &[u8]) -> Vec<ClientEvent> {
    std::iter::from_fn(|| client.receive(&mut bytes).unwrap()).collect()
}

/// The events and the replies of a new server, or of a new client, that reads `pieces`.
fn replay(
    intent: Intent,
    is_client: bool,
    pieces: &[&[u8]],
) -> (Vec<ServerEvent>, Vec<ClientEvent>, Vec<u8>) {
    if is_client {
        let mut client = client(intent);
        let events = pieces.iter().flat_map(|piece| hear(&mut client, piece)).collect();
        return (Vec::new(), events, client.output().split_off(HANDSHAKE));
    }
    let mut server = ServerSession::default();
    let events = pieces.iter().flat_map(|piece| serve(&mut server, piece).unwrap()).collect();
    (events, Vec::new(), server.take_output().split_off(HANDSHAKE))
}

#[test]
fn both_sides_do_the_same_at_every_split() {
    for (intent, events) in [(Intent::Publish, [7, 1]), (Intent::Play, [3, 7])] {
        let sent = record(intent);
        for (side, bytes) in sent.iter().enumerate() {
            let replay = |pieces: &[&[u8]]| replay(intent, side == 1, pieces);
            let whole = replay(&[bytes]);
            assert_eq!(whole.0.len() + whole.1.len(), events[side], "{whole:?}");
            assert_eq!(whole.2[..200], sent[1 - side][HANDSHAKE..][..200]);
            assert_eq!(replay(&bytes.chunks(1).collect::<Vec<_>>()), whole);
            // The middle of a handshake's packet is all alike.
            for split in (0..bytes.len()).filter(|split| *split >= HANDSHAKE || (split + 8) % 1536 < 24) {
                assert_eq!(replay(&[&bytes[..split], &bytes[split..]]), whole, "split at {split}");
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn both_sides_do_the_same_with_reads_of_any_sizes(
        intent in prop::sample::select(vec![Intent::Publish, Intent::Play]),
        is_client: bool,
        sizes in prop::collection::vec(prop_oneof![0..20_usize, 0..2000_usize], 0..40),
    ) {
        let bytes = &record(intent)[usize::from(is_client)][..];
        let mut rest = bytes;
        let mut pieces: Vec<_> = sizes.into_iter().map_while(|size| rest.split_off(..size)).collect();
        pieces.push(rest);
        prop_assert_eq!(replay(intent, is_client, &pieces), replay(intent, is_client, &[bytes]));
    }
}

#[test]
fn acknowledgements_keep_coming_when_their_count_wraps() {
    const WINDOW: u64 = 5_000_000;
    let mut raw = Raw::publishing();
    raw.say(&message(kind::SET_CHUNK_SIZE, 0, &100_000_u32.to_be_bytes()));
    let mut large = Vec::new();
    write_message(ChunkHeader::new(kind::AUDIO, 1, 0, 99_988), &[0x72; 99_988], 100_000, &mut large);
    let (mut sent, mut counts) = (0, Vec::new());
    while sent < (1 << 32) + 3 * WINDOW {
        let (events, replies) = raw.say(&large);
        assert_eq!(events.len(), 1);
        sent += large.len() as u64;
        counts.extend(replies.iter().map(|reply| u32::from_be_bytes(reply.body[..].try_into().unwrap())));
    }
    assert_eq!(counts.len() as u64, sent / WINDOW);
    assert!(counts.windows(2).all(|pair| u64::from(pair[1].wrapping_sub(pair[0])) == WINDOW));
    assert_eq!(counts.windows(2).filter(|pair| pair[1] < pair[0]).count(), 1);
}
