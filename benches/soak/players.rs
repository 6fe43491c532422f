//! The least of each protocol that a viewer needs in order to get media.

use std::error::Error;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use rustls::{ClientConnection, StreamOwned};
use socket2::{Domain, SockRef, Socket, Type};

use crate::station::Station;
use crate::support::amf::Amf;
use crate::support::chunks::Wire;
use crate::support::hls::{Playlist, attribute};
use crate::support::http::Request;
use crate::support::{PATIENCE, flv};

type Fetched<T> = Result<T, Box<dyn Error>>;

pub fn socket(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = TcpStream::connect(address)?;
    socket.set_read_timeout(Some(PATIENCE)).map(|()| socket)
}

/// One that the kernel buffers little for at either end, as on a poor line.
pub fn narrow_socket(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_recv_buffer_size(4096)?;
    socket.set_tcp_mss(536)?;
    socket.connect(&address.into())?;
    socket.set_read_timeout(Some(PATIENCE)).map(|()| socket.into())
}

pub fn reset_on_close(socket: &TcpStream) -> io::Result<()> {
    SockRef::from(socket).set_linger(Some(Duration::ZERO))
}

pub fn encrypt(station: &Station, socket: TcpStream) -> Fetched<impl Read + Write + use<>> {
    Ok(StreamOwned::new(ClientConnection::new(station.trust.clone(), "localhost".try_into()?)?, socket))
}

/// Plays over RTMP up to the first keyframe.
pub fn play_rtmp(stream: impl Read + Write, app: &str, name: &str) -> Fetched<()> {
    let mut wire = Wire::new(stream);
    wire.greet([0; 4])?;
    wire.command(0, &["connect".into(), 1.into(), Amf::object([("app", app.into())])])?;
    wire.command(0, &["createStream".into(), 2.into(), Amf::Null])?;
    wire.command(1, &["play".into(), 0.into(), Amf::Null, name.into()])?;
    while !wire.receive()?.is_keyframe() {}
    Ok(())
}

/// Asks for an endless reply, and reads until `sign` has come. `headers` each end with a line break.
pub fn play_http(mut stream: impl Read + Write, path: &str, headers: &str, sign: &[u8]) -> Fetched<()> {
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n").as_bytes())?;
    let (mut reply, mut piece) = (Vec::new(), [0; 2048]);
    while !reply.windows(sign.len()).any(|window| window == sign) {
        let count = stream.read(&mut piece)?;
        reply.extend(&piece[..count]);
        if count == 0 || reply.len() > 12 && !matches!(&reply[9..12], b"200" | b"101") {
            return Err(format!("{path}: {:.40}", String::from_utf8_lossy(&reply)).into());
        }
    }
    Ok(())
}

/// The start of an FLV file with sound and picture.
pub const FLV_SIGN: &[u8] = &[b'F', b'L', b'V', 1, flv::HAS_AUDIO | flv::HAS_VIDEO];

/// The server tells viewers of segments apart by their player's name.
pub fn fetch(station: &Station, path: &str, viewer: u64) -> Fetched<Vec<u8>> {
    let request = Request::new("GET", station.server.http_addr(), path);
    let reply = request.header("User-Agent", &format!("Player {viewer}")).send();
    if reply.status == 200 { Ok(reply.body) } else { Err(format!("{path}: {}", reply.text()).into()) }
}

/// A viewer of HLS or DASH, in one app.
pub struct Fetcher<'a> {
    pub station: &'a Station,
    pub app: &'a str,
    pub viewer: u64,
}

impl Fetcher<'_> {
    fn text(&self, file: &str) -> Fetched<String> {
        Ok(String::from_utf8(fetch(self.station, &format!("/{}/{file}", self.app), self.viewer)?)?)
    }

    fn media(&self, file: &str, sign: &[u8]) -> Fetched<()> {
        let bytes = fetch(self.station, &format!("/{}/{file}", self.app), self.viewer)?;
        let has_sign = bytes.windows(sign.len()).any(|window| window == sign);
        if has_sign { Ok(()) } else { Err(format!("{file} is not what its name says").into()) }
    }

    /// Takes the newest segment, and with low latency the part that is still to come.
    pub fn play_hls(&self, name: &str) -> Fetched<()> {
        let mut file = format!("{name}.m3u8");
        let mut text = self.text(&file)?;
        if text.contains("#EXT-X-STREAM-INF") {
            file = text.lines().last().unwrap_or_default().to_owned();
            text = self.text(&file)?;
        }
        let newest = Playlist::parse(&text).segments.pop().ok_or("an empty playlist")?;
        let Some(init) = &newest.map else { return self.media(&newest.uri, TS_SIGN) };
        self.media(init, b"moov")?;
        self.media(&newest.uri, b"moof")?;
        if text.contains("CAN-BLOCK-RELOAD") {
            let text = self.text(&format!("{file}?_HLS_msn={}&_HLS_part=0", newest.sequence + 1))?;
            let hint = text.lines().find(|line| line.starts_with("#EXT-X-PRELOAD-HINT")).ok_or("no hint")?;
            self.media(attribute(hint, "URI"), b"moof")?;
        }
        Ok(())
    }

    /// Takes the first segment of each track in the newest period.
    pub fn play_dash(&self, name: &str) -> Fetched<()> {
        let manifest = self.text(&format!("{name}.mpd"))?;
        let (_, period) = manifest.rsplit_once("<Period").ok_or("no period")?;
        for template in period.split("<SegmentTemplate").skip(1) {
            let value = |name: &str| {
                let rest = template.split_once(&format!(" {name}=\"")).ok_or("an attribute is missing")?.1;
                rest.split('"').next().ok_or("an attribute is open")
            };
            self.media(value("initialization")?, b"moov")?;
            self.media(&value("media")?.replace("$Number$", value("startNumber")?), b"moof")?;
        }
        Ok(())
    }
}

/// The start of a transport stream's packet that begins a picture.
pub const TS_SIGN: &[u8] = &[0x47, 0x41, 0x00];
