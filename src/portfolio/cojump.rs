//! Finds members' flags that come together more than chance would have them.

use std::collections::BTreeMap;

use super::member::Member;
use crate::market::{Cojump, Span, Symbol, Timestamp};
use crate::numeric::exp;
use crate::state::{persist, v2};

/// Flags this close are together.
const TOGETHER: Span = Span::SECOND.times(15);
/// Further members are awaited this long. A confirmed jump comes a few seconds after a burst.
const GATHER: Span = Span::SECOND.times(10);
/// For so long after a co-jump, its members' flags are its aftermath, up to so many times its size.
const AFTERMATH: (Span, f64) = (Span::MINUTE, 2.0);
/// Up to this length, the bar's close is awaited, which gives every member's move.
const LONGEST_WAIT: Span = Span::MINUTE;
/// About a symbol's chance of a flag within that time or within a minute's candle, and the
/// chance that is allowed for so many by accident.
const FLAG_CHANCE: f64 = 0.002;
const ACCIDENT: f64 = 5e-4;

/// The fewest of so many members that make a co-jump, by the Poisson distribution.
pub(super) fn members_needed(members: usize) -> usize {
    let mean = FLAG_CHANCE * members as f64;
    let (mut count, mut term, mut tail) = (0, exp(-mean), 1.0);
    while tail > ACCIDENT && count < members {
        count += 1;
        tail -= term;
        term *= mean / count as f64;
    }
    count.max(2)
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Flag {
    /// When it was raised, and when the price began to move.
    pub(super) time: Timestamp,
    pub(super) at: Timestamp,
    pub(super) log_return: f64,
    pub(super) is_jump: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Cojumps {
    flags: BTreeMap<Symbol, Flag>,
    /// When the flags that have been gathered are reported.
    pub(super) due: Timestamp,
    /// The sizes of the last co-jump's moves, and the end of its aftermath.
    reported: BTreeMap<Symbol, f64>,
    aftermath_until: Timestamp,
    pub(super) id: u64,
}

impl Cojumps {
    pub(super) fn new() -> Self {
        Self {
            flags: BTreeMap::new(),
            due: Timestamp::MAX,
            reported: BTreeMap::new(),
            aftermath_until: Timestamp::MIN,
            id: 0,
        }
    }

    pub(super) fn forget_flags(&mut self) {
        *self = Self { id: self.id, ..Self::new() };
    }

    fn is_aftermath(&self, symbol: &Symbol, flag: &Flag) -> bool {
        let is_smaller = |earlier: &f64| flag.log_return.abs() < AFTERMATH.1 * earlier;
        flag.time <= self.aftermath_until && self.reported.get(symbol).is_some_and(is_smaller)
    }

    /// `now` is just after the flag's time, unless the flag is late.
    pub(super) fn note(
        &mut self,
        symbol: &Symbol,
        flag: Flag,
        now: Timestamp,
        step: Span,
        needed: usize,
    ) {
        let is_gathering = self.due != Timestamp::MAX;
        if !is_gathering {
            self.flags.retain(|_, own| own.time.since(flag.time).abs() <= TOGETHER);
        }
        // A jump tells the moment better than a burst does.
        let kept = self.flags.entry(symbol.clone()).or_insert(flag);
        if !kept.is_jump || !is_gathering {
            *kept = if flag.is_jump || !kept.is_jump {
                flag
            } else {
                Flag { time: flag.time, ..*kept }
            };
        }
        let fresh = || self.flags.iter().filter(|own| !self.is_aftermath(own.0, own.1)).count();
        if !is_gathering && self.flags.len() >= needed && 2 * fresh() >= needed {
            let is_candle = step >= Span::MINUTE && flag.time.floor(Span::MINUTE) == flag.time;
            self.due = match flag.time + GATHER {
                _ if is_candle => now,
                end if step <= LONGEST_WAIT => end.ceil(step).max(now),
                end => end.max(now),
            };
        }
    }

    /// Reports the flags that have been gathered, with the time. `members` come with their weights.
    pub(super) fn report<'a>(
        &mut self,
        now: Timestamp,
        members: impl Iterator<Item = (&'a Member, f64)>,
    ) -> Option<(Timestamp, Cojump)> {
        self.due = Timestamp::MAX;
        let flags = std::mem::take(&mut self.flags);
        let first = flags.values().map(|flag| flag.time).min()?;
        let jumped = flags.values().filter(|flag| flag.is_jump).map(|flag| flag.at).min();
        let at = jumped.or(flags.values().map(|flag| flag.at).max())?;
        let from = at.clamp(first - Span::MINUTE, first - Span::NANOSECOND);
        self.id += 1;
        let mut cojump = Cojump { id: self.id, at, members: Vec::new(), weighted_return: 0.0 };
        for (member, weight) in members {
            let flag = flags.get(&member.symbol);
            let has_closed = member.last_seen() >= flag.map_or(first, |flag| flag.time);
            let moved = match flag {
                _ if has_closed => member.return_since(from),
                Some(flag) => flag.log_return,
                None => 0.0,
            };
            cojump.members.extend(flag.map(|_| (member.symbol.clone(), moved)));
            cojump.weighted_return += weight * moved;
        }
        let last = flags.values().map(|flag| flag.time).max()?;
        let size = |(symbol, moved): &(Symbol, f64)| {
            (symbol.clone(), moved.abs().max(flags[symbol].log_return.abs()))
        };
        self.reported = cojump.members.iter().map(size).collect();
        self.aftermath_until = last + AFTERMATH.0;
        // A flag is taken a nanosecond after its time.
        Some((if now == last + Span::NANOSECOND { last } else { now }, cojump))
    }
}

persist!(struct Flag as v2::CojumpFlag { time, at, log_return, is_jump });
persist!(struct Cojumps as v2::Cojumps { flags, due, reported, aftermath_until, id });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_larger_portfolio_needs_more_members() {
        assert_eq!([1, 2, 14, 50, 500, 5000].map(members_needed), [2, 2, 2, 3, 7, 23]);
    }
}
