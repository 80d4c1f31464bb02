//! Everything that monitors are told, in order. The same journal always gives the same events,
//! which is what recordings and a cluster's log rest on.

use std::sync::Arc;

use serde::Serialize;

use super::input::{ConnectionId, SourcePosition};
use crate::market::{Cause, Notice, Observation, Symbol, Timestamp, Venue};
use crate::settings::SettingsBySymbol;
use crate::state::{self, Loaded, Malformed, Persist, read, v1, v2};

/// Given out at each [`Entry::Open`], as a [`SymbolTable`](super::SymbolTable) does.
pub(crate) type SymbolId = u32;

#[derive(Debug, Clone)]
pub(crate) enum Entry {
    Input {
        symbol_id: SymbolId,
        observation: Observation,
        source: SourcePosition,
    },
    Open(Symbol),
    /// Drops the symbol's monitor, and frees its id.
    Close {
        symbol_id: SymbolId,
        cause: Cause,
    },
    /// What was learned elsewhere under the same settings. A monitor that is not ready takes it.
    Warm {
        symbol_id: SymbolId,
        learned: Arc<v2::Learned>,
    },
    /// The symbol's ticks, and so its time, now come from this connection.
    Follow {
        symbol_id: SymbolId,
        connection: ConnectionId,
        venue: Option<Venue>,
    },
    Clock {
        connection: ConnectionId,
        now: Timestamp,
    },
    /// For each symbol that follows the connection.
    Broadcast {
        connection: ConnectionId,
        notice: Notice,
    },
    Notice {
        symbol_id: SymbolId,
        notice: Notice,
    },
    Settings(Arc<SettingsBySymbol>),
    /// Ends the input of every symbol.
    Finish,
}

/// The refits that were not done in time, each by its symbol and the bar at which it was missed.
pub(crate) type LateRefits = foldhash::HashSet<(Symbol, u64)>;

impl Entry {
    /// Appends a tag byte and the fields. `before` is the time of the block's previous input.
    pub(crate) fn pack(&self, before: &mut Timestamp, out: &mut Vec<u8>) {
        fn put(tag: u8, fields: &impl Persist<State: Serialize>, out: &mut Vec<u8>) {
            out.push(tag);
            state::write(fields, out);
        }
        match self {
            Self::Input { symbol_id, observation, .. } => {
                out.push(0);
                out.extend(symbol_id.to_le_bytes());
                observation.pack(std::mem::replace(before, observation.start()), out);
            }
            Self::Open(symbol) => put(1, symbol, out),
            Self::Follow { symbol_id, connection, venue } => {
                put(2, &(*symbol_id, *connection, *venue), out)
            }
            Self::Clock { connection, now } => put(3, &(*connection, *now), out),
            Self::Broadcast { connection, notice } => put(4, &(*connection, *notice), out),
            Self::Notice { symbol_id, notice } => put(5, &(*symbol_id, *notice), out),
            Self::Settings(settings) => put(8, settings, out),
            Self::Finish => out.push(7),
            Self::Close { symbol_id, cause } => put(9, &(*symbol_id, *cause), out),
            Self::Warm { symbol_id, learned } => {
                out.push(10);
                state::encode(&(symbol_id, &**learned), out);
            }
        }
    }

    /// The entries of a block whose first time counts from 1970.
    pub(crate) fn unpack_all(mut block: &[u8]) -> Loaded<Vec<Self>> {
        let input = &mut block;
        let mut before = Timestamp::from_nanos(0);
        let mut entries = Vec::with_capacity(input.len() / 29);
        while let Some(&tag) = input.split_off_first() {
            entries.push(match tag {
                0 => {
                    let cut_short = || Malformed::new("a tick is cut short");
                    let (symbol_id, rest) = input.split_first_chunk().ok_or_else(cut_short)?;
                    let symbol_id = u32::from_le_bytes(*symbol_id);
                    *input = rest;
                    let observation = Observation::unpack(before, input).ok_or_else(cut_short)?;
                    before = observation.start();
                    Self::Input { symbol_id, observation, source: SourcePosition::default() }
                }
                1 => Self::Open(read(input)?),
                2 => read(input).map(|(symbol_id, connection, venue)| Self::Follow {
                    symbol_id,
                    connection,
                    venue,
                })?,
                3 => read(input).map(|(connection, now)| Self::Clock { connection, now })?,
                4 => read(input)
                    .map(|(connection, notice)| Self::Broadcast { connection, notice })?,
                5 => read(input).map(|(symbol_id, notice)| Self::Notice { symbol_id, notice })?,
                6 => Self::Settings(Persist::restore(v1::read_settings(input)?)?),
                7 => Self::Finish,
                8 => Self::Settings(read(input)?),
                9 => read(input).map(|(symbol_id, cause)| Self::Close { symbol_id, cause })?,
                10 => state::decode(input).map(|(symbol_id, learned)| Self::Warm {
                    symbol_id,
                    learned: Arc::new(learned),
                })?,
                _ => return Err(Malformed::new(format!("the entry tag {tag} is unknown"))),
            });
        }
        Ok(entries)
    }

    pub(crate) fn symbol_id_mut(&mut self) -> Option<&mut SymbolId> {
        match self {
            Self::Input { symbol_id, .. }
            | Self::Follow { symbol_id, .. }
            | Self::Close { symbol_id, .. }
            | Self::Warm { symbol_id, .. }
            | Self::Notice { symbol_id, .. } => Some(symbol_id),
            _ => None,
        }
    }
}
