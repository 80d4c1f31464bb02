//! The models of format 1.

use serde::Deserialize;

use super::narrowed;
use crate::compact::{Narrow, pack_move};
use crate::state::packed::{self, Packed};
use crate::state::v2::{self, Estimate, Ewma, FiegarchLead, GlmsvLead, LmsvLead, Projection};

#[derive(Deserialize)]
pub(super) struct Models {
    filters: v2::Filters,
    fiegarch: Projection<FiegarchLead>,
    lmsv: Projection<LmsvLead>,
    #[serde(with = "packed")]
    next: Vec<f64>,
    scales: Vec<Ewma>,
    energy: SlidingEnergy,
    #[serde(with = "packed")]
    fresh: Vec<f32>,
    cycles: Option<Cycles>,
    tails: Option<v2::PendingBars>,
    schedule: v2::RefitSchedule,
    refit: Option<Refit>,
    awaits_adoption: bool,
}

impl From<Models> for v2::Models {
    fn from(old: Models) -> Self {
        Self {
            filters: old.filters,
            fiegarch: old.fiegarch,
            lmsv: old.lmsv,
            next: old.next,
            scales: old.scales,
            energy: old.energy.into(),
            fresh: moves(&old.fresh),
            cycles: old.cycles.map(Into::into),
            tails: old.tails,
            schedule: old.schedule,
            refit: old.refit.map(Into::into),
            awaits_adoption: old.awaits_adoption,
        }
    }
}

#[derive(Deserialize)]
struct Refit {
    #[serde(with = "packed")]
    history: Vec<f32>,
    #[serde(with = "packed")]
    fresh: Vec<f32>,
    levels: Vec<v2::LevelVariance>,
    in_use: v2::Fiegarch,
    fiegarch: Option<Estimate<v2::Fiegarch>>,
    lmsv: Estimate<v2::Lmsv>,
    new_fiegarch: Option<(v2::FiegarchFilter, Projection<FiegarchLead>)>,
    new_lmsv: Option<Projection<LmsvLead>>,
    cycles: Option<CycleRefit>,
    tails: Option<History>,
    tail_index: Option<v2::TailIndex>,
}

impl From<Refit> for v2::Refit {
    fn from(old: Refit) -> Self {
        Self {
            history: moves(&old.history),
            fresh: moves(&old.fresh),
            levels: old.levels,
            in_use: old.in_use,
            fiegarch: old.fiegarch,
            lmsv: old.lmsv,
            new_fiegarch: old.new_fiegarch,
            new_lmsv: old.new_lmsv,
            cycles: old.cycles.map(Into::into),
            tails: old.tails.map(Into::into),
            tail_index: old.tail_index,
        }
    }
}

#[derive(Deserialize)]
struct Cycles {
    #[serde(with = "packed")]
    recent: Vec<f64>,
    trail: v2::PendingBars,
    projection: Option<(Projection<GlmsvLead>, f64)>,
}

impl From<Cycles> for v2::Cycles {
    fn from(old: Cycles) -> Self {
        Self { recent: old.recent, pending: old.trail, projection: old.projection }
    }
}

#[derive(Deserialize)]
struct CycleRefit {
    archive: History,
    last_good: Option<Estimate<v2::Glmsv>>,
    projection: Option<(Projection<GlmsvLead>, f64)>,
}

impl From<CycleRefit> for v2::CycleRefit {
    fn from(old: CycleRefit) -> Self {
        Self { history: old.archive.into(), last_good: old.last_good, projection: old.projection }
    }
}

#[derive(Deserialize)]
struct History {
    trail: v2::PendingBars,
    #[serde(with = "packed")]
    history: Vec<f64>,
}

impl From<History> for v2::History {
    fn from(old: History) -> Self {
        Self { pending: old.trail, history: old.history }
    }
}

#[derive(Deserialize)]
struct SlidingEnergy {
    modwt: StreamingModwt,
    #[serde(with = "packed")]
    sums: Vec<f64>,
    samples: u64,
}

impl From<SlidingEnergy> for v2::SlidingEnergy {
    fn from(old: SlidingEnergy) -> Self {
        Self {
            modwt: old.modwt.into(),
            sums: narrowed(&old.sums),
            samples: old.samples,
            known_from: 0,
        }
    }
}

#[derive(Deserialize)]
struct StreamingModwt {
    rings: Vec<Packed<f64>>,
    samples: usize,
}

impl From<StreamingModwt> for v2::StreamingModwt {
    fn from(StreamingModwt { rings, samples }: StreamingModwt) -> Self {
        // A ring of four taps was rounded up to a power of two.
        let shortened = |Packed(old): Packed<f64>| {
            let length = old.len() / 4 * 3 + 1;
            let mut ring = vec![0; length];
            for sample in (0..samples).rev().take(length.min(old.len())) {
                ring[sample % length] = i16::narrow(old[sample % old.len()]);
            }
            Packed(ring)
        };
        Self { rings: rings.into_iter().map(shortened).collect(), samples }
    }
}

/// Each was a size and a return.
fn moves(pairs: &[f32]) -> Vec<u16> {
    pairs.as_chunks().0.iter().map(|&[size, signed]| pack_move(size, signed)).collect()
}
