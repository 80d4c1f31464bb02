//! Structs of options, each with a default, a setter, and perhaps a range.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::error::Usage;

/// One number, or none, or many.
pub(crate) trait Numbers<T> {
    fn all(&self) -> &[T];
}

impl<T> Numbers<T> for T {
    fn all(&self) -> &[T] {
        std::slice::from_ref(self)
    }
}

impl<T> Numbers<T> for Option<T> {
    fn all(&self) -> &[T] {
        self.as_slice()
    }
}

impl<T> Numbers<T> for Vec<T> {
    fn all(&self) -> &[T] {
        self
    }
}

pub(crate) fn check_range<T: PartialOrd + Display>(
    name: &str,
    values: &impl Numbers<T>,
    range: RangeInclusive<T>,
) -> Result<(), Usage> {
    let Some(value) = values.all().iter().find(|value| !range.contains(value)) else {
        return Ok(());
    };
    let (flag, low, high) = (name.replace('_', "-"), range.start(), range.end());
    Err(Usage(format!("--{flag}: {value} is not between {low} and {high}")))
}

/// Each field is `name: Type = default`, or `name: Option<Type>`, and may end in `; range`.
macro_rules! options {
    ($(#[$doc:meta])* $name:ident {
        $($(#[$field_doc:meta])* $field:ident: $type:ty $(= $default:expr)? $(; $range:expr)?,)+
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone)]
        #[must_use]
        pub struct $name {
            $(pub(crate) $field: $type,)+
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $crate::options::options!(@default $($default)?),)+ }
            }
        }

        impl $name {
            $($crate::options::options!(@setter [$(#[$field_doc])*] $field: $type $(= $default)?);)+

            #[allow(dead_code, reason = "some options have no ranges")]
            pub(crate) fn check_ranges(&self) -> Result<(), $crate::error::Usage> {
                $($($crate::options::check_range(stringify!($field), &self.$field, $range)?;)?)+
                Ok(())
            }
        }
    };
    (@default) => { None };
    (@default $default:expr) => { $default };
    (@setter [$(#[$doc:meta])*] $field:ident: $type:ty) => {
        $(#[$doc])*
        pub fn $field(mut self, $field: impl Into<$type>) -> Self {
            self.$field = $field.into();
            self
        }
    };
    (@setter [$(#[$doc:meta])*] $field:ident: $type:ty = $default:expr) => {
        $(#[$doc])*
        pub fn $field(mut self, $field: $type) -> Self {
            self.$field = $field;
            self
        }
    };
}
pub(crate) use options;
