//! Portfolios' scores as tables and plots.

use jiff::tz::TimeZone;

use super::plots::{MAX_JUMPS, MAX_POINTS, cumulative_excess, legend, seconds};
use super::tables::{percent, ratio, test_cells};
use crate::market::{Reach, Span, thousands};
use crate::numeric::mean;
use crate::report::{Axis, Mark, Page, Plot, Table, figure, p_value};
use crate::study::backtest::{PORTFOLIO_MODELS, PortfolioResult, ReachResult};

/// More would make the page heavy.
const MAX_PLOTTED: usize = 4;

fn name(reach: &Reach) -> String {
    match reach {
        Reach::Horizon(horizon) => Span::from(*horizon).to_string(),
        Reach::Term(term, _) => term.to_string(),
    }
}

fn models(result: &ReachResult) -> &'static [&'static str] {
    &PORTFOLIO_MODELS[..result.levels.len()]
}

pub(super) fn tables(all: &[PortfolioResult]) -> Vec<Table> {
    let of_portfolio = |portfolio: &PortfolioResult| {
        let PortfolioResult { name: title, members, cojumps, reaches } = portfolio;
        let header = [
            "",
            "model",
            "forecasts",
            "QLIKE",
            "portfolio / model",
            "DM",
            "p",
            "return² / forecast",
            "beyond VaR",
            "Kupiec",
            "Christoffersen",
        ];
        let mut table =
            Table::new(format!("Portfolio {title}: {members} members, {cojumps} co-jumps"), header);
        for result in reaches {
            let ReachResult { losses, levels, beyond, breaches, .. } = result;
            for (m, model) in models(result).iter().enumerate() {
                let [statistic, p] = test_cells(losses.tests[m]);
                let cells = [
                    model.to_string(),
                    thousands(losses.count as u64),
                    format!("{:.4}", losses.qlike[m]),
                    ratio(losses, m),
                    statistic,
                    p,
                    figure(levels[m], 2),
                    percent(beyond[m], 2),
                    p_value(breaches[m].kupiec),
                    p_value(breaches[m].christoffersen),
                ];
                table.row(name(&result.reach), cells);
            }
        }
        table
    };
    let mut tables: Vec<_> =
        all.iter().filter(|own| !own.reaches.is_empty()).map(of_portfolio).collect();
    let last = tables.pop().map(|last| {
        last.note(
            "The outcome is the sum of the portfolio's squared returns, each over five minutes if its bars and horizon allow. Terms are scored once a day.\n\
             The squared return over its forecast should average 1, and the loss should pass the value at risk 1% of the time.\n\
             The baselines assume normal returns. Kupiec's and Christoffersen's p-values take outcomes that do not overlap.",
        )
    });
    tables.into_iter().chain(last).collect()
}

pub(super) fn plot(
    all: &[PortfolioResult],
    zone: &TimeZone,
    page: &mut Page,
) -> anyhow::Result<()> {
    for portfolio in all.iter().filter(|own| !own.reaches.is_empty()).take(MAX_PLOTTED) {
        page.heading(&format!("Portfolio {}", portfolio.name));
        for result in &portfolio.reaches {
            plots(result, zone).iter().try_for_each(|plot| page.plot(plot))?;
        }
    }
    Ok(())
}

fn plots(result: &ReachResult, zone: &TimeZone) -> [Plot; 3] {
    let (scored, reach) = (&result.scored, name(&result.reach));
    let time = |i: usize| seconds(scored.periods[i].start);
    let day = |&i: &usize| zone.to_datetime(scored.periods[i].start.to_jiff()).date();
    let places: Vec<usize> = (0..scored.periods.len()).collect();
    // Other runs than whole days would beat against the daily pattern.
    let days: Vec<&[usize]> = places.chunk_by(|a, b| day(a) == day(b)).collect();
    let runs = match (30..=MAX_POINTS).contains(&days.len()) {
        true => days,
        false => places.chunks(places.len().div_ceil(MAX_POINTS)).collect(),
    };
    let thinned = |values: &[f64], shown: fn(f64) -> f64| -> Vec<(f64, f64)> {
        let point = |run: &&[usize]| {
            (time(run[run.len() - 1]), shown(mean(&values[run[0]..][..run.len()])))
        };
        runs.iter().map(point).collect()
    };
    let averaged = if runs.len() < places.len() { ", averaged" } else { "" };
    let new = |title: String, y| {
        Plot::new(format!("{reach}: {title}"), (Axis::Time(zone.clone()), "time"), y)
    };

    let mut risk = new(
        format!("forecasts against outcome{averaged}"),
        (Axis::Log, "sigma, in the weights' unit"),
    );
    let title =
        "cumulative loss of each model less that of portfolio; rising means portfolio is better";
    let mut losses = new(title.into(), (Axis::Linear, "sum of QLIKE"));
    for (m, model) in models(result).iter().enumerate() {
        let mark = if m == 0 { Mark::Line } else { Mark::FaintLine };
        risk.add(*model, mark, thinned(&scored.forecasts[m], f64::sqrt));
        if m > 0 {
            losses.add(*model, Mark::Line, thinned(&cumulative_excess(scored, m), |sum| sum));
        }
    }
    risk.add("outcome", Mark::Dots, thinned(&scored.realized, f64::sqrt));

    let limits: Vec<f64> = scored.bands.iter().map(|band| band[2]).collect();
    let title =
        format!("losses beyond the 99% value at risk, {} of all", percent(result.beyond[0], 2));
    let mut coverage = new(title, (Axis::Linear, "loss, in the weights' unit"));
    coverage.add(format!("value at risk{averaged}"), Mark::Line, thinned(&limits, |limit| limit));
    let mut beyond: Vec<_> =
        places.iter().map(|&i| (time(i), -scored.returns[i], limits[i])).collect();
    beyond.retain(|own| own.1 > own.2);
    beyond.sort_by(|a, b| b.1.total_cmp(&a.1));
    let largest = beyond.iter().take(MAX_JUMPS).map(|own| (own.0, own.1));
    coverage.add(legend(beyond.len(), "losses beyond it"), Mark::Dots, largest);
    [risk, losses, coverage]
}
