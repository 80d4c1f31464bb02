//! Forecast horizons, cut into a few stretches over which expected variance changes little.

use arrayvec::ArrayVec;

use crate::market::MAX_HORIZONS;

/// Lets a model average over any horizon by evaluating itself once a stretch.
#[derive(Debug, Clone)]
pub(crate) struct Leads {
    stretches: Vec<Stretch>,
}

#[derive(Debug, Clone, Copy)]
struct Stretch {
    lead: u64,
    length: f64,
    ends_horizon: bool,
}

impl Leads {
    /// `horizons` are ascending and distinct, in bars.
    pub(crate) fn new(horizons: &[u64]) -> Self {
        Self::growing(horizons, 2.5)
    }

    /// For a model whose expected variance swings from bar to bar.
    pub(crate) fn dense(horizons: &[u64]) -> Self {
        Self::growing(horizons, 1.05)
    }

    /// Each stretch ends `growth` times further ahead than the one before.
    fn growing(horizons: &[u64], growth: f64) -> Self {
        let mut stretches = Vec::new();
        let mut covered = 0;
        for &horizon in horizons {
            while covered < horizon {
                let end = ((covered as f64 * growth) as u64).clamp(covered + 1, horizon);
                // Expected variance is close to linear in the log of the lead.
                let arithmetic = (covered + 1 + end) as f64 / 2.0;
                let geometric = (((covered + 1) * end) as f64).sqrt();
                stretches.push(Stretch {
                    lead: ((arithmetic + 2.0 * geometric) / 3.0).round() as u64,
                    length: (end - covered) as f64,
                    ends_horizon: end == horizon,
                });
                covered = end;
            }
        }
        Self { stretches }
    }

    /// The lead that stands for each stretch; 1 is the next bar.
    pub(crate) fn iter(&self) -> impl Iterator<Item = u64> {
        self.stretches.iter().map(|stretch| stretch.lead)
    }

    /// Turns the variance at each lead into the mean over each horizon.
    pub(crate) fn means(
        &self,
        variances: impl Iterator<Item = f64>,
    ) -> ArrayVec<f64, MAX_HORIZONS> {
        let mut means = ArrayVec::new();
        let mut sum = 0.0;
        let mut length = 0.0;
        for (stretch, variance) in self.stretches.iter().zip(variances) {
            sum += stretch.length * variance;
            length += stretch.length;
            if stretch.ends_horizon {
                means.push(sum / length);
            }
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn stretches_average_a_slow_decay_closely() {
        let horizons = [1, 5, 30, 120, 86_400];
        let decay = |lead: u64| 1.0 + (lead as f64).powf(-0.4);
        let leads = Leads::new(&horizons);
        for (mean, horizon) in leads.means(leads.iter().map(decay)).into_iter().zip(horizons) {
            assert_close(mean, (1..=horizon).map(decay).sum::<f64>() / horizon as f64, 0.01);
        }
    }
}
