//! MessagePack, with a struct as a map.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Persist;

const MAX_DEPTH: usize = 32;

/// Stored data that is not what the format requires, with the keys that lead to the place.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{path}{problem}")]
pub(crate) struct Malformed {
    path: String,
    problem: String,
}

impl Malformed {
    pub(crate) fn new(problem: impl ToString) -> Self {
        Self { path: String::new(), problem: problem.to_string() }
    }

    pub(crate) fn under(self, key: &str) -> Self {
        let separator = if self.path.is_empty() { ": " } else { "." };
        Self { path: format!("{key}{separator}{}", self.path), ..self }
    }

    pub(crate) fn unless(is_sound: bool, problem: &str) -> Loaded {
        if is_sound { Ok(()) } else { Err(Self::new(problem)) }
    }
}

pub(crate) type Loaded<T = ()> = Result<T, Malformed>;

/// Appends a plain value.
pub(crate) fn encode(value: &impl Serialize, out: &mut Vec<u8>) {
    rmp_serde::encode::write_named(out, value).expect("plain structs can be written to memory");
}

/// Takes a plain value from the start of `input`.
pub(crate) fn decode<T: DeserializeOwned>(input: &mut &[u8]) -> Loaded<T> {
    let mut deserializer = rmp_serde::Deserializer::new(input);
    deserializer.set_max_depth(MAX_DEPTH);
    // Otherwise the whole decoder is compiled again for each of the schema's hundreds of types.
    let mut erased = <dyn erased_serde::Deserializer>::erase(&mut deserializer);
    erased_serde::deserialize(&mut erased).map_err(Malformed::new)
}

/// Appends a working value.
pub(crate) fn write(value: &impl Persist<State: Serialize>, out: &mut Vec<u8>) {
    encode(&value.save(), out);
}

pub(crate) fn to_bytes(value: &impl Persist<State: Serialize>) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(value, &mut bytes);
    bytes
}

/// Takes a working value from the start of `input`.
pub(crate) fn read<T: Persist<State: DeserializeOwned>>(input: &mut &[u8]) -> Loaded<T> {
    T::restore(decode(input)?)
}
