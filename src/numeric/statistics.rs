//! Small tools of statistics.

use super::{Matrix, dot, mean, smaller, square, sum_of, vectorised};

/// The value below which `share` of the values lie, interpolating between neighbours.
pub(crate) fn quantile(values: &[f64], share: f64) -> f64 {
    select_quantile(&mut values.to_vec(), share)
}

/// The same without a copy, which leaves the values in another order.
pub(crate) fn select_quantile(values: &mut [f64], share: f64) -> f64 {
    select_at(values, share * (values.len() - 1) as f64)
}

/// The value at `position` in ascending order, interpolating between neighbours.
fn select_at(values: &mut [f64], position: f64) -> f64 {
    let (_, &mut below, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let next = above.iter().copied().reduce(smaller).unwrap_or(below);
    below + position.fract() * (next - below)
}

/// The distance from `centre` at `position` in ascending order. A sample brackets it, as in Floyd
/// and Rivest's selection, so that only a few of the values are copied.
#[inline(always)]
pub(crate) fn distance_at(values: &[f64], centre: f64, position: f64) -> f64 {
    const STRIDE: usize = 16;
    let distance = |value: f64| (value - centre).abs();
    let mut sample: Vec<f64> = values.iter().step_by(STRIDE).map(|&own| distance(own)).collect();
    let (middle, last) = (position / STRIDE as f64, (sample.len() - 1) as f64);
    let mut bound =
        |shift: f64| select_at(&mut sample, (middle + shift * last.sqrt()).clamp(0.0, last));
    let (low, high) = (bound(-2.0), bound(2.0));
    let is_within = |own: f64| (low <= own) & (own <= high);
    let below = count(values, |own| distance(own) < low);
    let within = count(values, |own| is_within(distance(own)));
    if !(below <= position && position + 1.0 < below + within) {
        return select_at(
            &mut values.iter().map(|&own| distance(own)).collect::<Vec<_>>(),
            position,
        );
    }
    // Each is written, and kept only if the next goes after it. That takes no branch.
    let (mut kept, mut length) = (vec![0.0; within as usize + 1], 0);
    for &value in values {
        kept[length] = distance(value);
        length += usize::from(is_within(distance(value)));
    }
    select_at(&mut kept[..length], position - below)
}

/// How many of the values pass the test.
#[inline(always)]
pub(crate) fn count(values: &[f64], test: impl Fn(f64) -> bool) -> f64 {
    sum_of(values, |value| if test(value) { 1.0 } else { 0.0 })
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

/// Subtracts the mean, and returns it.
pub(crate) fn demean(values: &mut [f64]) -> f64 {
    vectorised!(_ => {
        let centre = sum_of(values, |value| value) / values.len().max(1) as f64;
        for value in values {
            *value -= centre;
        }
        centre
    })
}

pub(crate) fn demeaned(values: &[f64]) -> Vec<f64> {
    let mut values = values.to_vec();
    demean(&mut values);
    values
}

/// The mean squared distance from the mean.
pub(crate) fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    sum_of(values, |value| square(value - centre)) / values.len().max(1) as f64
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn a_bracketed_distance_is_that_of_a_full_sort() {
        let noise = gaussian_noise(3, 5001);
        let coarse: Vec<f64> = noise.iter().map(|own| own.round()).collect();
        // The sample of this one shows nothing of the rest.
        let periodic: Vec<f64> =
            (0..4000).map(|t| if t % 16 == 0 { 0.0 } else { noise[t] }).collect();
        for values in [&noise[..], &coarse, &periodic, &noise[..3]] {
            let mut sorted: Vec<f64> = values.iter().map(|own| (own - 0.25).abs()).collect();
            sorted.sort_by(f64::total_cmp);
            for rank in [0, values.len() / 3, values.len() / 2, values.len() - 2] {
                let halfway = sorted[rank] + 0.5 * (sorted[rank + 1] - sorted[rank]);
                assert_eq!(distance_at(values, 0.25, rank as f64), sorted[rank]);
                assert_eq!(distance_at(values, 0.25, rank as f64 + 0.5), halfway);
            }
        }
    }
}
