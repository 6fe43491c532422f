//! A connection to another RTMP server, to push to or to pull from.

use std::io;

use tokio::io::AsyncWriteExt;

use crate::net::{self, Sink, Source};
use crate::rtmp::{ClientSession, Intent, RemoteUrl};

pub struct Connection {
    pub session: ClientSession,
    pub source: Source,
    pub sink: Sink,
}

impl Connection {
    pub async fn dial(url: &RemoteUrl, intent: Intent) -> io::Result<Self> {
        let (source, sink) = net::split(net::dial(&url.host, url.port, url.tls).await?);
        Ok(Self { session: ClientSession::new(url.clone(), intent), source, sink })
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        self.sink.write_all(&std::mem::take(self.session.output())).await?;
        self.sink.flush().await
    }

    pub async fn close(mut self) -> io::Result<()> {
        self.session.finish();
        self.flush().await?;
        self.sink.shutdown().await?;
        // Closing with unread input would reset the connection, and lose the last frames.
        while !net::receive(&mut self.source).await?.is_empty() {}
        Ok(())
    }
}
