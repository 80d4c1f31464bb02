//! A backtest's scores as tables.

use super::flags;
use crate::estimate::residuals::Test;
use crate::market::thousands;
use crate::report::{Table, p_value};
use crate::study::backtest::{Backtest, Breaches, Losses, Scores, TERM_MODELS};
use crate::study::history::History;

pub(super) fn test_cells(test: Option<Test>) -> [String; 2] {
    test.map(|test| [format!("{:.1}", test.statistic), p_value(test.p_value)]).unwrap_or_default()
}

pub(super) fn ratio(losses: &Losses, model: usize) -> String {
    losses.ratio(model).map(|ratio| format!("{ratio:.3}")).unwrap_or_default()
}

pub(super) fn percent(share: f64, places: usize) -> String {
    format!("{:.places$}%", 100.0 * share)
}

fn scored_periods(backtest: &Backtest) -> Table {
    let header = ["symbol", "bars", "burn-in", "scored from", "to", "zone"];
    let mut table = Table::new("What is scored", header);
    for history in &backtest.histories {
        let History { rows, settings, .. } = history;
        let scored = &rows[backtest.scope.rows(history).start.min(rows.len())..]
            [..backtest.scope.rows(history).len()];
        let [from, to] = [scored.first(), scored.last()].map(|row| {
            let local = row.map(|row| settings.market_zone.to_datetime(row.close.to_jiff()));
            local.map_or("never".into(), |local| local.strftime("%F %R").to_string())
        });
        let burn_in = backtest.scope.burn_in(history).min(rows.len());
        let [bars, burn_in] = [rows.len(), burn_in].map(|count| thousands(count as u64));
        let zone = settings.zone_name();
        table.row(&history.symbol, [bars, burn_in, from, to, zone.into()]);
    }
    table.note("The burn-in, in bars, only trains the models. A forecast is scored once its outcome is known.")
}

fn by_model(name: &str, models: &[&str], scores: &Scores) -> Table {
    let losses = &scores.pooled;
    let mut title = format!("{name}: {} forecasts", thousands(losses.count as u64));
    if scores.by_symbol.len() > 1 {
        title += &format!(", pooled over {} symbols", scores.by_symbol.len());
    }
    let own_over_other = format!("{} / model", models[0]);
    let header = ["model", "QLIKE", &own_over_other, "DM", "p", "squared log error"];
    let mut table = Table::new(title, header);
    for (m, name) in models.iter().enumerate() {
        let [statistic, p_value] = test_cells(losses.tests[m]);
        let [qlike, error] =
            [losses.qlike[m], losses.squared_log_error[m]].map(|loss| format!("{loss:.4}"));
        table.row(name, [qlike, ratio(losses, m), statistic, p_value, error]);
    }
    table
}

fn by_symbol(backtest: &Backtest, name: &str, models: &[&str], scores: &Scores) -> Table {
    let last = models.len() - 1;
    let header = (["symbol", "forecasts", "QLIKE"].map(String::from).into_iter())
        .chain(models[1..].iter().map(|model| format!("/ {model}")))
        .chain([format!("DM, {}", models[last])])
        .chain(["p", "within interval", "beyond VaR"].map(String::from));
    let mut table = Table::new(format!("{name}: {} by symbol", models[0]), header);
    for (scored, losses) in &scores.by_symbol {
        let cells = ([thousands(losses.count as u64), format!("{:.4}", losses.qlike[0])]
            .into_iter())
        .chain((1..=last).map(|m| ratio(losses, m)))
        .chain(test_cells(losses.tests[last]))
        .chain([percent(losses.coverage.interval, 1), percent(losses.coverage.value_at_risk, 2)]);
        table.row(&backtest.histories[scored.symbol].symbol, cells);
    }
    table
}

/// The losses and the coverage of all horizons, or of all terms.
fn section(
    backtest: &Backtest,
    kind: &str,
    models: &[&str],
    all: &[(String, &Scores)],
) -> Vec<Table> {
    let (tested, is_pooled) = (models[0], backtest.histories.len() > 1);
    let mut tables = Vec::new();
    let header =
        [&kind.to_lowercase(), "within interval", "below", "above", "loss beyond value at risk"];
    let pooled = if is_pooled { ", pooled" } else { "" };
    let mut coverage = Table::new(format!("Coverage of {tested}{pooled}"), header);
    coverage.row("intended", ["90.0%", "5.0%", "5.0%", "1.00%"].map(String::from));
    for (name, scores) in all {
        let title = format!("{kind} {name}");
        tables.push(by_model(&title, models, scores));
        tables.extend(is_pooled.then(|| by_symbol(backtest, &title, models, scores)));
        let c = scores.pooled.coverage;
        let cells = [(c.interval, 1), (c.below, 1), (c.above, 1), (c.value_at_risk, 2)];
        coverage.row(name, cells.map(|(share, places)| percent(share, places)));
    }
    let mut note = format!(
        "Lower is better. DM is the Diebold-Mariano statistic on QLIKE: below -2, {tested} is clearly better."
    );
    if is_pooled {
        note += "\nSymbols move together, so a pooled test counts their losses at one time as one case.";
    }
    let Some(last) = tables.pop() else { return tables };
    tables.extend([last.note(note), coverage]);
    tables
}

fn value_at_risk(backtest: &Backtest) -> Table {
    let tests = ["Kupiec", "Christoffersen"];
    let header =
        [&["term", "symbol", "model", "outcomes", "falls"], &tests[..], &["rises"], &tests];
    let mut table = Table::new("Moves beyond the 99% value at risk", header.concat());
    let cells = |own: &Breaches| {
        [own.breaches.to_string(), p_value(own.kupiec), p_value(own.christoffersen)]
    };
    for result in &backtest.terms {
        for ((scored, _), by_model) in result.scores.by_symbol.iter().zip(&result.breaches) {
            let symbol = &backtest.histories[scored.symbol].symbol;
            for (model, sides) in TERM_MODELS.iter().zip(by_model) {
                let first =
                    [symbol.to_string(), model.to_string(), thousands(sides[0].count as u64)];
                table.row(&result.term, first.into_iter().chain(sides.iter().flat_map(cells)));
            }
        }
    }
    table.note(
        "Each day's last outlook is scored, against squared five-minute or longer returns with the breaks.\n\
         The tests take outcomes that do not overlap. The baselines assume normal returns.\n\
         Kupiec tests the rate of 1%, and Christoffersen also that breaches do not cluster.\n\
         Each is a p-value: below 0.05, the value at risk is rejected. A few hundred outcomes show only gross errors.",
    )
}

pub(super) fn all(backtest: &Backtest) -> Vec<Table> {
    let horizons: Vec<_> =
        backtest.horizons.iter().map(|own| (own.horizon.to_string(), &own.scores)).collect();
    let terms: Vec<_> =
        backtest.terms.iter().map(|own| (own.term.to_string(), &own.scores)).collect();
    let mut tables = vec![scored_periods(backtest)];
    tables.extend(section(backtest, "Horizon", &backtest.models, &horizons));
    tables.extend(section(backtest, "Term", &TERM_MODELS, &terms));
    tables.extend((!terms.is_empty()).then(|| value_at_risk(backtest)));
    tables.extend([flags::jumps(backtest), flags::largest_moves(backtest)]);
    tables
}
