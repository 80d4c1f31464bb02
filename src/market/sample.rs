//! What a member's monitor tells its portfolios. Samples are never published.

use std::sync::Arc;

use super::{Period, Span, Timestamp};
use crate::state::{Persist, persist, persist_as, v2};

/// Correlation is measured on returns over this: 39 s for bars of a second, and 5 minutes for
/// those of a minute. Shorter returns hold more bounce and lag, and longer ones are too few.
pub(crate) fn window_for(bar: Span) -> Span {
    bar.times(Span::MINUTE.times(25).ratio(bar).sqrt().round().max(1.0) as i64)
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sample {
    pub(crate) time: Timestamp,
    pub(crate) kind: SampleKind,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum SampleKind {
    Bar(BarSample),
    /// Ticks have begun, or begun again after a closure or an outage.
    Resumed {
        log_return: f64,
        is_closure: bool,
    },
    /// A daily bar of the history before shorter bars.
    Day {
        log_return: f64,
    },
    /// A jump was confirmed, or a burst started.
    Flag {
        at: Timestamp,
        log_return: f64,
        is_jump: bool,
    },
    Forecast(Box<TermStructure>),
    /// As in the notice of that name.
    SkipNumbers(u64),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct BarSample {
    pub(crate) length: Span,
    pub(crate) log_return: f64,
    /// The variance that is now expected of such a bar.
    pub(crate) expected: f64,
    pub(crate) last_tick: Timestamp,
    pub(crate) is_ready: bool,
}

/// A symbol's variance as a function of clock time.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TermStructure {
    /// The intraday forecasts, in trading time. Empty unless a bar has just closed.
    pub(crate) horizons: Vec<(Span, f64)>,
    /// The next few. Midnight ends one.
    pub(crate) sessions: Vec<Period>,
    /// In order of time: the start, the sessions' starts and ends, and the terms' ends.
    pub(crate) knots: Vec<Knot>,
    pub(crate) terms: Vec<TermTails>,
    pub(crate) hours: Hours,
    pub(crate) is_history: bool,
    pub(crate) is_outlook_ready: bool,
}

/// How a symbol stands to its trading hours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hours {
    Closed,
    /// Within hours that were given.
    Open,
    /// Within hours that were learned, and may be wrong.
    UsuallyOpen,
    /// Trading outside those.
    Unscheduled,
}

/// The variance up to a time: that of trading, and that of breaks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Knot {
    pub(crate) time: Timestamp,
    pub(crate) open: f64,
    pub(crate) breaks: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TermTails {
    pub(crate) name: Arc<str>,
    pub(crate) until: Timestamp,
    /// In sigmas: the value at risk of a fall and of a rise, and then the expected shortfalls.
    pub(crate) multiples: [f64; 4],
}

impl Sample {
    /// When a watermark covers it. A bar is closed by its time, but a tick may come at that time.
    pub(crate) fn covered_at(&self) -> Timestamp {
        match self.kind {
            SampleKind::Bar(_) | SampleKind::Day { .. } | SampleKind::Forecast(_) => self.time,
            _ => self.time + Span::NANOSECOND,
        }
    }
}

persist!(
    enum Hours {
        Closed = 0,
        Open = 1,
        UsuallyOpen = 2,
        Unscheduled = 3,
    }
);
persist_as!(Knot as (i64, f64, f64), |knot| (knot.time.save(), knot.open, knot.breaks), |(
    time,
    open,
    breaks,
)| Ok(
    Knot { time: Timestamp::from_nanos(time), open, breaks }
));
persist!(struct TermTails as v2::TermTails { name, until, multiples });
persist!(struct TermStructure as v2::TermStructure {
    horizons, sessions, knots, terms, hours, is_history, is_outlook_ready
});
persist!(struct BarSample as v2::BarSample { length, log_return, expected, last_tick, is_ready });
persist_as!(
    Sample as v2::MemberSample,
    |sample| {
        let kind = match sample.kind {
            SampleKind::Bar(bar) => v2::SampleKind::Bar(bar.save()),
            SampleKind::Resumed { log_return, is_closure } => {
                v2::SampleKind::Resumed { log_return, is_closure }
            }
            SampleKind::Day { log_return } => v2::SampleKind::Day { log_return },
            SampleKind::Flag { at, log_return, is_jump } => {
                v2::SampleKind::Flag { at: at.save(), log_return, is_jump }
            }
            SampleKind::Forecast(ref structure) => v2::SampleKind::Forecast(structure.save()),
            SampleKind::SkipNumbers(count) => v2::SampleKind::SkipNumbers(count),
        };
        (sample.time.save(), kind)
    },
    |(time, kind)| {
        let kind = match kind {
            v2::SampleKind::Bar(bar) => SampleKind::Bar(Persist::restore(bar)?),
            v2::SampleKind::Resumed { log_return, is_closure } => {
                SampleKind::Resumed { log_return, is_closure }
            }
            v2::SampleKind::Day { log_return } => SampleKind::Day { log_return },
            v2::SampleKind::Flag { at, log_return, is_jump } => {
                SampleKind::Flag { at: Timestamp::from_nanos(at), log_return, is_jump }
            }
            v2::SampleKind::Forecast(structure) => {
                SampleKind::Forecast(Persist::restore(structure)?)
            }
            v2::SampleKind::SkipNumbers(count) => SampleKind::SkipNumbers(count),
        };
        Ok(Sample { time: Timestamp::from_nanos(time), kind })
    }
);
