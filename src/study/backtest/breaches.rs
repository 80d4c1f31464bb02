//! Kupiec's and Christoffersen's tests of a 99% value at risk.

use serde::Serialize;

use crate::numeric::{chi_square_tail, normal_cdf};

const RATE: f64 = 0.01;

/// Moves beyond a 99% value at risk.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Breaches {
    /// The number of outcomes, which do not overlap.
    #[serde(rename = "n")]
    pub count: usize,
    /// The number beyond it.
    pub breaches: usize,
    /// The p-value of their rate.
    pub kupiec: f64,
    /// That of their rate and their independence together.
    pub christoffersen: f64,
}

/// Of so many misses and hits, where a hit has the probability `rate`.
fn log_likelihood([misses, hits]: [f64; 2], rate: f64) -> f64 {
    let term = |count: f64, share: f64| if count > 0.0 { count * libm::log(share) } else { 0.0 };
    term(misses, 1.0 - rate) + term(hits, rate)
}

fn best_log_likelihood(counts: [f64; 2]) -> f64 {
    log_likelihood(counts, counts[1] / (counts[0] + counts[1]))
}

impl Breaches {
    pub(super) fn test(hits: &[bool]) -> Self {
        let breaches = hits.iter().filter(|&&hit| hit).count();
        let all = [(hits.len() - breaches) as f64, breaches as f64];
        let of_rate = 2.0 * (best_log_likelihood(all) - log_likelihood(all, RATE)).max(0.0);
        let mut after = [[0.0; 2]; 2];
        hits.windows(2).for_each(|pair| after[usize::from(pair[0])][usize::from(pair[1])] += 1.0);
        let either = [after[0][0] + after[1][0], after[0][1] + after[1][1]];
        let apart = best_log_likelihood(after[0]) + best_log_likelihood(after[1]);
        let of_independence = 2.0 * (apart - best_log_likelihood(either)).max(0.0);
        Self {
            count: hits.len(),
            breaches,
            kupiec: 2.0 * normal_cdf(-of_rate.sqrt()),
            christoffersen: chi_square_tail(of_rate + of_independence, 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    fn hits_at(count: usize, is_hit: impl Fn(usize) -> bool) -> Breaches {
        Breaches::test(&(0..count).map(is_hit).collect::<Vec<_>>())
    }

    /// Kupiec's region for 255 days at the 5% level ends below seven breaches.
    #[test]
    fn seven_breaches_in_a_year_are_too_many() {
        assert!(hits_at(255, |day| day % 40 == 39).kupiec > 0.05);
        assert!(hits_at(255, |day| day % 35 == 34).kupiec < 0.05);
        // Without any, the statistic is -2n ln 0.99.
        assert_close(hits_at(255, |_| false).christoffersen, 0.99_f64.powi(255), 1e-12);
    }

    #[test]
    fn only_christoffersen_rejects_a_cluster_at_the_right_rate() {
        let spread = hits_at(1000, |day| day % 100 == 50);
        let clustered = hits_at(1000, |day| (500..510).contains(&day));
        assert!(spread.kupiec > 0.99 && spread.christoffersen > 0.5);
        assert!(clustered.kupiec > 0.99 && clustered.christoffersen < 1e-6);
    }
}
