//! What the settings say that a stream is offered as.

use crate::config::{Hls, Settings, SubtitleMode};
use crate::media::{HouseFormat, Ladder, Language, StreamName, Ticks};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    pub style: Hls,
    /// How far back a viewer may go.
    pub window: Ticks,
    /// Of a channel.
    pub house: Option<HouseFormat>,
    pub ladder: Ladder,
    pub has_subtitles: bool,
    pub language: Option<Language>,
}

impl Offer {
    pub fn of(settings: &Settings, name: &StreamName) -> Self {
        let (app, subtitles) = (settings.apps.get(name.app()), &settings.subtitles);
        let house = settings.channel_on(name).map(|channel| channel.house_format());
        Self {
            style: app.map_or(Hls::Off, |app| app.hls),
            window: app.map_or(Ticks::ZERO, |app| Ticks::from_duration(app.hls_window.0)),
            house,
            ladder: house.map(|house| house.ladder).or(app.map(|app| app.live_ladder())).unwrap_or_default(),
            has_subtitles: house.is_some() && subtitles.mode == SubtitleMode::Soft,
            language: if subtitles.translate { Some(Language::ENGLISH) } else { subtitles.language.named() },
        }
    }

    /// Whether there is nothing to choose, so that the stream's own playlist lists its segments.
    pub fn is_plain(&self) -> bool {
        self.style == Hls::Ts && !self.has_choices()
    }

    /// Whether the window is long enough to be worth a seek bar.
    pub fn can_rewind(&self) -> bool {
        self.style != Hls::Off && self.window >= Ticks::from_secs(60)
    }

    /// Whether HLS gives a viewer something that FLV cannot.
    pub fn has_choices(&self) -> bool {
        self.style != Hls::Off && (!self.ladder.is_empty() || self.has_subtitles)
    }
}
