//! A site's backend, as nginx-rtmp's hooks know it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use parking_lot::Mutex;

use super::target::Certificate;
use super::{PATIENCE, wait_for};

/// One hook's request.
#[derive(Clone, Debug)]
pub struct Call {
    pub method: String,
    /// From the URL's query and the body, in their order.
    pub fields: Vec<(String, String)>,
}

impl Call {
    /// The last value of that name, as PHP would take it, or nothing.
    pub fn get(&self, name: &str) -> &str {
        self.fields.iter().rfind(|(key, _)| key == name).map_or("", |(_, value)| value)
    }
}

/// A status and a `Location`. With status 0 it stays silent until the caller gives up.
pub type Answer = (u16, String);

pub fn status(status: u16) -> Answer {
    (status, String::new())
}

pub fn redirect(location: &str) -> Answer {
    (302, location.to_owned())
}

pub struct Backend {
    addr: SocketAddr,
    is_tls: bool,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Backend {
    pub fn start(answer: impl Fn(&Call) -> Answer + Send + Sync + 'static) -> Self {
        Self::start_with(None, answer)
    }

    pub fn start_with(
        tls: Option<Certificate>,
        answer: impl Fn(&Call) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let backend =
            Self { addr: listener.local_addr().unwrap(), is_tls: tls.is_some(), calls: Arc::default() };
        let calls = backend.calls.clone();
        let answer = Arc::new(move |call: Call| {
            let reply = answer(&call);
            calls.lock().push(call);
            reply
        });
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (answer, tls) = (answer.clone(), tls.clone());
                std::thread::spawn(move || match tls {
                    Some(tls) => {
                        let session = rustls::ServerConnection::new(tls.config).unwrap();
                        converse(rustls::StreamOwned::new(session, socket), &*answer)
                    }
                    None => converse(socket, &*answer),
                });
            }
        });
        backend
    }

    pub fn url(&self) -> String {
        match self.is_tls {
            true => format!("https://localhost:{}/hook", self.addr.port()),
            false => format!("http://{}/hook", self.addr),
        }
    }

    /// Lines of Matinee's settings that point `hooks`, such as `play play_done`, here.
    pub fn settings(&self, hooks: &str) -> String {
        hooks.split(' ').map(|hook| format!("on_{hook} = '{}'\n", self.url())).collect()
    }

    pub fn all(&self) -> Vec<Call> {
        self.calls.lock().clone()
    }

    pub fn calls(&self, call: &str) -> Vec<Call> {
        self.all().into_iter().filter(|made| made.get("call") == call).collect()
    }

    /// Waits for the first `call` about the stream `name`.
    #[track_caller]
    pub fn wait_for(&self, call: &str, name: &str) -> Call {
        wait_for(&format!("the call {call} for {name:?}"), PATIENCE, || {
            self.calls(call).into_iter().find(|made| made.get("name") == name)
        })
    }
}

fn converse(socket: impl Read + Write, answer: &impl Fn(Call) -> Answer) -> io::Result<()> {
    let mut reader = BufReader::new(socket);
    let head: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let words: Vec<_> = head.first().ok_or(io::ErrorKind::UnexpectedEof)?.split(' ').collect();
    let length =
        head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let query = words[1].split_once('?').map_or("", |(_, query)| query);
    let fields = url::form_urlencoded::parse(query.as_bytes()).chain(url::form_urlencoded::parse(&body));
    let fields = fields.map(|(key, value)| (key.into(), value.into())).collect();
    let (status, location) = answer(Call { method: words[0].to_owned(), fields });
    if status == 0 {
        return reader.read_to_end(&mut body).map(drop);
    }
    let location = if location.is_empty() { location } else { format!("Location: {location}\r\n") };
    let reply =
        format!("HTTP/1.1 {status} Status\r\n{location}Content-Length: 0\r\nConnection: close\r\n\r\n");
    reader.get_mut().write_all(reply.as_bytes())?;
    reader.get_mut().flush()
}
