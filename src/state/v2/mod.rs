//! Format 2. Times and spans are nanoseconds, and what a field means is said at the working
//! struct of the same name.
//!
//! A reader ignores keys that it does not know. A field that is added must be `#[serde(default)]`,
//! with a default that is right for earlier files. Any other change needs a new format.

mod alerts;
mod burst;
mod cluster;
mod flags;
mod forecaster;
mod models;
mod monitor;
mod outlook;
mod portfolio;
mod seasonality;
mod settings;
mod snapshot;

use serde::{Deserialize, Serialize};

pub(crate) use alerts::*;
pub(crate) use burst::*;
pub(crate) use cluster::*;
pub(crate) use flags::*;
pub(crate) use forecaster::*;
pub(crate) use models::*;
pub(crate) use monitor::*;
pub(crate) use outlook::*;
pub(crate) use portfolio::*;
pub(crate) use seasonality::*;
pub(crate) use settings::*;
pub(crate) use snapshot::*;

pub(crate) type Nanos = i64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Period {
    pub(crate) start: Nanos,
    pub(crate) end: Nanos,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Ewma {
    pub(crate) value: f64,
    pub(crate) weight: f64,
    pub(crate) span: f64,
}

impl Ewma {
    fn empty(span: f64) -> Self {
        Self { value: 0.0, weight: 0.0, span }
    }
}
