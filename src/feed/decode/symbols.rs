//! Gives each of a connection's symbols an index.

use foldhash::HashMap;

use super::quoted;
use super::split::is_garbled;
use crate::market::Symbol;

/// The most that a monitor can be told to accept; it bounds this table.
pub(crate) const MAX_NAMES: usize = 200_000;

/// Indices by names of under 16 bytes, as little-endian numbers.
///
/// A look-up is made for each row, so a direct-mapped cache stands before the map.
#[derive(Debug, Clone)]
pub(super) struct ShortNames {
    cache: Box<[(u128, u32); CACHED]>,
    all: HashMap<u128, u32>,
}

const CACHED: usize = 256;
/// No name, since its last byte is no length.
const VACANT: u128 = u128::MAX;

impl Default for ShortNames {
    fn default() -> Self {
        Self { cache: Box::new([(VACANT, 0); CACHED]), all: HashMap::default() }
    }
}

impl ShortNames {
    #[inline(always)]
    fn slot(name: u128) -> usize {
        let folded = name as u64 ^ ((name >> 64) as u64).rotate_left(29);
        (folded.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize
    }

    #[inline(always)]
    pub(super) fn get(&self, name: u128) -> Option<u32> {
        let (cached, index) = self.cache[Self::slot(name)];
        if cached == name { Some(index) } else { self.all.get(&name).copied() }
    }

    pub(super) fn insert(&mut self, name: u128, index: u32) {
        let slot = &mut self.cache[Self::slot(name)];
        match slot.0 {
            VACANT => *slot = (name, index),
            _ => _ = self.all.insert(name, index),
        }
    }
}

#[derive(Debug)]
pub(super) struct Symbols {
    default: Option<Symbol>,
    default_index: Option<u32>,
    indices: HashMap<Box<str>, u32>,
    short: ShortNames,
    new: Vec<Symbol>,
}

impl Symbols {
    pub(super) fn new(default: Option<Symbol>) -> Self {
        Self {
            default,
            default_index: None,
            indices: HashMap::default(),
            short: ShortNames::default(),
            new: Vec::new(),
        }
    }

    /// The index of rows without a symbol, once there has been one.
    pub(super) fn default_index(&self) -> Option<u32> {
        self.default_index
    }

    pub(super) fn short(&self) -> &ShortNames {
        &self.short
    }

    pub(super) fn len(&self) -> usize {
        self.indices.len()
    }

    pub(super) fn index(&mut self, name: Option<&str>) -> Result<u32, String> {
        let Some(name) = name else {
            let default =
                self.default.clone().ok_or("the symbol is missing; send one, or set --symbol")?;
            return self
                .index(Some(default.as_str()))
                .inspect(|&index| self.default_index = Some(index));
        };
        if let Some(&index) = self.indices.get(name) {
            return Ok(index);
        }
        if self.indices.len() >= MAX_NAMES {
            return Err(format!("more symbols than the limit of {MAX_NAMES}"));
        }
        if is_garbled(name) {
            return Err(format!("{} is no symbol", quoted(name)));
        }
        self.new.push(
            Symbol::new(name).map_err(|error| format!("{} is no symbol: {error}", quoted(name)))?,
        );
        let index = self.indices.len() as u32;
        self.indices.insert(name.into(), index);
        let mut key = [0; 16];
        // A field with a quote in it is not spelled as its name is.
        if name.len() < key.len() && !name.contains('"') {
            key[..name.len()].copy_from_slice(name.as_bytes());
            self.short.insert(u128::from_le_bytes(key), index);
        }
        Ok(index)
    }

    /// The symbols first seen since the last call, in the order of their indices.
    pub(super) fn take_new(&mut self) -> Vec<Symbol> {
        std::mem::take(&mut self.new)
    }
}
