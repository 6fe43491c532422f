//! Results as Markdown.

use std::fmt;

use crate::Bench;
use crate::peers::Kind;

pub fn preamble(bench: &Bench) -> String {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let processors = read("/proc/cpuinfo");
    let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    format!(
        "{}, Linux {}. Each server on one core and the load on another, over loopback; {:.2} Mbit/s a stream; {} s a row.\n",
        model.map_or("An unknown processor", |(_, name)| name),
        read("/proc/sys/kernel/osrelease").trim(),
        bench.clip.bytes_per_second() * 8e-6,
        bench.options.seconds,
    )
}

/// One measurement. Rows of a table need not have the same cells.
pub struct Row {
    kind: Kind,
    cells: Vec<(&'static str, String)>,
    complete: bool,
}

impl Row {
    pub fn new(kind: Kind) -> Self {
        Self { kind, cells: vec![("server", kind.name().into())], complete: true }
    }

    pub fn text(mut self, column: &'static str, text: impl ToString) -> Self {
        self.cells.push((column, text.to_string()));
        self
    }

    /// To about three figures; what could not be measured shows as a dash.
    pub fn number(self, column: &'static str, value: impl Into<Option<f64>>, unit: &str) -> Self {
        let Some(value) = value.into() else { return self.text(column, "–") };
        let decimals = [100.0, 10.0].iter().filter(|&&limit| value.abs() < limit).count();
        self.text(column, format!("{value:.decimals$}{unit}"))
    }

    /// How many of those asked for really were served.
    pub fn served(mut self, column: &'static str, served: usize, asked: usize) -> Self {
        self.complete &= served == asked;
        self.text(
            column,
            if served == asked { format!("all {asked}") } else { format!("**{served} of {asked}**") },
        )
    }
}

pub struct Table {
    title: String,
    rows: Vec<Row>,
}

impl Table {
    pub fn new(title: String) -> Self {
        eprintln!("{title}…");
        Self { title, rows: Vec::new() }
    }

    pub fn add(&mut self, row: Row) {
        eprintln!("    {}", row.cells.iter().map(|(_, text)| text.as_str()).collect::<Vec<_>>().join(", "));
        self.rows.push(row);
    }

    pub fn matinee_served_all(&self) -> bool {
        self.rows.iter().all(|row| row.complete || row.kind != Kind::Matinee)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut columns = Vec::new();
        for (column, _) in self.rows.iter().flat_map(|row| &row.cells) {
            if !columns.contains(column) {
                columns.push(column);
            }
        }
        if columns.is_empty() {
            return Ok(());
        }
        writeln!(
            out,
            "### {}\n\n| {} |\n|{}",
            self.title,
            columns.join(" | "),
            "---|".repeat(columns.len())
        )?;
        for row in &self.rows {
            let cell =
                |column: &&str| row.cells.iter().find(|cell| cell.0 == *column).map_or("", |cell| &cell.1);
            writeln!(out, "| {} |", columns.iter().map(cell).collect::<Vec<_>>().join(" | "))?;
        }
        Ok(())
    }
}
