//! The order in which things happen to one portfolio.

use super::cojump::{Cojumps, Flag, members_needed};
use super::correlation::{ByFactors, Correlations, Daily, MAX_PAIRWISE, Pairwise};
use super::days::Panel;
use super::forecast::Forecast;
use super::member::{Member, SLOT, business_day};
use super::pairs::Pairs;
use super::quantile::LossQuantile;
use super::variance::Outlook;
use super::{Output, Wanted};
use crate::alerts::Alerts;
use crate::market::{
    self, Covariance, Event, EventKind, Payload, Span, Symbol, Timestamp, window_for,
};
use crate::settings::{Definition, SettingsBySymbol, Term};
use crate::state::{Loaded, Persist, persist, v2};

/// Bars that came too late for their step are learned from the members' slots, this often at most.
const BACKFILL_EVERY: Span = Span::HOUR;

/// What follows from the settings.
#[derive(Debug, Clone, Default)]
struct Layout {
    /// Each member's place in the stage, and its bar.
    places: Vec<usize>,
    bars: Vec<Span>,
    /// The longest intraday bar, and the window of the returns that are correlated.
    step: Span,
    window: Span,
    every: Span,
    terms: Vec<Term>,
    cojump_members: usize,
}

#[derive(Debug, Clone)]
pub(super) struct Portfolio {
    pub(super) definition: Definition,
    /// None if it has too many members.
    pairs: Option<Pairs>,
    quantiles: Vec<LossQuantile>,
    cojumps: Cojumps,
    last_step: Timestamp,
    step_due: Timestamp,
    forecast_due: Timestamp,
    /// Whether the forecast that is due is of more than history.
    is_live: bool,
    has_late_bars: bool,
    last_backfill: Timestamp,
    epoch: Option<i64>,
    seq: u64,
    alerts: Alerts,
    layout: Layout,
    /// With the business day that it is for.
    daily: Option<(i64, Daily)>,
}

impl Portfolio {
    pub(super) fn new(name: Symbol) -> Self {
        Self {
            definition: Definition { name, symbols: Vec::new(), weights: Vec::new() },
            pairs: None,
            quantiles: Vec::new(),
            cojumps: Cojumps::new(),
            last_step: Timestamp::MIN,
            step_due: Timestamp::MAX,
            forecast_due: Timestamp::MAX,
            is_live: false,
            has_late_bars: false,
            last_backfill: Timestamp::MIN,
            epoch: None,
            seq: 0,
            alerts: Alerts::default(),
            layout: Layout::default(),
            daily: None,
        }
    }

    /// Keeps all that is known of the members that stay. `places` index `all`.
    pub(super) fn configure(
        &mut self,
        definition: &Definition,
        places: Vec<usize>,
        (settings, every): (&SettingsBySymbol, Span),
        (all, now): (&[Member], Timestamp),
    ) {
        let bars: Vec<Span> = definition.symbols.iter().map(|own| settings.of(own).bar).collect();
        let intraday = bars.iter().copied().filter(|&bar| bar < Span::DAY).max();
        let step = intraday.unwrap_or(Span::DAY).max(Span::SECOND);
        self.layout = Layout {
            cojump_members: members_needed(places.len()),
            terms: settings.common.terms.to_vec(),
            window: window_for(step),
            places,
            bars,
            step,
            every,
        };
        let rules = settings.common.source.alerts.iter();
        self.alerts.configure(rules.filter(|rule| rule.portfolios.contains(&definition.name)));
        let before = std::mem::replace(&mut self.definition, definition.clone());
        let quantile = |&horizon: &Span| {
            let kept = self.quantiles.iter().find(|own| own.horizon == horizon);
            kept.cloned().unwrap_or_else(|| LossQuantile::new(horizon))
        };
        self.quantiles = settings.common.horizons.iter().map(quantile).collect();
        if before != *definition {
            self.quantiles.iter_mut().for_each(LossQuantile::forget_pending);
        }
        if before.symbols != definition.symbols {
            let earlier: Vec<_> = definition
                .symbols
                .iter()
                .map(|own| before.symbols.binary_search(own).ok())
                .collect();
            self.pairs = (earlier.len() <= MAX_PAIRWISE).then(|| match &self.pairs {
                Some(pairs) => pairs.rearranged(&earlier),
                None => Pairs::new(earlier.len()),
            });
            self.cojumps.forget_flags();
            self.daily = None;
            self.backfill(all, now);
            self.last_backfill = Timestamp::MIN;
        }
    }

    /// How far back its members' closes must reach.
    pub(super) fn lookback(&self) -> Span {
        if self.layout.step < Span::DAY {
            self.layout.window + self.layout.step
        } else {
            Span::ZERO
        }
    }

    fn members<'a>(&self, all: &'a [Member]) -> Vec<&'a Member> {
        self.layout.places.iter().map(|&place| &all[place]).collect()
    }

    /// A member has had a bar that closed at `time`, and is taken at `now`.
    pub(super) fn note_bar(&mut self, time: Timestamp, now: Timestamp) {
        self.has_late_bars |= time < now;
        // So late a bar is of a warm-up, which should count at once.
        if now.since(time) > BACKFILL_EVERY {
            self.last_backfill = Timestamp::MIN;
        } else if self.pairs.is_some() && self.layout.step < Span::DAY {
            self.step_due = self.step_due.min(now.ceil(self.layout.step));
        }
    }

    /// A member's return on this business day has changed.
    pub(super) fn note_day(&mut self, day: i64) {
        self.daily.take_if(|(today, _)| day < *today);
    }

    /// A member that is in session has a new forecast.
    pub(super) fn note_forecast(&mut self, now: Timestamp, is_history: bool) {
        self.forecast_due = self.forecast_due.min(now.ceil(self.layout.every));
        self.is_live |= !is_history;
    }

    pub(super) fn note_flag(&mut self, symbol: &Symbol, flag: Flag, now: Timestamp) {
        self.cojumps.note(symbol, flag, now, self.layout.step, self.layout.cojump_members);
    }

    pub(super) fn skip_numbers(&mut self, count: u64) {
        for number in [&mut self.seq, &mut self.cojumps.id] {
            *number = number.saturating_add(count).min(1 << 62);
        }
    }

    /// Forgets every time, since they lay in the future.
    pub(super) fn rewind(&mut self) {
        (self.last_step, self.last_backfill) = (Timestamp::MIN, Timestamp::MIN);
        (self.step_due, self.forecast_due) = (Timestamp::MAX, Timestamp::MAX);
        self.quantiles.iter_mut().for_each(LossQuantile::forget_pending);
        self.cojumps.forget_flags();
        self.daily = None;
    }

    /// The first time at which [`advance`](Self::advance) has something to do.
    pub(super) fn due(&self) -> Timestamp {
        let outcomes = self.quantiles.iter().map(LossQuantile::due);
        outcomes.fold(self.step_due.min(self.forecast_due).min(self.cojumps.due), Timestamp::min)
    }

    /// Does what is due at `now`, when the members have had every sample up to then.
    pub(super) fn advance(&mut self, now: Timestamp, all: &[Member], out: &mut Output) {
        let members = self.members(all);
        let weighted = members.iter().zip(&self.definition.weights);
        let value = weighted.map(|(member, weight)| weight * member.log_price()).sum();
        self.quantiles.iter_mut().for_each(|quantile| quantile.learn(now, value));
        if self.step_due <= now {
            self.learn_pairs(&members, now);
        }
        if self.forecast_due <= now {
            self.forecast_due = Timestamp::MAX;
            if self.has_late_bars && now.since(self.last_backfill) >= BACKFILL_EVERY {
                self.backfill(all, now);
            }
            self.forecast(&members, now, value, out);
        }
        if self.cojumps.due <= now {
            self.report_cojump(all, now, out);
        }
    }

    /// Reports the flags that have been gathered, if they make a co-jump.
    pub(super) fn report_cojump(&mut self, all: &[Member], now: Timestamp, out: &mut Output) {
        if self.cojumps.due != Timestamp::MAX {
            let members =
                self.members(all).into_iter().zip(self.definition.weights.iter().copied());
            if let Some((time, cojump)) = self.cojumps.report(now, members) {
                self.emit(time, Some(Payload::Cojump(cojump.into())), out);
            }
        }
    }

    fn learn_pairs(&mut self, members: &[&Member], now: Timestamp) {
        let Layout { window, step, .. } = self.layout;
        self.step_due = Timestamp::MAX;
        let since = now.since(std::mem::replace(&mut self.last_step, now));
        // Candles of the history can be further apart than a step, and so are sessions.
        let elapsed = if since <= Span::MINUTE { since } else { step };
        let moves = |window| Vec::from_iter(members.iter().map(|own| own.recent_move(now, window)));
        if let Some(pairs) = &mut self.pairs {
            pairs.learn(&moves(window), now, window.max(elapsed), elapsed);
            if window < SLOT && now.since(now.floor(Span::MINUTE)) < since {
                pairs.learn_coarse(&moves(SLOT));
            }
        }
    }

    fn backfill(&mut self, all: &[Member], now: Timestamp) {
        let members = self.members(all);
        (self.has_late_bars, self.last_backfill) = (false, now);
        if let Some(pairs) = self.pairs.as_mut().filter(|_| now.is_supported()) {
            pairs.backfill(&Pairs::from_slots(&members, now, self.layout.step));
        }
    }

    fn forecast(&mut self, members: &[&Member], now: Timestamp, value: f64, out: &mut Output) {
        let Layout { bars, step, window, every, terms, .. } = &self.layout;
        let is_live = std::mem::take(&mut self.is_live);
        self.daily.take_if(|(day, _)| *day != business_day(now));
        let (_, daily) =
            self.daily.get_or_insert_with(|| (business_day(now), Daily::new(members, now)));
        let correlations = match (&*daily, &self.pairs) {
            (Daily::Pairwise { whole, breaks }, Some(pairs)) => {
                Correlations::Pairwise(Pairwise::new(pairs, *window, [whole, breaks]))
            }
            (Daily::Factors { whole, breaks }, _) => {
                let slots = Panel::of_slots(members, now, *step);
                Correlations::Factors(ByFactors::new(
                    slots,
                    [whole, breaks],
                    bars.contains(&Span::DAY),
                ))
            }
            (Daily::Pairwise { .. }, None) => return,
        };
        let outlooks =
            members.iter().zip(bars).map(|(own, &bar)| Outlook::of(own, now, bar, *every));
        let wants_matrices = is_live && out.wanted.has_matrix_of(members.len());
        let forecast = Forecast {
            definition: &self.definition,
            outlooks: outlooks.collect(),
            correlations,
            now,
            wants_matrices,
        };
        let membership = forecast.membership();
        let by_horizon = self.quantiles.iter().map(|own| forecast.over_horizon(own));
        let by_term = terms.iter().filter(|_| is_live).filter_map(|term| forecast.over_term(term));
        let (risks, matrices): (Vec<_>, Vec<_>) = by_horizon.chain(by_term).unzip();
        for (quantile, risk) in self.quantiles.iter_mut().zip(&risks) {
            if membership.ready && risk.sigma > 0.0 {
                quantile.await_outcome(now, value - risk.value_at_risk_99, *every);
            }
        }
        if is_live {
            let covariance = wants_matrices.then(|| {
                let matrices = matrices.into_iter().flatten().collect();
                Payload::Covariance(Covariance { members: membership.clone(), matrices }.into())
            });
            let risk = Payload::Portfolio(market::Portfolio { members: membership, risks }.into());
            let mut alerts = Vec::new();
            self.alerts.clear_dropped(|alert| alerts.push(alert));
            self.alerts.check(&risk, now, |alert| alerts.push(alert));
            self.emit(now, Some(risk), out);
            self.emit(now, covariance, out);
            alerts.into_iter().for_each(|alert| self.emit(now, Some(Payload::Alert(alert)), out));
        }
    }

    /// An event that was not computed keeps its number, so that asking for it renumbers no other.
    fn emit(&mut self, time: Timestamp, payload: Option<Payload>, out: &mut Output) {
        let epoch = *self.epoch.get_or_insert(time.steps(Span::SECOND));
        self.seq += 1;
        out.count += 1;
        let (symbol, seq) = (self.definition.name.clone(), self.seq);
        let event = payload.map(|payload| Event { symbol, venue: None, epoch, seq, time, payload });
        let is_wanted = |event: &Event| out.wanted.events.contains(&event.kind());
        out.events.extend(event.filter(is_wanted).map(|event| (out.count, event)));
    }

    pub(super) fn restored(state: v2::Portfolio) -> Loaded<Self> {
        let mut own = Self::new(Symbol::restore(state.definition.name.clone())?);
        own.load(state)?;
        own.definition.check()?;
        own.pairs.iter().try_for_each(|pairs| pairs.check(own.definition.symbols.len()))?;
        Ok(own)
    }
}

impl Wanted {
    fn has_matrix_of(&self, members: usize) -> bool {
        self.events.contains(&EventKind::Covariance) && members <= self.max_matrix
    }
}

persist!(struct Portfolio as v2::Portfolio {
    definition, pairs, quantiles, cojumps, last_step, step_due, forecast_due, is_live,
    has_late_bars, last_backfill, epoch, seq, alerts; derived layout, daily
});
