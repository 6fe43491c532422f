//! What the installed ffmpeg can do.

use std::collections::HashSet;
use std::path::Path;

use super::PrepareError;
use super::run::{Runner, ffmpeg};

const OLDEST_VERSION: (u32, u32) = (5, 1);

#[derive(Clone, Debug)]
pub struct Ffmpeg {
    /// As ffmpeg prints it, like `5.1.9-0+deb12u1`.
    pub version: String,
    filters: HashSet<String>,
    encoders: HashSet<String>,
}

impl Ffmpeg {
    pub(super) async fn inspect(runner: Runner<'_>) -> Result<Self, PrepareError> {
        let ask = async |question: &str| {
            let mut command = ffmpeg(Path::new("/"), "error");
            command.arg(question);
            runner.output("asking ffmpeg what it can do", command).await
        };
        let names = |list: String| -> HashSet<_> {
            list.lines().filter_map(|line| line.split_whitespace().nth(1)).map(str::to_owned).collect()
        };
        let (version, filters, encoders) =
            tokio::try_join!(ask("-version"), ask("-filters"), ask("-encoders"))?;
        let version = version.split_whitespace().nth(2).unwrap_or("unknown").to_owned();
        Ok(Self { version, filters: names(filters), encoders: names(encoders) })
    }

    /// Whether it is older than 5.1. A build from git has no number, and counts as new.
    pub fn is_too_old(&self) -> bool {
        let mut numbers =
            self.version.trim_start_matches('n').split(['.', '-']).map(|part| part.parse().ok());
        numbers.next().flatten().zip(numbers.next().flatten()).is_some_and(|version| version < OLDEST_VERSION)
    }

    /// `ass` burns subtitles; `zscale` and `tonemap` convert HDR.
    pub fn has_filter(&self, name: &str) -> bool {
        self.filters.contains(name)
    }

    /// `libx264` and `aac` are needed; `h264_vaapi` is optional.
    pub fn has_encoder(&self, name: &str) -> bool {
        self.encoders.contains(name)
    }
}
