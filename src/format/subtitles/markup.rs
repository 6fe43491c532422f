//! The markup within a cue. Italic, bold and underline are kept; fonts, colours and effects are dropped.

const EMPHASES: [char; 3] = ['i', 'b', 'u'];
/// Anything else between angle brackets is the author's text.
const DROPPED_TAGS: &[&str] = &["font", "span", "c", "v", "lang", "ruby", "rt", "s", "p"];
const ENTITIES: &[(&str, &str)] = &[
    ("&lt;", "<"),
    ("&gt;", ">"),
    ("&nbsp;", "\u{A0}"),
    ("&lrm;", "\u{200E}"),
    ("&rlm;", "\u{200F}"),
    ("&quot;", "\""),
    ("&apos;", "'"),
    ("&#39;", "'"),
    ("&amp;", "&"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span<'a> {
    Text(&'a str),
    /// `i`, `b` or `u` is switched on or off.
    Emphasis(char, bool),
}

/// Takes the text of a [`super::Cue`] apart.
pub fn spans(mut text: &str) -> impl Iterator<Item = Span<'_>> {
    std::iter::from_fn(move || {
        let (span, len) = match text.as_bytes() {
            [] => return None,
            [b'<', kind @ (b'i' | b'b' | b'u'), b'>', ..] => (Span::Emphasis(char::from(*kind), true), 3),
            [b'<', b'/', kind @ (b'i' | b'b' | b'u'), b'>', ..] => {
                (Span::Emphasis(char::from(*kind), false), 4)
            }
            [_, rest @ ..] => {
                let len = rest.iter().position(|byte| *byte == b'<').map_or(text.len(), |at| at + 1);
                (Span::Text(&text[..len]), len)
            }
        };
        text = &text[len..];
        Some(span)
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Srt,
    Vtt,
    Ass,
}

#[derive(Default)]
struct Cleaner {
    text: String,
    /// The emphases that the file has switched on, and those that `text` has open.
    wanted: Vec<char>,
    open: Vec<char>,
    /// White space, held back until text follows it.
    gap: Option<char>,
    is_drawing: bool,
    at_top: bool,
}

/// A cue's text, with its tags nested and closed, and whether it asks for the top of the picture.
pub(super) fn clean(raw: &str, dialect: Dialect) -> (String, bool) {
    let (mut cleaner, mut rest) = (Cleaner::default(), raw);
    // So that braces that never close are not each searched to the end.
    let after_last_brace = raw.len() - raw.rfind('}').unwrap_or(0);
    while let Some(first) = rest.chars().next() {
        let taken = match first {
            '<' if dialect != Dialect::Ass => cleaner.tag(rest),
            '{' if rest.len() <= after_last_brace => None,
            // SRT borrows ASS's codes, but there other braces are text.
            '{' if dialect == Dialect::Ass || rest.starts_with("{\\") => cleaner.codes(rest),
            '\\' if dialect == Dialect::Ass => cleaner.escape(rest),
            '&' if dialect == Dialect::Vtt => cleaner.entity(rest),
            _ => None,
        };
        if taken.is_none() {
            cleaner.push(first);
        }
        rest = &rest[taken.unwrap_or(first.len_utf8())..];
    }
    cleaner.close_from(0);
    (cleaner.text, cleaner.at_top)
}

/// Each reader of markup answers with how many bytes it took, or `None` if they are plain text.
impl Cleaner {
    fn tag(&mut self, text: &str) -> Option<usize> {
        let length = text[1..].find(['<', '>', '\n']).filter(|length| text[1 + length..].starts_with('>'))?;
        let inside = &text[1..1 + length];
        let (name, on) = inside.trim().strip_prefix('/').map_or((inside, true), |name| (name, false));
        let name = name.split([' ', '.', '/']).next()?.to_ascii_lowercase();
        let is_karaoke_time = name.contains(':') && name.bytes().all(|byte| matches!(byte, b'0'..=b':'));
        match name.parse() {
            Ok(kind) if EMPHASES.contains(&kind) => self.emphasise(kind, on),
            _ if name == "br" => self.push('\n'),
            _ if is_karaoke_time || DROPPED_TAGS.contains(&name.as_str()) => {}
            _ => return None,
        }
        Some(inside.len() + 2)
    }

    fn codes(&mut self, text: &str) -> Option<usize> {
        let inside = text[1..].split_once('}')?.0;
        for code in inside.split('\\').skip(1) {
            match code.trim().as_bytes() {
                [kind @ (b'i' | b'b' | b'u'), level @ b'0'..=b'9', ..] => {
                    self.emphasise(char::from(*kind), *level != b'0')
                }
                [b'p', level @ b'0'..=b'9'] => self.is_drawing = *level != b'0',
                [b'a', b'n', b'7'..=b'9'] | [b'a', b'5'..=b'7'] => self.at_top = true,
                [b'r', ..] => self.wanted.clear(),
                _ => {}
            }
        }
        Some(inside.len() + 2)
    }

    fn escape(&mut self, text: &str) -> Option<usize> {
        self.push(match text.as_bytes().get(1)? {
            b'N' => '\n',
            b'n' | b'h' => ' ',
            brace @ (b'{' | b'}') => char::from(*brace),
            _ => return None,
        });
        Some(2)
    }

    fn entity(&mut self, text: &str) -> Option<usize> {
        let (name, meaning) = ENTITIES.iter().find(|(name, _)| text.starts_with(name))?;
        meaning.chars().for_each(|c| self.push(c));
        Some(name.len())
    }

    fn emphasise(&mut self, kind: char, on: bool) {
        self.wanted.retain(|other| *other != kind);
        self.wanted.extend(on.then_some(kind));
    }

    fn push(&mut self, c: char) {
        match c {
            _ if self.is_drawing => {}
            '\n' | '\u{2028}' | '\u{2029}' => self.gap = Some('\n'),
            _ if c.is_whitespace() => self.gap = self.gap.or(Some(if c.is_control() { ' ' } else { c })),
            _ if c.is_control() || c == '\u{FEFF}' => {}
            _ => {
                let kept =
                    self.open.iter().zip(&self.wanted).take_while(|(open, wanted)| open == wanted).count();
                self.close_from(kept);
                let gap = self.gap.take().filter(|_| !self.text.is_empty());
                self.text.extend(gap);
                for kind in &self.wanted[kept..] {
                    self.text.extend(['<', *kind, '>']);
                    self.open.push(*kind);
                }
                self.text.push(c);
            }
        }
    }

    fn close_from(&mut self, depth: usize) {
        for kind in self.open.drain(depth..).rev() {
            self.text.extend(['<', '/', kind, '>']);
        }
    }
}
