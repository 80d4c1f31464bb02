//! JSON with the same bytes as `serde_json`'s, in about half the time.
//!
//! An event is mostly keys, and `serde_json` scans and copies each one anew. Here they are inlined
//! as constants. Numbers, and text that needs escapes, are still left to it.

use serde::ser::{Error as _, Impossible, SerializeMap, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::{Error, Result};

pub(super) struct Json<'a>(pub(super) &'a mut Vec<u8>);

impl Json<'_> {
    #[inline(always)]
    fn put(&mut self, value: &(impl Serialize + ?Sized), after: u8) -> Result<()> {
        value.serialize(Json(self.0))?;
        self.0.push(after);
        Ok(())
    }

    #[inline(always)]
    fn open(self, bracket: u8) -> Result<Self> {
        self.0.push(bracket);
        Ok(self)
    }

    fn close(self, bracket: u8) -> Result<()> {
        self.0.pop_if(|last| *last == b',');
        self.0.push(bracket);
        Ok(())
    }

    #[inline(never)]
    fn delegate(self, value: impl Serialize) -> Result<()> {
        serde_json::to_writer(self.0, &value)
    }
}

macro_rules! delegated {
    ($($method:ident: $value:ty),+) => {$(
        fn $method(self, value: $value) -> Result<()> {
            self.delegate(value)
        }
    )+};
}

macro_rules! unsupported {
    ($($method:ident($($argument:ty),*) -> $output:ty;)+) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$output> {
            Err(unsupported())
        }
    )+};
}

fn unsupported() -> Error {
    Error::custom("an event holds only maps, lists, numbers and text")
}

type Never = Impossible<(), Error>;
type Name = &'static str;

impl Serializer for Json<'_> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeMap = Self;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeStruct = Never;
    type SerializeStructVariant = Never;

    delegated!(
        serialize_bool: bool, serialize_char: char, serialize_bytes: &[u8],
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64,
        serialize_f32: f32, serialize_f64: f64
    );

    unsupported! {
        serialize_unit() -> ();
        serialize_unit_struct(Name) -> ();
        serialize_unit_variant(Name, u32, Name) -> ();
        serialize_tuple(usize) -> Never;
        serialize_tuple_struct(Name, usize) -> Never;
        serialize_tuple_variant(Name, u32, Name, usize) -> Never;
        serialize_struct(Name, usize) -> Never;
        serialize_struct_variant(Name, u32, Name, usize) -> Never;
    }

    #[inline(always)]
    fn serialize_str(self, text: &str) -> Result<()> {
        let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
        // Without an early exit, the compiler works this out for a constant.
        if text.bytes().fold(false, |any, byte| any | is_special(byte)) {
            return self.delegate(text);
        }
        self.0.push(b'"');
        self.0.extend_from_slice(text.as_bytes());
        self.0.push(b'"');
        Ok(())
    }

    fn serialize_none(self) -> Result<()> {
        self.delegate(())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        _: Name,
        _: &T,
    ) -> Result<()> {
        Err(unsupported())
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self> {
        self.open(b'[')
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self> {
        self.open(b'{')
    }
}

impl SerializeSeq for Json<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.put(value, b',')
    }

    fn end(self) -> Result<()> {
        self.close(b']')
    }
}

/// Keys must be text.
impl SerializeMap for Json<'_> {
    type Ok = ();
    type Error = Error;

    #[inline(always)]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.put(key, b':')
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.put(value, b',')
    }

    #[inline(always)]
    fn serialize_entry<K, V>(&mut self, key: &K, value: &V) -> Result<()>
    where
        K: Serialize + ?Sized,
        V: Serialize + ?Sized,
    {
        self.serialize_key(key)?;
        self.serialize_value(value)
    }

    fn end(self) -> Result<()> {
        self.close(b'}')
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    type Nested = Vec<BTreeMap<String, Vec<Option<f64>>>>;

    fn nested() -> impl Strategy<Value = Nested> {
        let numbers = prop::collection::vec(prop::option::of(prop::num::f64::ANY), 0..3);
        prop::collection::vec(
            prop::collection::btree_map("[a,\"\\\\\n\u{1}é]{0,3}", numbers, 0..3),
            0..3,
        )
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn the_bytes_are_those_of_serde_json(value in nested()) {
            let mut bytes = Vec::new();
            value.serialize(Json(&mut bytes)).unwrap();
            prop_assert_eq!(String::from_utf8(bytes).unwrap(), serde_json::to_string(&value).unwrap());
        }
    }
}
