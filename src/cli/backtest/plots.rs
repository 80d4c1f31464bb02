//! A backtest as a page of plots.

use crate::market::{Model, Timestamp, thousands};
use crate::numeric::mean;
use crate::report::{Axis, Mark, Page, Plot, Table};
use crate::study::backtest::{Backtest, PortfolioResult, Scored, TERM_MODELS};
use crate::study::history::History;

/// More would make the page heavy and no clearer.
const MAX_SYMBOLS: usize = 6;
pub(super) const MAX_POINTS: usize = 600;
pub(super) const MAX_JUMPS: usize = 200;

pub(super) fn seconds(time: Timestamp) -> f64 {
    time.since(Timestamp::from_nanos(0)).seconds()
}

/// The running sum of a model's loss less that of the one under test.
pub(super) fn cumulative_excess(scored: &Scored, model: usize) -> Vec<f64> {
    let running = |sum: &mut f64, (other, own): (f64, f64)| {
        *sum += other - own;
        Some(*sum)
    };
    scored.qlike(model).into_iter().zip(scored.qlike(0)).scan(0.0, running).collect()
}

pub(super) fn legend(count: usize, flags: &str) -> String {
    match count > MAX_JUMPS {
        true => format!("the {MAX_JUMPS} largest of {} {flags}", thousands(count as u64)),
        false => flags.into(),
    }
}

pub(super) fn page(
    backtest: &Backtest,
    portfolios: &[PortfolioResult],
    tables: &[Table],
) -> anyhow::Result<Page> {
    let shown = &backtest.histories[..backtest.histories.len().min(MAX_SYMBOLS)];
    let mut names =
        shown.iter().map(|history| history.symbol.as_str()).collect::<Vec<_>>().join(", ");
    if backtest.histories.len() > shown.len() {
        names += &format!(" and {} more", backtest.histories.len() - shown.len());
    }
    let bars = thousands(backtest.histories.iter().map(|history| history.rows.len() as u64).sum());
    let mut lead = format!(
        "{bars} bars of {}. Every model sees only the past. The outcome is the sum of squared bar returns over the horizon.",
        shown[0].settings.bar
    );
    if backtest.histories.len() > shown.len() {
        lead += &format!(
            " The tables have every symbol, and the plots the first {MAX_SYMBOLS}; --symbol chooses another."
        );
    }
    let mut page = Page::new(&format!("Backtest of {names}"), &lead);
    tables.iter().for_each(|table| page.table(table));
    super::portfolios::plot(portfolios, &shown[0].settings.market_zone, &mut page)?;
    for (symbol, history) in shown.iter().enumerate() {
        page.heading(history.symbol.as_str());
        let plots = Plots { history };
        let horizons = backtest.horizons.iter();
        let horizons =
            horizons.map(|own| (own.horizon.to_string(), &backtest.models[..], &own.scores));
        let terms =
            backtest.terms.iter().map(|own| (own.term.to_string(), &TERM_MODELS[..], &own.scores));
        for (reach, models, scores) in horizons.chain(terms) {
            for (scored, _) in scores.by_symbol.iter().filter(|own| own.0.symbol == symbol) {
                page.plot(&plots.forecast_and_outcome(scored, &reach, models[0]))?;
                page.plot(&plots.loss_difference(scored, &reach, models))?;
            }
        }
        for plot in [plots.daily_pattern(), plots.memory(), Some(plots.jumps())].iter().flatten() {
            page.plot(plot)?;
        }
    }
    Ok(page)
}

struct Plots<'a> {
    history: &'a History,
}

impl Plots<'_> {
    fn zone(&self) -> &str {
        self.history.settings.market_zone.iana_name().unwrap_or("the market's clock")
    }

    fn over_time(&self, title: String, y: (Axis, &str)) -> Plot {
        Plot::new(
            title,
            (
                Axis::Time(self.history.settings.market_zone.clone()),
                &format!("time ({})", self.zone()),
            ),
            y,
        )
    }

    /// Runs of scored rows that each become one point: whole days if there are many, since other
    /// runs would beat against the daily pattern.
    fn runs<'a>(&self, scored: &'a Scored) -> (Vec<&'a [usize]>, String) {
        let day = |row: &usize| self.history.rows[*row].day;
        let days = scored.rows.chunk_by(|a, b| day(a) == day(b));
        match scored.rows.len().div_ceil(MAX_POINTS) {
            1 => (scored.rows.chunks(1).collect(), String::new()),
            _ if (60..=MAX_POINTS).contains(&days.clone().count()) => {
                (days.collect(), ", as daily means".into())
            }
            run => (scored.rows.chunks(run).collect(), format!(", each point the mean of {run}")),
        }
    }

    /// The mean of each run of values, at the time of its last.
    fn thinned(&self, scored: &Scored, mut values: &[f64]) -> Vec<(f64, f64)> {
        let point = |rows: &[usize]| {
            let run;
            (run, values) = values.split_at(rows.len());
            (seconds(self.history.rows[rows[rows.len() - 1]].close), mean(run))
        };
        self.runs(scored).0.into_iter().map(point).collect()
    }

    fn forecast_and_outcome(&self, scored: &Scored, reach: &str, tested: &str) -> Plot {
        let (_, averaging) = self.runs(scored);
        let mut plot = self.over_time(
            format!("{reach}: forecast against outcome{averaging}"),
            (Axis::Log, &format!("sigma over {reach} (%)")),
        );
        let series = [
            (tested, Mark::Line, &scored.forecasts[0]),
            ("outcome", Mark::FaintLine, &scored.realized),
        ];
        for (name, mark, variances) in series {
            plot.add(
                name,
                mark,
                self.thinned(scored, variances)
                    .into_iter()
                    .map(|(time, variance)| (time, 100.0 * variance.sqrt())),
            );
        }
        plot
    }

    fn loss_difference(&self, scored: &Scored, reach: &str, models: &[&str]) -> Plot {
        let tested = models[0];
        let title = format!(
            "{reach}: cumulative loss of each model less that of {tested}; rising means {tested} is better"
        );
        let mut plot = self.over_time(title, (Axis::Linear, "sum of QLIKE"));
        for (m, name) in models.iter().enumerate().skip(1).rev() {
            plot.add(*name, Mark::Line, self.thinned(scored, &cumulative_excess(scored, m)));
        }
        plot
    }

    fn daily_pattern(&self) -> Option<Plot> {
        let pattern = Some(&self.history.daily_pattern).filter(|pattern| pattern.len() > 1)?;
        let x = (Axis::TimeOfDay, &*format!("time of day ({})", self.zone()));
        let mut plot = Plot::new(
            "The daily pattern at the end of the input",
            x,
            (Axis::Log, "variance over its mean"),
        );
        plot.add(
            "learned factor",
            Mark::FaintLine,
            pattern.iter().map(|&(minute, factor)| (minute as f64, factor)),
        );
        Some(plot)
    }

    fn memory(&self) -> Option<Plot> {
        let fits = Some(&self.history.memory).filter(|fits| fits.len() > 2)?;
        let mut plot =
            self.over_time("The memory parameter at each refit".into(), (Axis::Linear, "d"));
        for model in [Model::Fiegarch, Model::Lmsv] {
            plot.add(
                model.name(),
                Mark::Line,
                fits.iter().filter(|fit| fit.0 == model).map(|&(_, time, d)| (seconds(time), d)),
            );
        }
        Some(plot)
    }

    fn jumps(&self) -> Plot {
        let History { rows, jumps, .. } = self.history;
        let mut largest = jumps.clone();
        largest.sort_by(|a, b| b.score.total_cmp(&a.score));
        largest.truncate(MAX_JUMPS);
        let mut plot =
            self.over_time("Jumps and bursts on the price".into(), (Axis::Linear, "price"));
        // Each run's extremes, so that a spike survives the thinning.
        let extremes = rows.chunks(rows.len().div_ceil(MAX_POINTS).max(1)).flat_map(|run| {
            let by_price = |a: &usize, b: &usize| run[*a].price.total_cmp(&run[*b].price);
            let mut ends = [(0..run.len()).min_by(by_price), (0..run.len()).max_by(by_price)];
            ends.sort_unstable();
            ends.into_iter().flatten().map(|i| (seconds(run[i].close), run[i].price))
        });
        plot.add("price", Mark::FaintLine, extremes);
        let mut bursts: Vec<_> = self.history.bursts().collect();
        let count = bursts.len();
        bursts.sort_by(|a, b| b.log_return.abs().total_cmp(&a.log_return.abs()));
        bursts.truncate(MAX_JUMPS);
        plot.add(
            legend(count, "bursts"),
            Mark::Dots,
            bursts.iter().map(|burst| (seconds(burst.time), burst.price)),
        );
        let name = legend(jumps.len(), "confirmed jumps");
        plot.add(name, Mark::Dots, largest.iter().map(|jump| (seconds(jump.at), jump.price)));
        plot
    }
}
