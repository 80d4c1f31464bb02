//! How long a flag and a forecast take, beside the least that this machine allows.

use super::design::{Design, LIVE};
use super::timing::Timed;
use super::warm::Warm;
use super::{floor, inproc, tcp};
use crate::runtime::{Pipeline, Summary};

pub(crate) struct Measured {
    pub(crate) design: Design,
    pub(crate) timed: Timed,
    /// Of a path that does no work, and crosses as many threads.
    pub(crate) floor: Timed,
    pub(crate) summary: Summary,
}

pub(crate) fn run(design: Design) -> anyhow::Result<Measured> {
    let Warm { settings, walks, opening } = Warm::new(design.symbols, design.bar, design.seed)?;
    let pipeline = Pipeline { execution: design.execution(), ..Pipeline::new(settings, LIVE) };
    let floor = match design.has_sockets() {
        true => floor::over_sockets(&design, walks.clone())?,
        false => floor::in_process(&design, walks.clone())?,
    };
    let (timed, summary) = match design.has_sockets() {
        true => tcp::run(&design, pipeline, walks, opening)?,
        false => inproc::run(&design, &pipeline, walks, opening)?,
    };
    floor.ensure_complete(false)?;
    timed.ensure_complete(true)?;
    Ok(Measured { design, timed, floor, summary })
}
