//! A fit as tables and plots.

use crate::estimate::glmsv::GlmsvFit;
use crate::estimate::residuals::LAGS;
use crate::market::{Model, Parameter, Span, thousands};
use crate::model::Frequencies;
use crate::model::glmsv::Cells;
use crate::numeric::{demeaned, fourier_frequencies, mean, periodogram};
use crate::offline::{FitReport, Fitted, LeadForecast, MAX_LAGS};
use crate::report::{Axis, Mark, Plot, Table, figure, p_value};

const FREQUENCY: &str = "frequency (cycles a sample)";

impl FitReport {
    pub(super) fn title(&self) -> String {
        format!(
            "{} by {}: {}",
            self.model.name().to_uppercase(),
            self.method.name(),
            self.series.describe()
        )
    }

    fn remarks(&self) -> impl Iterator<Item = String> {
        let [half, tenth] = [self.half_life, self.tenth_life].map(|life| match life {
            Some(periods) => thousands(periods as u64),
            None => format!("more than {}", thousands(MAX_LAGS as u64)),
        });
        let lives = (self.model != Model::Glmsv).then(|| {
            format!("The half-life of a shock to the log variance, in periods, is {half}; a tenth is left after {tenth}.")
        });
        let unstationary = (!self.stationary).then(|| {
            "With d above 0.5 the log variance is not stationary. Shocks still fade, but it has no long-run mean,\n\
             so far forecasts stay near the recent level. Shifts of regime also raise d."
                .to_owned()
        });
        let divided = self.pattern_divided.then(|| "The daily pattern was divided out.".to_owned());
        [lives, unstationary, divided].into_iter().flatten()
    }

    fn residual_table(&self) -> Option<Table> {
        let own = self.residuals.as_ref()?;
        let title = "Residuals: returns over their forecast deviation";
        let mut table = Table::new(title, ["test", "statistic", "p", "a small p means"]);
        for (name, test, meaning) in [
            (format!("Ljung-Box, {LAGS} lags"), own.ljung_box, "returns are correlated"),
            ("Ljung-Box of squares".into(), own.ljung_box_squares, "clustering is left over"),
            ("sign bias".into(), own.sign_bias, "falls and rises act differently"),
            ("Jarque-Bera".into(), own.jarque_bera, "shocks are not normal"),
        ] {
            let p = test.map_or("-".into(), |test| p_value(test.p_value));
            table.row(name, [figure(test.map(|test| test.statistic), 2), p, meaning.into()]);
        }
        Some(table.note(format!(
            "Their mean square is {} and their kurtosis {}; normal shocks give 1 and 3.\n\
             The log likelihood of the last {} returns is {:.1}. On the same returns, higher is better.",
            figure(own.mean_square, 3),
            figure(own.kurtosis, 1),
            thousands(own.n as u64),
            own.log_likelihood
        )))
    }

    pub(super) fn tables(&self) -> Vec<Table> {
        let mut estimates = Table::new(
            self.title(),
            ["parameter", "estimate", "std. error", "z", "95% from", "to"],
        );
        for &Parameter { name, value, stderr } in &self.parameters {
            let places = if name.starts_with("frequency") || value.abs() < 0.01 { 6 } else { 4 };
            let [low, high] =
                [-1.96, 1.96].map(|z| figure(stderr.map(|stderr| value + z * stderr), places));
            estimates.row(
                name,
                [
                    figure(value, places),
                    match self.on_bound.contains(&name) {
                        true => "on its bound".into(),
                        false if stderr.is_none() => "none".into(),
                        false => figure(stderr, places),
                    },
                    figure(stderr.map(|stderr| value / stderr), 2),
                    low,
                    high,
                ],
            );
        }
        let verdict = match (self.converged, &self.on_bound[..]) {
            (false, _) => "Did not converge".into(),
            (true, []) => "Converged".into(),
            (true, held) => format!("Stopped at the bound of {}", held.join(" and ")),
        };
        let mut note = format!("{verdict} in {:.3} s.", self.seconds);
        let parameters = &self.parameters;
        if parameters.iter().any(|own| own.stderr.is_none() && !self.on_bound.contains(&own.name)) {
            note += " A value without a standard error is fixed, a plain mean, or found by a scan.";
        }
        self.remarks().for_each(|remark| note += &format!("\n{remark}"));
        if !self.jumps.is_empty() {
            let count = thousands(self.jumps.len() as u64);
            note += &format!("\n{count} returns were taken for jumps.");
        }
        if self.clamp_hits > 0 {
            note += &format!(
                "\nThe variance sat on its bound {} times; more than a few is a poor fit.",
                self.clamp_hits
            );
        }
        let more =
            if let Fitted::Glmsv(fit) = &self.fitted { self.cycle_tables(fit) } else { Vec::new() };
        let title = match self.pattern_divided {
            true => "Forecasts of single returns, at an average time of day",
            false => "Forecasts of single returns",
        };
        let mut forecasts = Table::new(title, ["periods ahead", "variance", "sigma"]);
        for &LeadForecast { lead, variance } in &self.forecasts {
            forecasts.row(lead, [format!("{variance:.4e}"), format!("{:.4e}", variance.sqrt())]);
        }
        [estimates.note(note)]
            .into_iter()
            .chain(more)
            .chain(self.residual_table())
            .chain([forecasts])
            .collect()
    }

    fn cycle_tables(&self, fit: &GlmsvFit) -> Vec<Table> {
        let mut cycles =
            Table::new("Cycles", ["factor", "d", "period in samples", "in trading hours"]);
        for (number, factor) in (1..).zip(&fit.estimate.model.factors) {
            let period = factor.frequency.recip();
            cycles.row(
                number,
                [
                    figure(factor.d, 4),
                    figure(period, 2),
                    figure(self.series.bar.map(|bar| period * bar.ratio(Span::HOUR)), 2),
                ],
            );
        }
        let least = fit.tried.iter().map(|entry| entry.1).fold(f64::INFINITY, f64::min);
        let mut orders = Table::new("Orders tried", ["factors", "AR", "MA", "AIC above the least"]);
        fit.tried.iter().for_each(|([k, p, q], aic)| {
            orders.row(k, [p.to_string(), q.to_string(), format!("{:.1}", aic - least)])
        });
        vec![cycles.note("A factor without a period is plain long memory, of order 2d."), orders]
    }

    pub(super) fn plots(&self) -> Vec<Plot> {
        let observed = periodogram(&demeaned(&self.returns.log_squares()));
        let frequencies = fourier_frequencies(self.returns.len());
        let grid = Frequencies::new(frequencies.clone());
        let mut fitted = vec![0.0; observed.len()];
        match &self.fitted {
            Fitted::Fiegarch(fit) => fit.estimate.model.spectrum(&grid, &mut fitted),
            Fitted::Lmsv(estimate) => estimate.model.spectrum(&grid, &mut fitted),
            Fitted::Glmsv(fit) => {
                fitted = fit.estimate.model.spectrum_over(&Cells::fourier(self.returns.len()))
            }
        }
        // Long memory shows on a log axis, and cycles on a linear one.
        let spectrum = |axis: Axis, bin_end: &dyn Fn(usize) -> usize| {
            let ends = std::iter::successors(Some(0), |&start| {
                (start < observed.len()).then(|| bin_end(start).min(observed.len()))
            });
            let ends: Vec<usize> = ends.collect();
            let binned = |values: &[f64]| -> Vec<_> {
                ends.windows(2)
                    .map(|b| (mean(&frequencies[b[0]..b[1]]), mean(&values[b[0]..b[1]])))
                    .collect()
            };
            let mut plot = Plot::new(
                "The spectrum of the log squared returns, averaged in bins",
                (axis, FREQUENCY),
                (Axis::Log, "power"),
            );
            plot.add("observed", Mark::Dots, binned(&observed));
            plot.add("fitted", Mark::Line, binned(&fitted));
            plot
        };
        let mut plots = vec![spectrum(Axis::Log, &|start| start + 1 + start / 6)];
        if let Fitted::Glmsv(GlmsvFit { nodes, .. }) = &self.fitted {
            plots.push(spectrum(Axis::Linear, &|start| start + observed.len().div_ceil(300)));
            if !nodes.is_empty() {
                let mut plot = Plot::new(
                    format!("The chosen basis: {} packets", nodes.len()),
                    (Axis::Linear, FREQUENCY),
                    (Axis::Log, "mean square"),
                );
                plot.add(
                    "each packet's band",
                    Mark::Line,
                    nodes.iter().flat_map(|&(node, power)| {
                        [(node.band().0, power), (node.band().1, power)]
                    }),
                );
                plot.add(
                    "its centre",
                    Mark::Dots,
                    nodes
                        .iter()
                        .map(|&(node, power)| (0.5 * (node.band().0 + node.band().1), power)),
                );
                plots.push(plot);
            }
        }
        plots
    }
}
