//! Runs the portfolio stage for a backtest, and keeps what it said.

use std::collections::BTreeMap;

use crate::engine::{PartJoiner, StageInput, StagePart};
use crate::market::{EventKind, Payload, Reach, Risk, Symbol, Timestamp};
use crate::portfolio::{PortfolioStage, Wanted};

#[derive(Debug)]
pub(super) struct NotedRisk {
    pub(super) reach: Reach,
    pub(super) variance: f64,
    pub(super) value_at_risk: f64,
}

#[derive(Debug, Default)]
pub(super) struct NotedPortfolio {
    pub(super) forecasts: Vec<(Timestamp, Box<[NotedRisk]>)>,
    pub(super) cojumps: usize,
}

#[derive(Default)]
pub(crate) struct PortfolioNotes {
    parts: PartJoiner,
    stage: PortfolioStage,
    pub(super) by_name: BTreeMap<Symbol, NotedPortfolio>,
}

impl PortfolioNotes {
    pub(super) fn take(&mut self, part: StagePart) {
        let Some(StageInput::Report(report)) = self.parts.join(part) else { return };
        let wanted = Wanted::of(&[EventKind::Portfolio, EventKind::Cojump]);
        for (_, event) in self.stage.take_report(report, &wanted).events {
            let noted = self.by_name.entry(event.symbol).or_default();
            let note = |own: &Risk| NotedRisk {
                reach: own.reach.clone(),
                variance: own.variance,
                value_at_risk: own.value_at_risk_99,
            };
            match event.payload {
                Payload::Portfolio(own) => {
                    noted.forecasts.push((event.time, own.risks.iter().map(note).collect()))
                }
                _ => noted.cojumps += 1,
            }
        }
    }

    /// The number of forecasts, each of which takes about the room of a bar.
    pub(super) fn len(&self) -> usize {
        self.by_name.values().map(|own| own.forecasts.len()).sum()
    }
}
