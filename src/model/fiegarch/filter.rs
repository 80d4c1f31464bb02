//! The variance recursion, at a constant cost a period.

use super::Fiegarch;
use crate::compact::{pack_move, unpack_move};
use crate::model::{FractionalFilter, MODES};
use crate::numeric::exp;
use crate::state::{persist, v2};

/// The log variance stays this close to the filter's centre. Without the limit, a shock that
/// lowers the variance enlarges the next shock, and the recursion can run away.
pub(crate) const LOG_VARIANCE_REACH: f64 = 12.0;

/// One period's price move.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Move {
    /// The root of the period's measured variance; for a plain return, its absolute value.
    pub(crate) size: f32,
    /// The return.
    pub(crate) signed: f32,
}

impl Move {
    pub(crate) fn of_return(r: f64) -> Self {
        Self { size: r.abs() as f32, signed: r as f32 }
    }

    /// In the two bytes that a monitor's history gives it.
    pub(crate) fn pack(self) -> u16 {
        pack_move(self.size, self.signed)
    }

    pub(crate) fn unpack(bits: u16) -> Self {
        let (size, signed) = unpack_move(bits);
        Self { size, signed }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Filter {
    pub(crate) model: Fiegarch,
    /// A typical log variance of the data.
    pub(crate) centre: f64,
    pub(super) fractional: FractionalFilter,
    pub(super) last_fractional: f64,
    /// The next period's log variance, less ω.
    pub(super) deviation: f64,
}

impl Filter {
    /// A filter at rest: all earlier impacts are zero.
    pub(crate) fn new(model: Fiegarch, centre: f64) -> Self {
        let fractional = FractionalFilter::new(model.d);
        Self { model, centre, fractional, last_fractional: 0.0, deviation: 0.0 }
    }

    /// With the state that the same recursion has reached elsewhere.
    pub(crate) fn at(mut self, modes: [f64; MODES], last_fractional: f64, deviation: f64) -> Self {
        self.fractional.state = modes;
        Self { last_fractional, deviation, ..self }
    }

    /// The log variance of the next period.
    pub(crate) fn log_variance(&self) -> f64 {
        self.bounded(self.model.omega + self.deviation)
    }

    pub(crate) fn is_clamped(&self) -> bool {
        self.log_variance() != self.model.omega + self.deviation
    }

    pub(crate) fn push(&mut self, observed: Move) {
        let scale = exp(-0.5 * self.log_variance());
        let limit = self.model.shock.limit;
        let size = (f64::from(observed.size) * scale).min(limit);
        let signed = (f64::from(observed.signed) * scale).clamp(-limit, limit);
        self.push_impact(self.model.impact(size, signed));
    }

    pub(super) fn push_impact(&mut self, impact: f64) {
        let fractional = self.fractional.push(impact);
        self.deviation =
            self.model.beta * self.deviation + fractional + self.model.alpha * self.last_fractional;
        self.last_fractional = fractional;
    }

    pub(super) fn bounded(&self, log_variance: f64) -> f64 {
        log_variance.clamp(self.centre - LOG_VARIANCE_REACH, self.centre + LOG_VARIANCE_REACH)
    }
}

persist!(struct Filter as v2::FiegarchFilter { model, centre, fractional, last_fractional, deviation });
