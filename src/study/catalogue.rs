//! The experiments that `wavevol study` offers.

use super::{Experiment, Grid, fiegarch, flags, glmsv, tails};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Study {
    pub(crate) name: &'static str,
    pub(crate) about: &'static str,
    pub(crate) replications: usize,
    pub(crate) run: fn(&Experiment) -> Vec<Grid>,
}

pub(crate) const STUDIES: [Study; 8] = [
    Study {
        name: "fiegarch",
        about: "FIEGARCH estimation and forecasts, by each method",
        replications: 400,
        run: fiegarch::estimation,
    },
    Study {
        name: "far",
        about: "The same far from the published design, with the coverage of standard errors",
        replications: 400,
        run: fiegarch::far_designs,
    },
    Study {
        name: "levels",
        about: "Full against partial wavelet decomposition",
        replications: 400,
        run: fiegarch::levels,
    },
    Study {
        name: "jumps",
        about: "FIEGARCH estimation and forecasts when returns have jumps",
        replications: 400,
        run: fiegarch::jumps,
    },
    Study {
        name: "glmsv",
        about: "The GLMSV example, and the choice between one and two cycles",
        replications: 60,
        run: glmsv::run,
    },
    Study {
        name: "tails",
        about: "The tail index of stable, LARCH and FIGARCH series",
        replications: 400,
        run: tails::tails,
    },
    Study {
        name: "memory",
        about: "Five memory estimators on LARCH and FIGARCH series",
        replications: 400,
        run: tails::memory,
    },
    Study {
        name: "flags",
        about: "The monitor's jump flags beside Lee and Mykland's test; 50 days a replication",
        replications: 12,
        run: flags::run,
    },
];
