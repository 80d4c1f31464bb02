//! Figures from Kraicová and Baruník, "Estimation of long memory in volatility using wavelets",
//! Tables 2 to 8. With jumps, they are those after the threshold correction.

use crate::estimate::Method::{self, Fwe, Qmle, Wwe, WweDwt};

const NONE: f64 = f64::NAN;

/// For one method: the RMSE of d, α, β, θ and γ; the bias of α; the median absolute error of the
/// one-step variance forecast, times 1e5; and the share of forecasts that failed.
pub(super) type Figures = (Method, [f64; 8]);

pub(super) const SHORT: [Figures; 4] = [
    (Wwe, [0.225, 0.349, 0.249, 0.180, 0.196, -0.066, 15.361, 0.021]),
    (WweDwt, [NONE, NONE, NONE, NONE, NONE, NONE, 17.219, 0.015]),
    (Fwe, [0.147, 0.343, 0.199, 0.182, 0.175, 0.027, 14.566, 0.008]),
    (Qmle, [0.085, 0.121, 0.101, 0.026, 0.045, 0.003, 4.044, 0.0]),
];
pub(super) const SHORT_PERSISTENT: [Figures; 4] = [
    (Wwe, [0.170, 0.395, 0.178, 0.146, 0.218, -0.176, 16.653, 0.019]),
    (WweDwt, [NONE, NONE, NONE, NONE, NONE, NONE, 17.788, 0.021]),
    (Fwe, [0.087, 0.348, 0.135, 0.158, 0.202, -0.025, 16.022, 0.01]),
    (Qmle, [0.043, 0.128, 0.063, 0.024, 0.044, -0.013, 4.259, 0.0]),
];
pub(super) const LONG: [Figures; 3] = [
    (Wwe, [0.042, 0.229, 0.078, 0.078, 0.085, -0.172, 7.156, 0.0]),
    (WweDwt, [NONE, NONE, NONE, NONE, NONE, NONE, 7.148, 0.0]),
    (Fwe, [0.036, 0.168, 0.065, 0.077, 0.083, 0.012, 5.668, 0.0]),
];
pub(super) const SHORT_JUMPS: [Figures; 4] = [
    (Wwe, [0.225, 0.402, 0.264, 0.189, 0.271, -0.008, 20.755, 0.134]),
    (WweDwt, [NONE, NONE, NONE, NONE, NONE, NONE, 19.516, 0.125]),
    (Fwe, [0.143, 0.400, 0.231, 0.175, 0.231, 0.082, 17.622, 0.07]),
    (Qmle, [0.251, 0.287, 0.250, 0.104, 0.180, 0.152, 34.636, 0.0]),
];
pub(super) const SHORT_PERSISTENT_JUMPS: [Figures; 3] = [
    (Wwe, [0.179, 0.447, 0.203, 0.174, 0.322, -0.110, NONE, NONE]),
    (Fwe, [0.091, 0.428, 0.164, 0.153, 0.291, 0.035, NONE, NONE]),
    (Qmle, [0.314, 0.308, 0.240, 0.137, 0.179, 0.105, NONE, NONE]),
];
pub(super) const LONG_JUMPS: [Figures; 3] = [
    (Wwe, [0.042, 0.243, 0.087, 0.108, 0.231, 0.057, 23.94, 0.031]),
    (WweDwt, [NONE, NONE, NONE, NONE, NONE, NONE, 22.172, 0.025]),
    (Fwe, [0.038, 0.297, 0.068, 0.065, 0.202, 0.231, 17.951, 0.004]),
];
