//! Flags abrupt moves, and holds their ticks back until it knows whether to believe them.

mod threshold;

use arrayvec::ArrayVec;

pub(super) use threshold::Scale;

use super::bar::{BarBuilder, Run};
use crate::market::{Candle, Jump, JumpReason, JumpState, Span, Timestamp, log_return};
use crate::numeric::exp;
use crate::settings::Settings;
use crate::state::{Loaded, Persist, persist, v2};
use threshold::{Baseline, Crossed, Threshold};

/// The ticks, the crossing one among them, that make up the second half of the wavelet.
const TICKS_TO_DECIDE: usize = 4;
/// Further crossings beyond this many ride along with the last.
const MAX_UNDECIDED: usize = 4;
/// The wavelet coefficient must show this share of the threshold.
const ABRUPT_SHARE: f64 = 0.5;
/// A candle has no ticks to confirm its jump, so that must also reach this share of the threshold
/// in the typical moves of the last days.
const PLAIN_SHARE: f64 = 0.6;
const MIN_TIMEOUT: Span = Span::MINUTE.times(2);
/// How much of the longest recent silence is remembered from one sample to the next.
const SILENCE_MEMORY: f64 = 0.9999;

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

    /// A lone print is also bad if the next tick is a jump away on its near side.
    fn is_reverted_by(&self, price: f64) -> bool {
        let has_overshot = || {
            self.held.ticks == 1
                && log_return(price, self.held.last) * self.direction() > self.reach
        };
        (price - self.revert_at) * self.direction() < 0.0 || has_overshot()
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
    threshold: Threshold,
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
            threshold: Threshold::new(settings),
            confirm: settings.jump_confirm,
            max_timeout: max_timeout(settings),
            longest_silence: Span::ZERO,
            flags: 0,
            undecided: ArrayVec::new(),
        }
    }

    /// Takes effect when the bounds are next set.
    pub(super) fn reconfigure(&mut self, settings: &Settings) {
        self.threshold.reconfigure(settings);
        self.confirm = settings.jump_confirm;
        self.max_timeout = max_timeout(settings);
    }

    pub(super) fn skip_ids(&mut self, count: u64) {
        self.flags = self.flags.saturating_add(count);
    }

    /// Sets the bounds around `price`.
    pub(super) fn arm(&mut self, price: f64, scale: Scale) {
        self.threshold.arm(price, scale);
    }

    /// Notes that a bar without a jump has closed at `price`.
    pub(super) fn follow_move(&mut self, price: f64) {
        self.threshold.follow_move(price);
    }

    /// Takes each price that has been tested, so as to notice a coarser price step.
    pub(super) fn note_price(&mut self, price: f64) {
        self.threshold.note_price(price);
    }

    /// Any move that was under way has been flagged, or has met a break.
    pub(super) fn forget_move(&mut self) {
        self.threshold.before_move = None;
    }

    /// Whether a tick at `price`, after one at `last`, would raise no flag.
    pub(super) fn is_ordinary(&self, price: f64, last: f64) -> bool {
        self.threshold.crossed(price, last).is_none()
    }

    /// No run of ticks between these, after one at `last`, raises a flag.
    pub(super) fn bounds(&self, last: f64) -> (f64, f64) {
        let Threshold { low, high, ceiling, .. } = self.threshold;
        let factor = 1.0 + 0.5 * ceiling;
        (low.max(last / factor), high.min(last * factor))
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
        builder: &BarBuilder,
        mut emit: impl FnMut(Jump),
    ) -> bool {
        let price = tick.last;
        let has_reverted = |c: &Crossing| c.is_reverted_by(price);
        if let Some(first) = self.undecided.iter().position(has_reverted) {
            self.undecided.drain(first..).for_each(|c| emit(c.retracted(JumpReason::Reverted)));
        }
        let is_full = self.undecided.is_full();
        let (crossed, before) = match self.undecided.last_mut() {
            None => match self.threshold.crossed(price, builder.price()) {
                None => return false,
                Some(crossed) if crossed.has_several_legs() => (crossed, crossed.baseline.price),
                Some(crossed) => (crossed, builder.recent_price()),
            },
            Some(last) => {
                let baseline = Baseline { price: last.held.last, ..self.threshold.current };
                if is_full || log_return(baseline.price, price).abs() <= baseline.reach {
                    last.hold(price, tick.volume);
                    return true;
                }
                (Crossed::from(baseline), last.recent_price())
            }
        };
        let crossing = self.crossing(time, crossed, before, tick);
        emit(crossing.flag);
        self.undecided.push(crossing);
        true
    }

    /// Retracts every undecided crossing, and drops the ticks that it held.
    pub(super) fn abandon(&mut self, mut emit: impl FnMut(Jump)) {
        self.undecided.drain(..).for_each(|crossing| emit(crossing.retracted(JumpReason::Lost)));
    }

    /// Tests a candle's close, given the `typical` move of such candles. Returns the jump, if any.
    pub(super) fn test_candle(
        &mut self,
        candle: &Candle,
        typical: Option<f64>,
        emit: impl FnMut(Jump),
    ) -> Option<Jump> {
        let Threshold { current, deviations, ceiling, .. } = self.threshold;
        let least = (PLAIN_SHARE * deviations * typical.unwrap_or(0.0)).min(ceiling);
        let is_large = || log_return(current.price, candle.close).abs() >= least;
        self.threshold.crossed(candle.close, current.price).filter(|_| is_large())?;
        self.test_at_once(candle.start, candle.close, JumpReason::Candle, emit)
    }

    /// Tests a price that no tick will follow, so that both flags come at once.
    pub(super) fn test_at_once(
        &mut self,
        at: Timestamp,
        price: f64,
        reason: JumpReason,
        mut emit: impl FnMut(Jump),
    ) -> Option<Jump> {
        let crossing = self.lone_crossing(at, price)?;
        let jump = crossing.confirmed(reason);
        self.forget_move();
        emit(crossing.flag);
        emit(jump);
        Some(jump)
    }

    /// Tests a price that is known to have come straight back.
    pub(super) fn retract_at_once(
        &mut self,
        at: Timestamp,
        price: f64,
        mut emit: impl FnMut(Jump),
    ) {
        if let Some(crossing) = self.lone_crossing(at, price) {
            emit(crossing.flag);
            emit(crossing.retracted(JumpReason::Reverted));
        }
    }

    fn lone_crossing(&mut self, at: Timestamp, price: f64) -> Option<Crossing> {
        let crossed = self.threshold.crossed(price, self.threshold.current.price);
        let crossed = crossed.filter(|crossed| !crossed.has_several_legs())?;
        Some(self.crossing(at, crossed, crossed.leg_from, Run::of(price, 0.0)))
    }

    fn crossing(&mut self, at: Timestamp, crossed: Crossed, before: f64, tick: Run) -> Crossing {
        let price = tick.last;
        let Crossed { baseline: Baseline { price: from, sigma, reach }, leg_from } = crossed;
        let revert_at = leg_from * exp((0.5 * log_return(leg_from, price)).clamp(-reach, reach));
        let log_return = log_return(from, price);
        let score = log_return.abs() / sigma;
        self.flags += 1;
        let id = self.flags;
        let state = JumpState::Provisional;
        Crossing {
            flag: Jump { id, state, reason: None, at, log_return, score, price },
            from,
            before,
            revert_at,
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
        let Threshold { floor, ceiling, .. } = self.threshold;
        let mut verdict: Option<Verdict> = None;
        for crossing in self.undecided.drain(..) {
            let coefficient =
                crossing.direction() * log_return(crossing.before, last.recent_price());
            let size = log_return(crossing.from, crossing.held.last).abs();
            let is_abrupt = coefficient >= ABRUPT_SHARE * crossing.reach;
            let confirmed = (is_abrupt && size >= floor) || size > ceiling;
            emit(match confirmed {
                false if is_abrupt => crossing.retracted(JumpReason::Faded),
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

impl Persist for JumpDetector {
    type State = v2::JumpDetector;

    fn save(&self) -> v2::JumpDetector {
        let Threshold { low, high, current, before_move, price_step, .. } = self.threshold;
        v2::JumpDetector {
            low,
            high,
            anchor: current.price,
            sigma: current.sigma,
            reach: current.reach,
            before_move: before_move.save(),
            price_step: price_step.save(),
            longest_silence: self.longest_silence.save(),
            flags: self.flags,
            undecided: self.undecided.save(),
        }
    }

    fn load(&mut self, state: v2::JumpDetector) -> Loaded {
        let v2::JumpDetector { low, high, anchor: price, sigma, reach, .. } = state;
        (self.threshold.low, self.threshold.high) = (low, high);
        self.threshold.current = Baseline { price, sigma, reach };
        self.threshold.before_move.load(state.before_move)?;
        self.threshold.price_step.load(state.price_step)?;
        self.longest_silence.load(state.longest_silence)?;
        self.flags = state.flags;
        self.undecided.load(state.undecided).map_err(|error| error.under("undecided"))
    }
}
