//! A film's own subtitles, the kept file, and burning in. Transcription needs the binary: see `tests/e2e`.

use std::fs;

use super::*;
use crate::config::{Bounded, Color, LanguageChoice, SubtitlePosition};
use crate::media::Language;

const DARK_FILM: &str = "-f lavfi -i color=s=160x90:r=10:d=2 -f lavfi -i sine=d=2";

fn srt(text: &str) -> String {
    format!("1\n00:00:01,000 --> 00:00:01,500\n{text}\n\n")
}

fn kept(prepared: &Prepared) -> String {
    assert_eq!(prepared.warning, None);
    fs::read_to_string(prepared.subtitles.as_ref().unwrap()).unwrap()
}

impl Workshop {
    /// With a speech model that is not there.
    fn subtitling(language: &str) -> Self {
        let mut shop = Self::new();
        shop.settings.subtitles.mode = SubtitleMode::Burn;
        shop.settings.subtitles.model = shop.folder.path().join("absent.bin").display().to_string();
        shop.settings.subtitles.language =
            Language::parse(language).map_or(LanguageChoice::Auto, LanguageChoice::Named);
        shop
    }

    /// The frame, row and colour of every bright pixel.
    fn ink(&self, prepared: &Prepared) -> Vec<(usize, usize, [u8; 3])> {
        let frames = ffmpeg(self.folder.path(), "-f rawvideo -pix_fmt rgb24 - -i", &[&prepared.path]);
        let pixels = frames.as_chunks().0.iter().enumerate().filter(|(_, [red, _, _])| *red > 150);
        pixels.map(|(index, colour)| (index / (320 * 180), index / 320 % 180, *colour)).collect()
    }
}

#[tokio::test]
async fn a_file_beside_the_film_is_burnt_in_on_time_and_in_the_chosen_style() {
    let mut shop = Workshop::subtitling("pl");
    let film = shop.film("-it's [1].mkv", DARK_FILM);
    let polish = srt("{Żółć} \\N gęślą");
    fs::write(film.with_extension("en.srt"), srt("English")).unwrap();
    fs::write(
        film.with_extension("pol.srt"),
        encoding_rs::WINDOWS_1250.encode(&polish.replace('\n', "\r\n")).0,
    )
    .unwrap();
    let plain = shop.prepare(&film).await.unwrap();
    assert_eq!(kept(&plain), polish);
    let ink = shop.ink(&plain);
    assert_eq!((ink[0].0, ink[ink.len() - 1].0), (10, 14));
    assert!(ink.iter().all(|(_, row, _)| *row > 157), "the text stays on one line");

    let style = &mut shop.settings.subtitles.style;
    (style.position, style.color, style.size) =
        (SubtitlePosition::Top, Color([255, 255, 0, 255]), Bounded(120));
    let styled = shop.ink(&shop.prepare(&film).await.unwrap());
    assert!(
        styled.len() > ink.len() * 4 && styled.iter().all(|(_, row, [_, _, blue])| *row < 60 && *blue < 170)
    );

    shop.settings.subtitles.mode = SubtitleMode::Soft;
    let soft = shop.prepare(&film).await.unwrap();
    assert_eq!((kept(&soft), shop.ink(&soft).len()), (polish, 0));
}

#[tokio::test]
async fn the_whole_track_in_the_wanted_or_spoken_language_is_taken_from_inside_the_film() {
    let mut shop = Workshop::subtitling("auto");
    shop.settings.subtitles.mode = SubtitleMode::Soft;
    for name in ["Forced", "Deutsch", "English"] {
        fs::write(shop.folder.path().join(format!("{name}.srt")), srt(name)).unwrap();
    }
    let tracks = "-i Forced.srt -i Deutsch.srt -i English.srt -map 0 -map 1 -map 2 -map 3 -map 4 -disposition:s:0 forced \
                  -metadata:s:a language=eng -metadata:s:s language=eng -metadata:s:s:1 language=ger";
    let film = shop.film("film.mkv", &format!("{DARK_FILM} {tracks} -c:a flac -c:s:1 srt"));
    assert_eq!(kept(&shop.prepare(&film).await.unwrap()), srt("English"));

    shop.settings.subtitles.language = LanguageChoice::Named(Language::parse("de").unwrap());
    fs::write(film.with_extension("de.srt"), "<html>Not found</html>").unwrap();
    fs::write(film.with_extension("srt"), srt(&"and you know that it is late ".repeat(10))).unwrap();
    let prepared = shop.prepare(&film).await.unwrap();
    assert_eq!(kept(&prepared), srt("Deutsch"));
    assert!(
        prepared.notes[1].contains("film.de.srt was not used")
            && prepared.notes[2].contains("another language")
    );
}

#[tokio::test]
async fn a_correction_wins_and_is_never_lost() {
    let shop = Workshop::subtitling("auto");
    let film = shop.film("film.mkv", DARK_FILM);
    fs::write(film.with_extension("srt"), srt("First")).unwrap();
    let first = shop.prepare(&film).await.unwrap();
    assert_eq!(shop.prepare(&film).await.unwrap(), first);
    fs::write(film.with_extension("srt"), srt("Second")).unwrap();
    let second = shop.prepare(&film).await.unwrap();
    assert_eq!(kept(&second), srt("Second"));

    let file = second.subtitles.as_ref().unwrap();
    let corrected = srt("Corrigé à la main, et bien plus long");
    fs::write(file, corrected.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    fs::write(film.with_extension("srt"), srt("Third")).unwrap();
    let third = shop.prepare(&film).await.unwrap();
    assert_eq!(kept(&third), corrected);
    assert!(shop.ink(&third).len() > shop.ink(&second).len() * 2);
    assert_eq!(shop.prepare(&film).await.unwrap(), third);

    fs::write(file, "1\n00:00:0x,000 --> 00:00:02,000\nA slip\n").unwrap();
    let warning = shop.prepare(&film).await.unwrap().warning.unwrap();
    assert!(warning.contains("line 2") && fs::read_to_string(file).unwrap().contains("A slip"), "{warning}");
}

#[tokio::test]
async fn another_film_exported_under_the_same_name_gets_its_own_subtitles() {
    let shop = Workshop::subtitling("auto");
    let (studio, out) = (shop.studio(), shop.folder.path().join("out.mp4"));
    for (name, seconds) in [("one", 1.0), ("two", 2.0)] {
        let source = shop.plain_film(&format!("{name}.mkv"), seconds);
        fs::write(source.with_extension("srt"), srt(name)).unwrap();
        let order = Order { source, house: HOUSE, subtitled: true };
        assert_eq!(
            kept(&studio.export(&order, &out, &studio.ticket(Urgency::Now)).await.unwrap()),
            srt(name)
        );
        fs::write(out.with_extension("srt"), srt("corrected")).unwrap();
    }
    assert_eq!(fs::read_to_string(out.with_extension("srt.1.bak")).unwrap(), srt("corrected"));
}

#[tokio::test]
async fn a_film_whose_subtitles_fail_is_prepared_without_them_and_says_so() {
    let shop = Workshop::subtitling("auto");
    let film = shop.film("film.mkv", DARK_FILM);
    let bare = shop.prepare(&film).await.unwrap();
    let warning = bare.warning.unwrap();
    assert!(warning.contains("no subtitles") && warning.contains("absent.bin"), "{warning}");
    assert_eq!((bare.subtitles, bare.slots), (None, 1));

    // The Toto script of Bengal is too new for common fonts.
    fs::write(film.with_extension("srt"), srt(&('\u{1E290}'..='\u{1E29A}').collect::<String>())).unwrap();
    let unburnt = shop.prepare(&film).await.unwrap();
    assert!(unburnt.warning.unwrap().contains("no font has") && unburnt.path == bare.path);

    let silent = shop.prepare(&shop.film("silent.mkv", "-f lavfi -i color=s=160x90:d=1")).await.unwrap();
    assert_eq!(kept(&silent), "", "a silent film needs no model");
}
