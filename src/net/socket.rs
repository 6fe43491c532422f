//! A connection that is plain or encrypted.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::ready;
use std::time::Duration;

use bytes::Bytes;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::OnceCell;
use tokio_rustls::{TlsConnector, TlsStream};
use tokio_util::either::Either;

/// How long one of a host's addresses may take to answer, before the next is tried.
const PATIENCE_PER_ADDRESS: Duration = Duration::from_secs(4);
/// How long the other side may leave our bytes unacknowledged.
const UNACKNOWLEDGED: Duration = Duration::from_secs(15);

type Encrypted = Box<TlsStream<TcpStream>>;
pub type Socket = Either<TcpStream, Encrypted>;
pub type Source = Either<OwnedReadHalf, ReadHalf<Encrypted>>;
pub type Sink = Either<OwnedWriteHalf, WriteHalf<Encrypted>>;

pub fn split(socket: Socket) -> (Source, Sink) {
    match socket {
        Either::Left(plain) => {
            let (source, sink) = plain.into_split();
            (Either::Left(source), Either::Left(sink))
        }
        Either::Right(encrypted) => {
            let (source, sink) = tokio::io::split(encrypted);
            (Either::Right(source), Either::Right(sink))
        }
    }
}

/// The next bytes, which are none at the end. No buffer is held while it waits, as viewers do for hours.
pub async fn receive(source: &mut Source) -> io::Result<Bytes> {
    poll_fn(|context| {
        let mut space = [MaybeUninit::uninit(); 64 << 10];
        let mut buffer = ReadBuf::uninit(&mut space);
        match ready!(Pin::new(&mut *source).poll_read(context, &mut buffer)) {
            // Many peers end TLS without its farewell, and what is read here has its own framing.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Bytes::new()).into(),
            outcome => outcome.map(|()| Bytes::copy_from_slice(buffer.filled())).into(),
        }
    })
    .await
}

/// Writes some of `bytes`, or with none flushes what TLS holds back.
pub async fn write_some(sink: &mut Sink, bytes: &[u8]) -> io::Result<usize> {
    if bytes.is_empty() {
        return sink.flush().await.map(|()| 0);
    }
    Some(sink.write(bytes).await?).filter(|sent| *sent > 0).ok_or(io::ErrorKind::WriteZero.into())
}

/// Keeps the kernel from queueing many seconds of a stream, where no frame could be skipped.
pub fn limit_unsent(socket: &TcpStream, bytes: u32) -> io::Result<()> {
    socket.set_nodelay(true)?;
    SockRef::from(socket).set_tcp_notsent_lowat(bytes)
}

/// Resolves `host` anew, connects, and with `tls` checks its certificate.
pub async fn dial(host: &str, port: u16, tls: bool) -> io::Result<Socket> {
    let mut outcome = Err(io::Error::new(io::ErrorKind::NotFound, "the host has no address"));
    for address in tokio::net::lookup_host((host, port)).await? {
        let attempt = tokio::time::timeout(PATIENCE_PER_ADDRESS, TcpStream::connect(address)).await;
        outcome = attempt.unwrap_or_else(|_| Err(io::Error::new(io::ErrorKind::TimedOut, "no answer")));
        if outcome.is_ok() {
            break;
        }
    }
    let plain = outcome?;
    limit_unsent(&plain, 256 << 10)?;
    SockRef::from(&plain).set_tcp_user_timeout(Some(UNACKNOWLEDGED))?;
    if !tls {
        return Ok(Either::Left(plain));
    }
    static CONNECTOR: OnceCell<TlsConnector> = OnceCell::const_new();
    let load = || async { tokio::task::spawn_blocking(super::tls_client).await?.map_err(io::Error::other) };
    let connector = CONNECTOR.get_or_try_init(|| async { load().await.map(TlsConnector::from) }).await?;
    let name = host.to_owned().try_into().map_err(io::Error::other)?;
    Ok(Either::Right(Box::new(connector.connect(name, plain).await?.into())))
}
