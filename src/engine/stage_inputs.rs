//! The router's side of the portfolio stage: it sends each barrier to every shard.

use super::input::ConnectionId;
use super::reports::{StageInput, StagePart};
use super::router::{Downstream, Router};
use super::shard::ShardCommand;
use crate::market::Timestamp;
use crate::portfolio::{Barrier, PortfolioStage, Report};

impl<D: Downstream> Router<D> {
    fn has_stage(&self) -> bool {
        self.settings().portfolios.is_some() && self.downstream.shard_count() > 0
    }

    /// Call this when the shards have been told the connection's time.
    pub(super) fn note_clock(&mut self, connection: ConnectionId, now: Timestamp) {
        if !self.has_stage() {
            return;
        }
        if std::mem::take(&mut self.have_members_moved) {
            let members = self.settings.portfolios.iter().flat_map(|all| &all.members);
            let followed =
                members.filter_map(|symbol| Some(self.connection_of(self.id_of(symbol)?)));
            let followed: Vec<_> = followed.filter(|&id| id != ConnectionId::NONE).collect();
            self.barriers.set_connections(followed.into_iter());
        }
        if self.barriers.reach(connection, now) {
            self.send_barrier(false);
        }
    }

    /// `is_last` if the input has ended.
    pub(crate) fn send_barrier(&mut self, is_last: bool) {
        if self.has_stage() {
            let (watermark, kind) = self.barriers.issue(is_last);
            let (number, settings) = (self.barriers.number, self.settings.clone());
            let barrier = Barrier { number, watermark, kind, settings };
            self.send_to_stage(|| {
                StageInput::Report(Report { barrier: barrier.clone(), samples: Vec::new() })
            });
        }
    }

    /// With none, the stage starts afresh.
    pub(super) fn restore_stage(&mut self, mut stage: Option<Box<PortfolioStage>>) {
        if self.downstream.shard_count() > 0 {
            self.send_to_stage(|| StageInput::Restore(stage.take()));
        }
    }

    fn send_to_stage(&mut self, mut input: impl FnMut() -> StageInput) {
        self.downstream.count_stage_input();
        let shards = self.downstream.shard_count();
        let mut each = 0..;
        self.broadcast(|| {
            ShardCommand::Stage(StagePart {
                shard: each.next().unwrap_or(0),
                shards,
                input: input(),
            })
        });
    }
}
