//! A section's name that stands for many symbols.

use std::cmp::Reverse;
use std::fmt;

use wildmatch::WildMatch;

use crate::market::Symbol;
use crate::state::persist_as;

const WILDCARDS: [char; 2] = ['*', '?'];

/// `*` matches any text, and `?` any one character.
#[derive(Debug, Clone)]
pub(crate) struct SymbolPattern(WildMatch);

impl SymbolPattern {
    /// None for a plain name.
    pub(crate) fn new(name: &str) -> Option<Self> {
        name.contains(WILDCARDS).then(|| Self(WildMatch::new(name)))
    }

    pub(crate) fn matches(&self, symbol: &Symbol) -> bool {
        self.0.matches(symbol.as_str())
    }

    /// Sorts first the pattern that spells out most, and equals by their text.
    pub(crate) fn precedence(&self) -> impl Ord + use<> {
        let text = self.to_string();
        (Reverse(text.chars().filter(|c| !WILDCARDS.contains(c)).count()), text)
    }
}

impl fmt::Display for SymbolPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

persist_as!(SymbolPattern as String, ToString::to_string, |text| Ok(SymbolPattern(
    WildMatch::new(&text)
)));
