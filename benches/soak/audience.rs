//! Viewers that stay for a moment, on every protocol.

use std::io::Write;
use std::net::{Shutdown, SocketAddr, TcpStream};

use crate::chores::{Chore, Outcome, pause};
use crate::players::{
    FLV_SIGN, Fetcher, TS_SIGN, encrypt, narrow_socket, play_http, play_rtmp, reset_on_close, socket,
};
use crate::station::{CHANNELS, Station};
use crate::support::Client;
use crate::support::amf::Amf;

const UPGRADE: &str = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
                       Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
/// So many viewers share a pulled stream, and then it has another name.
const VIEWERS_OF_A_PULL: u64 = 12;

pub fn chores() -> Vec<Chore> {
    vec![
        Chore::new("RTMP viewers", 3, |station, turn| {
            visit(station.server.rtmp_addr(), turn, |socket, name| play_rtmp(socket, "live", name))
        }),
        Chore::new("RTMPS viewers", 3, |station, turn| {
            visit(station.rtmps.addr(), turn, |socket, name| {
                play_rtmp(encrypt(station, socket)?, "live", name)
            })
        }),
        Chore::new("RTMP viewers of a file", 3, |station, turn| {
            visit(station.server.rtmp_addr(), turn, |socket, _| play_rtmp(socket, "vod", "b.mp4"))
        }),
        Chore::new("HTTP-FLV viewers", 3, |station, turn| visit_http(station, turn, "flv", "", FLV_SIGN)),
        Chore::new("HTTPS-FLV viewers", 3, |station, turn| {
            visit(station.https.addr(), turn, |socket, name| {
                play_http(encrypt(station, socket)?, &format!("/live/{name}.flv"), "", FLV_SIGN)
            })
        }),
        Chore::new("WebSocket-FLV viewers", 3, |station, turn| {
            visit_http(station, turn, "flv", UPGRADE, FLV_SIGN)
        }),
        Chore::new("continuous TS viewers", 3, |station, turn| visit_http(station, turn, "ts", "", TS_SIGN)),
        Chore::new("HLS viewers, TS", 3, |station, turn| {
            fetcher(station, "live", turn).play_hls(channel(turn))
        }),
        Chore::new("HLS viewers, fMP4, pulled", 6, |station, turn| {
            fetcher(station, "cmaf", turn).play_hls(&pulled(turn))
        }),
        Chore::new("HLS viewers, low latency, pulled", 6, |station, turn| {
            fetcher(station, "quick", turn).play_hls(&pulled(turn))
        }),
        Chore::new("DASH viewers", 3, |station, turn| {
            fetcher(station, "live", turn).play_dash(channel(turn))
        }),
        Chore::new("clients that give up halfway", 3, give_up),
    ]
}

fn channel(turn: u64) -> &'static str {
    CHANNELS[turn as usize % CHANNELS.len()]
}

fn pulled(turn: u64) -> String {
    format!("number{}", turn / VIEWERS_OF_A_PULL)
}

fn fetcher<'a>(station: &'a Station, app: &'a str, viewer: u64) -> Fetcher<'a> {
    pause(500);
    Fetcher { station, app, viewer }
}

fn visit_http(station: &Station, turn: u64, ending: &str, headers: &str, sign: &[u8]) -> Outcome {
    visit(station.server.http_addr(), turn, |socket, name| {
        play_http(socket, &format!("/live/{name}.{ending}"), headers, sign)
    })
}

/// Plays until media comes, stays without reading, and then closes, resets or half-closes.
fn visit(address: SocketAddr, turn: u64, play: impl FnOnce(TcpStream, &str) -> Outcome) -> Outcome {
    let is_slow = turn % 23 == 22;
    let socket = if is_slow { narrow_socket(address) } else { socket(address) }?;
    play(socket.try_clone()?, channel(turn))?;
    pause(if is_slow { 3000 } else { turn * 170 % 600 });
    match turn % 3 {
        0 => reset_on_close(&socket)?,
        1 => {
            socket.shutdown(Shutdown::Write)?;
            pause(50);
        }
        _ => {}
    }
    Ok(())
}

/// Leaves in the middle of a handshake or a request, or while it waits for what nobody publishes.
fn give_up(station: &Station, turn: u64) -> Outcome {
    let (rtmp, http) = (station.server.rtmp_addr(), station.server.http_addr());
    let missing = format!("GET /live/nobody{turn}.flv HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let (address, bytes): (_, &[u8]) = match turn % 6 {
        0 => (rtmp, &[3; 700]),
        1 => (station.rtmps.addr(), &[22, 3, 1]),
        2 => (http, b"GET /live/main.m3u8 HTTP/1.1\r\nHo"),
        3 => (station.https.addr(), &[]),
        4 => (http, missing.as_bytes()),
        _ => {
            let mut waiter = Client::open(rtmp);
            waiter.connect("live")?;
            let name = format!("nobody{turn}");
            waiter.command(&["play".into(), 0.into(), Amf::Null, name.as_str().into()]);
            pause(300);
            return Ok(());
        }
    };
    let mut socket = socket(address)?;
    socket.write_all(bytes)?;
    pause(300);
    Ok(())
}
