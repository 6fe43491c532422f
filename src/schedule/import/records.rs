//! Lines of cells, with the spreadsheet's wrappings taken off.

use unicode_normalization::UnicodeNormalization;

/// Cells beyond these are not looked at.
const MAX_COLUMNS: usize = 256;

pub(super) struct Record {
    /// Where it begins, counted from 1.
    pub line: usize,
    pub cells: Vec<String>,
}

impl Record {
    pub fn cell(&self, column: Option<usize>) -> &str {
        column.and_then(|column| self.cells.get(column)).map_or("", String::as_str)
    }

    fn says_nothing(&self) -> bool {
        let mut filled = self.cells.iter().filter(|cell| !cell.chars().all(|c| "-:=` ".contains(c)));
        match (filled.next(), filled.next()) {
            (None, _) => true,
            (Some(only), None) => only.starts_with("# ") || only.to_lowercase().starts_with("sep="),
            _ => false,
        }
    }
}

/// The separators to try: the one that a first line like `sep=;` names, or the usual ones.
pub(super) fn separators(text: &str) -> Vec<char> {
    let first = text.trim_start_matches('"');
    let declared = first.get(..4).filter(|start| start.eq_ignore_ascii_case("sep="));
    match declared.and_then(|_| first[4..].chars().next()).filter(|c| c.is_ascii() && !"\n\"".contains(*c)) {
        Some(separator) => vec![separator],
        None => vec!['\t', ';', ',', '|'],
    }
}

/// The records that say anything.
pub(super) fn read(text: &str, separator: char) -> impl Iterator<Item = Record> {
    all(tighten(text, separator), separator).filter(|record| !record.says_nothing())
}

/// The line of a quoted cell that swallows the rest of the file.
pub(super) fn unclosed_quote(text: &str, separator: char) -> Option<usize> {
    // The text has no NUL, so this one stands alone unless a quote is still open.
    let last = all(format!("{}\n\0", tighten(text, separator)), separator).last()?;
    (last.cells != ["\0"] || last.line <= text.lines().count()).then_some(last.line)
}

fn all(text: String, separator: char) -> impl Iterator<Item = Record> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator as u8)
        .from_reader(std::io::Cursor::new(text));
    let mut record = csv::StringRecord::new();
    std::iter::from_fn(move || {
        reader.read_record(&mut record).ok()?.then_some(())?;
        // The position is where the last record ended, before any empty lines.
        let position = record.position()?;
        let rest = &reader.get_ref().get_ref().as_bytes()[position.byte() as usize..];
        let line = position.line() as usize + rest.iter().take_while(|byte| **byte == b'\n').count();
        Some(Record { line, cells: record.iter().take(MAX_COLUMNS).map(unwrap_cell).collect() })
    })
}

/// People type a space between the separator and an opening quote, which would make it plain text.
fn tighten(text: &str, separator: char) -> String {
    let loose = format!("{separator} \"");
    let mut parts = text.split(&loose);
    let mut tight = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        tight.push(separator);
        tight.push_str(if part.starts_with('"') { " \"" } else { "\"" });
        tight.push_str(part);
    }
    tight
}

fn unwrap_cell(cell: &str) -> String {
    let cell = cell.replace(['\u{FEFF}', '\u{200B}', '\u{200E}', '\u{200F}'], "").replace('\u{A0}', " ");
    let cell = cell.trim();
    // Both `="007"` and `'=x` keep a spreadsheet from reading text as something else.
    let formula = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let guarded = cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@']));
    formula.or(guarded).unwrap_or(cell).nfc().collect()
}
