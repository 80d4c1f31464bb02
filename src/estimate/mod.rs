//! Estimators of the models' parameters, of memory and of tails.

mod bands;
pub(crate) mod fiegarch;
pub(crate) mod glmsv;
pub(crate) mod lmsv;
pub(crate) mod memory;
mod returns;
pub(crate) mod rolling;
pub(crate) mod scoring;
mod spectral;
pub(crate) mod tail;
pub(crate) mod variance;
mod whittle;

pub(crate) use returns::{EstimateError, Returns};
pub(crate) use spectral::{Method, WaveletChoice};

use crate::market::Parameter;
use crate::state::{Persist, persist, v2};

/// A fitted model.
#[derive(Debug, Clone)]
pub(crate) struct Estimate<M> {
    pub(crate) model: M,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) converged: bool,
}

impl Parameter {
    /// A value that was not estimated, or has no standard error.
    pub(crate) fn fixed(name: &'static str, value: f64) -> Self {
        Self { name, value, stderr: None }
    }
}

impl scoring::Minimum {
    fn parameter(&self, name: &'static str, index: usize) -> Parameter {
        Parameter { name, value: self.point[index], stderr: self.stderr[index] }
    }

    /// A parameter that was searched in logs.
    fn log_parameter(&self, name: &'static str, index: usize) -> Parameter {
        let value = crate::numeric::exp(self.point[index]);
        Parameter { name, value, stderr: self.stderr[index].map(|stderr| stderr * value) }
    }
}

persist!(impl[M: Persist] struct Estimate<M> as v2::Estimate<M::State> { model, parameters, converged });
