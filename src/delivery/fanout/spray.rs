//! Sends the same bytes to many sockets, without ever waiting for one.

use std::cell::RefCell;
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{MemfdFlags, memfd_create, sendfile};
use rustix::net::{SendFlags, send};

/// From these sizes on it pays to put the bytes in a file, whose pages all the sockets then share.
const SHARE_FROM_BYTES: usize = 16 << 10;
const SHARE_FROM_SOCKETS: usize = 16;

thread_local! {
    /// An empty file in memory, kept from one batch to the next.
    static SPARE: RefCell<Option<File>> = const { RefCell::new(None) };
}

pub struct Spray<'a> {
    bytes: &'a [u8],
    file: Option<File>,
}

impl<'a> Spray<'a> {
    pub fn new(bytes: &'a [u8], sockets: usize) -> Self {
        let to_file = || {
            let file =
                SPARE.take().or_else(|| memfd_create("batch", MemfdFlags::CLOEXEC).ok().map(File::from))?;
            file.write_all_at(bytes, 0).ok().map(|()| file)
        };
        let pays = bytes.len() >= SHARE_FROM_BYTES && sockets >= SHARE_FROM_SOCKETS;
        Self { bytes, file: pays.then(to_file).flatten() }
    }

    /// Sends from `offset` on, and returns how far it got. The socket's owner meets any error again.
    pub fn send(&self, socket: impl AsFd, offset: usize) -> usize {
        let rest = &self.bytes[offset..];
        let sent = match &self.file {
            _ if rest.is_empty() => Ok(0),
            Some(file) => sendfile(socket, file, Some(&mut (offset as u64)), rest.len()),
            None => send(socket, rest, SendFlags::NOSIGNAL),
        };
        offset + sent.unwrap_or(0)
    }
}

impl Drop for Spray<'_> {
    fn drop(&mut self) {
        // Sockets still refer to the pages, so they must be let go whole, and never written again.
        if let Some(file) = self.file.take().filter(|file| file.set_len(0).is_ok()) {
            SPARE.set(Some(file));
        }
    }
}
