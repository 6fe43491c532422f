//! A request's body, read whole within limits on its size and its time.

use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::time::{Instant, timeout_at};

use super::Problem;

const MAX_BODY_BYTES: usize = 2 << 20;
/// How long a body may take, besides a second for each `LEAST_BYTES_A_SECOND` of it.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
const LEAST_BYTES_A_SECOND: u32 = 8 << 10;

/// Among a request's extensions, the most bytes that its route takes.
#[derive(Clone, Copy)]
pub struct BodyLimit(pub usize);

pub struct Whole(pub Bytes);

impl<S: Send + Sync> FromRequest<S> for Whole {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let limit = request.extensions().get::<BodyLimit>().map_or(MAX_BODY_BYTES, |limit| limit.0);
        let too_large = || {
            let detail = format!("the body is over this route's limit of {} KiB: send less", limit >> 10);
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        };
        let too_slow = |_| {
            let (seconds, rate) = (BODY_TIMEOUT.as_secs(), LEAST_BYTES_A_SECOND >> 10);
            let detail =
                format!("the body took over {seconds} s, at under {rate} KiB a second: send it again");
            Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
        };
        if request.body().size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        let (mut pieces, mut body) = (request.into_body().into_data_stream(), Vec::new());
        let mut deadline = Instant::now() + BODY_TIMEOUT;
        while let Some(piece) = timeout_at(deadline, pieces.next()).await.map_err(too_slow)? {
            let piece = piece.map_err(|why| {
                Problem::new(StatusCode::BAD_REQUEST, format!("the body broke off ({why}): send it again"))
            })?;
            if body.len() + piece.len() > limit {
                return Err(too_large());
            }
            body.extend_from_slice(&piece);
            deadline += Duration::from_secs(piece.len() as u64) / LEAST_BYTES_A_SECOND;
        }
        Ok(Self(body.into()))
    }
}

#[cfg(test)]
mod tests {
    use axum::body::Body;
    use axum::response::IntoResponse;
    use futures_util::stream;

    use super::*;

    /// Of a body of unknown length, which comes in one piece a second.
    async fn outcome(pieces: usize, bytes_each: usize) -> Result<usize, StatusCode> {
        let pieces = stream::iter(0..pieces).then(move |_| async move {
            tokio::time::sleep(Duration::from_secs(1)).await;
            std::io::Result::Ok(vec![0; bytes_each])
        });
        let whole = Whole::from_request(Request::new(Body::from_stream(pieces)), &()).await;
        whole.map(|whole| whole.0.len()).map_err(|problem| problem.into_response().status())
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_line_gets_through_and_a_trickle_or_an_endless_body_does_not() {
        assert_eq!(outcome(256, 8 << 10).await, Ok(MAX_BODY_BYTES));
        assert_eq!(outcome(usize::MAX, 8 << 10).await, Err(StatusCode::PAYLOAD_TOO_LARGE));
        let began = Instant::now();
        assert_eq!(outcome(usize::MAX, 1).await, Err(StatusCode::REQUEST_TIMEOUT));
        assert_eq!(began.elapsed().as_secs(), 30);
    }
}
