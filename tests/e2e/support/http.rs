//! A small blocking HTTP/1.1 client: one request a connection, sent exactly as written.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use super::PATIENCE;

pub struct Request {
    addr: SocketAddr,
    line: String,
    headers: Headers,
    body: Vec<u8>,
}

impl Request {
    pub fn new(method: &str, addr: SocketAddr, path: &str) -> Self {
        Self {
            addr,
            line: format!("{method} {path} HTTP/1.1"),
            headers: Headers::default(),
            body: Vec::new(),
        }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.0.push((name.into(), value.into()));
        self
    }

    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self.header("Content-Type", content_type)
    }

    pub fn json(self, value: &Value) -> Self {
        self.body("application/json", value.to_string())
    }

    /// Sends it and reads the whole reply.
    #[track_caller]
    pub fn send(self) -> Response {
        let Response { status, headers, body: mut reader } = self.open();
        let mut body = Vec::new();
        reader.read_to_end(&mut body).expect("the reply's body");
        Response { status, headers, body }
    }

    /// Sends it and reads only the head of the reply, for a body that does not end.
    #[track_caller]
    pub fn open(self) -> Response<Body> {
        let socket = TcpStream::connect(self.addr).expect("an HTTP connection");
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        self.open_on(socket).expect("a reply")
    }

    /// As [`Self::open`], on a connection of the caller's.
    pub fn open_on(mut self, mut socket: TcpStream) -> io::Result<Response<Body>> {
        let (host, length) = (self.addr.to_string(), self.body.len().to_string());
        for (name, value) in [("Host", &*host), ("Connection", "close"), ("Content-Length", &length)] {
            if self.headers.get(name).is_none() {
                self = self.header(name, value);
            }
        }
        let headers: String =
            self.headers.0.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        // A server may refuse, and close, before it has read the body.
        let _ =
            socket.write_all(&[format!("{}\r\n{headers}\r\n", self.line).as_bytes(), &self.body].concat());

        let mut reader = BufReader::new(socket);
        let mut lines = reader.by_ref().lines();
        let mut next_line = || lines.next().unwrap_or(Err(io::ErrorKind::UnexpectedEof.into()));
        let status = next_line()?[9..12].parse().unwrap();
        let mut headers = Headers::default();
        while let Some((name, value)) = next_line()?.split_once(':') {
            headers.0.push((name.to_owned(), value.trim().to_owned()));
        }
        let bodiless = self.line.starts_with("HEAD") || matches!(status, 204 | 304);
        let chunked = !bodiless && headers.get("Transfer-Encoding") == Some("chunked");
        let left = match headers.get("Content-Length") {
            _ if chunked || bodiless => 0,
            Some(length) => length.parse().unwrap(),
            None => u64::MAX,
        };
        Ok(Response { status, headers, body: Body { reader, chunked, left } })
    }
}

#[derive(Debug, Default)]
pub struct Headers(pub Vec<(String, String)>);

impl Headers {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(field, _)| field.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }
}

#[derive(Debug)]
pub struct Response<B = Vec<u8>> {
    pub status: u16,
    pub headers: Headers,
    pub body: B,
}

impl<B> Response<B> {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)
    }
}

impl Response {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error} in {}", self.text()))
    }
}

/// A reply's body, without its transfer coding.
pub struct Body {
    reader: BufReader<TcpStream>,
    chunked: bool,
    left: u64,
}

impl Body {
    pub fn socket(&self) -> &TcpStream {
        self.reader.get_ref()
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunked && self.left == 0 {
            let mut line = String::new();
            if self.reader.read_line(&mut line)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if !line.trim().is_empty() {
                self.left = u64::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
                self.chunked = self.left > 0;
            }
        }
        let count = self.reader.by_ref().take(self.left).read(buffer)?;
        self.left -= count as u64;
        Ok(count)
    }
}
