//! The rise in variance after a scheduled release, learned for each kind.

use crate::market::{Span, Symbol};
use crate::monitor::grid::Period;
use crate::numeric::FadingMean;
use crate::settings::{Calendar, Release};

/// The phases of a release end this many minutes after it.
const PHASE_ENDS: [f64; 4] = [1.0, 5.0, 15.0, 60.0];
/// Before any is seen, a release adds as much variance as this many ordinary minutes.
const PRIOR_EXTRA_MINUTES: f64 = 40.0;
/// The learned factor follows about this many releases of a kind.
const MEMORY: f64 = 16.0;
/// One slot counts as at most this many times what was expected of it.
const CAP: f64 = 30.0;

/// What a release does to one slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Effect {
    pub(super) factor: f64,
    prior: f64,
    kind: usize,
    phase: usize,
}

#[derive(Debug)]
pub(super) struct News {
    releases: Vec<Release>,
    /// For each kind and phase, the outcome over the prior factor.
    learned: Vec<[FadingMean; PHASE_ENDS.len()]>,
    /// Variance with the pattern taken out, over the last slots that no release touched.
    quiet_level: FadingMean,
}

impl News {
    pub(super) fn new(calendar: &Calendar, symbol: &Symbol, slot: Span) -> Self {
        let slot_minutes = slot.ratio(Span::MINUTE);
        let phases = std::array::from_fn(|phase| {
            let start = phase.checked_sub(1).map_or(0.0, |earlier| PHASE_ENDS[earlier]);
            let slots = ((PHASE_ENDS[phase] - start) / slot_minutes).max(1.0);
            // The prior weighs as much as one release.
            FadingMean::with_prior(1.0, slots, MEMORY * slots)
        });
        Self {
            releases: calendar.releases_of(symbol),
            learned: vec![phases; calendar.kinds()],
            quiet_level: FadingMean::new((240.0 / slot_minutes).max(20.0)),
        }
    }

    /// The strongest effect that any release has on `slot`.
    pub(super) fn effect(&self, slot: Period) -> Option<Effect> {
        let duration = PHASE_ENDS[PHASE_ENDS.len() - 1];
        let first = self
            .releases
            .partition_point(|r| slot.start.since(r.time).ratio(Span::MINUTE) >= duration);
        let effects =
            self.releases[first..].iter().take_while(|r| r.time < slot.end).map(|release| {
                let [from, to] =
                    [slot.start, slot.end].map(|t| t.since(release.time).ratio(Span::MINUTE));
                let extra_by = |minutes: f64| {
                    PRIOR_EXTRA_MINUTES * libm::pow((minutes / duration).clamp(0.0, 1.0), 0.4)
                };
                let prior = 1.0 + (extra_by(to) - extra_by(from)) / (to - from);
                let (kind, phase) = (release.kind, PHASE_ENDS.partition_point(|&end| end <= from));
                Effect {
                    factor: (prior * self.learned[kind][phase].get()).max(1.0),
                    prior,
                    kind,
                    phase,
                }
            });
        effects.max_by(|a, b| a.factor.total_cmp(&b.factor))
    }

    /// Learns from a slot's variance, with the daily pattern taken out.
    pub(super) fn teach(&mut self, effect: Option<Effect>, variance: f64) {
        let level = self.quiet_level.get();
        match effect {
            None if level > 0.0 => self.quiet_level.push(variance.min(CAP * level)),
            None => self.quiet_level.push(variance),
            Some(Effect { factor, prior, kind, phase }) if level > 0.0 => {
                self.learned[kind][phase].push((variance / level).min(CAP * factor) / prior);
            }
            Some(_) => {}
        }
    }
}
