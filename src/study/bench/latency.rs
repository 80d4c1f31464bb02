//! How long a flag and a forecast take, beside the least that this machine allows.

use std::time::{Duration, Instant};

use anyhow::ensure;

pub(crate) use super::load::Delays;
use super::load::Timetable;
use super::warm::Warm;
use super::{inproc, tcp};
use crate::market::{Event, JumpState, Payload, Span, Trigger};
use crate::pipeline::{Mode, Pipeline, Summary, Waiting};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Path {
    /// From the source to the sink of one process, beside a ring buffer there and back
    Inproc,
    /// From a listen feed to a TCP subscriber, beside a relay that copies bytes
    Tcp,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Design {
    pub(crate) path: Path,
    pub(crate) rate: u64,
    pub(crate) symbols: usize,
    pub(crate) bar: Span,
    pub(crate) length: Duration,
    pub(crate) waiting: Waiting,
    pub(crate) stall: Option<Duration>,
    pub(crate) seed: u64,
}

/// The delays of what the monitor put out.
#[derive(Debug, Clone)]
pub(crate) struct Timed {
    pub(super) timetable: Timetable,
    /// Each symbol's place in the order of ticks.
    turns: Vec<u64>,
    pub(crate) flags: Delays,
    /// From a bar's end, and from the symbol's first tick after it.
    pub(crate) forecasts: Delays,
    pub(crate) closings: Delays,
}

impl Timed {
    pub(super) fn new(design: &Design, order: &[u32]) -> Self {
        let mut turns = vec![0; order.len()];
        (0..).zip(order).for_each(|(turn, &symbol)| turns[symbol as usize] = turn);
        let [flags, forecasts, closings] = [(); 3].map(|()| Delays::new(design));
        Self { timetable: Timetable::new(design), turns, flags, forecasts, closings }
    }

    pub(super) fn note(&mut self, event: &Event, came: Instant) {
        let timetable = &self.timetable;
        match &event.payload {
            Payload::Jump(jump) if jump.state == JumpState::Provisional => {
                self.flags.record(timetable, timetable.instant_of(jump.at), came);
            }
            Payload::Forecast(forecast) if forecast.trigger == Trigger::Bar => {
                let first = timetable.first_from(event.time);
                let count = self.turns.len() as u64;
                let turn = event.symbol.as_str()[1..]
                    .parse()
                    .map_or(0, |number: usize| self.turns[number]);
                let closer = first + (turn + count - first % count) % count;
                // The last bar is closed by the end of the run, and a quiet one by the clock.
                if closer < timetable.ticks {
                    self.forecasts.record(timetable, timetable.instant_of(event.time), came);
                }
                if closer < timetable.ticks && timetable.due(closer) <= came {
                    self.closings.record(timetable, timetable.due(closer), came);
                }
            }
            _ => {}
        }
    }
}

pub(crate) struct Measured {
    pub(crate) timed: Timed,
    pub(crate) floor: Delays,
    pub(crate) summary: Summary,
}

impl Measured {
    pub(crate) fn started_at(&self) -> Duration {
        Duration::from_nanos(self.timed.timetable.market_start.as_nanos() as u64)
    }
}

pub(crate) fn run(design: &Design) -> anyhow::Result<Measured> {
    let Warm { settings, walks, opening } = Warm::new(design.symbols, design.bar, design.seed)?;
    let pipeline = Pipeline {
        waiting: design.waiting,
        ..Pipeline::new(settings, Mode::Live { stale_after: None })
    };
    let (floor, (timed, summary)) = match design.path {
        Path::Inproc => {
            (inproc::floor(design, walks.clone()), inproc::run(design, pipeline, walks, opening)?)
        }
        Path::Tcp => {
            (tcp::floor(design, walks.clone())?, tcp::run(design, pipeline, walks, opening)?)
        }
    };
    let flags = timed.flags.whole().len();
    let probes = timed.timetable.timed_probes();
    ensure!(flags > 0, "no flag was raised; use a higher --rate or more --seconds");
    if flags * 100 < probes * 99 {
        tracing::warn!(
            "only {flags} of {probes} prints raised a flag; symbols tick too seldom at this rate"
        );
    }
    Ok(Measured { timed, floor, summary })
}
