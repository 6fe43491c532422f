//! The sessions, against each other and against rml_rtmp's client.

mod splits;

use rml_rtmp::sessions::{self as rml, ClientSessionResult};

use super::chunk::{ChunkHeader, ChunkReader, Limits, Message, write_message};
use super::*;
use crate::format::amf::{self, Value};
use crate::format::flv::{self, synth};
use crate::media::Ticks;
use crate::testing::{picture, sound, video_header};

/// Feeds `bytes` to a server that accepts everything.
fn serve(server: &mut ServerSession, mut bytes: &[u8]) -> Result<Vec<ServerEvent>, RtmpError> {
    let mut events = Vec::new();
    while let Some(event) = server.receive(&mut bytes)? {
        match event {
            ServerEvent::Connect => server.accept_connect(),
            ServerEvent::Publish { .. } => server.accept_publish(),
            ServerEvent::Play(_) => server.accept_play(false),
            _ => {}
        }
        events.push(event);
    }
    Ok(events)
}

fn converse(client: &mut ClientSession, server: &mut ServerSession) -> (Vec<ClientEvent>, Vec<ServerEvent>) {
    let (mut heard, mut served) = (Vec::new(), Vec::new());
    while !client.output().is_empty() {
        served.extend(serve(server, &std::mem::take(client.output())).unwrap());
        let reply = server.take_output();
        let mut reply = &reply[..];
        heard.extend(std::iter::from_fn(|| client.receive(&mut reply).unwrap()));
    }
    (heard, served)
}

fn message(kind: u8, stamp: u32, body: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_message(ChunkHeader::new(kind, 1, stamp, body.len()), body, 128, &mut bytes);
    bytes
}

fn command(name: &str, values: &[Value]) -> Vec<u8> {
    message(20, 0, &amf::encode(&[&[name.into(), 1.into()], values].concat()))
}

/// A server after a plain handshake, and a reader for what it says.
struct Raw(ServerSession, ChunkReader);

impl Raw {
    fn new() -> Self {
        let mut server = ServerSession::default();
        let c1: Vec<u8> = (0..1536).map(|n| (n * 7) as u8).collect();
        serve(&mut server, &[&[3], &c1[..], &[0; 1536]].concat()).unwrap();
        assert_eq!(server.take_output()[1537..], c1, "S2 echoes a C1 that has no digest");
        Self(server, ChunkReader::new(Limits::MEDIA))
    }

    fn publishing() -> Self {
        let mut raw = Self::new();
        raw.say(&command("connect", &[Value::object([("app", "live".into())])]));
        raw.say(&command("publish", &[Value::Null, "cam".into()]));
        raw
    }

    fn say(&mut self, bytes: &[u8]) -> (Vec<ServerEvent>, Vec<Message>) {
        let events = serve(&mut self.0, bytes).unwrap();
        let output = self.0.take_output();
        let mut output = &output[..];
        (events, std::iter::from_fn(|| self.1.read(&mut output).unwrap()).collect())
    }
}

#[test]
fn our_client_publishes_to_our_server() {
    let mut client = ClientSession::new("rtmp://host/live/cam?key=x".parse().unwrap(), Intent::Publish);
    let mut server = ServerSession::default();
    let (heard, served) = converse(&mut client, &mut server);
    assert_eq!(heard, [ClientEvent::Started]);
    let [ServerEvent::Connect, ServerEvent::Publish { address, .. }] = &served[..] else {
        panic!("{served:?}")
    };
    assert_eq!((address.name().unwrap().as_str(), &*address.query), ("live/cam", "key=x"));
    assert_eq!(server.connect().tc_url, "rtmp://host/live");

    let long = synth::h264_picture(Ticks::from_millis(0x100_0000), Ticks::ZERO, true, &[7; 200_000]);
    let house = crate::media::HouseFormat {
        size: "1280x720".parse().unwrap(),
        fps: 30,
        video_kbps: 2500,
        audio_kbps: 128,
        ladder: Default::default(),
    };
    let frames = [synth::metadata(&house), video_header(1), long, sound(0x100_0001)];
    frames.iter().for_each(|frame| client.send_frame(frame, frame.time));
    client.finish();
    let expected: Vec<_> = frames.into_iter().map(ServerEvent::Frame).chain([ServerEvent::Stop]).collect();
    assert_eq!(converse(&mut client, &mut server).1, expected);
}

#[test]
fn a_player_hears_the_start_the_end_and_a_refusal_without_its_description() {
    let mut client = ClientSession::new("rtmp://host/live/cam".parse().unwrap(), Intent::Play);
    let mut server = ServerSession::default();
    assert_eq!(converse(&mut client, &mut server).0[0], ClientEvent::Started);
    server.refuse(Refusal::NotFound, "no stream with the key cam");
    let refused = RtmpError::Refused("NetStream.Play.StreamNotFound".into());
    assert_eq!(client.receive(&mut &server.take_output()[..]), Err(refused));
    server.end_play();
    assert_eq!(client.receive(&mut &server.take_output()[..]), Ok(Some(ClientEvent::Ended)));
}

#[test]
fn another_librarys_client_publishes() {
    let mut server = Raw::new().0;
    let (mut client, opening) = rml::ClientSession::new(rml::ClientSessionConfig::new()).unwrap();
    let mut pending: std::collections::VecDeque<_> = opening.into();
    pending.push_back(client.request_connection("live".into()).unwrap());
    let (frame, mut served) = (picture(40, true), Vec::new());
    while let Some(result) = pending.pop_front() {
        match result {
            ClientSessionResult::OutboundResponse(packet) => {
                served.extend(serve(&mut server, &packet.bytes).unwrap());
                pending.extend(client.handle_input(&server.take_output()).unwrap());
            }
            ClientSessionResult::RaisedEvent(rml::ClientSessionEvent::ConnectionRequestAccepted) => {
                pending.push_back(
                    client.request_publishing("cam".into(), rml::PublishRequestType::Live).unwrap(),
                );
            }
            ClientSessionResult::RaisedEvent(rml::ClientSessionEvent::PublishRequestAccepted) => {
                let stamp = rml_rtmp::time::RtmpTimestamp::new(40);
                pending.push_back(client.publish_video_data(frame.body.clone(), stamp, false).unwrap());
            }
            _ => {}
        }
    }
    assert_eq!(served.last(), Some(&ServerEvent::Frame(frame)));
}

#[test]
fn an_aggregate_is_unpacked_onto_its_own_timestamp() {
    let mut tags = Vec::new();
    for frame in [picture(100, true), sound(110)] {
        flv::write_tag(&frame, frame.time, &mut tags);
    }
    let (events, _) = Raw::publishing().say(&message(22, 5000, &tags));
    let times = events.iter().map(|event| match event {
        ServerEvent::Frame(frame) => frame.time.millis(),
        other => panic!("{other:?}"),
    });
    assert_eq!(times.collect::<Vec<_>>(), [5000, 5010]);
    assert!(serve(&mut Raw::publishing().0, &message(22, 0, &tags[..20])).is_err());
}

#[test]
fn control_messages_are_answered() {
    let mut raw = Raw::publishing();
    let bodies =
        |messages: Vec<Message>| messages.into_iter().map(|m| (m.kind, m.body.to_vec())).collect::<Vec<_>>();
    assert_eq!(bodies(raw.say(&message(4, 0, &[0, 6, 1, 2, 3, 4])).1), [(4, vec![0, 7, 1, 2, 3, 4])]);
    assert_eq!(bodies(raw.say(&message(6, 0, &[0, 0, 1, 0, 2])).1), [(5, vec![0, 0, 1, 0])]);

    raw.say(&message(5, 0, &10_000_u32.to_be_bytes()));
    let acknowledgements = bodies(raw.say(&message(8, 0, &[0x72; 1000]).repeat(25)).1);
    let counts: Vec<u32> =
        acknowledgements.iter().map(|(_, n)| u32::from_be_bytes(n[..].try_into().unwrap())).collect();
    assert!(matches!(counts[..], [10_000..11_100, 20_000..22_200]), "{counts:?}");
}

#[test]
fn fcpublish_is_answered_and_a_nameless_publish_stops() {
    let mut raw = Raw::publishing();
    let (_, replies) = raw.say(&command("FCPublish", &[Value::Null, "cam".into()]));
    assert_eq!(amf::decode(&replies[0].body).unwrap()[0], "onFCPublish".into());
    for nameless in [Value::Null, false.into(), "".into()] {
        assert_eq!(
            Raw::publishing().say(&command("publish", &[Value::Null, nameless])).0,
            [ServerEvent::Stop]
        );
    }
}

#[test]
fn amf0_is_read_inside_amf3_messages() {
    let mut raw = Raw::new();
    let connect = amf::encode(&["connect".into(), 1.into(), Value::object([("app", "live".into())])]);
    assert_eq!(raw.say(&message(17, 0, &[&[0], &connect[..]].concat())).0, [ServerEvent::Connect]);

    let metadata = amf::encode(&["onMetaData".into(), Value::object([("own", true.into())])]);
    let (events, _) =
        Raw::publishing().say(&message(15, 0, &[&[0], flv::SET_DATA_FRAME, &metadata].concat()));
    assert!(matches!(&events[..], [ServerEvent::Frame(frame)] if frame.body == metadata));
}

#[test]
fn what_is_not_rtmp_or_out_of_turn_is_refused() {
    assert_eq!(serve(&mut ServerSession::default(), b"GET / HTTP/1.1\r\n"), Err(RtmpError::Handshake));
    let early = serve(&mut Raw::new().0, &command("publish", &[Value::Null, "cam".into()]));
    assert_eq!(early, Err(RtmpError::Protocol("a command before connect")));
    assert!(matches!(serve(&mut Raw::new().0, &message(9, 0, &[0; 70_000])), Err(RtmpError::Chunk(_))));
}
