//! Sequences, options and pointers.

use std::collections::VecDeque;
use std::sync::Arc;

use arrayvec::ArrayVec;
use rmp::{Marker, decode, encode};
use serde::Deserialize;

use super::{Loaded, Malformed, Stored, written};

fn save_length<T: Stored>(length: usize, out: &mut Vec<u8>) {
    match T::PACKED {
        0 => written(encode::write_array_len(out, length as u32)),
        bytes => written(encode::write_bin_len(out, (length * bytes) as u32)),
    }
    out.reserve(length * T::PACKED);
}

/// Never more than the input could hold, so a false length allocates nothing.
fn read_length<T: Stored>(input: &mut &[u8]) -> Loaded<usize> {
    let found =
        if T::PACKED == 0 { decode::read_array_len(input) } else { decode::read_bin_len(input) };
    let length = found.map_err(|_| Malformed::new("expected a sequence"))? as usize;
    match length <= input.len() && length.is_multiple_of(T::PACKED.max(1)) {
        true => Ok(length / T::PACKED.max(1)),
        false => Err(Malformed::new("is cut short")),
    }
}

fn wrong_length() -> Malformed {
    Malformed::new("has the wrong length")
}

fn load_fixed<T: Stored>(items: &mut [T], input: &mut &[u8]) -> Loaded {
    if read_length::<T>(input)? != items.len() {
        return Err(wrong_length());
    }
    items.iter_mut().try_for_each(|item| item.load_item(input))
}

/// Loading keeps a sequence's capacity, which the hot path relies on.
macro_rules! sequence {
    ([$($generics:tt)+] $name:ty, $push:ident, $limit:expr, $slices:expr) => {
        impl<$($generics)+> Stored for $name {
            fn save(&self, out: &mut Vec<u8>) {
                save_length::<T>(self.len(), out);
                let slices: fn(&Self) -> (&[T], &[T]) = $slices;
                let (first, second) = slices(self);
                T::save_items(first, out);
                T::save_items(second, out);
            }

            fn load(&mut self, input: &mut &[u8]) -> Loaded {
                let length = Some(read_length::<T>(input)?).filter(|length| (..=$limit).contains(length));
                self.clear();
                for _ in 0..length.ok_or_else(wrong_length)? {
                    let mut item = T::blank().ok_or_else(wrong_length)?;
                    item.load_item(input)?;
                    self.$push(item);
                }
                Ok(())
            }

            fn blank() -> Option<Self> {
                Some(Self::new())
            }
        }
    };
}

sequence!([T: Stored] Vec<T>, push, usize::MAX, |items| (items, &[]));
sequence!([T: Stored] VecDeque<T>, push_back, usize::MAX, VecDeque::as_slices);
sequence!([T: Stored, const N: usize] ArrayVec<T, N>, push, N, |items| (items, &[]));

/// A sequence whose length the settings fix.
impl<T: Stored> Stored for Box<[T]> {
    fn save(&self, out: &mut Vec<u8>) {
        save_length::<T>(self.len(), out);
        T::save_items(self, out);
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        load_fixed(self, input)
    }
}

impl<T: Stored, const N: usize> Stored for [T; N] {
    fn save(&self, out: &mut Vec<u8>) {
        save_length::<T>(N, out);
        T::save_items(self, out);
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        load_fixed(self, input)
    }

    fn blank() -> Option<Self> {
        (0..N).map(|_| T::blank()).collect::<Option<ArrayVec<T, N>>>()?.into_inner().ok()
    }
}

/// A part that exists only under some settings is left as it is when the input lacks it, and
/// skipped when only the input has it.
impl<T: Stored> Stored for Option<T> {
    fn save(&self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.save(out),
            None => written(encode::write_nil(out)),
        }
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        if let Some(rest) = input.strip_prefix(&[Marker::Null.to_u8()]) {
            *input = rest;
            self.take_if(|_| T::blank().is_some());
            return Ok(());
        }
        *self = self.take().or_else(T::blank);
        match self {
            Some(value) => value.load(input),
            None => {
                let mut skipper = rmp_serde::Deserializer::new(input);
                skipper.set_max_depth(32);
                serde::de::IgnoredAny::deserialize(&mut skipper).map(drop).map_err(Malformed::new)
            }
        }
    }

    fn blank() -> Option<Self> {
        Some(None)
    }
}

impl<T: Stored> Stored for Box<T> {
    fn save(&self, out: &mut Vec<u8>) {
        T::save(self, out);
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        T::load(self, input)
    }

    fn blank() -> Option<Self> {
        T::blank().map(Box::new)
    }
}

impl<T: Stored> Stored for Arc<T> {
    fn save(&self, out: &mut Vec<u8>) {
        T::save(self, out);
    }

    fn load(&mut self, input: &mut &[u8]) -> Loaded {
        T::read(input).map(|value| *self = value.into())
    }

    fn blank() -> Option<Self> {
        T::blank().map(Arc::new)
    }
}

macro_rules! tuple {
    ($length:literal: $($name:ident $index:tt),+) => {
        impl<$($name: Stored),+> Stored for ($($name,)+) {
            fn save(&self, out: &mut Vec<u8>) {
                save_length::<Self>($length, out);
                $(self.$index.save(out);)+
            }

            fn load(&mut self, input: &mut &[u8]) -> Loaded {
                if read_length::<Self>(input)? != $length {
                    return Err(wrong_length());
                }
                $(self.$index.load(input)?;)+
                Ok(())
            }

            fn blank() -> Option<Self> {
                Some(($($name::blank()?,)+))
            }
        }
    };
}

tuple!(2: A 0, B 1);
tuple!(3: A 0, B 1, C 2);
