//! Flags abrupt moves, and holds their ticks back until it knows whether to believe them.

use arrayvec::ArrayVec;

use super::bar::Run;
use crate::market::{Jump, JumpReason, JumpState, Span, Timestamp, log_return};
use crate::numeric::exp;
use crate::settings::Settings;
use crate::state::{persist, v2};

/// The ticks, the crossing one among them, that make up the second half of the wavelet.
const TICKS_TO_DECIDE: usize = 4;
/// Further crossings beyond this many ride along with the last.
const MAX_UNDECIDED: usize = 4;
/// The wavelet coefficient must show this share of the threshold.
const ABRUPT_SHARE: f64 = 0.5;
const MIN_TIMEOUT: Span = Span::MINUTE.times(2);
/// How much of the longest recent silence is remembered from one sample to the next.
const SILENCE_MEMORY: f64 = 0.9999;

/// The size of an ordinary move just now.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scale {
    /// The local standard deviation of a log return.
    pub(super) sigma: f64,
    /// Widens the threshold while `sigma` rests on few bars.
    pub(super) inflation: f64,
    /// No smaller log return is a jump, whatever `sigma` is.
    pub(super) floor: f64,
}

/// A crossing that awaits its verdict.
#[derive(Debug, Clone, Copy)]
struct Crossing {
    flag: Jump,
    from: f64,
    /// The mean price just before: the first half of the wavelet.
    before: f64,
    /// A price on the near side of this has come straight back.
    revert_at: f64,
    sigma: f64,
    reach: f64,
    held: Run,
    recent: [f64; TICKS_TO_DECIDE],
}

impl Crossing {
    fn direction(&self) -> f64 {
        self.flag.log_return.signum()
    }

    fn recent_price(&self) -> f64 {
        self.recent.iter().sum::<f64>() / TICKS_TO_DECIDE as f64
    }

    fn hold(&mut self, price: f64, size: f64) {
        self.recent[self.held.ticks as usize % TICKS_TO_DECIDE] = price;
        self.held.extend(&Run::of(price, size));
    }

    fn retracted(&self, reason: JumpReason) -> Jump {
        Jump { state: JumpState::Retracted, reason: Some(reason), ..self.flag }
    }

    /// Reports the whole move, which may have gone on past the crossing tick.
    fn confirmed(&self, reason: JumpReason) -> Jump {
        let price = self.held.last;
        let state = JumpState::Confirmed;
        let log_return = log_return(self.from, price);
        let score = log_return.abs() / self.sigma;
        Jump { state, reason: Some(reason), log_return, score, price, ..self.flag }
    }
}

/// The outcome of all undecided crossings.
pub(super) struct Verdict {
    /// Their ticks, which now enter the bar.
    pub(super) released: Run,
    pub(super) confirmed: bool,
}

#[derive(Debug)]
pub(super) struct JumpDetector {
    low: f64,
    high: f64,
    anchor: f64,
    sigma: f64,
    /// The threshold as a log return.
    reach: f64,
    threshold: f64,
    confirm: Span,
    max_timeout: Span,
    longest_silence: Span,
    flags: u64,
    undecided: ArrayVec<Crossing, MAX_UNDECIDED>,
}

fn max_timeout(settings: &Settings) -> Span {
    settings.session_gap.clamp(Span::SECOND, Span::HOUR)
}

impl JumpDetector {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            low: 0.0,
            high: f64::INFINITY,
            anchor: 1.0,
            sigma: 1.0,
            reach: f64::INFINITY,
            threshold: settings.jump_threshold,
            confirm: settings.jump_confirm,
            max_timeout: max_timeout(settings),
            longest_silence: Span::ZERO,
            flags: 0,
            undecided: ArrayVec::new(),
        }
    }

    /// Takes effect when the bounds are next set.
    pub(super) fn reconfigure(&mut self, settings: &Settings) {
        self.threshold = settings.jump_threshold;
        self.confirm = settings.jump_confirm;
        self.max_timeout = max_timeout(settings);
    }

    pub(super) fn skip_ids(&mut self, count: u64) {
        self.flags = self.flags.saturating_add(count);
    }

    /// Sets the bounds around `anchor`. Without a scale, nothing is a jump.
    pub(super) fn arm(&mut self, anchor: f64, scale: Option<Scale>) {
        self.anchor = anchor;
        (self.low, self.high) = (0.0, f64::INFINITY);
        if let Some(Scale { sigma, inflation, floor }) = scale {
            self.sigma = sigma;
            self.reach = (self.threshold * sigma * inflation).max(floor);
            let factor = exp(self.reach);
            (self.low, self.high) = (anchor / factor, anchor * factor);
        }
    }

    #[inline]
    pub(super) fn is_ordinary(&self, price: f64) -> bool {
        self.low <= price && price <= self.high
    }

    #[inline]
    pub(super) fn bounds(&self) -> (f64, f64) {
        (self.low, self.high)
    }

    pub(super) fn is_undecided(&self) -> bool {
        !self.undecided.is_empty()
    }

    /// Learns how long this market can be quiet within a session.
    pub(super) fn note_silence(&mut self, silence: Span) {
        self.longest_silence = silence.max(self.longest_silence * SILENCE_MEMORY);
    }

    /// Tests a tick. Returns whether it was held back; if not, it is ordinary.
    pub(super) fn test(
        &mut self,
        time: Timestamp,
        tick: Run,
        recent_price: f64,
        mut emit: impl FnMut(Jump),
    ) -> bool {
        let price = tick.last;
        let has_reverted = |c: &Crossing| (price - c.revert_at) * c.direction() < 0.0;
        if let Some(first) = self.undecided.iter().position(has_reverted) {
            self.undecided.drain(first..).for_each(|c| emit(c.retracted(JumpReason::Reverted)));
        }
        let is_ordinary = self.is_ordinary(price);
        let is_full = self.undecided.is_full();
        let (from, before) = match self.undecided.last_mut() {
            None if is_ordinary => return false,
            None => (self.anchor, recent_price),
            Some(last) if is_full || log_return(last.held.last, price).abs() <= self.reach => {
                last.hold(price, tick.volume);
                return true;
            }
            Some(last) => (last.held.last, last.recent_price()),
        };
        let crossing = self.crossing(time, from, before, tick);
        emit(crossing.flag);
        self.undecided.push(crossing);
        true
    }

    /// Retracts every undecided crossing, and drops the ticks that it held.
    pub(super) fn abandon(&mut self, mut emit: impl FnMut(Jump)) {
        self.undecided.drain(..).for_each(|crossing| emit(crossing.retracted(JumpReason::Lost)));
    }

    /// Tests a candle's close. There are no ticks to wait for, so both flags come at once.
    pub(super) fn test_candle(
        &mut self,
        start: Timestamp,
        close: f64,
        mut emit: impl FnMut(Jump),
    ) -> bool {
        if self.is_ordinary(close) {
            return false;
        }
        let crossing = self.crossing(start, self.anchor, self.anchor, Run::of(close, 0.0));
        emit(crossing.flag);
        emit(crossing.confirmed(JumpReason::Candle));
        true
    }

    fn crossing(&mut self, at: Timestamp, from: f64, before: f64, tick: Run) -> Crossing {
        let price = tick.last;
        let sigma = self.sigma;
        let reach = self.reach;
        let log_return = log_return(from, price);
        let score = log_return.abs() / sigma;
        self.flags += 1;
        let id = self.flags;
        let state = JumpState::Provisional;
        Crossing {
            flag: Jump { id, state, reason: None, at, log_return, score, price },
            from,
            before,
            revert_at: from * exp((0.5 * log_return).clamp(-reach, reach)),
            sigma,
            reach,
            held: tick,
            recent: [price; TICKS_TO_DECIDE],
        }
    }

    /// When the undecided crossings must be resolved if no further tick comes.
    pub(super) fn deadline(&self, last_tick: Timestamp) -> Option<Timestamp> {
        let last = self.undecided.last()?;
        let held_until = last.flag.at + self.confirm;
        if last.held.ticks >= TICKS_TO_DECIDE as u64 {
            return Some(held_until.max(last_tick));
        }
        // In a thin market two quiet minutes are normal, and no evidence for a lone print.
        let timeout = Span::SECOND
            .times(3 * self.longest_silence.count(Span::SECOND))
            .max(MIN_TIMEOUT)
            .min(self.max_timeout);
        Some(held_until.max(last_tick + timeout))
    }

    /// Resolves every undecided crossing by the Haar MODWT coefficient across it: the mean of the
    /// last four prices against the mean of the four samples before the move.
    pub(super) fn decide(&mut self, mut emit: impl FnMut(Jump)) -> Option<Verdict> {
        let last = *self.undecided.last()?;
        let mut verdict: Option<Verdict> = None;
        for crossing in self.undecided.drain(..) {
            let coefficient =
                crossing.direction() * log_return(crossing.before, last.recent_price());
            let confirmed = coefficient >= ABRUPT_SHARE * crossing.reach;
            emit(match confirmed {
                false => crossing.retracted(JumpReason::Gradual),
                true if crossing.flag.id == last.flag.id && last.held.ticks == 1 => {
                    crossing.confirmed(JumpReason::Unverified)
                }
                true => crossing.confirmed(JumpReason::Held),
            });
            match &mut verdict {
                None => verdict = Some(Verdict { released: crossing.held, confirmed }),
                Some(verdict) => {
                    verdict.released.extend(&crossing.held);
                    verdict.confirmed |= confirmed;
                }
            }
        }
        verdict
    }
}

persist!(struct Crossing as v2::Crossing { flag, from, before, revert_at, sigma, reach, held, recent });
persist!(struct JumpDetector as v2::JumpDetector {
    low, high, anchor, sigma, reach, longest_silence, flags, undecided; derived threshold, confirm,
    max_timeout
});
