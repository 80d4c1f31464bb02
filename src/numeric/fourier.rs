//! The discrete Fourier transform. The scalar planner keeps it the same on every processor.

use rustfft::FftPlannerScalar;
pub(crate) use rustfft::num_complex::Complex64;

/// `Σ x[t] exp(-2πi kt/size)` for each `k`, with `x` padded by zeros to `size`.
pub(crate) fn fourier(
    values: impl IntoIterator<Item = impl Into<Complex64>>,
    size: usize,
) -> Vec<Complex64> {
    crate::cancel::check();
    let mut buffer: Vec<Complex64> = values.into_iter().map(Into::into).collect();
    buffer.resize(size, Complex64::default());
    FftPlannerScalar::new().plan_fft_forward(size).process(&mut buffer);
    buffer
}

/// `|Σ x[t] exp(-2πi kt/n)|² / n` at the Fourier frequencies `k/n` strictly between 0 and ½.
pub(crate) fn periodogram(series: &[f64]) -> Vec<f64> {
    let n = series.len();
    fourier(series, n)[1..=(n - 1) / 2].iter().map(|term| term.norm_sqr() / n as f64).collect()
}

/// The frequencies of a [`periodogram`], in cycles a sample.
pub(crate) fn fourier_frequencies(length: usize) -> Vec<f64> {
    (1..=(length - 1) / 2).map(|k| k as f64 / length as f64).collect()
}

/// The first `signal.len()` terms of the linear convolution.
pub(crate) fn convolve(signal: &[f64], weights: &[f64]) -> Vec<f64> {
    let size = (signal.len() + weights.len()).next_power_of_two();
    // The inverse transform is the conjugate of the transform of the conjugate.
    let product =
        fourier(signal, size).into_iter().zip(fourier(weights, size)).map(|(a, b)| (a * b).conj());
    fourier(product, size)[..signal.len()].iter().map(|term| term.re / size as f64).collect()
}
