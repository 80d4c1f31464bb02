//! The rise in variance after a scheduled release, learned for each kind.

use crate::market::{Period, Span, Symbol};
use crate::numeric::Ewma;
use crate::settings::{Calendar, Release};
use crate::state::{Loaded, Malformed, persist, v2};

/// The phases of a release end this many minutes after it.
const PHASE_ENDS: [f64; 4] = [1.0, 5.0, 15.0, 60.0];
/// Before any is seen, a release adds as much variance as this many ordinary minutes.
const PRIOR_EXTRA_MINUTES: f64 = 40.0;
/// The learned factor follows about this many releases of a kind.
const MEMORY: f64 = 16.0;
/// One slot counts as at most this many times what was expected of it.
const CAP: f64 = 30.0;

/// Before any is seen, a release in a break adds the variance of so many days: one whose kind
/// names earnings, and any other.
const PRIOR_DAYS_ADDED: (f64, f64) = (4.0, 0.1);

/// The ordinary minutes' variance that a release has added after so many, before any is seen.
fn prior_extra_by(minutes: f64) -> f64 {
    let share = minutes / News::DURATION.ratio(Span::MINUTE);
    PRIOR_EXTRA_MINUTES * libm::pow(share.clamp(0.0, 1.0), 0.4)
}

fn prior_days_added(kind: &str) -> Ewma {
    let is_earnings = kind.to_ascii_lowercase().contains("earnings");
    Ewma::with_prior(if is_earnings { PRIOR_DAYS_ADDED.0 } else { PRIOR_DAYS_ADDED.1 }, 3.0, MEMORY)
}

/// What a release does to one slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Effect {
    pub(super) factor: f32,
    prior: f32,
    kind: u32,
    phase: u8,
}

#[derive(Debug)]
pub(in crate::monitor) struct News {
    /// Their kinds index `kinds`.
    releases: Vec<Release>,
    /// Every kind that any calendar has had, so that a new calendar keeps what was learned.
    kinds: Vec<String>,
    unlearned: [Ewma; PHASE_ENDS.len()],
    /// For each kind and phase, the outcome over the prior factor.
    learned: Vec<[Ewma; PHASE_ENDS.len()]>,
    /// Variance with the pattern taken out, over the last slots that no release touched.
    quiet_level: Ewma,
    /// For each kind, the days' variance that it adds to a break or to a daily bar.
    days_added: Vec<Ewma>,
}

impl News {
    pub(in crate::monitor) const DURATION: Span = Span::HOUR;

    pub(super) fn new(slot: Span) -> Self {
        let slot_minutes = slot.ratio(Span::MINUTE);
        let phases = std::array::from_fn(|phase| {
            let start = phase.checked_sub(1).map_or(0.0, |earlier| PHASE_ENDS[earlier]);
            let slots = ((PHASE_ENDS[phase] - start) / slot_minutes).max(1.0);
            // The prior weighs as much as one release.
            Ewma::with_prior(1.0, slots, MEMORY * slots)
        });
        Self {
            releases: Vec::new(),
            kinds: Vec::new(),
            unlearned: phases,
            learned: Vec::new(),
            days_added: Vec::new(),
            quiet_level: Ewma::new((240.0 / slot_minutes).max(20.0)),
        }
    }

    /// Takes the factors that were learned with other slots as its priors.
    pub(super) fn start_from(&mut self, other: &Self) {
        for ((name, learned), days) in other.kinds.iter().zip(&other.learned).zip(&other.days_added)
        {
            let kind = self.kind_named(name);
            self.days_added[kind] = *days;
            self.learned[kind]
                .iter_mut()
                .zip(learned)
                .for_each(|(own, phase)| own.start_from(phase));
        }
        self.quiet_level.continue_from(&other.quiet_level);
    }

    pub(super) fn forget_level(&mut self, slot: Span) {
        self.quiet_level = Self::new(slot).quiet_level;
    }

    fn kind_named(&mut self, name: &str) -> usize {
        let known = self.kinds.iter().position(|kind| kind.eq_ignore_ascii_case(name));
        known.unwrap_or_else(|| {
            self.kinds.push(name.into());
            self.learned.push(self.unlearned);
            self.days_added.push(prior_days_added(name));
            self.kinds.len() - 1
        })
    }

    /// Returns whether the symbol's releases have changed.
    pub(super) fn follow(&mut self, calendar: &Calendar, symbol: &Symbol) -> bool {
        let mut releases = calendar.releases_of(symbol);
        for release in &mut releases {
            release.kind = self.kind_named(calendar.kind(release));
        }
        std::mem::replace(&mut self.releases, releases) != self.releases
    }

    /// The strongest effect that any release has on `slot`.
    pub(super) fn effect(&self, slot: Period) -> Option<Effect> {
        let first = self.releases.partition_point(|r| slot.start.since(r.time) >= Self::DURATION);
        let effects =
            self.releases[first..].iter().take_while(|r| r.time < slot.end).map(|release| {
                let [from, to] =
                    [slot.start, slot.end].map(|t| t.since(release.time).ratio(Span::MINUTE));
                let prior = 1.0 + (prior_extra_by(to) - prior_extra_by(from)) / (to - from);
                let kind = release.kind;
                let phase = PHASE_ENDS.partition_point(|&end| end <= from);
                Effect {
                    factor: (prior * self.learned[kind][phase].get()).max(1.0) as f32,
                    prior: prior as f32,
                    kind: kind as u32,
                    phase: phase as u8,
                }
            });
        effects.max_by(|a, b| a.factor.total_cmp(&b.factor))
    }

    /// Learns from a slot's variance, with the daily pattern taken out.
    pub(super) fn update(&mut self, effect: Option<Effect>, variance: f64) {
        let level = self.quiet_level.get();
        match effect {
            None if level > 0.0 => self.quiet_level.push(variance.min(CAP * level)),
            None => self.quiet_level.push(variance),
            Some(Effect { factor, prior, kind, phase }) if level > 0.0 => {
                let outcome = (variance / level).min(CAP * f64::from(factor));
                self.learned[kind as usize][usize::from(phase)].push(outcome / f64::from(prior));
            }
            Some(_) => {}
        }
    }

    pub(in crate::monitor) fn is_empty(&self) -> bool {
        self.releases.is_empty()
    }

    pub(in crate::monitor) fn releases(&self, within: Period) -> &[Release] {
        let before = |time| self.releases.partition_point(|release| release.time < time);
        &self.releases[before(within.start)..before(within.end.max(within.start))]
    }

    /// The ordinary minutes' variance that a release adds between two spans after it.
    pub(in crate::monitor) fn minutes_added(&self, release: &Release, from: Span, to: Span) -> f64 {
        let (mut start, to) = (from.ratio(Span::MINUTE).max(0.0), to.ratio(Span::MINUTE));
        let mut added = 0.0;
        for (end, learned) in PHASE_ENDS.iter().zip(&self.learned[release.kind]) {
            let end = end.min(to);
            if start < end {
                let prior = end - start + prior_extra_by(end) - prior_extra_by(start);
                added += (prior * learned.get() - (end - start)).max(0.0);
                start = end;
            }
        }
        added
    }

    pub(in crate::monitor) fn days_added(&self, release: &Release) -> f64 {
        self.days_added[release.kind].get().max(0.0)
    }

    pub(in crate::monitor) fn learn_days_added(&mut self, release: &Release, days: f64) {
        let most = CAP * self.days_added(release).max(1.0);
        self.days_added[release.kind].push(days.min(most));
    }

    pub(super) fn knows(&self, effect: Effect) -> bool {
        (effect.kind as usize) < self.learned.len() && usize::from(effect.phase) < PHASE_ENDS.len()
    }

    fn check(&mut self) -> Loaded {
        // Earlier files have none.
        let missing = self.kinds.iter().skip(self.days_added.len());
        self.days_added.extend(missing.map(|kind| prior_days_added(kind)));
        let is_known = |release: &Release| release.kind < self.kinds.len();
        let is_sound = self.kinds.len() == self.learned.len() && self.releases.iter().all(is_known);
        Malformed::unless(is_sound, "has an unknown kind")
    }
}

persist!(struct Effect as v2::Effect { factor, prior, kind, phase });
persist!(struct News as v2::News { releases, kinds, learned, quiet_level, days_added; derived unlearned; checked by Self::check });
