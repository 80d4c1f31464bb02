//! Market data requests, and the other forms to try when a counterparty refuses one.

use super::options::{Entries, Field, Fields, overlay};

/// These belong to the message. Any other tag follows the symbol, as part of the instrument.
const MESSAGE_TAGS: [u32; 9] = [264, 265, 266, 286, 546, 547, 812, 815, 1070];

/// What one request asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Form {
    pub(super) has_quotes: bool,
    pub(super) has_trades: bool,
    is_whole_book: bool,
    is_full_refresh: bool,
}

impl Form {
    /// The requests that a symbol starts with.
    pub(super) fn first(entries: Entries) -> Vec<Self> {
        let both = Self {
            has_quotes: true,
            has_trades: true,
            is_whole_book: false,
            is_full_refresh: false,
        };
        match entries {
            Entries::Together => vec![both],
            Entries::Separate => both.halves().into(),
            Entries::Quotes => vec![both.halves()[0]],
            Entries::Trades => vec![both.halves()[1]],
        }
    }

    fn halves(self) -> [Self; 2] {
        [Self { has_trades: false, ..self }, Self { has_quotes: false, ..self }]
    }

    /// What to ask for instead, given the MDReqRejReason (281). Empty if there is nothing to try.
    pub(super) fn instead(self, code: Option<&str>) -> Vec<Self> {
        match code {
            Some("5") if !self.is_whole_book => vec![Self { is_whole_book: true, ..self }],
            Some("6") if !self.is_full_refresh => vec![Self { is_full_refresh: true, ..self }],
            Some("8") if self.has_quotes && self.has_trades => self.halves().into(),
            _ => Vec::new(),
        }
    }

    /// All fields after the request's id and type.
    pub(super) fn fields(self, symbol: &str, given: &[Field]) -> Fields {
        let is_own = |field: &&Field| field.symbol.as_deref() == Some(symbol);
        let is_common = |field: &&Field| {
            field.symbol.is_none() && !given.iter().filter(is_own).any(|own| own.tag == field.tag)
        };
        let (of_message, of_instrument): (Fields, Fields) = given
            .iter()
            .filter(|field| is_own(field) || is_common(field))
            .map(|field| (field.tag, field.value.replace("{symbol}", symbol)))
            .partition(|field| MESSAGE_TAGS.contains(&field.0));
        let unless = |is_zero| if is_zero { "0" } else { "1" }.to_owned();
        let mut fields =
            vec![(264, unless(self.is_whole_book)), (265, unless(self.is_full_refresh))];
        overlay(&mut fields, of_message);
        let types = [("0", self.has_quotes), ("1", self.has_quotes), ("2", self.has_trades)];
        let types: Fields =
            types.iter().filter(|kind| kind.1).map(|kind| (269, kind.0.into())).collect();
        fields.push((267, types.len().to_string()));
        let mut instrument = vec![(146, "1".into()), (55, symbol.into())];
        overlay(&mut instrument, of_instrument);
        [fields, types, instrument].concat()
    }
}

/// A request that was sent. Its id is its place among them, from 1.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sent {
    pub(super) instrument: usize,
    pub(super) form: Form,
    /// Of its message.
    pub(super) number: u64,
    /// It was neither refused nor cancelled.
    pub(super) stands: bool,
}
