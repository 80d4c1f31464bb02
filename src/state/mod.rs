//! The schema of everything that outlives the process, as plain structs under `serde`.
//!
//! [`v2`] is what is written. [`v1`] holds the structs that differed in format 1, and turns them
//! into today's. Working structs reach the schema through [`Persist`].

mod encoding;
pub(crate) mod packed;
mod persist;
pub(crate) mod v1;
pub(crate) mod v2;

pub(crate) use encoding::{Loaded, Malformed, decode, encode, read, to_bytes, write};
pub(crate) use persist::{Added, Persist, persist, persist_as};

/// The version of the files that this release writes.
pub(crate) const FORMAT: u32 = 2;

/// Rises whenever the same journal would give other events.
pub(crate) const MODEL_REVISION: u32 = 6;
