//! What differs between two sets of options, and what a monitor loses by the change.

use std::fmt;

use super::{BasisPoints, Settings};
use crate::market::{Market, Span};
use crate::state;

#[derive(Debug, Clone)]
pub(crate) struct OptionValue {
    pub(crate) option: &'static str,
    pub(crate) value: String,
    /// False for a default.
    pub(crate) is_given: bool,
}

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
    /// Every option that shapes the events.
    pub(crate) fn options(&self) -> [OptionValue; 20] {
        let source = &*self.source;
        let value = |option, value, is_given| OptionValue { option, value, is_given };
        let file = |option, is_empty: bool, bytes: Vec<u8>| match is_empty {
            true => value(option, "none".into(), false),
            false => {
                value(option, format!("a file with checksum {:08x}", crc32fast::hash(&bytes)), true)
            }
        };
        let limit = |option, given: Option<f64>| {
            let text = given.map_or("none".into(), |size| BasisPoints(size).to_string());
            value(option, text, given.is_some())
        };
        let terms: Vec<_> = self.terms.iter().map(|term| &*term.name).collect();
        let market_hours = self.market.map(|market| market.definition().hours);
        let horizons: Vec<_> = self.horizons.iter().map(Span::to_string).collect();
        [
            value("bar", self.bar.to_string(), source.bar.is_some()),
            value("horizons", horizons.join(","), source.horizons.is_some()),
            value("terms", terms.join(","), source.terms.is_some()),
            value("outlook-every", self.outlook_every.to_string(), source.outlook_every.is_some()),
            value(
                "market",
                self.market.map_or("none", Market::name).into(),
                source.market.is_some(),
            ),
            value("market-tz", self.zone_name().into(), source.market_tz.is_some()),
            value("session-gap", self.session_gap.to_string(), source.session_gap.is_some()),
            value("model", self.model.name().into(), source.model.is_some()),
            value("price", self.price.name().into(), source.price.is_some()),
            value("window", self.window.to_string(), source.window.is_some()),
            value(
                "jump-threshold",
                self.jump_threshold.to_string(),
                source.jump_threshold.is_some(),
            ),
            value("jump-confirm", self.jump_confirm.to_string(), source.jump_confirm.is_some()),
            limit("jump-floor", source.jump_floor),
            limit("jump-ceiling", source.jump_ceiling),
            value(
                "burst-threshold",
                self.burst_threshold.to_string(),
                source.burst_threshold.is_some(),
            ),
            value(
                "hours",
                source.hours.as_deref().or(market_hours).unwrap_or("learned").into(),
                source.hours.is_some(),
            ),
            file("holidays", source.holidays.is_empty(), state::to_bytes(&source.holidays)),
            file(
                "adjustments",
                source.adjustments.is_empty(),
                state::to_bytes(&source.adjustments),
            ),
            file("calendar", source.calendar.is_empty(), state::to_bytes(&source.calendar)),
            file("alerts", source.alerts.is_empty(), state::to_bytes(&source.alerts)),
        ]
    }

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
