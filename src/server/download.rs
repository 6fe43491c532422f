//! Sends a file, or the range of it that is asked for (RFC 9110, section 14).

use std::io::{self, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

/// `None` for a header that is to be ignored. The range is empty if it lies beyond the file.
fn range(header: &str, length: u64) -> Option<Range<u64>> {
    let range = match header.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", tail) => length.saturating_sub(tail.parse().ok()?)..length,
        (first, "") => first.parse().ok()?..length,
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then_some(first..length.min(last.saturating_add(1)))?
        }
    };
    Some(range)
}

/// Whether the client has what `etag` stands for. A compressing proxy weakens a tag to `W/"…"`, and a browser
/// may send several.
pub fn is_known(request: &HeaderMap, etag: &str) -> bool {
    let known = request.get(header::IF_NONE_MATCH).and_then(|tags| tags.to_str().ok());
    known.is_some_and(|tags| tags == "*" || tags.contains(etag))
}

pub async fn send(path: &Path, content_type: &str, request: &HeaderMap) -> io::Result<Response> {
    let mut file = tokio::fs::File::open(path).await?;
    let facts = file.metadata().await?;
    let (length, tag) = (facts.len(), format!("\"{:x}-{:x}\"", facts.mtime(), facts.len()));
    let asked = request
        .get(header::RANGE)
        .filter(|_| request.get(header::IF_RANGE).is_none_or(|known| *known == tag))
        .and_then(|header| range(header.to_str().ok()?, length));
    let (status, content_range) = match &asked {
        None => (StatusCode::OK, None),
        Some(range) if range.is_empty() => {
            let whole = [(header::CONTENT_RANGE, format!("bytes */{length}"))];
            return Ok((StatusCode::RANGE_NOT_SATISFIABLE, whole).into_response());
        }
        Some(Range { start, end }) => {
            let part = [(header::CONTENT_RANGE, format!("bytes {start}-{}/{length}", end - 1))];
            (StatusCode::PARTIAL_CONTENT, Some(part))
        }
    };
    let Range { start, end } = asked.unwrap_or(0..length);
    file.seek(SeekFrom::Start(start)).await?;
    const ESCAPED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
    let name = percent_encode(path.file_name().unwrap_or_default().as_encoded_bytes(), ESCAPED);
    let headers = [
        (header::CONTENT_TYPE, content_type.to_owned()),
        (header::CONTENT_LENGTH, (end - start).to_string()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{name}")),
        (header::ACCEPT_RANGES, "bytes".to_owned()),
        (header::ETAG, tag),
    ];
    let body = Body::from_stream(ReaderStream::with_capacity(file.take(end - start), 256 << 10));
    Ok((status, headers, content_range, body).into_response())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_cut_to_the_file_and_nonsense_is_ignored() {
        for (header, expected) in
            [("0-0", 0..1), ("90-", 90..100), ("-10", 90..100), ("-999", 0..100), ("5-999", 5..100)]
        {
            assert_eq!(range(&format!("bytes={header}"), 100), Some(expected), "{header}");
        }
        for header in ["bytes=100-", "bytes=200-300", "bytes=-0"] {
            assert!(range(header, 100).unwrap().is_empty(), "{header}");
        }
        for header in ["bytes=9-1", "bytes=0-1,5-6", "lines=1-2", "bytes=-"] {
            assert_eq!(range(header, 100), None, "{header}");
        }
    }
}
