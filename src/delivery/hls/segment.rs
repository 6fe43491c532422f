//! One finished segment.

use std::fmt;
use std::io;
use std::str::FromStr;
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::OnceCell;

use crate::format::ts;
use crate::hub::Setup;
use crate::media::{Frame, Slot, Ticks};

/// Two segments with one id have the same bytes, also across restarts and machines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentId {
    pub sequence: u64,
    pub tag: u64,
}

impl fmt::Display for SegmentId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{:016x}", self.sequence, self.tag)
    }
}

impl FromStr for SegmentId {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (sequence, tag) = text.split_once('-').filter(|(_, tag)| tag.len() == 16).ok_or(())?;
        Ok(Self {
            sequence: sequence.parse().map_err(drop)?,
            tag: u64::from_str_radix(tag, 16).map_err(drop)?,
        })
    }
}

pub enum Content {
    /// Timed from the Unix epoch.
    Held(Vec<Frame>),
    /// A whole slot of the setup's rerun.
    Rerun(Slot),
}

pub struct Segment {
    pub id: SegmentId,
    /// Counted from the Unix epoch.
    pub begins: Ticks,
    pub duration: Ticks,
    /// How many discontinuities the stream has had, up to this segment's first frame.
    pub discontinuities: u64,
    /// One of them lies just before it.
    pub is_discontinuous: bool,
    pub setup: Arc<Setup>,
    pub(super) content: Content,
    pub(super) ts: OnceCell<Bytes>,
}

impl Segment {
    /// Timed from the Unix epoch. This may block.
    pub fn frames(&self) -> io::Result<Vec<Frame>> {
        match (&self.content, &self.setup.rerun) {
            (Content::Held(frames), _) => Ok(frames.clone()),
            (Content::Rerun(slot), Some(rerun)) => rerun.frames(*slot),
            (Content::Rerun(_), None) => unreachable!("only a slot that has a rerun is left to it"),
        }
    }

    /// Made for the first who asks, and shared by all.
    pub async fn ts(self: &Arc<Self>) -> io::Result<Bytes> {
        let mux = || async {
            let segment = self.clone();
            let mux = move || {
                let Self { setup, id, .. } = &*segment;
                io::Result::Ok(
                    ts::segment(&setup.tracks, &segment.frames()?, Ticks::ZERO, id.sequence).into(),
                )
            };
            tokio::task::spawn_blocking(mux).await?
        };
        self.ts.get_or_try_init(mux).await.cloned()
    }
}
