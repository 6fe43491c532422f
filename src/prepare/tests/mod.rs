//! Preparation with the real ffmpeg, on tiny films.

mod films;
mod queue;
mod reel;
mod subtitles;

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::*;
use crate::clock::Clock;
use crate::config::{Encoder, Period, Settings, SubtitleMode};
use crate::media::{HouseFormat, PictureSize};

const HOUSE: HouseFormat = HouseFormat {
    size: PictureSize { width: 320, height: 180 },
    fps: 10,
    video_kbps: 300,
    audio_kbps: 64,
    ladder: crate::media::Ladder::NONE,
};

struct Workshop {
    folder: TempDir,
    settings: Settings,
}

impl Workshop {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = Settings { data_dir: folder.path().join("data"), ..Settings::default() };
        settings.library.raw_dir = folder.path().join("films");
        settings.library.final_dir = folder.path().join("prepared");
        settings.prepare.encoder = Encoder::X264;
        settings.prepare.settle = Period::secs(0);
        settings.subtitles.mode = SubtitleMode::Off;
        std::fs::create_dir(&settings.library.raw_dir).unwrap();
        Self { folder, settings }
    }

    fn studio(&self) -> Studio {
        Studio::new(self.settings.clone().fixed(), Clock::system())
    }

    /// Makes a file in the library. `arguments` are ffmpeg's, split at spaces.
    fn film(&self, name: &str, arguments: &str) -> PathBuf {
        let path = self.settings.library.raw_dir.join(name);
        ffmpeg(self.folder.path(), &format!("-y {arguments}"), &[run::file_url(&path).as_ref()]);
        path
    }

    fn plain_film(&self, name: &str, seconds: f64) -> PathBuf {
        self.film(name, &format!("-f lavfi -i testsrc2=s=160x90:r=12 -f lavfi -i sine -t {seconds}"))
    }

    async fn prepare(&self, source: &Path) -> Result<Prepared, PrepareError> {
        let (studio, order) = (self.studio(), Order { source: source.into(), house: HOUSE, subtitled: true });
        studio.prepare(&order, &studio.ticket(Urgency::Now)).await
    }
}

fn ffmpeg(folder: &Path, arguments: &str, last: &[&Path]) -> Vec<u8> {
    let mut command = Command::new("ffmpeg");
    command
        .current_dir(folder)
        .args(["-nostdin", "-v", "error"])
        .args(arguments.split_whitespace())
        .args(last);
    let output = command.output().expect("these tests need ffmpeg");
    assert!(output.status.success(), "ffmpeg {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(180);
    while !holds().await {
        assert!(std::time::Instant::now() < deadline, "waited in vain until {what}");
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
}
