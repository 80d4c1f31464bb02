//! What differs between two sets of options, and what a monitor loses by the change.

use std::fmt;

use super::Settings;
use crate::market::Span;

/// An option that learned state depends on, with two values.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) option: &'static str,
    before: String,
    after: String,
    /// What is learned anew.
    pub(crate) loss: &'static str,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} was {}, and is now {}", self.option, self.before, self.after)
    }
}

impl Settings {
    /// The options in which `after` differs, among those that learned state depends on.
    pub(crate) fn changes(&self, after: &Self) -> Vec<Change> {
        let horizons = |settings: &Self| {
            settings.horizons.iter().map(Span::to_string).collect::<Vec<_>>().join(",")
        };
        let bar_loss = match self.is_daily() || after.is_daily() {
            true => "the open bar is lost; the models, the pattern and the hours are learned anew",
            false => "the open bar is lost, and the models are fitted anew",
        };
        let horizon_loss = match after.horizons.iter().all(|span| self.horizons.contains(span)) {
            true => "only the horizons that were dropped are lost",
            false => "each new horizon starts from its nearest neighbour",
        };
        let window_loss = match after.window < self.window {
            true => "the bars before the new window are lost",
            false => "nothing is lost, and the window fills as bars come",
        };
        let change = |option, value: &dyn Fn(&Self) -> String, loss| Change {
            option,
            before: value(self),
            after: value(after),
            loss,
        };
        let mut all = vec![
            change("bar", &|each| each.bar.to_string(), bar_loss),
            change("horizons", &horizons, horizon_loss),
            change(
                "market-tz",
                &|each| each.zone_name().into(),
                "the pattern and the hours move by today's difference between the clocks",
            ),
            change("session-gap", &|each| each.session_gap.to_string(), "nothing is lost"),
            change(
                "model",
                &|each| each.model.name().into(),
                "each horizon's weights or scale are learned anew",
            ),
            change("price", &|each| each.price.name().into(), "nothing is lost"),
            change("window", &|each| each.window.to_string(), window_loss),
        ];
        all.retain(|change| change.before != change.after);
        all
    }
}
