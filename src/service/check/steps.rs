//! What a feed has shown, as a verdict on each step.

use std::time::Duration;

use super::Seen;
use crate::engine::MAX_AHEAD;
use crate::feed::venue::{CandleSample, Expectations};
use crate::market::{Span, listed};

/// Stamps that are further than this from the clock are worth a warning.
const MAX_AGE: Span = Span::SECOND.times(5);
const MAX_LEAD: Span = Span::SECOND;
const REFUSALS_SHOWN: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outcome {
    Skipped,
    Ok,
    Warning,
    Failed,
}

#[derive(Debug)]
pub(crate) struct Step {
    pub(crate) name: &'static str,
    pub(crate) outcome: Outcome,
    pub(crate) detail: String,
}

impl Step {
    pub(super) fn new(name: &'static str, outcome: Outcome, detail: impl Into<String>) -> Self {
        Self { name, outcome, detail: detail.into() }
    }
}

type Verdict = (Outcome, String);

fn skipped() -> Verdict {
    (Outcome::Skipped, String::new())
}

fn in_minutes(wait: Duration) -> String {
    let minutes = wait.as_secs().div_ceil(60);
    format!("{} h {} min", minutes / 60, minutes % 60)
}

pub(super) fn of(seen: &Seen, waited: Duration, warms_up: bool) -> Vec<Step> {
    let verdicts = match seen.expectations {
        Some(expected) => vec![
            ("connection", connection(seen)),
            ("login", login(seen, expected)),
            ("subscription", subscription(seen)),
            ("first tick", first_tick(seen, waited)),
            ("clock", clock(seen, expected.delay)),
            ("candles", candles(seen, warms_up)),
        ],
        None => vec![
            ("connection", connection(seen)),
            ("first tick", first_tick(seen, waited)),
            ("clock", clock(seen, Span::ZERO)),
        ],
    };
    let steps =
        verdicts.into_iter().map(|(name, (outcome, detail))| Step::new(name, outcome, detail));
    steps
        .chain(seen.warnings.iter().map(|text| Step::new("also", Outcome::Warning, text)))
        .collect()
}

fn failure(seen: &Seen) -> Verdict {
    (Outcome::Failed, seen.failure.clone().unwrap_or("no answer".into()))
}

fn connection(seen: &Seen) -> Verdict {
    match (&seen.connection, seen.expectations.and_then(|own| own.takes_logons_in)) {
        (_, Some(wait)) => {
            (Outcome::Warning, format!("not tried, as --fix-hours begin in {}", in_minutes(wait)))
        }
        (Some(detail), _) => (Outcome::Ok, detail.clone()),
        (None, _) => failure(seen),
    }
}

fn login(seen: &Seen, expected: Expectations) -> Verdict {
    match (&seen.connection, seen.logged_in) {
        (None, _) => skipped(),
        (_, None) => failure(seen),
        _ => (Outcome::Ok, if expected.needs_login { "accepted" } else { "none is needed" }.into()),
    }
}

fn subscription(seen: &Seen) -> Verdict {
    let refused: Vec<_> =
        seen.refused.iter().map(|(symbol, reason)| format!("{symbol}: {reason}")).collect();
    let asked = seen.wanted.len();
    if seen.logged_in.is_none() {
        skipped()
    } else if !refused.is_empty() {
        let shown = refused[..refused.len().min(REFUSALS_SHOWN)].join("\n");
        (Outcome::Failed, format!("{} of {asked} refused\n{shown}", refused.len()))
    } else if seen.failure.is_some() && seen.first_tick.is_none() {
        failure(seen)
    } else {
        (Outcome::Ok, format!("{asked} asked for, and none refused"))
    }
}

fn first_tick(seen: &Seen, waited: Duration) -> Verdict {
    let unusable = match seen.unusable {
        0 => String::new(),
        count => format!("; {count} more set no price"),
    };
    let Some((symbol, after)) = &seen.first_tick else {
        let none = format!("none in {waited:.0?}{}", unusable.replace(" more", ""));
        return match seen.expectations {
            None if seen.failure.is_some() => failure(seen),
            None => (Outcome::Warning, format!("{none}; is anything sending?")),
            Some(_)
                if seen.logged_in.is_none()
                    || seen.failure.is_some()
                    || seen.silent().next().is_none() =>
            {
                skipped()
            }
            Some(Expectations { opens_in: Some(wait), .. }) => {
                (Outcome::Ok, format!("{none}, as the market opens in {}", in_minutes(wait)))
            }
            Some(Expectations { may_be_closed: true, .. }) => (
                Outcome::Warning,
                format!("{none}; the market may be closed, which --market or --hours would tell"),
            ),
            Some(_) => (
                Outcome::Failed,
                format!("{none}; check the symbols' spelling, or wait longer with --check-for"),
            ),
        };
    };
    let (trades, quotes) = (seen.trades.ticks, seen.quotes.ticks);
    let flow = format!(
        "{symbol} after {} ms; trades: {trades}, quotes: {quotes}{unusable}",
        after.as_millis()
    );
    let silent: Vec<_> = seen.silent().map(|(_, symbol)| symbol).collect();
    match &seen.failure {
        Some(reason) => (Outcome::Failed, format!("{flow}\nthen: {reason}")),
        None if silent.is_empty() => (Outcome::Ok, flow),
        None => {
            let silent = listed(&silent);
            (
                Outcome::Warning,
                format!("{flow}\nnone in {waited:.0?} for {silent}: thin, or misspelt"),
            )
        }
    }
}

/// Some venues' quotes have no stamps of their own, so trades count first.
fn clock(seen: &Seen, delay: Span) -> Verdict {
    let Some(age) = seen.trades.least_age.or(seen.quotes.least_age) else { return skipped() };
    let side = if age < Span::ZERO { "ahead of" } else { "behind" };
    let offset = format!("stamps are {:.3} s {side} this machine's clock", age.abs().seconds());
    let (outcome, advice) = match Span::ZERO - age {
        lead if lead > MAX_AHEAD => {
            (Outcome::Failed, ", so ticks would be rejected; set the clock")
        }
        lead if lead > MAX_LEAD => (Outcome::Warning, "; set the clock"),
        _ if age > delay + MAX_AGE => {
            (Outcome::Warning, ": the feed is delayed, or the clock is fast")
        }
        _ if delay > Span::ZERO => (Outcome::Ok, ", as this stream is delayed"),
        _ => (Outcome::Ok, ""),
    };
    (outcome, offset + advice)
}

fn candles(seen: &Seen, warms_up: bool) -> Verdict {
    let each = seen.candles.iter().map(|(symbol, sample)| match sample {
        CandleSample::Found(count, Some(end)) => {
            (Outcome::Ok, format!("{count} for {symbol}, up to {end}"))
        }
        CandleSample::Found(..) => {
            (Outcome::Warning, format!("none for {symbol}, which would start cold"))
        }
        CandleSample::UnknownSymbol(reason) | CandleSample::Failed(reason) => {
            (Outcome::Failed, format!("{symbol} would start cold: {reason}"))
        }
    });
    let (outcomes, details): (Vec<_>, Vec<_>) = each.unzip();
    match outcomes.into_iter().max() {
        Some(worst) => (worst, details.join("\n")),
        None if !warms_up => (Outcome::Skipped, "--warm-up does not ask for them".into()),
        None if seen.expectations.is_some_and(|own| !own.has_candles) => {
            (Outcome::Skipped, "the venue has none; --warm-up FILE can supply history".into())
        }
        None => skipped(),
    }
}
