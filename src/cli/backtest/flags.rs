//! A backtest's jumps, bursts and largest moves, as tables.

use crate::market::{Span, thousands};
use crate::report::Table;
use crate::study::backtest::Backtest;

pub(super) fn jumps(backtest: &Backtest) -> Table {
    let counts = backtest.jumps_by_hour();
    let total = counts.iter().sum::<u64>();
    let bars = backtest.histories.iter().map(|h| h.rows.len()).sum::<usize>();
    let hours = (0..12).map(|hour| format!("+{hour}h"));
    let mut jumps = Table::new(
        "Confirmed jumps by the market's time of day",
        ["from".into()].into_iter().chain(hours),
    );
    for (start, half) in ["00:00", "12:00"].iter().zip(counts.chunks(12)) {
        jumps.row(start, half.iter().map(u64::to_string));
    }
    let rate = 1440.0 * total as f64 / bars as f64;
    jumps.note(format!("{} in the whole input, or {rate:.2} per 1,440 bars.", thousands(total)))
}

/// A short or calm file has few moves so large, and the rest of its list deserve no flag.
const LARGE_SCORE: f64 = 7.0;

pub(super) fn largest_moves(backtest: &Backtest) -> Table {
    let moves = &backtest.largest_moves;
    let header = ["from", "symbol", "over", "move", "typical moves", "jump after", "burst after"];
    let mut table = Table::new("The largest moves, on the market's clock", header);
    let after = |delay: Option<Span>| match delay {
        None => "none".into(),
        Some(delay) if delay.is_multiple_of(Span::MINUTE) => delay.to_string(),
        Some(delay) => format!("{:.1}s", delay.seconds()),
    };
    for found in moves {
        let history = &backtest.histories[found.symbol];
        let start = history.settings.market_zone.to_datetime(found.start.to_jiff());
        table.row(
            start.strftime("%F %T"),
            [
                history.symbol.to_string(),
                found.length.to_string(),
                format!("{:+.0} bp", 1e4 * found.log_return),
                format!("{:.1}", found.score),
                after(found.jump_delay),
                after(found.burst_delay),
            ],
        );
    }
    let large = || moves.iter().filter(|found| found.score >= LARGE_SCORE);
    table.note(format!(
        "{} of these {} were flagged, and {} of the {} that reach {LARGE_SCORE} typical moves.\n\
         The whole input has {} bursts.\n\
         A typical move is the root mean square of the five days before, and of at least 250 moves.\n\
         A delay runs from the start of the move, so a flag on bars comes one bar after it.",
        moves.iter().filter(|found| found.is_flagged()).count(),
        moves.len(),
        large().filter(|found| found.is_flagged()).count(),
        large().count(),
        thousands(backtest.burst_count() as u64),
    ))
}
