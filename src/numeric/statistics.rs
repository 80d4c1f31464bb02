//! Small tools of statistics.

use super::{Matrix, dot, mean};

/// The value below which `share` of the values lie, interpolating between neighbours.
pub(crate) fn quantile(values: &[f64], share: f64) -> f64 {
    select_quantile(&mut values.to_vec(), share)
}

/// The same without a copy, which leaves the values in another order.
pub(crate) fn select_quantile(values: &mut [f64], share: f64) -> f64 {
    let position = share * (values.len() - 1) as f64;
    let (_, &mut below, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let next = above.iter().copied().reduce(f64::min).unwrap_or(below);
    below + position.fract() * (next - below)
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// Subtracts the mean, and returns it.
pub(crate) fn demean(values: &mut [f64]) -> f64 {
    let centre = mean(values);
    values.iter_mut().for_each(|value| *value -= centre);
    centre
}

pub(crate) fn demeaned(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    demean(&mut values);
    values
}

/// The mean squared distance from the mean.
pub(crate) fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| super::square(value - centre)).sum::<f64>()
        / values.len().max(1) as f64
}

/// The least-squares coefficients of `y` on the columns; none if they are collinear.
pub(crate) fn regress(y: &[f64], columns: &[&[f64]]) -> Option<Vec<f64>> {
    let moments: Vec<f64> = columns.iter().map(|column| dot(column, y)).collect();
    Some(
        Matrix::from_fn(columns.len(), |i, j| dot(columns[i], columns[j]))
            .cholesky()?
            .solve(&moments),
    )
}

/// The minimum of a function with one dip between the bounds, by golden sections.
pub(crate) fn lowest_point(mut low: f64, mut high: f64, function: impl Fn(f64) -> f64) -> f64 {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let at = |x: f64| (x, function(x));
    let (mut left, mut right) = (at(high - GOLDEN * (high - low)), at(low + GOLDEN * (high - low)));
    while high - low > 1e-6 {
        if left.1 < right.1 {
            high = right.0;
            right = left;
            left = at(high - GOLDEN * (high - low));
        } else {
            low = left.0;
            left = right;
            right = at(low + GOLDEN * (high - low));
        }
    }
    0.5 * (low + high)
}
