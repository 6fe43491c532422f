//! Users' text files, in whatever encoding their editor or spreadsheet chose.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, MACINTOSH, UTF_8, UTF_16BE, UTF_16LE};

/// What is known about a file beyond its bytes. A byte order mark overrules it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hint<'a> {
    #[default]
    None,
    /// An ISO 639 code of two or three letters. It settles close calls between legacy code pages.
    Language(&'a str),
    Encoding(&'static Encoding),
}

/// Languages by the country domain under which the detector knows their code page.
const DOMAINS: &[(&str, &str)] = &[
    ("pl", "pl pol"),
    ("cz", "cs ces cze sk slk slo hr hrv ro ron rum sq sqi alb"),
    ("hu", "hu hun sl slv"),
    ("ba", "bs bos sr srp"),
    ("ru", "ru rus uk ukr be bel bg bul mk mkd mac kk kaz"),
    ("gr", "el ell gre"),
    ("tr", "tr tur az aze"),
    ("il", "he heb"),
    ("sa", "ar ara fa fas per ur urd"),
    ("lt", "lt lit lv lav"),
    ("th", "th tha"),
    ("vn", "vi vie"),
    ("jp", "ja jpn"),
    ("kr", "ko kor"),
    ("sg", "zh zho chi"),
    ("is", "is isl ice"),
    ("fr", "fr fra fre de deu ger es spa it ita pt por nl nld dut sv swe da dan no nb nor fi fin ca cat"),
];

/// The text of a file, without its byte order mark and with every line ending in `\n`.
/// Bytes that mean nothing become U+FFFD.
pub fn decode(bytes: &[u8], hint: Hint<'_>) -> String {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf_32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf_32(rest, u32::from_be_bytes),
        _ => detect(bytes, hint).decode(bytes).0.into_owned(),
    };
    // DOS programs end a file with Ctrl+Z, and some pad it with zeros.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\0', '\u{1A}']);
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// The encoding with a name such as `windows-1250`, `cp1250`, `latin2` or `utf-16`.
pub fn encoding_named(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
        format!("{name:?} is not a known encoding: name one like utf-8, windows-1250 or shift_jis")
    })
}

/// The encoding that `decode` reads these bytes in.
pub fn detect(bytes: &[u8], hint: Hint<'_>) -> &'static Encoding {
    if let Some((marked, _)) = Encoding::for_bom(bytes) {
        return marked;
    }
    let domain = match hint {
        Hint::Encoding(encoding) => return encoding,
        Hint::Language(language) => domain_of(language),
        Hint::None => None,
    };
    if let Some(encoding) = unmarked_utf_16(bytes) {
        return encoding;
    }
    if is_mostly_utf_8(bytes) {
        return UTF_8;
    }
    // The detector does not know Mac Roman, but those who write it end lines with a bare CR.
    if bytes.contains(&b'\r') && !bytes.contains(&b'\n') && reads_as_mac_roman(bytes) {
        return MACINTOSH;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(domain.map(str::as_bytes), Utf8Detection::Deny)
}

fn domain_of(language: &str) -> Option<&'static str> {
    let language = language.split(['-', '_']).next()?;
    let speaks = |codes: &str| codes.split(' ').any(|code| code.eq_ignore_ascii_case(language));
    DOMAINS.iter().find(|(_, codes)| speaks(codes)).map(|(domain, _)| *domain)
}

/// Digits, spaces and line ends have a zero byte in UTF-16, always on the same side.
fn unmarked_utf_16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = bytes.as_chunks::<2>();
    let little = units.iter().filter(|[low, high]| *low != 0 && *high == 0).count();
    let big = units.iter().filter(|[high, low]| *low != 0 && *high == 0).count();
    let (most, fewest) = (little.max(big), little.min(big));
    (most >= 2 && most * 20 >= units.len() && most > fewest * 3).then_some(if little > big {
        UTF_16LE
    } else {
        UTF_16BE
    })
}

/// One damaged character must not turn all the others into mojibake.
fn is_mostly_utf_8(bytes: &[u8]) -> bool {
    let (mut sound, mut damaged) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        damaged += usize::from(!chunk.invalid().is_empty());
    }
    sound >= damaged * 3
}

/// Mac Roman keeps its accented small letters where Windows keeps punctuation.
fn reads_as_mac_roman(bytes: &[u8]) -> bool {
    let letters = bytes.iter().filter(|byte| (0x80..=0x9F).contains(*byte)).count();
    letters * 2 > bytes.iter().filter(|byte| !byte.is_ascii()).count()
}

fn utf_32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, _) = bytes.as_chunks::<4>();
    units.iter().map(|bytes| char::from_u32(unit(*bytes)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

#[cfg(test)]
mod tests {
    use encoding_rs::{SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

    use super::*;

    const POLISH: &str = "Człowiek z żelaza\nPopiół i diament\nNóż w wodzie\nDzień świra\n";

    #[test]
    fn unicode_is_read_with_or_without_a_mark() {
        for text in [POLISH.to_owned(), format!("\u{FEFF}{POLISH}")] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes, Hint::None), POLISH);
            }
        }
        let wide: Vec<u8> = "\u{FEFF}żuk".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
        assert_eq!(decode(&wide, Hint::None), "żuk");
    }

    #[test]
    fn legacy_code_pages_are_recognised() {
        for (text, encoding) in [
            (POLISH, WINDOWS_1250),
            ("Le Fabuleux Destin d’Amélie Poulain\nLes Misérables\n", WINDOWS_1252),
            ("Броненосец Потёмкин\nИди и смотри\n", WINDOWS_1251),
            ("七人の侍\nとなりのトトロ\n", SHIFT_JIS),
        ] {
            assert_eq!(decode(&encoding.encode(text).0, Hint::None), text);
        }
        assert_eq!(decode(&MACINTOSH.encode("Amélie\rLéon\r").0, Hint::None), "Amélie\nLéon\n");
    }

    #[test]
    fn a_hint_settles_a_short_text_but_never_spoils_unicode() {
        let bytes = WINDOWS_1250.encode("Idę").0;
        assert_eq!(decode(&bytes, Hint::Language("pol")), "Idę");
        assert_eq!(decode(&bytes, Hint::Encoding(encoding_named("cp1250").unwrap())), "Idę");
        assert_eq!(decode("Idę".as_bytes(), Hint::Language("ru")), "Idę");
        assert_eq!(decode("\u{FEFF}Idę".as_bytes(), Hint::Encoding(WINDOWS_1251)), "Idę");
    }

    #[test]
    fn one_damaged_byte_costs_one_character() {
        let bytes = [POLISH.as_bytes(), b"\xC5"].concat();
        assert_eq!(decode(&bytes, Hint::None), format!("{POLISH}\u{FFFD}"));
        assert_eq!(decode(&["Żółć".as_bytes(), b"\xEB"].concat(), Hint::None), "Żółć\u{FFFD}");
    }

    #[test]
    fn every_line_ending_becomes_a_newline() {
        assert_eq!(decode(b"a\r\nb\rc\r\r\nd\n\x1A", Hint::None), "a\nb\nc\nd\n");
    }
}
