//! Each venue's decoder without a connection, for the benchmark and the fuzzer.

use super::databento::sample;
use super::protocol;
use super::protocol::{Dialect, Identity, Request, Update};
use crate::market::Venue;

/// A dialect that has subscribed to the symbol `A`.
pub(crate) struct SampleDecoder {
    venue: Venue,
    dialect: Box<dyn Dialect>,
}

impl SampleDecoder {
    pub(crate) fn new(venue: Venue, with_quotes: bool) -> Self {
        let login = Some(("made-up-key".into(), "made-up-secret".into()));
        let dialect = (protocol(venue).dialect)(&Identity { login, ..Identity::default() });
        let mut dialect = dialect.expect("it has a login");
        dialect.open(&mut |_| {});
        dialect.requests(Request { symbols: &["A"], with_quotes, cancels: false });
        Self { venue, dialect }
    }

    /// What must be decoded before a trade can be.
    pub(crate) fn opening(&self) -> Vec<u8> {
        if self.venue == Venue::Databento { sample::opening() } else { Vec::new() }
    }

    /// A frame with one trade, and the same as JSON. Empty for FIX, whose messages cannot be repeated.
    pub(crate) fn trade(&self) -> (Vec<u8>, &'static str) {
        let json = protocol(self.venue).sample;
        (if self.venue == Venue::Databento { sample::trade() } else { json.into() }, json)
    }

    /// A whole session of Databento's.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn dbn_session() -> Vec<u8> {
        [sample::opening(), sample::trade(), sample::notices(), sample::trade()].concat()
    }

    /// The sum of the frame's trades' prices.
    pub(crate) fn decode(&mut self, frame: &[u8]) -> f64 {
        let mut sum = 0.0;
        let mut add = |update: Update| {
            if let Update::Trade { price, .. } = update {
                sum += price;
            }
        };
        self.dialect.decode(frame, &mut add).map_or(0.0, |()| sum)
    }
}
