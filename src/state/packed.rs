//! A run of numbers as one little-endian binary string, for `#[serde(with = "packed")]`.

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(crate) trait Number: Sized {
    fn pack(numbers: &[Self]) -> Vec<u8>;

    /// None if the bytes end within a number.
    fn unpack(bytes: &[u8]) -> Option<Vec<Self>>;
}

macro_rules! number {
    ($($name:ty),+) => {$(
        impl Number for $name {
            fn pack(numbers: &[Self]) -> Vec<u8> {
                numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
            }

            fn unpack(bytes: &[u8]) -> Option<Vec<Self>> {
                let (numbers, []) = bytes.as_chunks() else { return None };
                Some(numbers.iter().copied().map(Self::from_le_bytes).collect())
            }
        }
    )+};
}

number!(u8, u16, i16, f32, f64);

pub(crate) fn serialize<T: Number, S: Serializer>(
    numbers: &[T],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(&T::pack(numbers))
}

pub(crate) fn deserialize<'de, T: Number, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    struct Unpack<T>(std::marker::PhantomData<T>);

    impl<T: Number> Visitor<'_> for Unpack<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("packed numbers")
        }

        fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Vec<T>, E> {
            T::unpack(bytes).ok_or_else(|| E::invalid_length(bytes.len(), &self))
        }
    }

    deserializer.deserialize_bytes(Unpack(std::marker::PhantomData))
}

/// The same for a run that is not a struct's field.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub(crate) struct Packed<T: Number>(#[serde(with = "self")] pub(crate) Vec<T>);
