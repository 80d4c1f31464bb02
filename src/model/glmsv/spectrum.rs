//! The spectrum's mean over narrow cells of frequency, which is finite even at a pole.
//!
//! Point values would miss much of a pole's mass: 43% of the variance at `d = 0.45`.

use std::f64::consts::{PI, TAU};

use super::{Factor, Glmsv};
use crate::numeric::{exp, square, vectorised};

/// Further from a pole than this many cells, the value at the midpoint is the mean to 1e-5.
const NEAR: f64 = 96.0;
/// The longest AR or MA polynomial.
pub(crate) const MAX_ORDER: usize = 4;

/// Adjacent cells of equal width.
#[derive(Debug, Clone)]
pub(crate) struct Cells {
    first_midpoint: f64,
    pub(crate) width: f64,
    /// `cos 2πf` at each midpoint.
    cos: Vec<f64>,
}

/// What a pole's frequency fixes, so that trying another `d` is cheap.
#[derive(Debug, Clone)]
pub(crate) struct Pole {
    /// For each cell, the log of the base that is raised to `-2d`. Near the pole, its smooth part.
    log_base: Vec<f64>,
    first_near: usize,
    /// The edges of the cells near the pole, as distances from it.
    near_edges: Vec<f64>,
}

impl Cells {
    /// `count` cells from 0 to ½.
    pub(crate) fn covering(count: usize) -> Self {
        let width = 0.5 / count as f64;
        Self::new(0.5 * width, width, count)
    }

    /// A cell around each frequency of a periodogram.
    pub(crate) fn fourier(length: usize) -> Self {
        Self::new(1.0 / length as f64, 1.0 / length as f64, (length - 1) / 2)
    }

    fn new(first_midpoint: f64, width: f64, count: usize) -> Self {
        let cos =
            (0..count).map(|i| libm::cos(TAU * (first_midpoint + i as f64 * width))).collect();
        Self { first_midpoint, width, cos }
    }

    pub(crate) fn len(&self) -> usize {
        self.cos.len()
    }

    pub(crate) fn midpoint(&self, cell: usize) -> f64 {
        self.first_midpoint + cell as f64 * self.width
    }

    pub(crate) fn pole(&self, factor: &Factor) -> Pole {
        let nu = factor.frequency;
        let u = libm::cos(TAU * factor.frequency);
        let mut log_base: Vec<f64> =
            self.cos.iter().map(|cos| libm::log((2.0 * (cos - u)).abs())).collect();
        let position = (nu - self.first_midpoint) / self.width;
        let near = (position - NEAR).max(0.0) as usize..self.len().min((position + NEAR) as usize);
        for cell in near.clone() {
            let f = self.midpoint(cell);
            let offset = self.midpoint(cell) - nu;
            let slope = 2.0 * if offset == 0.0 { PI } else { libm::sin(PI * offset) / offset };
            let mirror = if factor.is_double() { slope } else { 2.0 * libm::sin(PI * (f + nu)) };
            log_base[cell] = libm::log((slope * mirror).abs());
        }
        let near_edges = (near.start..=near.end)
            .map(|cell| self.midpoint(cell) - 0.5 * self.width - nu)
            .collect();
        Pole { log_base, first_near: near.start, near_edges }
    }
}

impl Glmsv {
    /// The cell means of the spectrum of `ln r²`. `poles` are those of this model's factors.
    pub(crate) fn spectrum(&self, cells: &Cells, poles: &[Pole], out: &mut [f64]) {
        vectorised!(_ => self.smooth_part(cells, poles, out));
        for (factor, pole) in self.factors.iter().zip(poles) {
            // The singular part |f - ν|^-a is integrated exactly.
            let power = 1.0 - factor.d / factor.d_limit();
            let integral = |x: &f64| libm::pow(x.abs(), power).copysign(*x) / power;
            let integrals: Vec<f64> = pole.near_edges.iter().map(integral).collect();
            for (out, ends) in out[pole.first_near..].iter_mut().zip(integrals.windows(2)) {
                *out *= (ends[1] - ends[0]) / cells.width;
            }
        }
        out.iter_mut().for_each(|value| *value += self.noise_variance);
    }

    #[inline(always)]
    fn smooth_part(&self, cells: &Cells, poles: &[Pole], out: &mut [f64]) {
        out.fill(0.0);
        for (factor, pole) in self.factors.iter().zip(poles) {
            for (out, log_base) in out.iter_mut().zip(&pole.log_base) {
                *out -= 2.0 * factor.d * log_base;
            }
        }
        let ma = polynomial(&self.ma, 1.0);
        let ar = polynomial(&self.ar, -1.0);
        for (out, &cos) in out.iter_mut().zip(&cells.cos) {
            *out = self.shock_variance * exp(*out) * squared_modulus(&ma, cos)
                / squared_modulus(&ar, cos);
        }
    }

    pub(crate) fn spectrum_over(&self, cells: &Cells) -> Vec<f64> {
        let poles = self.factors.iter().map(|f| cells.pole(f)).collect::<Vec<_>>();
        let mut out = vec![0.0; cells.len()];
        self.spectrum(cells, &poles, &mut out);
        out
    }
}

/// The autocorrelations of `1 + sign · Σ c[i] B^(i+1)`.
fn polynomial(coefficients: &[f64], sign: f64) -> [f64; MAX_ORDER + 1] {
    let terms: Vec<f64> = [1.0].into_iter().chain(coefficients.iter().map(|c| sign * c)).collect();
    std::array::from_fn(|lag| terms.iter().zip(terms.iter().skip(lag)).map(|(a, b)| a * b).sum())
}

#[inline(always)]
fn squared_modulus([a0, a1, a2, a3, a4]: &[f64; MAX_ORDER + 1], cos: f64) -> f64 {
    let cos2 = 2.0 * square(cos) - 1.0;
    (a0 + 2.0
        * (a1 * cos + a2 * cos2 + a3 * cos * (2.0 * cos2 - 1.0) + a4 * (2.0 * square(cos2) - 1.0)))
        .max(1e-12)
}
