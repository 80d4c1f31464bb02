//! Joins the shards' parts of each input to the portfolio stage.

use std::collections::VecDeque;

use crate::portfolio::{PortfolioStage, Report};

pub(crate) enum StageInput {
    Report(Report),
    /// Replaces the stage. None stands for a new one, and for another shard's part.
    Restore(Option<Box<PortfolioStage>>),
}

/// One shard's part. Every shard gives one for each input, in the same order.
pub(crate) struct StagePart {
    pub(super) shard: usize,
    pub(super) shards: usize,
    pub(super) input: StageInput,
}

#[derive(Default)]
pub(crate) struct PartJoiner {
    by_shard: Vec<VecDeque<StageInput>>,
}

impl PartJoiner {
    /// Returns the whole input, if this was its last part.
    pub(crate) fn join(
        &mut self,
        StagePart { shard, shards, input }: StagePart,
    ) -> Option<StageInput> {
        self.by_shard.resize_with(shards, VecDeque::new);
        self.by_shard[shard].push_back(input);
        if self.by_shard.iter().any(VecDeque::is_empty) {
            return None;
        }
        self.by_shard.iter_mut().filter_map(VecDeque::pop_front).reduce(|mut whole, part| {
            if let (StageInput::Report(whole), StageInput::Report(part)) = (&mut whole, part) {
                whole.samples.extend(part.samples);
            }
            whole
        })
    }
}
