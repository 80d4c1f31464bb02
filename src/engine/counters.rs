//! Counts of what a run published and rejected.

use super::input::SourcePosition;
use crate::market::{Event, EventKind, JumpState, Payload, Rejection, RejectionCounts};

/// Of each cause, this many rejections are logged one by one. All are counted.
const LOGGED: u64 = 3;

#[derive(Debug, Clone)]
pub(crate) struct RejectedRow {
    pub(crate) source: SourcePosition,
    pub(crate) cause: Rejection,
    /// More exact than the cause, where more is known.
    pub(crate) problem: Option<String>,
}

/// The first fault of a run with `--strict`.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct StrictError(String);

#[derive(Debug, Default)]
pub(crate) struct RunCounters {
    /// The names that source positions refer to.
    inputs: Vec<String>,
    strict: bool,
    pub(crate) rejected: RejectionCounts,
    published: [u64; EventKind::ALL.len()],
    pub(crate) confirmed_jumps: u64,
}

impl RunCounters {
    /// If `strict`, the first fault is an error.
    pub(crate) fn new(inputs: Vec<String>, strict: bool) -> Self {
        Self { inputs, strict, ..Self::default() }
    }

    pub(crate) fn published(&self, kind: EventKind) -> u64 {
        self.published[kind as usize]
    }

    pub(crate) fn count(&mut self, event: &Event) {
        self.published[event.kind() as usize] += 1;
        self.confirmed_jumps +=
            u64::from(matches!(event.payload, Payload::Jump(j) if j.state == JumpState::Confirmed));
    }

    pub(crate) fn reject(&mut self, rejected: &RejectedRow) -> Result<(), StrictError> {
        let RejectedRow { source, cause, problem } = rejected;
        self.rejected.record(*cause);
        let describe = || {
            let input = self.inputs.get(source.input as usize).map_or("input", String::as_str);
            let problem = problem.clone().unwrap_or_else(|| cause.to_string());
            match source.line {
                0 => format!("{input}: {problem}"),
                line => format!("{input}, line {line}: {problem}"),
            }
        };
        match self.rejected.of(*cause) {
            1 if cause.is_cleaning() => {
                tracing::info!("{}; set aside, and more like it will only be counted", describe())
            }
            _ if !cause.is_fault() => {}
            _ if self.strict => return Err(StrictError(describe())),
            ..LOGGED => tracing::warn!("{}; skipped", describe()),
            LOGGED => {
                tracing::warn!("{}; skipped, and more like it will only be counted", describe())
            }
            _ => {}
        }
        Ok(())
    }
}
