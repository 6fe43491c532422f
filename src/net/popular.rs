//! Sends a reply that many ask for from a file in memory, whose pages the kernel shares instead of copying.

use std::fs::File;
use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::{MemfdFlags, memfd_create, sendfile};
use rustix::net::{SendFlags, send};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::Socket;

/// They come out of the reserve of open files.
static FILES: Semaphore = Semaphore::const_new(16);

/// The same bytes in memory and in a file.
pub struct Popular {
    bytes: Bytes,
    file: File,
    _permit: SemaphorePermit<'static>,
}

impl Popular {
    /// `None` if there is no file to spare.
    pub async fn new(bytes: Bytes) -> Option<Arc<Self>> {
        let _permit = FILES.try_acquire().ok()?;
        let write = move || {
            let mut file = File::from(memfd_create("reply", MemfdFlags::CLOEXEC).ok()?);
            file.write_all(&bytes).ok()?;
            Some(Arc::new(Self { bytes, file, _permit }))
        };
        tokio::task::spawn_blocking(write).await.ok()?
    }

    /// Where `slice` begins, if it is a piece of these very bytes.
    fn offset_of(&self, slice: &[u8]) -> Option<usize> {
        let offset = slice.as_ptr().addr().checked_sub(self.bytes.as_ptr().addr())?;
        (!slice.is_empty() && offset + slice.len() <= self.bytes.len()).then_some(offset)
    }
}

/// Tells a [`Courier`] which reply comes next.
pub type Notice = Arc<Mutex<Option<Arc<Popular>>>>;

/// A socket for hyper, which knows nothing of files: when it writes popular bytes, their file is sent instead.
pub struct Courier {
    pub socket: Socket,
    pub notice: Notice,
}

impl AsyncRead for Courier {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        space: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, space)
    }
}

impl AsyncWrite for Courier {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let Self { socket, notice } = self.get_mut();
        let mut notice = notice.lock();
        let is_among = |popular: &&Popular| slices.iter().any(|slice| popular.offset_of(slice).is_some());
        let (Socket::Left(plain), Some(popular), Some(first)) =
            (&*socket, notice.as_deref().filter(is_among), slices.iter().find(|slice| !slice.is_empty()))
        else {
            return Pin::new(socket).poll_write_vectored(context, slices);
        };
        let offset = popular.offset_of(first);
        let write = || match offset {
            Some(offset) => sendfile(plain, &popular.file, Some(&mut (offset as u64)), first.len()),
            // The head goes in one packet with what follows.
            None => send(plain, first, SendFlags::NOSIGNAL | SendFlags::MORE),
        };
        let sent = loop {
            ready!(plain.poll_write_ready(context))?;
            match plain.try_io(Interest::WRITABLE, || Ok(write()?)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => break outcome?,
            }
        };
        if offset.is_some_and(|offset| offset + sent == popular.bytes.len()) {
            *notice = None;
        }
        Poll::Ready(Ok(sent))
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use bytes::Buf;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    #[tokio::test]
    async fn popular_bytes_come_from_their_file_and_equal_ones_do_not() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let plain = listener.accept().await.unwrap().0;
        // So that it takes many writes.
        socket2::SockRef::from(&plain).set_send_buffer_size(64 << 10).unwrap();
        let body: Bytes = (0..1_000_000_u32).map(|n| (n % 251) as u8).collect();
        let popular = Popular::new(body.clone()).await.unwrap();
        popular.file.write_all_at(b"file", 900_000).unwrap();
        let mut from_file = body.to_vec();
        from_file[900_000..900_004].copy_from_slice(b"file");

        let notice = Arc::new(Mutex::new(Some(popular)));
        let mut courier = Courier { socket: Socket::Left(plain), notice: notice.clone() };
        let write = async {
            let equal = Bytes::copy_from_slice(&body);
            courier.write_all_buf(&mut equal.chain(&b"head"[..]).chain(body.clone())).await.unwrap();
            assert!(notice.lock().is_none(), "an idle connection must not keep the file");
            courier.write_all(b"next").await.unwrap();
            courier.shutdown().await.unwrap();
        };
        let mut received = Vec::new();
        tokio::join!(write, client.read_to_end(&mut received)).1.unwrap();
        assert!(received == [&body[..], b"head", &from_file, b"next"].concat());
    }
}
