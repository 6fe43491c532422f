//! From the handshake to commands and media, on the server's side and on the client's.

#![no_main]

use matinee::rtmp::{ClientSession, Intent, RtmpError, ServerEvent, ServerSession};

fn serve(server: &mut ServerSession, mut input: &[u8]) -> Result<(), RtmpError> {
    while let Some(event) = server.receive(&mut input)? {
        match event {
            ServerEvent::Connect => server.accept_connect(),
            ServerEvent::Publish { address, .. } if address.name().is_ok() => server.accept_publish(),
            ServerEvent::Play(play) => server.accept_play(play.reset),
            _ => {}
        }
    }
    Ok(())
}

fn follow(client: &mut ClientSession, mut input: &[u8]) -> Result<(), RtmpError> {
    while client.receive(&mut input)?.is_some() {}
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (choice, bytes) = input;
    let intent = if choice & 1 == 0 { Intent::Publish } else { Intent::Play };
    let mut client = ClientSession::new("rtmp://localhost/live/cam".parse().unwrap(), intent);
    let mut server = ServerSession::default();
    // Some honest turns first, so that the input meets every phase.
    for _ in 0..(choice >> 1) % 6 {
        serve(&mut server, &std::mem::take(client.output())).unwrap();
        follow(&mut client, &server.take_output()).unwrap();
    }
    let _ = serve(&mut server, bytes);
    let _ = follow(&mut client, bytes);
});
