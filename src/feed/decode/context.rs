//! What every format needs to turn a row into a record, and what becomes of a row that fails.

use anyhow::bail;

use super::layout::Layout;
use super::roles::Role;
use super::rows::Rows;
use super::spelling::Doubt;
use super::symbols::Symbols;
use super::{NOT_UTF_8, Options, Row, StampParser, Unused, is_garbled};
use crate::engine::{Batch, SourcePosition};
use crate::market::Span;

/// Dates that could have the day or the month first, with nothing at hand to show which.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct AmbiguousDates(String);

/// What the rows so far have shown of a file.
#[derive(Debug, Clone, Default)]
pub(crate) struct Findings {
    pub(crate) layout: &'static str,
    /// Whether bars have been scaled to an adjusted close.
    pub(crate) is_adjusted: bool,
    pub(crate) may_be_grouped: bool,
    /// The zone that stamps without an offset were taken to be in, if none was given.
    pub(crate) assumed_zone: Option<&'static str>,
    /// Known without a look at the steps between candles.
    pub(crate) candle_length: Option<Span>,
    /// Whether each candle comes with its length.
    pub(crate) has_own_lengths: bool,
    pub(crate) is_stamped_at_close: bool,
    /// Whether the rows take their symbol from the file's name.
    pub(crate) is_named_by_file: bool,
    /// Whether most are ticks in text that the fast path reads.
    pub(crate) has_plain_ticks: bool,
}

pub(super) struct Context {
    pub(super) options: Options,
    pub(super) stamps: StampParser,
    pub(super) symbols: Symbols,
    /// Whether some row is known to be readable.
    pub(super) has_rows: bool,
}

impl Context {
    pub(super) fn new(options: Options) -> Self {
        Self {
            stamps: StampParser::new(&options),
            symbols: Symbols::new(options.symbol.clone().or(options.file_symbol.clone())),
            has_rows: false,
            options,
        }
    }

    /// Takes what the layout implies, where no option says otherwise.
    pub(super) fn follow(&mut self, layout: &Layout) {
        self.stamps.follow(layout);
        self.has_rows |= layout.is_daily == Some(true);
        if layout.vendor.is_stamped_at_close {
            self.options.stamped_at_close.get_or_insert(true);
        }
    }

    /// Notes in the batch a row that is not used. An error means that nothing further can be read.
    pub(super) fn settle(
        &mut self,
        row: Row,
        source: SourcePosition,
        batch: &mut Batch,
    ) -> anyhow::Result<()> {
        let line = source.line;
        self.has_rows |= !batch.records.is_empty();
        match (row, self.stamps.doubt.take()) {
            (Ok(()), _) => {}
            (Err(Unused::SetAside(cause)), _) => batch.set_aside.push((source, cause)),
            (Err(Unused::OtherSymbol(column)), _) => {
                return Err(anyhow::Error::new(column).context(format!("line {line}")));
            }
            (Err(Unused::Unreadable(problem)), Some(Doubt::DateOrder)) => {
                bail!(AmbiguousDates(format!("line {line}: {problem}")))
            }
            // A first row that only an option can explain is no bad row: they are all like it.
            (Err(Unused::Unreadable(problem)), Some(_)) if !self.has_rows => {
                bail!("line {line}: {problem}")
            }
            (Err(Unused::Unreadable(problem)), _) => {
                batch.unreadable = Some((source, with_encoding_hint(problem)))
            }
        }
        Ok(())
    }

    pub(super) fn findings<'a>(
        &self,
        layout: &'static str,
        all: impl Iterator<Item = &'a Rows>,
    ) -> Findings {
        let mut found = Findings {
            layout,
            assumed_zone: self.stamps.assumed_zone(),
            is_stamped_at_close: self.options.stamped_at_close == Some(true),
            is_named_by_file: self.options.symbol.is_none()
                && self.symbols.default_index().is_some(),
            ..Findings::default()
        };
        for rows in all {
            let layout = rows.layout();
            found.is_adjusted |= rows.is_adjusted;
            found.may_be_grouped |= !layout.labels.is_empty()
                || (layout.has(Role::Symbol) && !layout.vendor.is_in_order);
            if layout.is_daily == Some(true) {
                found.candle_length = Some(Span::DAY);
            }
        }
        found
    }
}

pub(super) fn with_encoding_hint(problem: String) -> String {
    if is_garbled(&problem) { format!("{problem}: {NOT_UTF_8}") } else { problem }
}
