//! A backtest as JSON.

use serde_json::{Map, Value, json};

use super::flags::{burst_count, is_flagged, jumps_by_hour};
use crate::market::Span;
use crate::study::backtest::{Backtest, Losses, Scored, Scores, TERM_MODELS, TermResult};
use crate::wire::Seconds;

pub(super) fn by_model(models: &[&str], value: impl Fn(usize) -> Value) -> Map<String, Value> {
    models.iter().enumerate().map(|(m, name)| (name.to_string(), value(m))).collect()
}

fn losses(models: &[&str], losses: &Losses) -> Value {
    json!({
        "n": losses.count,
        "qlike": by_model(models, |m| json!(losses.qlike[m])),
        "squared_log_error": by_model(models, |m| json!(losses.squared_log_error[m])),
        "diebold_mariano": by_model(models, |m| json!(losses.tests[m])),
        "coverage": losses.coverage,
    })
}

fn scores(backtest: &Backtest, models: &[&str], scores: &Scores) -> Value {
    let of_symbol = |(scored, own): &(Scored, Losses)| {
        let mut entry = losses(models, own);
        entry["symbol"] = backtest.histories[scored.symbol].symbol.as_str().into();
        entry["from"] = scored.periods[0].start.to_string().into();
        entry["to"] = scored.periods[scored.periods.len() - 1].start.to_string().into();
        entry
    };
    let mut entry = losses(models, &scores.pooled);
    entry["by_symbol"] = scores.by_symbol.iter().map(of_symbol).collect();
    entry
}

fn term(backtest: &Backtest, result: &TermResult) -> Value {
    let mut entry = scores(backtest, &TERM_MODELS, &result.scores);
    entry["term"] = (*result.term).into();
    for (index, own) in result.breaches.iter().enumerate() {
        let sides = |m: usize| json!({"long": own[m][0], "short": own[m][1]});
        entry["by_symbol"][index]["value_at_risk"] = by_model(&TERM_MODELS, sides).into();
    }
    entry
}

pub(super) fn of(backtest: &Backtest) -> Value {
    let horizons = backtest.horizons.iter().map(|result| {
        let mut entry = scores(backtest, &backtest.models, &result.scores);
        entry["seconds"] = json!(Seconds(result.horizon.into()));
        entry
    });
    let burn_in = backtest.histories.iter().map(|history| {
        (history.symbol.to_string(), json!(backtest.scope.burn_in(history).min(history.rows.len())))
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
        "burn_in_bars": burn_in.collect::<Map<_, _>>(),
        "horizons": horizons.collect::<Vec<_>>(),
        "terms": backtest.terms.iter().map(|result| term(backtest, result)).collect::<Vec<_>>(),
        "jumps_by_hour": jumps_by_hour(backtest),
        "bursts": burst_count(backtest),
        "largest_moves": moves.collect::<Vec<_>>(),
    })
}
