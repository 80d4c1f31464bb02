//! Everything that monitors are told, in order. The same journal always gives the same events,
//! which is what recordings and a cluster's log rest on.

use std::sync::Arc;

use super::{ConnectionId, Cut, Place};
use crate::market::{Notice, Observation, Symbol, Timestamp, Venue};
use crate::settings::Plan;
use crate::stored::{Loaded, Malformed, Stored, take};

/// A symbol's `rank` is the order of its [`Entry::Open`].
#[derive(Debug, Clone)]
pub(crate) enum Entry {
    Input {
        rank: u32,
        observation: Observation,
        place: Place,
    },
    Open(Symbol),
    /// The symbol's ticks, and so its time, now come from this connection.
    Follow {
        rank: u32,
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
        rank: u32,
        notice: Notice,
    },
    Plan(Arc<Plan>),
    /// Ends the input of every symbol.
    Finish,
}

/// What a reader of the journal receives.
pub(crate) enum Journaled {
    Entries(Vec<Entry>),
    /// The state after all earlier entries.
    Cut(Cut),
}

/// The refits that were not done in time, each by its symbol and the bar at which it was missed.
pub(crate) type LateRefits = foldhash::HashSet<(Symbol, u64)>;

impl Entry {
    /// Appends a tag byte and the fields. `before` is the time of the block's previous input.
    pub(crate) fn pack(&self, before: &mut Timestamp, out: &mut Vec<u8>) {
        fn put(tag: u8, fields: &impl Stored, out: &mut Vec<u8>) {
            out.push(tag);
            fields.save(out);
        }
        match self {
            Self::Input { rank, observation, .. } => {
                out.push(0);
                out.extend(rank.to_le_bytes());
                observation.pack(std::mem::replace(before, observation.start()), out);
            }
            Self::Open(symbol) => put(1, symbol, out),
            Self::Follow { rank, connection, venue } => put(2, &(*rank, *connection, *venue), out),
            Self::Clock { connection, now } => put(3, &(*connection, *now), out),
            Self::Broadcast { connection, notice } => put(4, &(*connection, *notice), out),
            Self::Notice { rank, notice } => put(5, &(*rank, *notice), out),
            Self::Plan(plan) => put(6, plan, out),
            Self::Finish => out.push(7),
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
                    let rank =
                        u32::from_le_bytes(take(4, input)?.try_into().map_err(Malformed::new)?);
                    let observation = Observation::unpack(before, input)
                        .ok_or_else(|| Malformed::new("a tick is cut short"))?;
                    before = observation.start();
                    Self::Input { rank, observation, place: Place::default() }
                }
                1 => Self::Open(Stored::read(input)?),
                2 => Stored::read(input).map(|(rank, connection, venue)| Self::Follow {
                    rank,
                    connection,
                    venue,
                })?,
                3 => {
                    Stored::read(input).map(|(connection, now)| Self::Clock { connection, now })?
                }
                4 => Stored::read(input)
                    .map(|(connection, notice)| Self::Broadcast { connection, notice })?,
                5 => Stored::read(input).map(|(rank, notice)| Self::Notice { rank, notice })?,
                6 => Self::Plan(Stored::read(input)?),
                7 => Self::Finish,
                _ => return Err(Malformed::new(format!("the entry tag {tag} is unknown"))),
            });
        }
        Ok(entries)
    }

    pub(crate) fn rank_mut(&mut self) -> Option<&mut u32> {
        match self {
            Self::Input { rank, .. } | Self::Follow { rank, .. } | Self::Notice { rank, .. } => {
                Some(rank)
            }
            _ => None,
        }
    }
}
