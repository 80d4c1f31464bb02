//! Between working structs and the plain ones that are stored.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use arrayvec::ArrayVec;

use super::{Loaded, Malformed};

/// A working value with a plain counterpart. Implement `load`, `restore` or both.
pub(crate) trait Persist: Sized {
    type State;

    fn save(&self) -> Self::State;

    /// Takes the state into a value that was built from the same settings.
    fn load(&mut self, state: Self::State) -> Loaded {
        Self::restore(state).map(|value| *self = value)
    }

    /// Makes a value from the state alone, which fails for a type that needs the settings.
    fn restore(_state: Self::State) -> Loaded<Self> {
        Err(Malformed::new("does not fit the settings"))
    }
}

macro_rules! plain {
    ($($name:ty),+) => {$(
        impl Persist for $name {
            type State = Self;

            fn save(&self) -> Self {
                self.to_owned()
            }

            fn restore(state: Self) -> Loaded<Self> {
                Ok(state)
            }
        }
    )+};
}

plain!(bool, u8, u16, i16, u32, u64, usize, i64, f32, f64, String);

fn wrong_length<T>(_: T) -> Malformed {
    Malformed::new("has the wrong length")
}

fn load_each<T: Persist>(items: &mut [T], state: Vec<T::State>) -> Loaded {
    if items.len() != state.len() {
        return Err(wrong_length(()));
    }
    items.iter_mut().zip(state).try_for_each(|(item, state)| item.load(state))
}

/// Loading keeps the capacity, which the hot path relies on.
macro_rules! growable {
    ($($name:ident),+) => {$(
        impl<T: Persist> Persist for $name<T> {
            type State = Vec<T::State>;

            fn save(&self) -> Self::State {
                self.iter().map(T::save).collect()
            }

            fn load(&mut self, state: Self::State) -> Loaded {
                self.clear();
                self.reserve_exact(state.len());
                state.into_iter().try_for_each(|item| T::restore(item).map(|item| self.extend([item])))
            }

            fn restore(state: Self::State) -> Loaded<Self> {
                let mut items = Self::new();
                items.load(state).map(|()| items)
            }
        }
    )+};
}

growable!(Vec, VecDeque);

impl<T: Persist, const N: usize> Persist for ArrayVec<T, N> {
    type State = Vec<T::State>;

    fn save(&self) -> Self::State {
        self.iter().map(T::save).collect()
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        if state.len() > N {
            return Err(wrong_length(()));
        }
        state.into_iter().map(T::restore).collect()
    }
}

/// A sequence whose length the settings fix.
impl<T: Persist> Persist for Box<[T]> {
    type State = Vec<T::State>;

    fn save(&self) -> Self::State {
        self.iter().map(T::save).collect()
    }

    fn load(&mut self, state: Self::State) -> Loaded {
        load_each(self, state)
    }
}

impl<T: Persist, const N: usize> Persist for [T; N] {
    type State = Vec<T::State>;

    fn save(&self) -> Self::State {
        self.iter().map(T::save).collect()
    }

    fn load(&mut self, state: Self::State) -> Loaded {
        load_each(self, state)
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        ArrayVec::restore(state)?.into_inner().map_err(wrong_length)
    }
}

impl<T: Persist> Persist for Option<T> {
    type State = Option<T::State>;

    fn save(&self) -> Self::State {
        self.as_ref().map(T::save)
    }

    fn load(&mut self, state: Self::State) -> Loaded {
        match (self.as_mut(), state) {
            (Some(value), Some(state)) => value.load(state),
            (_, state) => Self::restore(state).map(|value| *self = value),
        }
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        state.map(T::restore).transpose()
    }
}

impl<T: Persist> Persist for Box<T> {
    type State = T::State;

    fn save(&self) -> Self::State {
        T::save(self)
    }

    fn load(&mut self, state: Self::State) -> Loaded {
        T::load(self, state)
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        T::restore(state).map(Box::new)
    }
}

impl<T: Persist> Persist for Arc<T> {
    type State = T::State;

    fn save(&self) -> Self::State {
        T::save(self)
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        T::restore(state).map(Arc::new)
    }
}

impl Persist for Arc<str> {
    type State = String;

    fn save(&self) -> String {
        self.to_string()
    }

    fn restore(state: String) -> Loaded<Self> {
        Ok(state.into())
    }
}

impl<K: Persist + Ord, V: Persist> Persist for BTreeMap<K, V> {
    type State = Vec<(K::State, V::State)>;

    fn save(&self) -> Self::State {
        self.iter().map(|(key, value)| (key.save(), value.save())).collect()
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        state.into_iter().map(Persist::restore).collect()
    }
}

/// A part that earlier files lack. Loading one of those leaves it as it was built.
#[derive(Debug)]
pub(crate) struct Added<T>(pub(crate) T);

impl<T: Persist> Persist for Added<T> {
    type State = Option<Box<T::State>>;

    fn save(&self) -> Self::State {
        Some(self.0.save().into())
    }

    fn load(&mut self, state: Self::State) -> Loaded {
        state.map_or(Ok(()), |state| self.0.load(*state))
    }
}

impl<T> Deref for Added<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Added<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

macro_rules! tuple {
    ($($name:ident $index:tt),+) => {
        impl<$($name: Persist),+> Persist for ($($name,)+) {
            type State = ($($name::State,)+);

            fn save(&self) -> Self::State {
                ($(self.$index.save(),)+)
            }

            fn restore(state: Self::State) -> Loaded<Self> {
                Ok(($($name::restore(state.$index)?,)+))
            }
        }
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);

/// Implements [`Persist`] field by field, or for an enum by codes.
///
/// Every field of both structs must be named, so that neither can gain one unnoticed. Those that
/// the settings determine come after `; derived`.
macro_rules! persist {
    (enum $name:ty { $($variant:ident = $code:literal),+ $(,)? }) => {
        $crate::state::persist_as!(
            $name as u8,
            |value| match value { $(Self::$variant => $code),+ },
            |code| match code {
                $($code => Ok(Self::$variant),)+
                _ => Err($crate::state::Malformed::new(format!("has the unknown code {code}"))),
            }
        );
    };
    ($(impl[$($generics:tt)+])? struct $name:ty as $state:ty { $($field:ident),+ $(,)? }) => {
        impl$(<$($generics)+>)? $crate::state::Persist for $name {
            $crate::state::persist!(@save $state, $($field),+ ;);

            fn restore(state: $state) -> $crate::state::Loaded<Self> {
                Ok(Self {
                    $($field: $crate::state::Persist::restore(state.$field)
                        .map_err(|error| error.under(stringify!($field)))?),+
                })
            }
        }
    };
    ($(impl[$($generics:tt)+])? struct $name:ty as $state:ty {
        $($field:ident),+ ; derived $($derived:ident),* $(; checked by $check:path)?
    }) => {
        impl$(<$($generics)+>)? $crate::state::Persist for $name {
            $crate::state::persist!(@save $state, $($field),+ ; $($derived),*);

            fn load(&mut self, state: $state) -> $crate::state::Loaded {
                $($crate::state::Persist::load(&mut self.$field, state.$field)
                    .map_err(|error| error.under(stringify!($field)))?;)+
                $($check(self)?;)?
                Ok(())
            }
        }
    };
    (@save $state:ty, $($field:ident),+ ; $($derived:ident),*) => {
        type State = $state;

        fn save(&self) -> $state {
            let Self { $($field,)+ $($derived: _,)* } = self;
            Self::State { $($field: $crate::state::Persist::save($field)),+ }
        }
    };
}
pub(crate) use persist;

/// Implements [`Persist`] by two functions.
macro_rules! persist_as {
    ($name:ty as $state:ty, $save:expr, $restore:expr) => {
        impl $crate::state::Persist for $name {
            type State = $state;

            #[inline]
            fn save(&self) -> $state {
                let save: fn(&Self) -> $state = $save;
                save(self)
            }

            #[inline]
            fn restore(state: $state) -> $crate::state::Loaded<Self> {
                let restore: fn($state) -> $crate::state::Loaded<Self> = $restore;
                restore(state)
            }
        }
    };
}
pub(crate) use persist_as;
