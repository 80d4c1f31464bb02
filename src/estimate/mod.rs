//! Estimators of the models' parameters.

mod bands;
mod qmle;
pub(crate) mod rolling;
pub(crate) mod scoring;
mod whittle;

use crate::market::Parameter;

/// A fitted model.
#[derive(Debug, Clone)]
pub(crate) struct Estimate<M> {
    pub(crate) model: M,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) converged: bool,
}
