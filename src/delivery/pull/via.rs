//! The pulls that a request is made for, by which a server knows its own request coming back.

use std::collections::BTreeSet;
use std::fmt;

/// Bounds what a client can have us keep and pass on.
const MAX_MARKS: usize = 64;
const MAX_MARK_LENGTH: usize = 40;
const PREFIX: &str = "matinee-";

/// Travels in the field `via` of RTMP's `connect`, and in the HTTP header `CDN-Loop` (RFC 8586).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Via(BTreeSet<String>);

impl Via {
    pub const HEADER: &str = "cdn-loop";

    /// Reads a list, and leaves out the marks of other products.
    pub fn parse(text: &str) -> Self {
        let is_ours = |mark: &&str| {
            mark.starts_with(PREFIX)
                && mark.len() <= MAX_MARK_LENGTH
                && mark.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        Self(text.split(',').map(str::trim).filter(is_ours).take(MAX_MARKS).map(str::to_owned).collect())
    }

    /// Whether the client is another Matinee, which has origins of its own to try and should not wait.
    pub fn is_edge(&self) -> bool {
        !self.0.is_empty()
    }

    pub(super) fn mark(server: u64, pull: u64) -> String {
        format!("{PREFIX}{server:016x}-{pull}")
    }

    pub(super) fn has(&self, mark: &str) -> bool {
        self.0.contains(mark)
    }

    pub(super) fn marks_of(&self, server: u64) -> usize {
        let start = format!("{PREFIX}{server:016x}-");
        self.0.iter().filter(|mark| mark.starts_with(&start)).count()
    }

    /// `own`, and as many of the others' marks as fit.
    pub(super) fn joined<'a>(own: &str, others: impl Iterator<Item = &'a Self>) -> Self {
        let others: BTreeSet<_> = others.flat_map(|via| &via.0).collect();
        Self(others.into_iter().take(MAX_MARKS - 1).cloned().chain([own.to_owned()]).collect())
    }
}

impl fmt::Display for Via {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&Vec::from_iter(self.0.iter().map(String::as_str)).join(", "))
    }
}
