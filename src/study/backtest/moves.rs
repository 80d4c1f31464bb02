//! The largest moves in hindsight, and the flags that each one got.

use std::cmp::Reverse;
use std::ops::Range;

use crate::market::{EventKind, Span, Timestamp};
use crate::numeric::square;
use crate::study::history::{History, Raised};

const LISTED: usize = 20;
/// A move is listed only if it is the largest within this many of its own lengths.
const APART: i64 = 10;
/// A move is measured against those of this time before it, and against at least so many.
const PAST: (Span, usize) = (Span::DAY.times(5), 250);
/// A flag counts until this long after the move, since the ticks that show it may lag.
const GRACE: Span = Span::SECOND.times(5);

#[derive(Debug)]
pub(crate) struct LargeMove {
    /// Indexes the histories.
    pub(crate) symbol: usize,
    pub(crate) start: Timestamp,
    pub(crate) length: Span,
    pub(crate) log_return: f64,
    /// Its size over the root mean square of the moves before it.
    pub(crate) score: f64,
    /// From its start to the first confirmed jump and the first burst in its direction. That is
    /// negative for one raised within the length before, or for a burst that was still open.
    pub(crate) jump_delay: Option<Span>,
    pub(crate) burst_delay: Option<Span>,
}

impl LargeMove {
    pub(crate) fn is_flagged(&self) -> bool {
        self.jump_delay.or(self.burst_delay).is_some()
    }
}

/// Largest first. A move is that of one bar, or of a minute if bars are shorter.
pub(super) fn largest(
    histories: &[History],
    scored: impl Fn(&History) -> Range<usize>,
) -> Vec<LargeMove> {
    let each = |(symbol, history): (usize, &History)| of_symbol(symbol, history, scored(history));
    let mut all: Vec<_> = histories.iter().enumerate().flat_map(each).collect();
    all.sort_by(|a, b| b.score.total_cmp(&a.score));
    all.truncate(LISTED);
    all
}

/// The start, log return and score of each move over `bars` that begins among the `scored` rows.
fn scored_moves(
    history: &History,
    bars: usize,
    scored: Range<usize>,
) -> Vec<(Timestamp, f64, f64)> {
    let runs = history.rows.windows(bars).enumerate();
    let moves: Vec<(usize, Timestamp, f64)> = runs
        .filter(|(_, run)| run[0].session == run[bars - 1].session)
        .map(|(row, run)| {
            let start = run[0].close - history.settings.bar;
            (row, start, run.iter().map(|row| row.log_return).sum())
        })
        .collect();
    let mut sums = vec![0.0];
    moves.iter().for_each(|each| sums.push(sums[sums.len() - 1] + square(each.2)));
    let score = |(index, &(row, start, log_return)): (usize, &(usize, Timestamp, f64))| {
        // The moves that overlap it are no part of its past.
        let until = index.checked_sub(bars - 1).filter(|_| scored.contains(&row))?;
        let recent = moves.partition_point(|earlier| earlier.1 < start - PAST.0);
        let from = recent.min(until.saturating_sub(PAST.1 * bars));
        let score = log_return.abs() / ((sums[until] - sums[from]) / (until - from) as f64).sqrt();
        score.is_normal().then_some((start, log_return, score))
    };
    moves.iter().enumerate().filter_map(score).collect()
}

fn of_symbol(symbol: usize, history: &History, scored: Range<usize>) -> Vec<LargeMove> {
    let bars = Span::MINUTE.count(history.settings.bar).max(1);
    let length = history.settings.bar.times(bars);
    let mut moves = scored_moves(history, bars as usize, scored);
    // Of moves that are nearly equal, the last begins nearest to its cause.
    let rank = |score: f64| (libm::log(score) * 100.0) as i64;
    moves.sort_by_cached_key(|&(start, _, score)| Reverse((rank(score), start)));
    let mut listed: Vec<LargeMove> = Vec::new();
    for (start, log_return, score) in moves {
        if listed.len() == LISTED {
            break;
        } else if listed.iter().any(|larger| larger.start.since(start).abs() <= length.times(APART))
        {
            continue;
        }
        let delay = |kind| {
            let is_own = |flag: &&Raised| {
                flag.kind == kind
                    && flag.log_return * log_return > 0.0
                    && flag.time <= start + length + GRACE
                    && (flag.time > start - length || flag.open_until > start)
            };
            history.raised.iter().find(is_own).map(|flag| flag.time.since(start))
        };
        listed.push(LargeMove {
            symbol,
            start,
            length,
            log_return,
            score,
            jump_delay: delay(EventKind::Jump),
            burst_delay: delay(EventKind::Burst),
        });
    }
    listed
}
