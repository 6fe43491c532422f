//! Downloads from a Hugging Face hub.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use reqwest::header::{CONTENT_LENGTH, LOCATION, RANGE};
use reqwest::{Client, RequestBuilder, Response, StatusCode, redirect};
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;

use crate::net;
use crate::prepare::error::cannot;
use crate::prepare::{PrepareError, blocking, shelf};

pub(super) const CHECK_TIMEOUT: Duration = Duration::from_secs(10);
const WEIGHTS: &str = "model.safetensors";
const MAX_SMALL_FILE_BYTES: usize = 16 << 20;
const MAX_REDIRECTS: usize = 5;

pub(super) struct Hub<'a> {
    repository: &'a str,
    client: Client,
    /// Follows no redirect, since the checksum is in the reply that points to the file's storage.
    asker: Client,
}

pub(super) struct Weights {
    pub len: u64,
    sha256: String,
}

fn failure(why: impl std::fmt::Display) -> PrepareError {
    let said =
        format!("{why}; check the network and subtitles.model_hub, or set subtitles.model to a ggml file");
    PrepareError::Step { step: super::STEP, said }
}

fn network_failure(error: reqwest::Error) -> PrepareError {
    let host = error.url().and_then(|url| url.host_str()).unwrap_or("the hub").to_owned();
    failure(format_args!("{host}: {}", net::cause(error)))
}

async fn send(request: RequestBuilder) -> Result<Response, PrepareError> {
    request.send().await.and_then(Response::error_for_status).map_err(network_failure)
}

impl<'a> Hub<'a> {
    pub async fn new(repository: &'a str, patience: Duration) -> Result<Self, PrepareError> {
        let builder =
            move || net::http_client().connect_timeout(patience.min(CHECK_TIMEOUT)).read_timeout(patience);
        let built =
            blocking(move || Ok((builder().build()?, builder().redirect(redirect::Policy::none()).build()?)));
        let (client, asker) = built.await.map_err(network_failure)?;
        Ok(Self { repository, client, asker })
    }

    fn url(&self, file: &str) -> String {
        format!("{}/{file}", self.repository)
    }

    pub async fn weights(&self) -> Result<Weights, PrepareError> {
        let mut url = self.url(WEIGHTS);
        for _ in 0..MAX_REDIRECTS {
            let reply = send(self.asker.head(&url)).await?;
            let header = |name: &str| reply.headers().get(name)?.to_str().ok();
            let [len, sha256] = match reply.status().is_redirection() {
                true => ["x-linked-size", "x-linked-etag"].map(header),
                false => [header(CONTENT_LENGTH.as_str()), header("x-linked-etag").or(header("etag"))],
            };
            let sha256 =
                sha256.map(|tag| tag.trim_start_matches("W/").trim_matches('"').to_ascii_lowercase());
            if let Some((len, sha256)) =
                len.and_then(|len| len.parse().ok()).zip(sha256.filter(|hex| hex.len() == 64))
            {
                return Ok(Weights { len, sha256 });
            }
            let Some(next) = header(LOCATION.as_str()).and_then(|next| reply.url().join(next).ok()) else {
                break;
            };
            url = next.into();
        }
        Err(failure("the hub gives no SHA-256 checksum for the model"))
    }

    pub async fn small_file(&self, name: &str) -> Result<Vec<u8>, PrepareError> {
        let (mut reply, mut bytes) = (send(self.client.get(self.url(name))).await?, Vec::new());
        while let Some(chunk) = reply.chunk().await.map_err(network_failure)? {
            bytes.extend_from_slice(&chunk);
            if bytes.len() > MAX_SMALL_FILE_BYTES {
                return Err(failure(format_args!("the hub's {name} is far too large")));
            }
        }
        Ok(bytes)
    }

    /// Goes on where an earlier download into `path` broke off.
    pub async fn download(
        &self,
        weights: &Weights,
        path: &Path,
        progress: impl Fn(f64),
    ) -> Result<(), PrepareError> {
        let mut have = tokio::fs::metadata(path).await.map_or(0, |meta| meta.len());
        if have >= weights.len {
            return Ok(());
        }
        // The converted model is at most as large again.
        let (folder, needed) = (path.with_file_name(""), weights.len.saturating_mul(2) - have);
        blocking(move || shelf::check_room(&folder, needed)).await?;

        let request = self.client.get(self.url(WEIGHTS));
        let mut reply =
            send(if have > 0 { request.header(RANGE, format!("bytes={have}-")) } else { request }).await?;
        let opened = tokio::fs::File::options().create(true).append(true).open(path).await;
        let mut file = opened.map_err(cannot("write", path))?;
        if reply.status() != StatusCode::PARTIAL_CONTENT {
            have = 0;
            file.set_len(0).await.map_err(cannot("write", path))?;
        }
        let mut told = None;
        while have < weights.len {
            let tenths = have * 10 / weights.len;
            if told.replace(tenths) != Some(tenths) {
                tracing::info!("{}: {} of {} MB", super::STEP, have / 1_000_000, weights.len / 1_000_000);
            }
            let chunk = reply.chunk().await.map_err(network_failure)?;
            let chunk = chunk.ok_or_else(|| failure("the download broke off"))?;
            file.write_all(&chunk).await.and(file.flush().await).map_err(cannot("write", path))?;
            have += chunk.len() as u64;
            progress(have as f64 / weights.len as f64);
        }
        Ok(())
    }
}

impl Weights {
    /// Blocks.
    pub fn verify(&self, path: &Path) -> Result<(), PrepareError> {
        let mut file = std::fs::File::open(path).map_err(cannot("read", path))?;
        let (mut hash, mut buffer) = (Sha256::new(), vec![0; 1 << 20]);
        loop {
            match file.read(&mut buffer).map_err(cannot("read", path))? {
                0 if hex::encode(hash.clone().finalize()) == self.sha256 => return Ok(()),
                0 => return Err(failure("the download does not match its checksum")),
                len => hash.update(&buffer[..len]),
            }
        }
    }
}
