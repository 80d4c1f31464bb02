//! Estimators of the models' parameters, of memory and of tails.

mod bands;
pub(crate) mod correlation;
pub(crate) mod fiegarch;
pub(crate) mod glmsv;
pub(crate) mod lmsv;
pub(crate) mod memory;
pub(crate) mod realized;
pub(crate) mod residuals;
mod returns;
pub(crate) mod rolling;
pub(crate) mod scoring;
mod spectral;
pub(crate) mod tail;
pub(crate) mod variance;
mod whittle;

pub(crate) use returns::{EstimateError, Returns};
pub use spectral::Method;
pub(crate) use spectral::WaveletChoice;

use crate::market::Parameter;
use crate::state::{Loaded, Persist, v2};

/// A fitted model.
#[derive(Debug, Clone)]
pub(crate) struct Estimate<M> {
    pub(crate) model: M,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) converged: bool,
    /// The parameters that a bound held back. It is not stored.
    pub(crate) on_bound: Vec<&'static str>,
}

impl<M> Estimate<M> {
    pub(crate) fn without_model(&self) -> Estimate<()> {
        let (parameters, on_bound) = (self.parameters.clone(), self.on_bound.clone());
        Estimate { model: (), parameters, converged: self.converged, on_bound }
    }
}

impl Parameter {
    /// A value that was not estimated, or has no standard error.
    pub(crate) fn fixed(name: &'static str, value: f64) -> Self {
        Self { name, value, stderr: None }
    }
}

impl scoring::Minimum {
    /// `unknowns` names those of the search, in its order.
    fn estimate<M>(
        &self,
        model: M,
        parameters: Vec<Parameter>,
        unknowns: &[&'static str],
    ) -> Estimate<M> {
        let named = unknowns.iter().zip(&self.is_on_bound);
        let on_bound = named.filter_map(|(&name, &is_held)| is_held.then_some(name)).collect();
        Estimate { model, parameters, converged: self.converged, on_bound }
    }

    fn parameter(&self, name: &'static str, index: usize) -> Parameter {
        Parameter { name, value: self.point[index], stderr: self.stderr[index] }
    }

    /// A parameter that was searched in logs.
    fn log_parameter(&self, name: &'static str, index: usize) -> Parameter {
        let value = crate::numeric::exp(self.point[index]);
        Parameter { name, value, stderr: self.stderr[index].map(|stderr| stderr * value) }
    }
}

impl<M: Persist> Persist for Estimate<M> {
    type State = v2::Estimate<M::State>;

    fn save(&self) -> Self::State {
        let Self { model, parameters, converged, on_bound: _ } = self;
        v2::Estimate { model: model.save(), parameters: parameters.save(), converged: *converged }
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        Ok(Self {
            model: M::restore(state.model).map_err(|error| error.under("model"))?,
            parameters: Persist::restore(state.parameters)
                .map_err(|error| error.under("parameters"))?,
            converged: state.converged,
            on_bound: Vec::new(),
        })
    }
}
