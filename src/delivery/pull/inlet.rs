//! Frames from one origin: over RTMP, over HTTP-FLV, or through ffmpeg.

use bytes::{Buf, Bytes};
use reqwest::StatusCode;
use tokio::sync::OnceCell;

use super::{Miss, Via};
use crate::config::{Location, PullAudio, PullSource, Secret};
use crate::delivery::Connection;
use crate::format::flv::FlvReader;
use crate::media::Frame;
use crate::net;
use crate::rtmp::{ClientEvent, Intent, RemoteUrl, RtmpError};
use crate::transcoder::{TranscodeError, Transcoder};

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    pub miss: Miss,
    /// It holds no part of the URL.
    cause: String,
}

impl Failure {
    pub fn new(miss: Miss, cause: impl ToString) -> Self {
        Self { miss, cause: cause.to_string() }
    }

    pub fn unreachable(cause: impl ToString) -> Self {
        Self::new(Miss::Unreachable, cause)
    }
}

pub enum Inlet {
    Rtmp { connection: Box<Connection>, unread: Bytes, has_started: bool, has_media: bool },
    Flv { response: Box<reqwest::Response>, reader: FlvReader },
    Copied { ffmpeg: Box<Transcoder>, url: Secret },
}

impl Inlet {
    pub async fn open(source: &PullSource, location: Location, via: &Via) -> Result<Self, Failure> {
        match location {
            Location::Rtmp(url) => Self::rtmp(&url, via).await,
            Location::Other(url) if matches!(&*source.scheme(), "http" | "https") => {
                Self::http(source, url, via).await
            }
            Location::Other(url) => Self::copied(source, url, &[]).await,
        }
    }

    async fn rtmp(url: &RemoteUrl, via: &Via) -> Result<Self, Failure> {
        let mut connection = Connection::dial(url, Intent::Play).await.map_err(Failure::unreachable)?;
        connection.session.set_via(via.to_string());
        Ok(Self::Rtmp {
            connection: Box::new(connection),
            unread: Bytes::new(),
            has_started: false,
            has_media: false,
        })
    }

    /// Asks by itself first, which tells the status at once, and leaves to ffmpeg what is not live FLV.
    async fn http(source: &PullSource, url: Secret, via: &Via) -> Result<Self, Failure> {
        static CLIENT: OnceCell<reqwest::Client> = OnceCell::const_new();
        let build = || async {
            let built = tokio::task::spawn_blocking(|| net::http_client().referer(false).build()).await;
            built.map_err(Failure::unreachable)?.map_err(http_failure)
        };
        let request =
            CLIENT.get_or_try_init(build).await?.get(url.expose()).header(Via::HEADER, via.to_string());
        let mut response = request.send().await.map_err(http_failure)?;
        let status = response.status();
        let miss = match status {
            StatusCode::NOT_FOUND | StatusCode::GONE => Miss::NotFound,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Miss::Forbidden,
            StatusCode::LOOP_DETECTED => Miss::Loop,
            _ => Miss::Unreachable,
        };
        if !status.is_success() {
            return Err(Failure::new(miss, format_args!("it answered {status}")));
        }
        let (is_file, mut start) = (response.content_length().is_some(), Vec::new());
        while start.len() < 3
            && let Some(bytes) = response.chunk().await.map_err(http_failure)?
        {
            start.extend(bytes);
        }
        if is_file || !start.starts_with(b"FLV") {
            drop(response);
            // Files and segments would otherwise come as fast as they can be read.
            return Self::copied(source, url, &["-re", "-headers", &format!("{}: {via}\r\n", Via::HEADER)])
                .await;
        }
        let mut reader = FlvReader::default();
        reader.feed(&start);
        Ok(Self::Flv { response: Box::new(response), reader })
    }

    async fn copied(source: &PullSource, url: Secret, options: &[&str]) -> Result<Self, Failure> {
        let mut arguments = [options, &["-analyzeduration", "2000000"]].concat();
        match &*source.scheme() {
            "rtsp" => arguments.extend(["-rtsp_transport", "tcp"]),
            "https" => arguments.extend(["-tls_verify", "1"]),
            _ => {}
        }
        arguments.extend(["-i", url.expose(), "-sn", "-dn", "-c", "copy"]);
        arguments.extend(match source.audio {
            PullAudio::Copy => &[][..],
            PullAudio::Aac => &["-c:a", "aac", "-ar", "48000"],
            PullAudio::Off => &["-an"],
        });
        let ffmpeg = Transcoder::start(arguments).await.map_err(Failure::unreachable)?;
        Ok(Self::Copied { ffmpeg: Box::new(ffmpeg), url })
    }

    /// Whether the origin has said yes. nginx-rtmp does so for any name, and then sends nothing.
    pub fn was_accepted(&self) -> bool {
        matches!(self, Self::Rtmp { has_started: true, .. })
    }

    /// `None` when the origin says that the stream is over.
    pub async fn next_frame(&mut self) -> Result<Option<Frame>, Failure> {
        match self {
            Self::Rtmp { connection, unread, has_started, has_media } => loop {
                let mut input = &unread[..];
                let event = connection.session.receive(&mut input).map_err(rtmp_failure)?;
                unread.advance(unread.len() - input.len());
                match event {
                    Some(ClientEvent::Frame(frame)) => {
                        *has_media |= frame.is_sample();
                        return Ok(Some(frame));
                    }
                    Some(ClientEvent::Ended) => return Ok(None),
                    Some(ClientEvent::Started) => *has_started = true,
                    None => {
                        let exchange = async {
                            connection.flush().await?;
                            net::receive(&mut connection.source).await
                        };
                        *unread = exchange.await.unwrap_or_default();
                        if unread.is_empty() {
                            // That is how nginx-rtmp refuses a viewer, even after Play.Start.
                            let is_refusal = connection.session.has_asked() && !*has_media;
                            let miss = if is_refusal { Miss::Forbidden } else { Miss::Unreachable };
                            return Err(Failure::new(miss, "it closed the connection"));
                        }
                    }
                }
            },
            Self::Flv { response, reader } => loop {
                if let Some(frame) = reader.next_frame().map_err(Failure::unreachable)? {
                    return Ok(Some(frame));
                }
                match response.chunk().await.map_err(http_failure)? {
                    Some(bytes) => reader.feed(&bytes),
                    None => return Err(Failure::unreachable("it closed the connection")),
                }
            },
            Self::Copied { ffmpeg, url } => {
                ffmpeg.next_frame().await.map(Some).map_err(|error| ffmpeg_failure(&error, url.expose()))
            }
        }
    }
}

fn rtmp_failure(error: RtmpError) -> Failure {
    let miss = match &error {
        RtmpError::Refused(code) => match code.rsplit('.').next().unwrap_or_default() {
            "StreamNotFound" | "InvalidApp" | "BadName" => Miss::NotFound,
            "Loop" => Miss::Loop,
            _ if code == "NetStream.Failed" => Miss::Unreachable,
            _ => Miss::Forbidden,
        },
        _ => Miss::Unreachable,
    };
    Failure::new(miss, error)
}

fn http_failure(error: reqwest::Error) -> Failure {
    Failure::unreachable(net::cause(error))
}

fn ffmpeg_failure(error: &TranscodeError, url: &str) -> Failure {
    let TranscodeError::Ended(line) = error else { return Failure::unreachable(error) };
    let miss = match line {
        _ if line.contains("404 Not Found") => Miss::NotFound,
        _ if line.contains("401 Unauthorized") || line.contains("403 Forbidden") => Miss::Forbidden,
        _ => Miss::Unreachable,
    };
    let is_about_codecs = line.contains("codec") || line.contains("initializing output");
    let mend =
        if is_about_codecs { "; if FLV cannot carry its sound, set audio = \"aac\" in the pull" } else { "" };
    Failure::new(miss, format_args!("ffmpeg has ended: {}{mend}", redact(line, url)))
}

/// ffmpeg quotes its input, parts of it, and the URLs that a playlist names. Only plain words are kept,
/// and of those none that is also in `url`.
fn redact(line: &str, url: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(url).decode_utf8_lossy();
    let pieces: Vec<&str> =
        [url, &decoded].into_iter().flat_map(|url| url.split(|c: char| !c.is_alphanumeric())).collect();
    let is_harmless = |word: &&str| {
        let word = word.trim_matches(|c: char| c.is_ascii_punctuation());
        let is_plain =
            word.chars().all(char::is_alphabetic) || word.len() <= 3 && word.parse::<u16>().is_ok();
        is_plain && (word.is_empty() || !pieces.contains(&word))
    };
    let line = line.replace(url, "***");
    Vec::from_iter(line.split_whitespace().map(|word| Some(word).filter(is_harmless).unwrap_or("***")))
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_url_gets_through_ffmpegs_words() {
        let url = "rtsp://admin:open%20sesame@cam/hush?token=abc";
        for (line, expected) in [
            (&*format!("{url}: Connection refused"), "***: Connection refused"),
            ("Failed to read segment 'http://cdn/1.ts?other=key'", "Failed to read segment ***"),
            ("Bad password 'open sesame' for hush", "Bad password *** *** for ***"),
            ("Server returned 404 Not Found", "Server returned 404 Not Found"),
        ] {
            assert_eq!(redact(line, url), expected);
        }
    }
}
