//! Delimited text: where its header and rows begin, and each line as cells.

use std::collections::HashSet;

use super::cell::Cell;
use super::layout::Layout;
use super::recognise::{Classifier, Content, Sample, recognise};
use super::roles::Role;
use super::rows::{Emit, Rows};
use super::{Context, Numerals, Options, Row, Splitter};

/// A header may have this many lines of titles and notes above it.
const MAX_TITLE_LINES: usize = 30;
/// A row of fields, one of symbols, and one that names the index.
const MAX_HEADER_ROWS: usize = 3;

#[derive(Debug)]
pub(super) struct Delimited {
    pub(super) splitter: Splitter,
    pub(super) rows: Rows,
    /// Lines still to come that stand above the rows.
    leading_lines: usize,
    /// Files joined end to end repeat it.
    header: Vec<Vec<u8>>,
    /// A row with fewer fields is cut short.
    least_fields: usize,
}

/// A line's fields, at one delimiter.
fn fields(delimiter: u8, line: &[u8]) -> Vec<String> {
    Splitter::new(delimiter).split(line).into_iter().map(Into::into).collect()
}

/// The delimiter at which a line has a time and a number, or nothing but numbers.
fn data_delimiter(line: &[u8], classifier: &mut Classifier) -> Option<u8> {
    let scored = Splitter::candidates().filter_map(|mut splitter| {
        let cells = splitter.split(line).into_iter().map(Cell::Text);
        let contents: Vec<_> = cells.map(|cell| classifier.of(&cell, Numerals::Unknown)).collect();
        let count = |test: fn(Content) -> bool| contents.iter().filter(|&&own| test(own)).count();
        let known = count(|content| content.is_time() || content.is_number());
        let is_data = known >= 2
            && count(Content::is_number) > 0
            && (count(Content::is_time) > 0 || contents[0].is_number());
        is_data.then_some((usize::MAX - known, contents.len(), splitter.delimiter()))
    });
    scored.min().map(|best| best.2)
}

/// Where a table begins among the first lines.
struct Start {
    delimiter: u8,
    header: std::ops::Range<usize>,
}

impl Start {
    fn find(lines: &[&[u8]], options: &Options) -> Option<Self> {
        let mut classifier = Classifier::new(options);
        let mut named = None;
        for (index, line) in lines.iter().enumerate().take(MAX_TITLE_LINES + MAX_HEADER_ROWS) {
            if let Some(delimiter) = data_delimiter(line, &mut classifier) {
                let above = Self::above(delimiter, &lines[..=index], &mut classifier);
                return Some(match named {
                    Some(Self { delimiter, header })
                        if delimiter != above.delimiter
                            || !above.header.contains(&header.start) =>
                    {
                        Self { delimiter, header }
                    }
                    _ => above,
                });
            }
            let names_all = |delimiter: &u8| {
                Layout::named(&fields(*delimiter, line), options)
                    .is_some_and(|layout| layout.has(Role::Time) || layout.keys[0].is_empty())
            };
            named = named.or_else(|| {
                let delimiter =
                    Splitter::candidates().map(|own| own.delimiter()).find(names_all)?;
                Some(Self { delimiter, header: index..index + 1 })
            });
        }
        named
    }

    /// With the lines that head the last of `lines`, which is data.
    fn above(delimiter: u8, lines: &[&[u8]], classifier: &mut Classifier) -> Self {
        let rows: Vec<_> = lines.iter().map(|line| fields(delimiter, line)).collect();
        let mut end = rows.len() - 1;
        let filled = |row: &[String]| row.iter().skip(1).filter(|text| !text.is_empty()).count();
        let least = filled(&rows[end]).clamp(1, 2);
        let mut content =
            |text: &String| classifier.of(&Cell::Text(text.into()), Numerals::Unknown);
        let contents: Vec<Vec<_>> =
            rows.iter().map(|row| row.iter().map(&mut content).collect()).collect();
        let has_numbers = |index: usize| contents[index].iter().any(|own| own.is_number());
        // Tickers may be numbers, but only in the top row or under a field that repeats.
        let is_spoiled = |index: usize| {
            let Some(above) = index.checked_sub(1).filter(|_| has_numbers(index)) else {
                return false;
            };
            let mut seen = HashSet::new();
            let is_distinct = rows[above].iter().all(|text| text.is_empty() || seen.insert(text));
            filled(&rows[above]) >= least && (is_distinct || has_numbers(above))
        };
        // Rows at the top may have a time and no numbers, or the reverse.
        while end > 0 && (contents[end - 1][0].is_time() || is_spoiled(end - 1)) {
            end -= 1;
        }
        let is_heading = |index: &usize| {
            let names_index = *index + 1 == end && *index >= 2 && filled(&rows[index - 1]) >= least;
            filled(&rows[*index]) >= least || names_index
        };
        let count = (0..end).rev().take(MAX_HEADER_ROWS).take_while(is_heading).count();
        Self { delimiter, header: end - count..end }
    }
}

impl Delimited {
    /// From the first lines that are not empty; none if they show no table.
    pub(super) fn recognise(lines: &[&[u8]], options: &Options) -> anyhow::Result<Option<Self>> {
        let Some(Start { delimiter, mut header }) = Start::find(lines, options) else {
            return Ok(None);
        };
        let is_row = |line: &&&[u8]| !lines[header.clone()].contains(line);
        let cells = |line: &&[u8]| {
            fields(delimiter, line).into_iter().map(|text| Cell::Text(text.into())).collect()
        };
        let headings: Vec<_> = lines[header.clone()].iter().map(|l| fields(delimiter, l)).collect();
        let rows = lines[header.end..].iter().filter(is_row).map(cells).collect();
        let sample = Sample::new(headings.clone(), rows, Numerals::new(delimiter), options);
        let Some(layout) = recognise(&sample, options)? else { return Ok(None) };
        // What lies between a plain header and the first sound row is bad rows, to be counted.
        let own = headings.iter().position(|row| *row == layout.headings);
        if let Some(own) = own.filter(|_| layout.series.is_empty()) {
            header = header.start + own..header.start + own + 1;
        }
        let is_needed = |role: &Option<Role>| role.is_some_and(|role| !Role::MARKS.contains(&role));
        let is_bare =
            options.header_is_optional && header.is_empty() && layout.vendor.name == "csv";
        let least_fields = match layout.roles.iter().rposition(is_needed) {
            // A live sender may leave out the size.
            Some(last) if is_bare && layout.roles[last] == Some(Role::Size) => last,
            _ if !layout.series.is_empty() => {
                layout.series.iter().flat_map(|series| series.columns.all()).max().unwrap_or(0) + 1
            }
            last => last.unwrap_or(0) + 1,
        };
        Ok(Some(Self {
            splitter: Splitter::new(delimiter),
            rows: Rows::new(layout),
            leading_lines: header.end,
            header: lines[header].iter().map(|line| line.to_vec()).collect(),
            least_fields,
        }))
    }

    /// Whether the fast path may read the next line.
    pub(super) fn is_plain(&self) -> bool {
        let layout = self.rows.layout();
        self.leading_lines == 0
            && layout.numerals.has_point()
            && layout.vendor.fixed_point.is_none()
            && layout.is_plain()
    }

    pub(super) fn decode(&mut self, line: &[u8], context: &mut Context, emit: Emit) -> Row {
        if self.leading_lines > 0 {
            self.leading_lines -= 1;
            return Ok(());
        }
        let cells: Vec<_> = self.splitter.split(line).into_iter().map(Cell::Text).collect();
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { return Ok(()) };
        let Layout { vendor, roles, .. } = self.rows.layout();
        let is_trailer = vendor.trailer.is_some_and(|start| cells[0].text() == start);
        if is_trailer || self.header.iter().any(|header| header == line) {
            return Ok(());
        }
        if cells.len() < self.least_fields || last >= roles.len() {
            return Err(format!("expected {} fields, found {}", roles.len(), cells.len()).into());
        }
        self.rows.decode(&cells, context, emit)
    }
}
