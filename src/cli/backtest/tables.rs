//! A backtest as tables, and as JSON.

use serde_json::{Map, Value, json};

use crate::market::Span;
use crate::report::{Table, thousands};
use crate::study::backtest::{Backtest, HorizonResult, LargeMove};
use crate::wire::Seconds;

/// Confirmed jumps by the hour of the market's clock.
fn jumps_by_hour(backtest: &Backtest) -> [u64; 24] {
    let mut counts = [0; 24];
    for history in &backtest.histories {
        for jump in &history.jumps {
            counts[history.settings.market_zone.to_datetime(jump.at.to_jiff()).hour() as usize] +=
                1;
        }
    }
    counts
}

fn losses(backtest: &Backtest, result: &HorizonResult) -> Table {
    let tested = backtest.models[0];
    let title = format!("Horizon {}: {} forecasts", result.horizon, thousands(result.count as u64));
    let header = ["model", "QLIKE", &format!("{tested} / model"), "DM", "p", "squared log error"];
    let mut table = Table::new(title, header);
    for (m, name) in backtest.models.iter().enumerate() {
        let [statistic, p_value] = match result.tests[m] {
            Some(test) if test.p_value < 0.001 => {
                [format!("{:.1}", test.statistic), "<0.001".into()]
            }
            Some(test) => [format!("{:.1}", test.statistic), format!("{:.3}", test.p_value)],
            None => Default::default(),
        };
        // With many zero outcomes the loss can be negative, and then a ratio says nothing.
        let has_ratio = m > 0 && result.qlike[0] > 0.0 && result.qlike[m] > 0.0;
        let ratio = if has_ratio {
            format!("{:.3}", result.qlike[0] / result.qlike[m])
        } else {
            String::new()
        };
        table.row(
            name,
            [
                format!("{:.4}", result.qlike[m]),
                ratio,
                statistic,
                p_value,
                format!("{:.4}", result.squared_log_error[m]),
            ],
        );
    }
    table
}

fn burst_count(backtest: &Backtest) -> usize {
    backtest.histories.iter().map(|history| history.bursts().count()).sum()
}

/// A short or calm file has few moves so large, and the rest of its list deserve no flag.
const LARGE_SCORE: f64 = 7.0;

fn is_flagged(found: &LargeMove) -> bool {
    found.jump_delay.or(found.burst_delay).is_some()
}

fn largest_moves(backtest: &Backtest) -> Table {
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
        moves.iter().filter(|found| is_flagged(found)).count(),
        moves.len(),
        large().filter(|found| is_flagged(found)).count(),
        large().count(),
        thousands(burst_count(backtest) as u64),
    ))
}

pub(super) fn all(backtest: &Backtest) -> Vec<Table> {
    let tested = backtest.models[0];
    let mut tables: Vec<_> =
        backtest.horizons.iter().map(|result| losses(backtest, result)).collect();
    let note = format!(
        "Lower is better. DM is the Diebold-Mariano statistic on QLIKE: below -2, {tested} is clearly better."
    );
    let last = tables.pop().map(|table| table.note(note));
    tables.extend(last);

    let header = ["horizon", "within interval", "below", "above", "loss beyond value at risk"];
    let mut coverage = Table::new(format!("Coverage of {tested}"), header);
    coverage.row("intended", ["90.0%", "5.0%", "5.0%", "1.00%"].map(String::from));
    for HorizonResult { horizon, coverage: c, .. } in &backtest.horizons {
        let cells = [(c.interval, 1), (c.below, 1), (c.above, 1), (c.value_at_risk, 2)];
        coverage.row(horizon, cells.map(|(share, places)| format!("{:.places$}%", 100.0 * share)));
    }

    let counts = jumps_by_hour(backtest);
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
    tables.extend([
        coverage,
        jumps
            .note(format!("{} in the whole input, or {rate:.2} per 1,440 bars.", thousands(total))),
        largest_moves(backtest),
    ]);
    tables
}

pub(super) fn json(backtest: &Backtest) -> Value {
    let by_model = |value: &dyn Fn(usize) -> Value| -> Map<_, _> {
        backtest.models.iter().enumerate().map(|(m, name)| (name.to_string(), value(m))).collect()
    };
    let horizons = backtest.horizons.iter().map(|result| {
        json!({
            "seconds": Seconds(result.horizon.into()),
            "n": result.count,
            "qlike": by_model(&|m| json!(result.qlike[m])),
            "squared_log_error": by_model(&|m| json!(result.squared_log_error[m])),
            "diebold_mariano": by_model(&|m| json!(result.tests[m])),
            "coverage": result.coverage,
        })
    });
    let moves = backtest.largest_moves.iter().map(|found| {
        json!({
            "symbol": backtest.histories[found.symbol].symbol.as_str(),
            "from": found.start.to_string(),
            "seconds": Seconds(found.length.into()),
            "return": found.log_return,
            "score": found.score,
            "flagged": is_flagged(found),
            "jump_delay_seconds": found.jump_delay.map(Span::seconds),
            "burst_delay_seconds": found.burst_delay.map(Span::seconds),
        })
    });
    json!({
        "model": backtest.models[0],
        "symbols": backtest.histories.iter().map(|history| history.symbol.as_str()).collect::<Vec<_>>(),
        "bars": backtest.histories.iter().map(|history| history.rows.len()).sum::<usize>(),
        "horizons": horizons.collect::<Vec<_>>(),
        "jumps_by_hour": jumps_by_hour(backtest),
        "bursts": burst_count(backtest),
        "largest_moves": moves.collect::<Vec<_>>(),
    })
}
