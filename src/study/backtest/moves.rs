//! The largest moves in hindsight, and the flags that each one got.

use std::ops::Range;

use crate::market::{EventKind, Span, Timestamp};
use crate::numeric::square;
use crate::study::history::{History, Raised, Row};

const LISTED: usize = 20;
/// A move is listed only if it is the largest within this many of its own lengths.
const APART: i64 = 10;
/// A flag counts until this long after the move, since the ticks that show it may lag.
const GRACE: Span = Span::SECOND.times(5);

#[derive(Debug)]
pub(crate) struct LargeMove {
    /// Indexes the histories.
    pub(crate) symbol: usize,
    pub(crate) start: Timestamp,
    pub(crate) length: Span,
    pub(crate) log_return: f64,
    /// Its size over the root mean square of all the symbol's moves.
    pub(crate) score: f64,
    /// From its start to the first confirmed jump and the first burst in its direction. That is
    /// negative for one raised within the length before, or for a burst that was still open.
    pub(crate) jump_delay: Option<Span>,
    pub(crate) burst_delay: Option<Span>,
}

/// Largest first. A move is that of one bar, or of a minute if bars are shorter.
pub(super) fn largest(
    histories: &[History],
    scored: impl Fn(&History) -> Range<usize>,
) -> Vec<LargeMove> {
    let each = |(symbol, history): (usize, &History)| {
        of_symbol(symbol, history, history.rows.get(scored(history)).unwrap_or_default())
    };
    let mut all: Vec<_> = histories.iter().enumerate().flat_map(each).collect();
    all.sort_by(|a, b| b.score.total_cmp(&a.score));
    all.truncate(LISTED);
    all
}

fn of_symbol(symbol: usize, history: &History, rows: &[Row]) -> Vec<LargeMove> {
    let bars = Span::MINUTE.count(history.settings.bar).max(1);
    let length = history.settings.bar.times(bars);
    let mut moves: Vec<(Timestamp, f64)> = rows
        .windows(bars as usize)
        .filter(|run| run[0].session == run[run.len() - 1].session)
        .map(|run| (run[run.len() - 1].close - length, run.iter().map(|row| row.log_return).sum()))
        .collect();
    let typical =
        (moves.iter().map(|each| square(each.1)).sum::<f64>() / moves.len() as f64).sqrt();
    moves.retain(|(_, log_return)| *log_return != 0.0);
    // Of moves that are equal but for rounding, the last begins nearest to its cause.
    moves.sort_unstable_by(|a, b| {
        (b.1.abs() as f32).total_cmp(&(a.1.abs() as f32)).then(b.0.cmp(&a.0))
    });
    let mut listed: Vec<LargeMove> = Vec::new();
    for (start, log_return) in moves {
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
            score: log_return.abs() / typical,
            jump_delay: delay(EventKind::Jump),
            burst_delay: delay(EventKind::Burst),
        });
    }
    listed
}
