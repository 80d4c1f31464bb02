//! Instrument names.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::state::{Malformed, persist_as};

/// An instrument's name. Cloning it does not allocate.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symbol(Arc<str>);

/// A name that cannot be a [`Symbol`].
#[derive(Debug, Clone, thiserror::Error)]
#[error(
    "a symbol must not be empty, pass the limit of {} bytes, or have control characters",
    Symbol::MAX_BYTES
)]
#[non_exhaustive]
pub struct SymbolError;

impl Symbol {
    const MAX_BYTES: usize = 128;

    /// Checks and stores a name.
    ///
    /// # Errors
    ///
    /// If the name is empty, longer than 128 bytes, or holds a control character.
    pub fn new(name: &str) -> Result<Self, SymbolError> {
        if name.is_empty() || name.len() > Self::MAX_BYTES || name.contains(char::is_control) {
            return Err(SymbolError);
        }
        Ok(Self(name.into()))
    }

    /// The name as given.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Serialize for Symbol {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

persist_as!(Symbol as String, |symbol| symbol.to_string(), |name| {
    Symbol::new(&name).map_err(Malformed::new)
});
