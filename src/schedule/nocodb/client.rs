//! NocoDB's records API, v2 and v3.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use reqwest::header::{LOCATION, RETRY_AFTER};
use reqwest::{RequestBuilder, Response, StatusCode, redirect};
use serde_json::{Map, Value, json};
use tokio::time::Instant;
use url::Url;

use super::record::Record;
use crate::config::{NocodbApi, NocodbSettings, Secret};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REPLY_BYTES: usize = 64 << 20;
/// Of all the pages of one reading together, since their rows are kept whole.
const MAX_TABLE_BYTES: usize = 256 << 20;
const MAX_RECORDS: usize = 200_000;
const MAX_REDIRECTS: usize = 5;
/// Some versions shut out a client for 30 s that makes more than five requests a second.
const REQUESTS_A_WINDOW: usize = 5;
const WINDOW: Duration = Duration::from_millis(1200);
/// The parts of the user's query that would hide rows or columns. `where` and `viewId` are kept.
const PAGING_KEYS: &[&str] =
    &["limit", "l", "offset", "o", "page", "pageSize", "fields", "f", "shuffle", "r"];

/// These hold neither the token nor the URL's query.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NocodbError {
    #[error("{0}; check nocodb.url, and that NocoDB runs")]
    Unreachable(String),
    #[error("it answered {status}{said}{}", mend(*status))]
    Refused { status: StatusCode, said: String, retry_after: Option<Duration> },
    #[error("{0}")]
    Unusable(String),
}

fn mend(status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 | 403 => "; check nocodb.token, and what it is allowed to do",
        400 | 404 | 422 => "; check nocodb.url and the names of the columns",
        _ => "",
    }
}

impl NocodbError {
    pub(super) fn status(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(status.as_u16()),
            _ => None,
        }
    }
}

pub(super) struct Listing {
    pub records: Vec<Record>,
    /// False if the pages did not add up, as when rows come or go between them.
    pub is_whole: bool,
}

pub(super) struct Client {
    http: reqwest::Client,
    url: Url,
    api: NocodbApi,
    token: Option<Secret>,
    id_column: String,
    recent_requests: VecDeque<Instant>,
    /// Since the latest reading began.
    bytes_read: usize,
}

impl Client {
    /// How many records one `update` takes, which is v3's limit.
    pub const BATCH: usize = 10;

    pub async fn new(settings: &NocodbSettings) -> Result<Self, NocodbError> {
        let endpoint = settings.endpoint().unwrap_or(Err("nocodb.url is not set"));
        let (url, api) = endpoint.map_err(|problem| NocodbError::Unusable(problem.to_owned()))?;
        let home = url.clone();
        let redirects = redirect::Policy::custom(move |attempt| {
            if attempt.previous().len() <= MAX_REDIRECTS && is_same_server(&home, attempt.url()) {
                attempt.follow()
            } else {
                attempt.stop()
            }
        });
        let builder = crate::net::http_client().timeout(TIMEOUT).redirect(redirects);
        // Building reads the root certificates from disk.
        let built = tokio::task::spawn_blocking(move || builder.build()).await;
        let http = built.map_err(|error| NocodbError::Unusable(error.to_string()))?.map_err(unreachable)?;
        let (token, id_column) = (settings.token.clone(), settings.id_column.clone());
        Ok(Self { http, url, api, token, id_column, recent_requests: VecDeque::new(), bytes_read: 0 })
    }

    /// Reads every page. No flag that NocoDB gives is trusted further than the count of rows bears out.
    pub async fn list(&mut self) -> Result<Listing, NocodbError> {
        let mut listing = Listing { records: Vec::new(), is_whole: true };
        let (mut seen, mut first_total) = (HashSet::new(), None);
        let mut url = without(&self.url, PAGING_KEYS);
        self.bytes_read = 0;
        match self.api {
            NocodbApi::V2 => set(&mut url, [("limit", "1000"), ("sort", &self.id_column)]),
            NocodbApi::V3 => set(&mut url, [("pageSize", "100")]),
        }
        loop {
            let mut page = match self.send(self.http.get(url.clone())).await {
                // The list has shrunk, so that this page would begin past its end.
                Err(error) if error.status() == Some(422) && !seen.is_empty() => {
                    return Ok(Listing { is_whole: false, ..listing });
                }
                reply => reply?,
            };
            let records = self.records_of(&mut page)?;
            let (on_page, before) = (records.len(), seen.len());
            listing.records.extend(records.into_iter().filter(|record| seen.insert(record.id.clone())));
            let total = page["pageInfo"]["totalRows"].as_u64().map(|total| total as usize);
            listing.is_whole &= seen.len() == before + on_page && total == *first_total.get_or_insert(total);
            let has_more = match (self.api, total) {
                (NocodbApi::V2, Some(total)) if seen.len() < total => true,
                (NocodbApi::V2, Some(_)) => false,
                (NocodbApi::V2, None) => page["pageInfo"]["isLastPage"] != true,
                (NocodbApi::V3, _) => page["next"].as_str().is_some_and(|next| !next.is_empty()),
            };
            if !has_more || seen.len() == before {
                listing.is_whole &= !has_more;
                return Ok(listing);
            }
            if seen.len() > MAX_RECORDS || self.bytes_read > MAX_TABLE_BYTES {
                let problem = format!(
                    "the table has over {MAX_RECORDS} rows or {} MiB; add a where or viewId to nocodb.url",
                    MAX_TABLE_BYTES >> 20
                );
                return Err(NocodbError::Unusable(problem));
            }
            match page["next"].as_str().and_then(|next| url.join(next).ok()) {
                // Only its query is taken: its host is whatever NocoDB believes its own to be.
                Some(next) => next.query_pairs().for_each(|(key, value)| set(&mut url, [(&key, &value)])),
                None => set(&mut url, [("offset", &seen.len().to_string())]),
            }
        }
    }

    fn records_of(&self, page: &mut Value) -> Result<Vec<Record>, NocodbError> {
        let key = if self.api == NocodbApi::V2 { "list" } else { "records" };
        let Some(Value::Array(rows)) = page.get_mut(key).map(Value::take) else { return Err(not_a_list()) };
        rows.into_iter()
            .map(|row| Record::new(row, self.api, &self.id_column).map_err(NocodbError::Unusable))
            .collect()
    }

    /// Sets cells of up to `BATCH` records. If one has been deleted, none is changed.
    pub async fn update(&mut self, changes: &[(&Record, Map<String, Value>)]) -> Result<(), NocodbError> {
        let spell = |(record, cells): &(&Record, Map<String, Value>)| match self.api {
            NocodbApi::V2 => cells.clone().into_iter().chain([record.key.clone()]).collect(),
            NocodbApi::V3 => json!({"id": record.key.1, "fields": cells}),
        };
        let body: Vec<Value> = changes.iter().map(spell).collect();
        let mut url = self.url.clone();
        url.set_query(None);
        self.send(self.http.patch(url).json(&body)).await.map(drop)
    }

    async fn send(&mut self, mut request: RequestBuilder) -> Result<Value, NocodbError> {
        if self.recent_requests.len() == REQUESTS_A_WINDOW
            && let Some(oldest) = self.recent_requests.pop_front()
        {
            tokio::time::sleep_until(oldest + WINDOW).await;
        }
        self.recent_requests.push_back(Instant::now());
        if let Some(token) = &self.token {
            request = request.header("xc-token", token.expose());
        }
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        if let Some(place) = header(LOCATION).filter(|_| status.is_redirection()) {
            let place = response.url().join(place).map(|url| url.origin().ascii_serialization());
            return Err(NocodbError::Unusable(format!(
                "it redirects to {}, where the token is not sent; if that is NocoDB, put it in nocodb.url",
                place.as_deref().unwrap_or("another place")
            )));
        }
        let retry_after =
            header(RETRY_AFTER).and_then(|seconds| seconds.parse().ok()).map(Duration::from_secs);
        let body = read_json(response, &mut self.bytes_read).await;
        if status.is_success() {
            return body;
        }
        Err(NocodbError::Refused { status, said: self.quote(&body.unwrap_or_default()), retry_after })
    }

    /// The message of an error reply, fit for a log line.
    fn quote(&self, body: &Value) -> String {
        let Some(message) = body["message"].as_str().or(body["msg"].as_str()) else { return String::new() };
        let message =
            self.token.iter().fold(message.to_owned(), |text, token| text.replace(token.expose(), "***"));
        format!(" ({})", message.chars().filter(|c| !c.is_control()).take(200).collect::<String>())
    }
}

async fn read_json(mut response: Response, bytes_read: &mut usize) -> Result<Value, NocodbError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        body.extend_from_slice(&chunk);
        *bytes_read += chunk.len();
        if body.len() > MAX_REPLY_BYTES {
            return Err(NocodbError::Unusable(format!(
                "a reply is over {} MiB; give nocodb.url the viewId of a view without the long columns",
                MAX_REPLY_BYTES >> 20
            )));
        }
    }
    serde_json::from_slice(&body).map_err(|_| not_a_list())
}

fn not_a_list() -> NocodbError {
    NocodbError::Unusable(
        "its reply is not a whole list of records; check that nocodb.url ends in /records".into(),
    )
}

fn unreachable(error: reqwest::Error) -> NocodbError {
    NocodbError::Unreachable(crate::net::cause(error))
}

/// Whether the token may go to `other`: the same server, or the same host over HTTPS.
fn is_same_server(home: &Url, other: &Url) -> bool {
    let is_upgrade =
        other.scheme() == "https" && other.host() == home.host() && other.port().or(home.port()).is_none();
    other.origin() == home.origin() || is_upgrade
}

fn without(url: &Url, keys: &[&str]) -> Url {
    let mut rest = url.clone();
    rest.query_pairs_mut().clear().extend_pairs(url.query_pairs().filter(|(key, _)| !keys.contains(&&**key)));
    rest
}

fn set<const N: usize>(url: &mut Url, pairs: [(&str, &str); N]) {
    *url = without(url, &pairs.map(|(key, _)| key));
    url.query_pairs_mut().extend_pairs(pairs);
}
