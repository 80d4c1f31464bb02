//! The encoding of everything that outlives the process: MessagePack maps with named fields.
//!
//! The lists given to [`stored!`] are the format. A test compares them with the layout written
//! down in `docs/formats.md`, so renaming a field cannot change a file unnoticed.

mod containers;
mod scalars;

/// Bytes that are not what the format requires, with the keys that lead to the place.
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
}

pub(crate) type Loaded<T = ()> = Result<T, Malformed>;

/// A value that can be written, and read back over one that was built from the same settings.
pub(crate) trait Stored: Sized {
    /// If not zero, a sequence of these is one binary string with so many bytes to each.
    const PACKED: usize = 0;

    fn save(&self, out: &mut Vec<u8>);

    fn load(&mut self, input: &mut &[u8]) -> Loaded;

    /// Something to load over. A type that depends on the settings has none.
    fn blank() -> Option<Self> {
        None
    }

    fn save_items(items: &[Self], out: &mut Vec<u8>) {
        items.iter().for_each(|item| item.save(out));
    }

    fn load_item(&mut self, input: &mut &[u8]) -> Loaded {
        self.load(input)
    }

    fn read(input: &mut &[u8]) -> Loaded<Self> {
        let mut value = Self::blank().ok_or_else(|| Malformed::new("has no place to go"))?;
        value.load(input)?;
        Ok(value)
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.save(&mut bytes);
        bytes
    }
}

/// Writing to a `Vec` cannot fail.
fn written<T, E>(_: Result<T, E>) {}

pub(crate) fn save_map_length(length: usize, out: &mut Vec<u8>) {
    written(rmp::encode::write_map_len(out, length as u32));
}

pub(crate) fn expect_map_length(length: usize, input: &mut &[u8]) -> Loaded {
    match rmp::decode::read_map_len(input) {
        Ok(found) if found as usize == length => Ok(()),
        _ => Err(Malformed::new(format!("expected a map of {length} keys"))),
    }
}

/// Appends items of one size at the speed of a copy, since a live shard does so between ticks.
pub(crate) fn save_packed<T, const N: usize>(
    items: &[T],
    out: &mut Vec<u8>,
    pack: impl Fn(&T) -> [u8; N],
) {
    let start = out.len();
    out.resize(start + N * items.len(), 0);
    for (bytes, item) in out[start..].as_chunks_mut().0.iter_mut().zip(items) {
        *bytes = pack(item);
    }
}

pub(crate) fn save_text(text: &str, out: &mut Vec<u8>) {
    written(rmp::encode::write_str(out, text));
}

pub(crate) fn read_text<'a>(input: &mut &'a [u8]) -> Loaded<&'a str> {
    let length = rmp::decode::read_str_len(input).map_err(|_| Malformed::new("expected text"))?;
    std::str::from_utf8(take(length as usize, input)?).map_err(Malformed::new)
}

pub(crate) fn take<'a>(length: usize, input: &mut &'a [u8]) -> Loaded<&'a [u8]> {
    input.split_off(..length).ok_or_else(|| Malformed::new("is cut short"))
}

pub(crate) fn load_field(key: &str, value: &mut impl Stored, input: &mut &[u8]) -> Loaded {
    match read_text(input) {
        Ok(found) if found == key => value.load(input),
        _ => Err(Malformed::new("is missing")),
    }
    .map_err(|error| error.under(key))
}

/// Implements [`Stored`] for a struct or a plain enum.
///
/// Every field must be named: either as stored, or after `; derived` if settings determine it.
/// A field's key is its name, unless it is written `field as "key"`.
macro_rules! stored {
    (enum $name:ty { $($variant:ident = $code:literal),+ $(,)? }) => {
        impl $crate::stored::Stored for $name {
            fn save(&self, out: &mut Vec<u8>) {
                let code: u32 = match self { $(Self::$variant => $code),+ };
                code.save(out);
            }

            fn save_items(items: &[Self], out: &mut Vec<u8>) {
                // MessagePack writes a number under 128 as that one byte.
                const { assert!($($code < 128)&&+) };
                $crate::stored::save_packed(items, out, |item| match item { $(Self::$variant => [$code]),+ });
            }

            fn load(&mut self, input: &mut &[u8]) -> $crate::stored::Loaded {
                *self = match u32::read(input)? {
                    $($code => Self::$variant,)+
                    code => return Err($crate::stored::Malformed::new(format!("has the unknown code {code}"))),
                };
                Ok(())
            }

            fn blank() -> Option<Self> {
                [$(Self::$variant),+].into_iter().next()
            }
        }
    };
    ($(impl[$($generics:tt)+])? struct $name:ty { $($field:ident $(as $key:literal)?),+ $(,)? }) => {
        impl$(<$($generics)+>)? $crate::stored::Stored for $name {
            $crate::stored::fields!($($field $(as $key)?),+ ;);

            fn blank() -> Option<Self> {
                Some(Self { $($field: $crate::stored::Stored::blank()?),+ })
            }
        }
    };
    ($(impl[$($generics:tt)+])? struct $name:ty { $($field:ident $(as $key:literal)?),+ ; derived $($derived:ident),* $(,)? }) => {
        impl$(<$($generics)+>)? $crate::stored::Stored for $name {
            $crate::stored::fields!($($field $(as $key)?),+ ; $($derived),*);
        }
    };
}
pub(crate) use stored;

/// The two methods that [`stored!`] derives from a list of fields.
macro_rules! fields {
    ($($field:ident $(as $key:literal)?),+ ; $($derived:ident),*) => {
        fn save(&self, out: &mut Vec<u8>) {
            let Self { $($field,)+ $($derived: _,)* } = self;
            $crate::stored::save_map_length([$(stringify!($field)),+].len(), out);
            $(
                $crate::stored::save_text([$($key,)? stringify!($field)][0], out);
                $crate::stored::Stored::save($field, out);
            )+
        }

        fn load(&mut self, input: &mut &[u8]) -> $crate::stored::Loaded {
            $crate::stored::expect_map_length([$(stringify!($field)),+].len(), input)?;
            $($crate::stored::load_field([$($key,)? stringify!($field)][0], &mut self.$field, input)?;)+
            Ok(())
        }
    };
}
pub(crate) use fields;

/// Implements [`Stored`] for a type that is written as another.
macro_rules! stored_as {
    ($name:ty as $plain:ty, blank $blank:expr, $to:expr, $from:expr) => {
        impl $crate::stored::Stored for $name {
            fn save(&self, out: &mut Vec<u8>) {
                let to: fn(&Self) -> $plain = $to;
                to(self).save(out);
            }

            fn load(&mut self, input: &mut &[u8]) -> $crate::stored::Loaded {
                let from: fn($plain) -> $crate::stored::Loaded<Self> = $from;
                *self = from(<$plain>::read(input)?)?;
                Ok(())
            }

            fn blank() -> Option<Self> {
                $blank.into()
            }
        }
    };
}
pub(crate) use stored_as;
