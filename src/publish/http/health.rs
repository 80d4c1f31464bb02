//! Whether the monitor can be relied on, and if not, why not.

use std::sync::atomic::Ordering;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::guard::IsAuthorised;
use super::{Server, Shared};
use crate::metrics::{FeedState, Latencies, Role};
use crate::runtime::ShardStats;

impl Server {
    pub(super) fn problems(&self) -> Vec<String> {
        let summary = self.hub.summary();
        let metrics = &self.hub.metrics;
        let mut problems = metrics.faults();
        let is_closed = summary.symbols > 0 && summary.closed == summary.symbols;
        let unwell = metrics.feeds().into_iter().filter(|&(_, state)| match state {
            FeedState::Up => false,
            FeedState::Failed => true,
            // The monitors have learned that this is no time for a close.
            FeedState::Closed => 2 * summary.halted > summary.symbols,
            _ => !is_closed,
        });
        problems.extend(
            unwell.map(|(feed, state)| {
                format!("the feed {feed} is {}", state.name().replace('_', " "))
            }),
        );
        if let Some(role) = self.options.role {
            if role == Role::Worker && !metrics.role.is_active.load(Ordering::Relaxed) {
                problems.push("the worker is still taking its partitions".into());
            }
            return problems;
        }
        if summary.symbols == 0 {
            problems.push("no symbol has had a tick".into());
        }
        // A few symbols that are dead, or hardly trade, must not keep the rest from being used.
        let flowing = summary.symbols - summary.closed - summary.stale;
        let has_returned = summary.symbols > summary.absent;
        let stale = summary.stale - if has_returned { summary.absent } else { 0 };
        if stale > flowing {
            problems.push(format!("{} of {} symbols are stale", summary.stale, summary.symbols));
        }
        if 2 * summary.cold > flowing {
            problems.push(format!(
                "{} of {} symbols are still warming up",
                summary.cold, summary.symbols
            ));
        }
        problems
    }

    pub(super) fn latencies(&self, stats: &ShardStats) -> Latencies {
        let mut latencies = stats.latencies.clone();
        latencies.add(&self.hub.metrics.refit_latencies());
        latencies
    }
}

pub(super) async fn readiness(
    State(server): Shared,
    Extension(IsAuthorised(may_know)): Extension<IsAuthorised>,
) -> Response {
    match server.problems() {
        problems if problems.is_empty() => "ready\n".into_response(),
        problems if may_know => {
            (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n").into_response()
        }
        _ => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n").into_response(),
    }
}
