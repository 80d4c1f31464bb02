//! A titled table, whose first column names its rows.

use std::fmt;

use comfy_table::{CellAlignment, presets};

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub(super) title: String,
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) note: String,
}

impl Table {
    pub(crate) fn new(
        title: impl Into<String>,
        header: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        let header = header.into_iter().map(|cell| cell.to_string()).collect();
        Self { title: title.into(), header, rows: Vec::new(), note: String::new() }
    }

    pub(crate) fn row(&mut self, name: impl ToString, cells: impl IntoIterator<Item = String>) {
        self.rows.push([name.to_string()].into_iter().chain(cells).collect());
    }

    /// Whether it takes more than a screen.
    pub(crate) fn is_long(&self) -> bool {
        self.rows.len() > 30
    }

    /// Shown under the table.
    pub(crate) fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table
            .load_style(presets::NOTHING)
            .set_header(self.header.clone())
            .add_rows(self.rows.clone());
        table
            .column_iter_mut()
            .skip(1)
            .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        writeln!(f, "{}\n{}", self.title, table.trim_fmt())?;
        self.note.lines().try_for_each(|line| writeln!(f, " {line}"))
    }
}

/// A number to so many places, or a dash for none.
pub(crate) fn figure(value: impl Into<Option<f64>>, places: usize) -> String {
    match value.into().filter(|value| value.is_finite()) {
        Some(value)
            if value != 0.0 && !(0.5 * 0.1_f64.powi(places as i32)..1e7).contains(&value.abs()) =>
        {
            format!("{value:.2e}")
        }
        Some(value) => format!("{value:.places$}"),
        None => "-".into(),
    }
}

pub(crate) fn p_value(p: f64) -> String {
    if p < 0.001 { "<0.001".into() } else { format!("{p:.3}") }
}
