//! Decides when the alerts of one symbol or portfolio are raised and cleared.

use std::sync::Arc;

use crate::market::{Alert, AlertState, Payload, Timestamp};
use crate::settings::{AlertCondition, AlertRule};
use crate::state::{persist, persist_as, v2};

#[derive(Debug, Clone)]
struct WatchedRule {
    rule: Arc<AlertCondition>,
    is_raised: bool,
    /// Since when every value has been past the threshold.
    past_since: Option<Timestamp>,
    value: f64,
}

impl WatchedRule {
    fn alert(&self) -> Alert {
        let AlertCondition { name, field, threshold, .. } = &*self.rule;
        let state = if self.is_raised { AlertState::Raised } else { AlertState::Cleared };
        Alert { name: name.clone(), state, field: *field, value: self.value, threshold: *threshold }
    }

    /// Returns whether it was raised or cleared.
    fn take(&mut self, value: f64, now: Timestamp) -> bool {
        let rule = &self.rule;
        self.value = value;
        self.past_since =
            rule.is_past(value, rule.threshold).then(|| self.past_since.unwrap_or(now).min(now));
        let is_raised = match self.is_raised {
            true => rule.is_past(value, rule.clear_at),
            false => self.past_since.is_some_and(|since| now.since(since) >= rule.hold),
        };
        std::mem::replace(&mut self.is_raised, is_raised) != is_raised
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Alerts {
    watched: Vec<WatchedRule>,
    /// Raised under rules that are gone, and not yet reported as cleared.
    dropped: Vec<WatchedRule>,
}

impl Alerts {
    /// A rule keeps its state while it keeps its name and watches the same number.
    pub(crate) fn configure<'a>(&mut self, rules: impl Iterator<Item = &'a AlertRule>) {
        let mut before = std::mem::take(&mut self.watched);
        for rule in rules.map(|own| own.condition.clone()) {
            let is_same = |own: &mut WatchedRule| {
                (&own.rule.name, own.rule.field, own.rule.horizon, &own.rule.term)
                    == (&rule.name, rule.field, rule.horizon, &rule.term)
            };
            let kept = before.extract_if(.., is_same).next();
            self.watched.push(match kept {
                Some(kept) => WatchedRule { rule, ..kept },
                None => WatchedRule { rule, is_raised: false, past_since: None, value: 0.0 },
            });
        }
        self.dropped.extend(before.into_iter().filter(|own| own.is_raised));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.watched.is_empty()
    }

    pub(crate) fn clear_dropped(&mut self, emit: impl FnMut(Alert)) {
        let cleared = |own| WatchedRule { is_raised: false, ..own }.alert();
        self.dropped.drain(..).map(cleared).for_each(emit);
    }

    pub(crate) fn check(&mut self, payload: &Payload, now: Timestamp, mut emit: impl FnMut(Alert)) {
        for own in &mut self.watched {
            let has_changed = match own.rule.value_in(payload) {
                Some(value) => own.take(value, now),
                None => own.rule.has_expired(payload) && std::mem::take(&mut own.is_raised),
            };
            if has_changed {
                emit(own.alert());
            }
        }
    }

    /// How each rule stands.
    pub(crate) fn standing(&self) -> impl Iterator<Item = Alert> {
        self.watched.iter().map(WatchedRule::alert)
    }
}

persist!(struct WatchedRule as v2::WatchedRule { rule, is_raised, past_since, value });
persist_as!(Alerts as v2::Alerts, |alerts| (alerts.watched.save(), alerts.dropped.save()), |(
    watched,
    dropped,
)| Ok(
    Alerts { watched: Vec::restore(watched)?, dropped: Vec::restore(dropped)? }
));
