//! A fit as tables, JSON and plots.

use serde_json::{Map, Value, json};

use super::findings::Findings;
use crate::cli::series::Series;
use crate::estimate::fiegarch::FiegarchFit;
use crate::estimate::glmsv::{self, FACTOR_NAMES, GlmsvFit};
use crate::estimate::{Estimate, Method, Returns, lmsv};
use crate::market::{Model, Parameter, Span, thousands};
use crate::model::Frequencies;
use crate::model::glmsv::Cells;
use crate::model::lmsv::Lmsv;
use crate::numeric::{demeaned, fourier_frequencies, mean, periodogram};
use crate::report::{Axis, Mark, Plot, Table, figure};

const FREQUENCY: &str = "frequency (cycles a sample)";

pub(super) enum Fitted {
    Fiegarch(Box<FiegarchFit>),
    Lmsv(Estimate<Lmsv>),
    Glmsv(GlmsvFit),
}

pub(super) struct Outcome<'a> {
    pub(super) model: Model,
    pub(super) method: Method,
    pub(super) leads: &'a [u64],
    pub(super) series: &'a Series,
    pub(super) returns: &'a Returns,
    pub(super) fitted: &'a Fitted,
    pub(super) findings: &'a Findings,
    pub(super) seconds: f64,
}

impl Outcome<'_> {
    fn estimates(&self) -> (&[Parameter], bool) {
        match self.fitted {
            Fitted::Fiegarch(fit) => (&fit.estimate.parameters, fit.estimate.converged),
            Fitted::Lmsv(estimate) => (&estimate.parameters, estimate.converged),
            Fitted::Glmsv(fit) => (&fit.estimate.parameters, fit.estimate.converged),
        }
    }

    pub(super) fn converged(&self) -> bool {
        self.estimates().1
    }

    pub(super) fn title(&self) -> String {
        format!(
            "{} by {}: {}",
            self.model.name().to_uppercase(),
            self.method.name(),
            self.series.describe()
        )
    }

    /// Each lead, with the variance of its return.
    fn forecasts(&self) -> Vec<(u64, f64)> {
        let leads = self.leads;
        let variances = match self.fitted {
            Fitted::Fiegarch(fit) => Some(
                fit.forecast(self.returns, leads).iter().map(|h| h + fit.jump_variance()).collect(),
            ),
            Fitted::Lmsv(estimate) => lmsv::forecast(&estimate.model, self.returns, leads),
            Fitted::Glmsv(fit) => glmsv::forecast(&fit.estimate.model, self.returns, leads),
        };
        leads.iter().copied().zip(variances.unwrap_or_default()).collect()
    }

    pub(super) fn json(&self) -> Value {
        let by_name = |value: fn(&Parameter) -> Option<f64>| {
            let mut map: Map<_, _> =
                self.estimates().0.iter().map(|p| (p.name.to_owned(), json!(value(p)))).collect();
            if let Fitted::Glmsv(fit) = self.fitted {
                let names = FACTOR_NAMES.iter().take(fit.estimate.model.factors.len());
                let factors: Value = names
                    .map(|[d, frequency]| json!({"d": map[*d], "frequency": map[*frequency]}))
                    .collect();
                map.insert("factors".into(), factors);
            }
            map
        };
        let forecasts: Value = self
            .forecasts()
            .into_iter()
            .map(|(lead, variance)| json!({"lead": lead, "variance": variance}))
            .collect();
        let mut report = json!({
            "model": self.model.name(),
            "method": self.method.name(),
            "n": self.returns.len(),
            "params": by_name(|parameter| Some(parameter.value)),
            "stderr": by_name(|parameter| parameter.stderr),
            "converged": self.converged(),
            "seconds": self.seconds,
            "forecasts": forecasts,
        });
        self.findings.add_to(&mut report);
        match self.fitted {
            Fitted::Fiegarch(fit) => {
                let fit = fit.filtered(self.returns);
                (report["jumps"], report["clamp_hits"]) =
                    (json!(fit.jump_indices), json!(fit.clamp_hits))
            }
            Fitted::Glmsv(GlmsvFit { tried, nodes, .. }) => {
                report["tried"] = tried
                    .iter()
                    .map(|([k, p, q], aic)| json!({"factors": k, "ar": p, "ma": q, "aic": aic}))
                    .collect();
                report["basis"] = nodes
                    .iter()
                    .map(|(node, _)| json!({"depth": node.depth, "index": node.index}))
                    .collect();
            }
            Fitted::Lmsv(_) => {}
        }
        report
    }

    pub(super) fn tables(&self) -> Vec<Table> {
        let mut estimates = Table::new(
            self.title(),
            ["parameter", "estimate", "std. error", "z", "95% from", "to"],
        );
        for &Parameter { name, value, stderr } in self.estimates().0 {
            let places = if name.starts_with("frequency") || value.abs() < 0.01 { 6 } else { 4 };
            let [low, high] =
                [-1.96, 1.96].map(|z| figure(stderr.map(|stderr| value + z * stderr), places));
            estimates.row(
                name,
                [
                    figure(value, places),
                    match self.findings.on_bound.contains(&name) {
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
        let verdict = match (self.converged(), &self.findings.on_bound[..]) {
            (false, _) => "Did not converge".into(),
            (true, []) => "Converged".into(),
            (true, held) => format!("Stopped at the bound of {}", held.join(" and ")),
        };
        let mut note = format!("{verdict} in {:.3} s.", self.seconds);
        let parameters = self.estimates().0;
        if parameters
            .iter()
            .any(|own| own.stderr.is_none() && !self.findings.on_bound.contains(&own.name))
        {
            note += " A value without a standard error is fixed, a plain mean, or found by a scan.";
        }
        self.findings.remarks().for_each(|remark| note += &format!("\n{remark}"));
        let mut more = Vec::new();
        match self.fitted {
            Fitted::Fiegarch(fit) => {
                let fit = fit.filtered(self.returns);
                if !fit.jump_indices.is_empty() {
                    note += &format!(
                        "\n{} returns were taken for jumps.",
                        thousands(fit.jump_indices.len() as u64)
                    );
                }
                if fit.clamp_hits > 0 {
                    note += &format!(
                        "\nThe variance sat on its bound {} times; more than a few is a poor fit.",
                        fit.clamp_hits
                    );
                }
            }
            Fitted::Glmsv(fit) => more = self.cycle_tables(fit),
            Fitted::Lmsv(_) => {}
        }
        let title = match self.findings.is_divided {
            true => "Forecasts of single returns, at an average time of day",
            false => "Forecasts of single returns",
        };
        let mut forecasts = Table::new(title, ["periods ahead", "variance", "sigma"]);
        for (lead, variance) in self.forecasts() {
            forecasts.row(lead, [format!("{variance:.4e}"), format!("{:.4e}", variance.sqrt())]);
        }
        [estimates.note(note)]
            .into_iter()
            .chain(more)
            .chain(self.findings.table())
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
        match self.fitted {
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
        if let Fitted::Glmsv(GlmsvFit { nodes, .. }) = self.fitted {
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
