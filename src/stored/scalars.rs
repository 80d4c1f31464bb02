//! Numbers, truth values and text.

use rmp::{decode, encode};

use super::{Loaded, Malformed, Stored, read_text, save_packed, save_text, take, written};

macro_rules! scalar {
    ($name:ty, $what:literal, $write:expr, $read:expr $(, packed $bytes:literal)?) => {
        impl Stored for $name {
            fn save(&self, out: &mut Vec<u8>) {
                written($write(out, *self as _));
            }

            fn load(&mut self, input: &mut &[u8]) -> Loaded {
                *self = $read(input).map_err(|_| Malformed::new(concat!("expected ", $what)))?;
                Ok(())
            }

            fn blank() -> Option<Self> {
                Some(Self::default())
            }

            $(
                const PACKED: usize = $bytes;

                #[inline]
                fn save_items(items: &[Self], out: &mut Vec<u8>) {
                    save_packed(items, out, |item| item.to_le_bytes());
                }

                #[inline]
                fn load_item(&mut self, input: &mut &[u8]) -> Loaded {
                    *self = Self::from_le_bytes(take($bytes, input)?.try_into().map_err(Malformed::new)?);
                    Ok(())
                }
            )?
        }
    };
}

scalar!(f64, "a number", encode::write_f64, decode::read_f64, packed 8);
scalar!(f32, "a number", encode::write_f32, decode::read_f32, packed 4);
scalar!(u8, "a byte", encode::write_uint, decode::read_int, packed 1);
scalar!(u32, "a count", encode::write_uint, decode::read_int);
scalar!(u64, "a count", encode::write_uint, decode::read_int);
scalar!(usize, "a count", encode::write_uint, decode::read_int);
scalar!(i64, "a whole number", encode::write_sint, decode::read_int);
scalar!(bool, "true or false", encode::write_bool, decode::read_bool);

impl Stored for String {
    fn save(&self, out: &mut Vec<u8>) {
        save_text(self, out);
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        *self = read_text(input)?.into();
        Ok(())
    }

    fn blank() -> Option<Self> {
        Some(Self::new())
    }
}
